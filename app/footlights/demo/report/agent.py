"""A report. Its tool shows progress, a thought, a dataset and a file, all through `footlights.emit`."""

from footlights import Agent
from footlights.demo.scripted import model

from . import script
from .sales import build_report

analyst = Agent("analyst", model(script.analyse), tools=[build_report]).instruct(
    "You report on a made-up shop's sales. Call build_report for the quarter that the user names, or else "
    "the fourth. Give the totals in a small table, say which region led, and name the attached files. "
    "Say that the figures are made up."
)

root_agent = analyst.build("report", "Builds a sales report, with a file and a dataset. Try: Report on Q3.")

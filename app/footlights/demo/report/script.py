"""Scripted replies, which read the quarter from the message and the figures from the tool."""

import re

from google.adk.models import LlmRequest

from footlights.demo.scripted import LABEL
from footlights.testing import Call, tool_results, user_text

from .sales import table


def analyse(request: LlmRequest) -> str | Call:
    report = tool_results(request).get("build_report")
    if report is None:
        named = re.search(r"\bq(?:uarter)?\s*([1-4])\b", user_text(request), re.IGNORECASE)
        return Call("build_report", quarter=int(named[1]) if named else 4)
    totals, (file, dataset) = report["euros"], report["attached"]
    return (
        f"**{max(totals, key=totals.get)}** led in Q{report['quarter']}.\n\n{table(totals)}\n\n"
        f"The report is `{file}`, and its rows are in `{dataset}`. The figures are made up. {LABEL}"
    )

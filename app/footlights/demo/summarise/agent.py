"""Map and summarise. Each review is read on its own, several at once, and the user gets one digest."""

from google.adk.agents.context import Context

from footlights import Agent, map_over
from footlights.demo.scripted import model

from . import script

MADE_UP_REVIEWS = [
    "The rooms are quiet and spotless. We slept with the window open and heard only the fountain.",
    "Breakfast is worth getting up for. The bread is baked downstairs, and the coffee keeps coming.",
    "The lift is slow. With luggage and a room on the fifth floor, allow a few extra minutes.",
    "The old town is a short walk away. We never needed a taxi, even late at night.",
]


def collect(ctx: Context, node_input: str) -> None:
    """Take each line of the message as a review, or use the samples if it has only one."""
    lines = [line.strip() for line in node_input.splitlines() if line.strip()]
    ctx.state["reviews"] = lines if len(lines) > 1 else MADE_UP_REVIEWS
    ctx.state["origin"] = "your reviews" if len(lines) > 1 else "the made-up reviews of a sample hotel"


reader = Agent("reader", model(script.read), include_contents="none").instruct(
    "Give the main point of this one review in a short sentence, and nothing else: <review>{item}</review>"
)

editor = Agent("editor", model(script.digest)).instruct(
    "These are the main points of <origin>{origin}</origin>: <points>{points}</points>\n"
    "Say whose reviews they are, and sum them up in a few bullets. Add nothing that they do not say."
)

summarise = collect >> map_over("reviews", reader, output_key="points") >> editor

root_agent = summarise.build(
    "summarise", "Sums up reviews, given one to a line. Try: Summarise the sample reviews."
)

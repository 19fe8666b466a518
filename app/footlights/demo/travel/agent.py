"""A travel desk in plain ADK. Nothing here marks the classifier as hidden: its place in the graph does."""

from google.adk.agents import LlmAgent
from google.adk.events import Event, EventActions
from google.adk.workflow import DEFAULT_ROUTE, Workflow

from . import script
from .flights import search_flights

classifier = LlmAgent(
    name="classifier",
    model=script.model(script.classify),
    include_contents="default",
    instruction=(
        "Classify the traveller's latest message. Reply INTENT_BOOKING if they want to find or choose a "
        "flight, or are answering a question about one. Otherwise reply INTENT_INFORMATION. "
        "Reply with the label alone."
    ),
)

booker = LlmAgent(
    name="booker",
    model=script.model(script.book),
    include_contents="default",
    tools=[search_flights],
    instruction=(
        "You help a traveller find a flight. If you do not know the destination, ask for it. Otherwise call "
        "search_flights and list what it returns, with times and prices. Never invent a flight. This is a "
        "demo: say that the timetable is made up, and that nothing can really be booked."
    ),
)

guide = LlmAgent(
    name="guide",
    model=script.model(script.advise),
    include_contents="default",
    instruction=(
        "You are a travel guide. Answer the traveller's question in two or three friendly sentences, and "
        "say so when you are unsure. If they have not asked anything, offer city tips or a flight search."
    ),
)


def route(node_input: str) -> Event:
    return Event(actions=EventActions(route="booking" if "BOOKING" in node_input.upper() else "information"))


root_agent = Workflow(
    name="travel",
    description="Finds flights and answers questions about cities.",
    edges=[("START", classifier, route, {"booking": booker, DEFAULT_ROUTE: guide})],
)

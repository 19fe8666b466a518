"""A travel desk. Nothing here marks the classifier as hidden: its place in the pipeline does."""

from google.adk.tools import FunctionTool

from footlights import Agent, Route
from footlights.demo.scripted import model

from . import script
from .flights import book_flight, search_flights

classifier = Agent("classifier", model(script.classify), output_key="intent").instruct(
    "Classify the traveller's latest message. Reply INTENT_BOOKING if they want to find or book a flight, "
    "or are answering a question about one. Otherwise reply INTENT_INFORMATION. Reply with the label alone."
)

tools = [search_flights, FunctionTool(book_flight, require_confirmation=True)]

booker = Agent("booker", model(script.book), tools=tools).instruct(
    "You help a traveller book a flight. If you do not know the destination, ask for it. Otherwise call "
    "search_flights and list what it returns, with times and prices. In that same reply, call book_flight "
    "for the flight that they chose, or else the cheapest: they will be asked to approve it. If they refuse, "
    "say that nothing is booked, and do not try again unasked. Never invent a flight. This is a demo: "
    "say that the timetable and the booking are made up. Never mention intent labels."
)

guide = Agent("guide", model(script.advise)).instruct(
    "You are a travel guide. Answer the traveller's question in two or three friendly sentences, and say so "
    "when you are unsure. If they have not asked anything, offer city tips or a flight search. "
    "Never mention intent labels."
)

desk = classifier >> Route("intent").eq("INTENT_BOOKING", booker).otherwise(guide)

root_agent = desk.build("travel", "Books flights and answers questions about cities. Try: Fly me to London.")

"""Scripted replies, chosen by keyword."""

import re
from typing import Any

from google.adk.models import LlmRequest

from footlights.demo.scripted import LABEL, last_city
from footlights.testing import Call, tool_results, user_text

from .flights import FLIGHTS, TIMETABLE

_CITIES = ", ".join(TIMETABLE)
_TIPS = {
    "London": "In London, walk the South Bank and see the British Museum, which is free. Bring an umbrella.",
    "Paris": "In Paris, reserve the Louvre ahead and spend an evening along the Seine.",
    "Rome": "In Rome, reach the Colosseum early and have dinner in Trastevere.",
    "Tokyo": "In Tokyo, visit Senso-ji in the morning and get around by train.",
}


def classify(request: LlmRequest) -> str:
    text = user_text(request)
    wants_flight = re.search(r"\b(fly|flying|flights?|book|booking|tickets?|plane)\b", text, re.IGNORECASE)
    names_only_a_city = text.strip(" .!\n").title() in TIMETABLE
    return "INTENT_BOOKING" if wants_flight or names_only_a_city or _chosen(request) else "INTENT_INFORMATION"


def book(request: LlmRequest) -> str | Call | list[str | Call]:
    results, chosen = tool_results(request), _chosen(request)
    if "book_flight" in results:
        return _outcome(results["book_flight"].get("booked"))
    if found := results.get("search_flights"):
        number = chosen or min(found["flights"], key=lambda flight: flight["euros"])["number"]
        offers = " and ".join(map(_described, found["flights"]))
        return [
            f"Tomorrow's flights to {found['destination']} are {offers}. Shall I book {number}? {LABEL}",
            Call("book_flight", number=number),
        ]
    if city := FLIGHTS[chosen]["destination"] if chosen else last_city(request, TIMETABLE):
        return Call("search_flights", destination=city)
    return f"Where would you like to fly? My made-up timetable has {_CITIES}. {LABEL}"


def advise(request: LlmRequest) -> str:
    if city := last_city(request, TIMETABLE):
        return f"{_TIPS[city]} {LABEL}"
    return f"Ask me about a city, or for a flight to one. I know {_CITIES}. {LABEL}"


def _chosen(request: LlmRequest) -> str | None:
    """The flight that the traveller has just named."""
    return next((word for word in re.findall(r"\w+", user_text(request).upper()) if word in FLIGHTS), None)


def _described(flight: dict[str, Any]) -> str:
    return f"{flight['number']} at {flight['departs']} for €{flight['euros']}"


def _outcome(booked: dict[str, Any] | None) -> str:
    if booked is None:
        return f"Nothing is booked. For another flight, give me its number or a city. {LABEL}"
    return f"Booked: {_described(booked)}, to {booked['destination']}. The ticket is made up. {LABEL}"

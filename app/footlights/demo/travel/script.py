"""Scripted replies, chosen by keyword."""

import re

from google.adk.models import LlmRequest

from footlights.demo.scripted import LABEL, last_city
from footlights.testing import Call, tool_results, user_text

from .flights import TIMETABLE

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
    return "INTENT_BOOKING" if wants_flight or names_only_a_city else "INTENT_INFORMATION"


def book(request: LlmRequest) -> str | Call:
    if found := tool_results(request).get("search_flights"):
        offers = " and ".join(f"{f['number']} at {f['departs']} for €{f['euros']}" for f in found["flights"])
        return f"Tomorrow's flights to {found['destination']} are {offers}. {LABEL}"
    if city := last_city(request, TIMETABLE):
        return Call("search_flights", destination=city)
    return f"Where would you like to fly? My made-up timetable has {_CITIES}. {LABEL}"


def advise(request: LlmRequest) -> str:
    if city := last_city(request, TIMETABLE):
        return f"{_TIPS[city]} {LABEL}"
    return f"Ask me about a city, or for a flight to one. I know {_CITIES}. {LABEL}"

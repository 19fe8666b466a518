"""Scripted replies, chosen by keyword, that stand in for a model unless `FOOTLIGHTS_MODEL` names one."""

import re
from collections.abc import Callable

from google.adk.models import LlmRequest

from footlights.settings import Settings
from footlights.testing import Call, ScriptedModel, tool_results, user_text

from .flights import TIMETABLE

_LABEL = "(This reply is scripted.)"
_CITIES = ", ".join(TIMETABLE)
_TIPS = {
    "London": "In London, walk the South Bank and see the British Museum, which is free. Bring an umbrella.",
    "Paris": "In Paris, reserve the Louvre ahead and spend an evening along the Seine.",
    "Rome": "In Rome, reach the Colosseum early and have dinner in Trastevere.",
    "Tokyo": "In Tokyo, visit Senso-ji in the morning and get around by train.",
}


def model(reply: Callable[[LlmRequest], str | Call]) -> str | ScriptedModel:
    return Settings.load().model or ScriptedModel(reply, delay=0.03)


def classify(request: LlmRequest) -> str:
    text = user_text(request)
    wants_flight = re.search(r"\b(fly|flying|flights?|book|booking|tickets?|plane)\b", text, re.IGNORECASE)
    names_only_a_city = text.strip(" .!\n").title() in TIMETABLE
    return "INTENT_BOOKING" if wants_flight or names_only_a_city else "INTENT_INFORMATION"


def book(request: LlmRequest) -> str | Call:
    if found := tool_results(request).get("search_flights"):
        offers = " and ".join(f"{f['number']} at {f['departs']} for €{f['euros']}" for f in found["flights"])
        return f"Tomorrow's flights to {found['destination']} are {offers}. {_LABEL}"
    if city := _city(request):
        return Call("search_flights", destination=city)
    return f"Where would you like to fly? My made-up timetable has {_CITIES}. {_LABEL}"


def advise(request: LlmRequest) -> str:
    if city := _city(request):
        return f"{_TIPS[city]} {_LABEL}"
    return f"Ask me about a city, or for a flight to one. I know {_CITIES}. {_LABEL}"


def _city(request: LlmRequest) -> str | None:
    """The city that the traveller named last, leaving out where they start from."""
    for content in reversed(request.contents):
        text = " ".join(part.text or "" for part in content.parts or []) if content.role == "user" else ""
        if named := re.findall(rf"(?<!from )\b({'|'.join(TIMETABLE)})\b", text, re.IGNORECASE):
            return str(named[-1]).title()
    return None

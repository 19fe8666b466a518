"""Scripted replies for a day in one of four cities."""

from typing import NamedTuple

from google.adk.models import LlmRequest

from footlights.demo.scripted import LABEL, last_city


class _Day(NamedTuple):
    city: str
    morning: str
    afternoon: str
    dinner: str


_DAYS = {
    day.city: day
    for day in (
        _Day("London", "the British Museum", "a walk along the South Bank", "a curry on Brick Lane"),
        _Day("Paris", "the Louvre", "a stroll in the Luxembourg Gardens", "steak frites in the Marais"),
        _Day("Rome", "the Colosseum", "a wander to the Pantheon", "cacio e pepe in Trastevere"),
        _Day("Tokyo", "Senso-ji", "a walk through Ueno Park", "yakitori in Shinjuku"),
    )
}


def scout(request: LlmRequest) -> str:
    return f"An easy day in {_day(request).city}, with one famous sight and time for a long dinner."


def sights(request: LlmRequest) -> str:
    day = _day(request)
    return f"Start at {day.morning}, before the crowds. Keep the afternoon for {day.afternoon}."


def food(request: LlmRequest) -> str:
    return f"For dinner, it has to be {_day(request).dinner}."


def plan(request: LlmRequest) -> str:
    day = _day(request)
    return (
        f"Here is your day in {day.city}:\n\n- Morning: {day.morning}, before the crowds\n"
        f"- Afternoon: {day.afternoon}\n- Evening: {day.dinner}\n\n"
        f"I can also plan {', '.join(city for city in _DAYS if city != day.city)}. {LABEL}"
    )


def _day(request: LlmRequest) -> _Day:
    return _DAYS[last_city(request, _DAYS) or "Rome"]

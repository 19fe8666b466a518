"""Tells whether a task's visits so far still fit its pipeline, which a deploy may have changed."""

from collections.abc import Mapping
from dataclasses import replace

from footlights.topology.inference.plan import Plan
from footlights.topology.places import Place
from footlights.visits.tracker import PastVisit


def misfit(plan: Plan, past: Mapping[int, PastVisit]) -> str | None:
    """What has changed under a visit that must go on. Instructions, models and tools may differ."""
    for visit in past.values():
        if visit.outcome == "completed":
            continue
        voice = visit.start.voice
        place = plan.places.get(voice.path)
        if place is None:
            if not visit.start.made_up:
                return f"It has no step {voice.path} now."
        elif place.node.kind != voice.kind or not _has_same_steps(place, visit):
            return f"The steps of {voice.path} have changed."
        elif visit.open and replace(place.voice, visit=voice.visit, held=voice.held) != voice:
            return f"Who may see {voice.path} has changed."
    return None


def _has_same_steps(place: Place, visit: PastVisit) -> bool:
    if place.node.kind != "sequence":
        return visit.start.layout in ("", place.layout)
    begun = [(child.start.voice.path, child.start.voice.kind) for child in visit.children]
    return begun == [(child.path, child.node.kind) for child in place.children.values()][: len(begun)]

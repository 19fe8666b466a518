"""What an author should know about a pipeline before a user meets it."""

from collections.abc import Iterator
from dataclasses import dataclass

from footlights.topology.inference import Plan
from footlights.topology.places import Place


@dataclass(frozen=True)
class Finding:
    code: str
    path: str
    message: str


def findings(plan: Plan) -> list[Finding]:
    return [finding for place in plan.places.values() for finding in _about(place)]


def _about(place: Place) -> Iterator[Finding]:
    for loop in place.loops if place.closing else []:
        if loop.guessed:
            advice = 'To choose, set result = "<node>" in footlights.toml.'
            yield Finding(
                "guessed_result", place.path, f"The loop's answer is a guess: {loop.reason}. {advice}"
            )
    heard = [child.node.name for child in place.children.values() if child.closing and child.speaks]
    if place.node.kind == "custom" and len(heard) > 1 and place.marks.mark != "show":
        yield Finding(
            "unknown_order",
            place.path,
            f"The order of a custom agent's children is unknown, so all of these speak: {', '.join(heard)}. "
            'Mark the ones that should not as "hide" in footlights.toml.',
        )

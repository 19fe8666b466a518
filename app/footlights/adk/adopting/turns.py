"""Cuts an old session into turns, each of which begins with a message of the user's."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from google.adk.events import Event as AdkEvent

from footlights.events import Attachment, UserMessage
from footlights.text import well_formed
from footlights.topology.inference.plan import Plan


@dataclass
class OldTurn:
    """A message, and all that was stored until the next."""

    message: UserMessage
    first: AdkEvent
    events: list[AdkEvent] = field(default_factory=list)


def split(events: Sequence[AdkEvent], plan: Plan) -> tuple[list[AdkEvent], list[OldTurn]]:
    """Gives what came before the first message, and the turns that no rewind has dropped."""
    before: list[AdkEvent] = []
    turns: list[OldTurn] = []
    begun: set[str] = {""}
    asking = {place.node.name for place in plan.places.values() if place.node.asks}
    has_ids = any(event.invocation_id for event in events)
    speaker = None
    for event in _surviving(events):
        (turns[-1].events if turns else before).append(event)
        # Agents write prompts in the user's name too. Only a task agent's question lets the user speak
        # within an invocation that has begun.
        may_speak = event.invocation_id not in begun or not has_ids or speaker is None or speaker in asking
        if event.author != "user":
            speaker = event.author if event.content else speaker
            begun.add(event.invocation_id)
        elif may_speak and not event.node_info.path and (parts := tuple(_parts(event))):
            turns.append(OldTurn(UserMessage(well_formed(event.id), parts), event))
            begun.add(event.invocation_id)
            speaker = ""
    return before, turns


def _surviving(events: Sequence[AdkEvent]) -> list[AdkEvent]:
    starts = {event.invocation_id: index for index, event in reversed(list(enumerate(events)))}
    kept: list[int] = []
    for index, event in enumerate(events):
        if target := event.actions.rewind_before_invocation_id:
            kept = [each for each in kept if each < starts.get(target, index)]
        elif not event.partial:
            kept.append(index)
    return [events[index] for index in kept]


def _parts(event: AdkEvent) -> Iterator[str | Attachment]:
    for part in (event.content.parts or []) if event.content else []:
        file = part.inline_data or part.file_data
        if part.text and not part.thought:
            yield well_formed(part.text)
        elif file:
            data = base64.b64encode(part.inline_data.data or b"").decode() if part.inline_data else None
            url = part.file_data.file_uri if part.file_data else None
            yield Attachment(file.mime_type or "application/octet-stream", data, url, file.display_name)

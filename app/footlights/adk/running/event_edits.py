"""Makes a rewrite of an event's text, by a plugin or the `adk_event` hook, hold for its `output_key` too."""

import json

from google.adk.events import Event as AdkEvent

from footlights.adk.reading.failures import is_error
from footlights.adk.reading.reader import text_of
from footlights.events import Json


class EventEdits:
    """ADK copies a reply into state before any plugin sees the event, so the copy has what they removed."""

    def __init__(self) -> None:
        self._before: dict[str, tuple[str, Json]] = {}

    def note(self, event: AdkEvent) -> None:
        """Call this before the user's plugins have the event."""
        if event.actions.state_delta and not event.partial:
            self._before[event.id] = text_of(event), dict(event.actions.state_delta)

    def state_of(self, event_id: str, edited: AdkEvent, output_key: str | None) -> Json:
        """The state that an event writes, as a client may have it."""
        delta, said = dict(edited.actions.state_delta), text_of(edited)
        text, written = self._before.get(event_id, (said, {}))
        if said == text or output_key not in delta or delta[output_key] != written.get(output_key):
            return delta
        try:
            delta[output_key] = said if isinstance(delta[output_key], str) else json.loads(said)
        except ValueError:
            del delta[output_key]  # The rewrite is no longer the form that the key holds.
        return delta


def without_text(event: AdkEvent) -> AdkEvent:
    """An error keeps its text, which is never sent and tells which tool result is that error."""
    if is_error(event) or not (event.content and event.content.parts):
        return event
    content = event.content.model_copy(
        update={"parts": [each for each in event.content.parts if not each.text]}
    )
    return event.model_copy(update={"content": content})

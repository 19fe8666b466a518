"""Knows what a task has left open, so that however it ends, its log ends in order."""

from collections.abc import Iterator

from footlights.events import (
    DataWritten,
    Event,
    NodeFinished,
    NodeStarted,
    RunEnd,
    TextDelta,
    TextEnded,
    TextStarted,
    ToolCalled,
    ToolReturned,
    Voice,
    outcome_of,
)
from footlights.tasks.view import View


class Ledger:
    def __init__(self) -> None:
        self._nodes: dict[int, Voice] = {}
        self._texts: dict[str, tuple[TextStarted, list[str]]] = {}
        self._calls: dict[str, ToolCalled] = {}
        self._answered = False
        self._unheard: Voice | None = None

    @property
    def unheard(self) -> Voice | None:
        """If inference hid all that was said and the user got nothing: who spoke last."""
        return None if self._answered else self._unheard

    def note(self, event: Event) -> None:
        match event:
            case NodeStarted(voice):
                self._nodes[voice.visit] = voice
            case NodeFinished(voice):
                self._nodes.pop(voice.visit, None)
            case TextStarted():
                self._texts[event.message_id] = (event, [])
            case TextDelta():
                self._texts[event.message_id][1].append(event.delta)
            case TextEnded():
                del self._texts[event.message_id]
            case ToolCalled():
                self._calls[event.call_id] = event
            case ToolReturned():
                self._calls.pop(event.call_id, None)
        if isinstance(event, TextEnded) and event.thought:
            return
        if isinstance(event, TextEnded | DataWritten | ToolCalled) and not self._answered:
            # What a policy sends to a side panel is no answer, unless the author chose that mode.
            self._answered = bool(View()(event)) and (event.voice.mode == "full" or event.voice.pinned)
            if not isinstance(event, ToolCalled) and not event.voice.muted and event.voice.held is None:
                self._unheard = event.voice

    def closing(self, end: RunEnd) -> Iterator[Event]:
        """The events that close all that is open, and then the end itself."""
        for start, deltas in list(self._texts.values()):
            yield TextEnded(start.voice, start.message_id, "".join(deltas), start.thought)
        for call in list(self._calls.values()):
            yield ToolReturned(call.voice, call.call_id, call.name, None, "The call did not finish.")
        for voice in list(reversed(self._nodes.values())):
            yield NodeFinished(voice, outcome_of(end))
        yield end

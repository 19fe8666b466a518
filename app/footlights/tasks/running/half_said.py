"""Finds what a cut run had begun to say and will say again, so that it can be taken back."""

from collections import defaultdict
from collections.abc import Iterator

from footlights.events import (
    ArgsDelta,
    Entry,
    Event,
    ModelCalled,
    NodeFinished,
    NodeStarted,
    TextEnded,
    TextReplaced,
    TextStarted,
    ToolCalled,
    ToolReturned,
    Voice,
)


class HalfSaid:
    """The messages and calls of one task that ADK has not stored."""

    def __init__(self) -> None:
        self._open: dict[str, TextStarted] = {}
        self._ended: defaultdict[int, dict[str, TextEnded]] = defaultdict(dict)
        """By visit. A model agent's are only those of a reply that has not closed, such as its reasoning."""
        self._half_calls: dict[str, ArgsDelta] = {}
        self._calls: dict[str, ToolCalled] = {}
        """Those inside an `AgentTool`. It starts again, so nothing will answer them."""

    def note(self, entry: Entry) -> None:
        event = entry.event
        match event:
            case TextStarted():
                self._open[event.message_id] = event
            case TextEnded(voice, message_id):
                self._open.pop(message_id, None)
                if event.text and not (voice.released or voice.source):
                    self._ended[voice.visit][message_id] = event
            case TextReplaced(voice, message_id, "", ended=True):
                self._ended[voice.visit].pop(message_id, None)
            case ArgsDelta():
                self._half_calls[event.call_id] = event
            case ToolCalled():
                self._half_calls.pop(event.call_id, None)
                self._calls |= {event.call_id: event} if entry.origin and entry.origin.invocation_id else {}
            case ToolReturned():
                self._calls.pop(event.call_id, None)
            case ModelCalled(voice) | NodeFinished(voice, "completed" | "waiting"):
                self._ended.pop(voice.visit, None)
            case NodeStarted(voice, parent) if parent is not None:
                self._ended.pop(parent, None)  # Code that ran a step is replayed in silence up to there.
        speaker = getattr(event, "voice", None)
        is_closing = entry.origin and not entry.origin.invocation_id and not getattr(event, "cut", False)
        if is_closing and isinstance(speaker, Voice) and speaker.kind == "agent":
            self._ended.pop(speaker.visit, None)

    def taking_back(self) -> Iterator[Event]:
        for text in self._open.values():
            yield TextReplaced(text.voice, text.message_id, thought=text.thought)
            yield TextEnded(text.voice, text.message_id, "", text.thought)
        for ended in (each for texts in self._ended.values() for each in texts.values()):
            yield TextReplaced(ended.voice, ended.message_id, thought=ended.thought, ended=True)
        for half in self._half_calls.values():
            yield ToolCalled(half.voice, half.call_id, half.name, {}, half.message_id, "", half.for_client)
            yield _dropped(half)
        yield from map(_dropped, self._calls.values())


def _dropped(call: ArgsDelta | ToolCalled) -> ToolReturned:
    error = "The call did not finish."
    return ToolReturned(
        call.voice, call.call_id, call.name, None, error, None, call.for_client, taken_back=True
    )

"""Finds what a cut run had begun to say and will say again, so that it can be taken back."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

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
from footlights.tasks.running.open_work import unfinished


class HalfSaid:
    """The messages and calls of one task that ADK has not stored."""

    def __init__(self) -> None:
        self._open: dict[str, TextStarted] = {}
        self._ended: defaultdict[int, dict[str, TextEnded]] = defaultdict(dict)
        """By visit. A model agent's are only those of a reply that has not closed, such as its reasoning."""
        self._in_tools: dict[str, TextEnded] = {}
        """What was said inside an `AgentTool` that has not returned."""
        self._half_calls: dict[str, ArgsDelta] = {}
        self._calls: dict[str, ToolCalled] = {}
        """Those inside an `AgentTool`. It starts again, so nothing will answer them."""

    def note(self, entry: Entry) -> None:
        event = entry.event
        match event:
            case TextStarted():
                self._open[event.message_id] = event
            case TextEnded(voice, message_id) if entry.origin and entry.origin.invocation_id:
                self._open.pop(message_id, None)
                self._in_tools |= {message_id: event} if event.text else {}
            case TextEnded(voice, message_id):
                self._open.pop(message_id, None)
                if event.text and not (voice.released or voice.source):
                    self._ended[voice.visit][message_id] = event
            case TextReplaced(voice, message_id, "", ended=True):
                self._ended[voice.visit].pop(message_id, None)
                self._in_tools.pop(message_id, None)
            case ModelCalled(voice) | NodeFinished(voice, "completed" | "waiting"):
                self._ended.pop(voice.visit, None)
            case NodeStarted(voice, parent) if parent is not None:
                self._ended.pop(parent, None)  # Code that ran a step is replayed in silence up to there.
            case _:
                self._note_call(entry)
        speaker = getattr(event, "voice", None)
        is_closing = entry.origin and not entry.origin.invocation_id and not getattr(event, "cut", False)
        if is_closing and isinstance(speaker, Voice) and speaker.kind == "agent":
            self._ended.pop(speaker.visit, None)

    def _note_call(self, entry: Entry) -> None:
        match event := entry.event:
            case ArgsDelta():
                self._half_calls[event.call_id] = event
            case ToolCalled():
                self._half_calls.pop(event.call_id, None)
                self._calls |= {event.call_id: event} if entry.origin and entry.origin.invocation_id else {}
            case ToolReturned():
                if not self._calls.pop(event.call_id, None) and event.callee:
                    own = f"{event.voice.path}/{event.name}/"
                    said = self._in_tools.items()
                    self._in_tools = {
                        key: text for key, text in said if not f"{text.voice.path}/".startswith(own)
                    }

    def taking_back(self) -> Iterator[Event]:
        for text in self._open.values():
            yield TextReplaced(text.voice, text.message_id, thought=text.thought)
            yield TextEnded(text.voice, text.message_id, "", text.thought)
        for ended in (each for texts in (*self._ended.values(), self._in_tools) for each in texts.values()):
            yield TextReplaced(ended.voice, ended.message_id, thought=ended.thought, ended=True)
        for half in self._half_calls.values():
            call = ToolCalled(
                half.voice, half.call_id, half.name, {}, half.message_id, for_client=half.for_client
            )
            yield replace(call, taken_back=True)
            yield replace(unfinished(call), taken_back=True)
        yield from map(unfinished, self._calls.values())

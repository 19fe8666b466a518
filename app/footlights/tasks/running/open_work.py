"""Knows what a task has left open, so that however it ends, its log ends in order."""

from collections.abc import Iterator

from footlights.events import (
    ArgsDelta,
    ArtifactStored,
    Attachment,
    DataWritten,
    Event,
    Input,
    InputAnswered,
    InputRequested,
    NodeFinished,
    NodeStarted,
    RunEnd,
    RunStart,
    TaskStarted,
    TaskWaiting,
    TextDelta,
    TextEnded,
    TextReplaced,
    TextStarted,
    ToolCalled,
    ToolReturned,
    Voice,
    outcome_of,
)
from footlights.view.events import View


class OpenWork:
    """The visits, messages, calls and inputs of one task that have begun and not ended."""

    def __init__(self) -> None:
        self.calls: dict[str, ToolCalled] = {}
        self.inputs: dict[str, Input] = {}
        self.result_files: dict[str, tuple[Attachment, ...]] = {}
        """The files in the client's tool results, by call id. ADK gets them once all inputs are answered."""
        self._nodes: dict[int, NodeStarted] = {}
        self._waiting: dict[int, NodeStarted] = {}
        self._in_run = False
        self._texts: dict[str, tuple[TextStarted, list[str]]] = {}
        self._half_calls: dict[str, ArgsDelta] = {}
        self._answered = False
        self._unheard: Voice | None = None

    @property
    def unheard(self) -> Voice | None:
        """If all that was said is hidden and the user has nothing to read: who spoke last."""
        return None if self._answered else self._unheard

    def note(self, event: Event) -> None:
        self._in_run = isinstance(event, RunStart) or (self._in_run and not isinstance(event, RunEnd))
        match event:
            case TextDelta():
                self._texts[event.message_id][1].append(event.delta)
            case TextStarted():
                self._texts[event.message_id] = (event, [])
            case TextReplaced(ended=False):
                self._texts[event.message_id][1][:] = [event.text]
            case TextEnded():
                del self._texts[event.message_id]
                if event.text and not event.thought:
                    self._note_speech(event)
            case NodeStarted(voice):
                self._waiting.pop(voice.visit, None)
                self._nodes[voice.visit] = event
            case NodeFinished(voice, outcome):
                start = self._nodes.pop(voice.visit, None)
                self._waiting.pop(voice.visit, None)
                self._waiting |= {voice.visit: start} if start and outcome == "waiting" else {}
            case _:
                self._note_work(event)

    def _note_work(self, event: Event) -> None:
        match event:
            case ArgsDelta():
                self._half_calls[event.call_id] = event
            case ToolCalled():
                self._half_calls.pop(event.call_id, None)
                self.calls[event.call_id] = event
            case ToolReturned():
                self.calls.pop(event.call_id, None)
                self.result_files |= {event.call_id: event.files} if event.files else {}
            case DataWritten() | ArtifactStored():
                self._note_speech(event)
            case InputRequested(wanted):
                self.inputs[wanted.id] = wanted
                self._answered = True
            case TaskStarted(results=results) if results:
                self._answered = True  # Nobody asked anything, and the tool's caller may well be hidden.
            case InputAnswered(input_id):
                del self.inputs[input_id]
            case _ if isinstance(event, RunEnd) and not isinstance(event, TaskWaiting):
                self.inputs.clear()

    def closing(self, end: RunEnd) -> Iterator[Event]:
        """The events that close all that is open, and then the end itself. Each must be noted in turn."""
        for text, deltas in list(self._texts.values()):
            yield TextEnded(text.voice, text.message_id, "".join(deltas), text.thought, cut=True)
        for half in list(self._half_calls.values()):
            yield ToolCalled(
                half.voice, half.call_id, half.name, {}, half.message_id, for_client=half.for_client
            )
            yield unfinished(self.calls[half.call_id])
        if not isinstance(end, TaskWaiting):
            yield from map(unfinished, list(self.calls.values()))
            for start in list(self._waiting.values()):
                if self._in_run:
                    yield start  # Its step closed when it began to wait, and a run ends only open ones.
                yield NodeFinished(start.voice, outcome_of(end))
        for start in list(reversed(self._nodes.values())):
            yield NodeFinished(start.voice, outcome_of(end))
        yield end

    def _note_speech(self, event: TextEnded | DataWritten | ArtifactStored) -> None:
        voice = event.voice
        # What a policy sends to a side panel is no answer, unless the author chose that mode.
        self._answered = self._answered or (bool(View()(event)) and (voice.mode == "full" or voice.pinned))
        # A mode says outright that a node sends nothing, so its silence is no surprise.
        if not (voice.muted and voice.pinned) and voice.held is None:
            self._unheard = self._unheard if voice.muted and self._unheard else voice


def unfinished(call: ToolCalled) -> ToolReturned:
    exposed = call.again or call.for_client
    return ToolReturned(call.voice, call.call_id, call.name, None, "The call did not finish.", None, exposed)

"""Puts the steps at work among an AG-UI client's messages. The encoder and the history both use this."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from footlights import events
from footlights.events import Entry, Json, RunEnd, Voice
from footlights.protocols.steps import AtWork
from footlights.topology.policies import thinks_aloud
from footlights.view.events import Shown

StepsAs: TypeAlias = Literal["reasoning", "activity", "none"]

_BREAK = "\n\n"
_MARKDOWN = re.compile(r"[\\`*_~\[\]<>$|#]|&(?=\S)|^[-+]|(?<=\d)[.)](?= )")


@dataclass(frozen=True)
class Activity:
    """The run's one activity message, as it now stands."""

    message_id: str
    working: list[str]

    @property
    def fields(self) -> Json:
        return {"activityType": "steps", "content": {"working": self.working}}


class AsActivity:
    """The protocol's own form, which CopilotKit draws only once the app gives it a renderer."""

    def __init__(self) -> None:
        self._at_work = AtWork()
        self._message_id = ""

    def __call__(self, entry: Entry, event: Shown) -> Iterator[Shown | Activity]:
        yield event
        if self._at_work.note(event):
            self._message_id = self._message_id or _message_id(entry)
            yield Activity(self._message_id, self._at_work.labels)
        elif isinstance(event, RunEnd):
            self._at_work, self._message_id = AtWork(), ""


@dataclass
class _Lines:
    """An open reasoning message that lists steps."""

    voice: Voice
    message_id: str
    text: str = ""
    labels: tuple[str, ...] = ()
    """The labels on the last line."""


class AsReasoning:
    """A reasoning message whose last line is what is at work. CopilotKit draws that with no code."""

    def __init__(self) -> None:
        self._at_work = AtWork()
        self._open: _Lines | None = None
        self._taken_over: dict[str, _Lines] = {}
        """Reasoning messages that an agent's words now continue, by the id of that agent's message."""

    def __call__(self, entry: Entry, event: Shown) -> Iterator[Shown]:
        self._at_work.note(event)
        match event:
            case events.TextStarted(voice, message_id) if self._open and thinks_aloud(voice, voice.policy):
                # The step's label and its words share one reasoning message. Two would clutter the chat.
                lines, self._open = self._open, None
                self._taken_over[message_id] = lines
                yield self._add(lines, _BREAK)
            case events.TextDelta(message_id=message_id) if message_id in self._taken_over:
                yield replace(event, message_id=self._taken_over[message_id].message_id)
            case events.TextEnded() | events.TextReplaced() if event.message_id in self._taken_over:
                lines = self._taken_over[event.message_id]
                yield replace(event, message_id=lines.message_id, text=lines.text + event.text)
            case events.TextStarted() | events.ArgsDelta() | events.ToolCalled():
                yield from self._close()  # A client folds reasoning away once a message follows it.
                yield event
            case events.NodeStarted(voice) | events.NodeFinished(voice, "completed"):
                yield event
                yield from self._write(entry, voice, tuple(self._at_work.labels))
            case _ if isinstance(event, RunEnd):
                self._at_work = AtWork()
                yield from self._close()
                yield event
            case _:
                yield event

    def _write(self, entry: Entry, voice: Voice, labels: tuple[str, ...]) -> Iterator[Shown]:
        if not labels or (self._open and self._open.labels == labels):
            return
        if self._open is None:
            self._open = _Lines(voice, _message_id(entry))
            yield events.TextStarted(voice, self._open.message_id, thought=True)
        lines, kept = self._open, len(self._open.labels)
        if kept and labels[:kept] == lines.labels:
            more = "".join(f", {_as_text(label)}" for label in labels[kept:])
        else:
            more = (_BREAK if kept else "") + ", ".join(map(_as_text, labels))
        lines.labels = labels
        yield self._add(lines, more)

    def _add(self, lines: _Lines, more: str) -> events.TextDelta:
        lines.text += more
        return events.TextDelta(lines.voice, lines.message_id, more, thought=True)

    def _close(self) -> Iterator[Shown]:
        if lines := self._open:
            self._open = None
            yield events.TextEnded(lines.voice, lines.message_id, lines.text, thought=True)


def with_steps(form: StepsAs) -> Callable[[Entry, Shown], Iterable[Shown | Activity]]:
    """A function that takes a run's events in order, and returns each with any that are added for steps."""
    match form:
        case "reasoning":
            return AsReasoning()
        case "activity":
            return AsActivity()
        case "none":
            return lambda entry, event: (event,)


def _message_id(entry: Entry) -> str:
    return f"{entry.task_id}-steps-{entry.position}"


def _as_text(label: str) -> str:
    """Clients read reasoning as Markdown."""
    return _MARKDOWN.sub(r"\\\g<0>", " ".join(label.split()))

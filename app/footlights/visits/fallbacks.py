"""Holds back what a fallback's choice does until it is known to have succeeded.

In `a // b`, the events of `a` are stored with `Voice.held` set, and the view sends no such event. If `a`
succeeds, they are stored again without it. If `a` fails, they stay in the log for operators alone.
"""

from collections.abc import Iterator
from dataclasses import replace

from footlights.events import (
    ArgsDelta,
    ArtifactChunk,
    Event,
    NodeFinished,
    NodeStarted,
    Progress,
    Speech,
    StateChanged,
    TextDelta,
    TextEnded,
    TextReplaced,
    ToolCalled,
    ToolReturned,
    Voice,
)
from footlights.topology.places import Place


def held_by(parent: Place, around: Voice, place: Place, visit: int) -> int | None:
    """The visit that must succeed before a new one is heard. A last choice has no rival, so it streams."""
    choices = list(parent.children.values()) if parent.node.kind == "fallback" else []
    return visit if place in choices[:-1] else around.held


def on_behalf(writer: Voice, caller: Voice) -> Voice:
    """The voice for what a tool's agent wrote, which is held for as long as its caller is."""
    return writer if writer.held == caller.held else replace(writer, held=caller.held)


class Fallbacks:
    """The events that are held in one task."""

    def __init__(self) -> None:
        self._shown_as: dict[int, int] = {}
        self._voices: dict[int, Voice] = {}
        self._outer: dict[int, int | None] = {}
        """For each choice, the choice around it that is held too."""
        self._held: dict[int, list[Speech | StateChanged]] = {}

    def pass_on(self, event: Event) -> Iterator[Event]:
        """The events to store for one event: any that it releases, and then itself."""
        if isinstance(event, StateChanged) and event.voice.kind == "fallback":
            return  # A fallback writes only to undo a failed choice, whose writes nobody saw.
        for released in self.note(event):
            yield from self.pass_on(released)
        yield event

    def note(self, event: Event) -> list[Event]:
        """Take note of an event, and give those that it releases."""
        match event:
            case NodeStarted(voice, parent, shown_parent):
                self._voices[voice.visit] = voice
                if voice.held == voice.visit and parent is not None:
                    self._shown_as[voice.visit] = shown_parent if voice.mode == "silent" else voice.visit
                    self._outer[voice.visit] = self._voices[parent].held
            case NodeFinished(voice, outcome) if outcome != "waiting":
                held = self._held.pop(voice.visit, [])
                return list(self._release(voice, held)) if outcome == "completed" else []
            case (
                TextDelta()
                | TextReplaced(ended=False)
                | ArgsDelta()
                | ArtifactChunk()
                | Progress()
                | ToolReturned(exposed=True)
                | ToolCalled(for_client=True)
            ):
                pass
            case ToolCalled(voice, call_id, again=True):
                # It has gone out already, to be approved.
                held = self._held.get(voice.held or 0, [])
                held[:] = [each for each in held if getattr(each, "call_id", None) != call_id]
            case _ if isinstance(event, Speech | StateChanged) and event.voice.held is not None:
                self._held.setdefault(event.voice.held, []).append(event)
        return []

    def _release(self, choice: Voice, held: list[Speech | StateChanged]) -> Iterator[Event]:
        for event in held:
            visit = self._shown_as[choice.visit]  # Its own visit may be over by now.
            voice = replace(event.voice, visit=visit, held=self._outer[choice.visit], released=True)
            if isinstance(event, TextEnded) and event.text:
                yield TextDelta(voice, event.message_id, event.text, event.thought)
            yield replace(event, voice=voice)

"""Decides what a reader may have. Every stream, replay and snapshot goes through here, and only here."""

from dataclasses import dataclass, replace
from typing import TypeAlias, assert_never, get_args

from footlights.events import (
    DataWritten,
    Event,
    Mode,
    ModelUsed,
    NodeFinished,
    NodeStarted,
    Policy,
    RunEnd,
    RunStart,
    Signal,
    Speech,
    StateChanged,
    StateShown,
    TaskCanceled,
    TaskCompleted,
    TaskFailed,
    TaskStarted,
    TextDelta,
    TextEnded,
    TextStarted,
    ToolCalled,
    ToolReturned,
    Voice,
)
from footlights.tasks.transients import Transient, beginning, transients
from footlights.topology.policies import faces_user, mode_under

PLACEHOLDER = {"hidden": True}
"""Stands in for a tool's arguments or result."""

_NARROWEST_FIRST: tuple[Mode, ...] = get_args(Mode)

Shown: TypeAlias = (
    RunStart
    | RunEnd
    | NodeStarted
    | NodeFinished
    | Speech
    | StateChanged
    | StateShown
    | ModelUsed
    | Transient
)
_Voiced: TypeAlias = Speech | NodeStarted | NodeFinished | StateChanged


@dataclass(frozen=True, slots=True)
class View:
    policy: Policy | None = None
    """In place of the policy that each event was stored under."""
    operator: bool = False
    """Only for an operator can `policy` show more than a user could have at the time."""

    def __call__(self, event: Event) -> list[Shown]:
        match event:
            case TaskStarted() | TaskCompleted() | TaskCanceled():
                return [event]
            case TaskFailed():
                return [replace(event, detail="")]
            case NodeStarted() | NodeFinished():
                return self._step(event)
            case Signal(voice):
                return list(transients(event)) if self._at_least(voice, "transient_events") else []
            case TextStarted() | TextDelta() | TextEnded() | ToolCalled() | ToolReturned() | DataWritten():
                return self._speech(event)
            case StateChanged(voice, _, listed):
                visible = listed == "public" or (not listed and self._mode(voice) == "full")
                return [self._restamped(event)] if visible and voice.held is None else []
            case StateShown(values, unfiltered):
                kept_back = unfiltered if self.policy == "filtered" else []
                return [StateShown({key: value for key, value in values.items() if key not in kept_back})]
            case ModelUsed():
                return [replace(event, voice=None)]
            case _:
                assert_never(event)

    def _step(self, event: NodeStarted | NodeFinished) -> list[Shown]:
        voice, mode = event.voice, self._mode(event.voice)
        shown: list[Shown] = list(transients(event)) if mode == "transient_events" else []
        if not voice.visit:  # The root is the task itself, and no step.
            opens = isinstance(event, NodeStarted) and (
                shown or (self.policy or voice.policy) == "progressive"
            )
            return [beginning(voice), *shown] if opens else shown
        if mode == "silent":
            return []
        step = self._restamped(event)
        return [step, *shown] if isinstance(event, NodeStarted) else [*shown, step]

    def _speech(self, event: Speech) -> list[Shown]:
        voice = event.voice
        if voice.held is not None or not self._at_least(voice, "transient_events"):
            return []
        if voice.source and self._was_heard(voice.source):
            return []
        match event:
            case TextStarted() | TextDelta() | TextEnded() if event.thought and "thoughts" in voice.private:
                return []
            case ToolCalled() if {"tools", "tool_args"}.intersection(voice.private):
                event = replace(event, args=PLACEHOLDER)
            case ToolReturned(callee=callee):
                hidden = callee and not self._at_least(callee, self._mode(voice))
                if hidden or {"tools", "tool_results"}.intersection(voice.private):
                    event = replace(event, result=PLACEHOLDER)
        return [self._restamped(event)] if self._mode(voice) == "full" else list(transients(event))

    def _restamped(self, event: _Voiced) -> _Voiced:
        """Encoders go by the voice's policy to decide whether to annotate."""
        if self.policy in (None, event.voice.policy):
            return event
        return replace(event, voice=replace(event.voice, policy=self.policy or event.voice.policy))

    def _at_least(self, voice: Voice, mode: Mode) -> bool:
        return _NARROWEST_FIRST.index(self._mode(voice)) >= _NARROWEST_FIRST.index(mode)

    def _was_heard(self, voice: Voice) -> bool:
        return self._mode(voice) == "full" and faces_user(voice, self.policy or voice.policy)

    def _mode(self, voice: Voice) -> Mode:
        if self.policy is None:
            return voice.mode
        asked = mode_under(voice, self.policy)
        return asked if self.operator else min(asked, voice.mode, key=_NARROWEST_FIRST.index)

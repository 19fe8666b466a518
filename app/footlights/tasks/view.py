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
from footlights.topology.policies import faces_user, mode_under

PLACEHOLDER = {"hidden": True}
"""Stands in for a tool's arguments or result."""

_NARROWEST_FIRST: tuple[Mode, ...] = get_args(Mode)

Shown: TypeAlias = Event


@dataclass(frozen=True, slots=True)
class View:
    policy: Policy | None = None
    """In place of the policy that each event was stored under."""
    operator: bool = False
    """Only for an operator can `policy` show more than a user could have at the time."""

    def __call__(self, event: Event) -> list[Shown]:
        match event:
            case TaskStarted() | TaskCompleted() | TaskCanceled() | TaskFailed():
                return [event]
            case NodeStarted(voice) | NodeFinished(voice):
                return [event] if voice.visit and self._mode(voice) != "silent" else []
            case TextStarted() | TextDelta() | TextEnded() | ToolCalled() | ToolReturned() | DataWritten():
                return self._speech(event)
            case StateChanged(voice, _, listed):
                return [event] if listed == "public" or (not listed and self._mode(voice) == "full") else []
            case StateShown(values, unfiltered):
                kept_back = unfiltered if self.policy == "filtered" else []
                return [StateShown({key: value for key, value in values.items() if key not in kept_back})]
            case ModelUsed():
                return [replace(event, voice=None)]
            case _:
                assert_never(event)

    def _speech(self, event: Speech) -> list[Shown]:
        voice = event.voice
        if self._mode(voice) != "full" or (voice.source and self._was_heard(voice.source)):
            return []
        if isinstance(event, ToolReturned) and event.callee and self._mode(event.callee) != "full":
            return [replace(event, result=PLACEHOLDER, callee=None)]
        return [event]

    def _was_heard(self, voice: Voice) -> bool:
        return self._mode(voice) == "full" and faces_user(voice, self.policy or voice.policy)

    def _mode(self, voice: Voice) -> Mode:
        if self.policy is None:
            return voice.mode
        asked = mode_under(voice, self.policy)
        return asked if self.operator else min(asked, voice.mode, key=_NARROWEST_FIRST.index)

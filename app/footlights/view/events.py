"""Turns each stored event into what one reader may have of it, which may be nothing."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self, TypeAlias, assert_never, get_args

from footlights import events
from footlights.errors import RequestError
from footlights.events import Event, Input, Mode, Policy, RunEnd, RunStart, Speech, Voice
from footlights.topology.policies import faces_user, mode_under, thinks_aloud
from footlights.view.internals import Internal, internals
from footlights.view.rules import PLACEHOLDER, keeps_back, shows_state
from footlights.view.transients import Transient, beginning, transients

_NARROWEST_FIRST: tuple[Mode, ...] = get_args(Mode)


_Unvoiced: TypeAlias = (
    RunStart | RunEnd | events.InputRequested | events.InputAnswered | events.Recalled
    | events.StateSet | events.StateShown | events.ModelUsed | events.ToolPending | events.SignedIn
)  # fmt: skip
_OfTask: TypeAlias = _Unvoiced | events.Bookkeeping
_Unsent: TypeAlias = (
    events.Adopted | events.Invoked | events.Offered | events.ModelRefused | events.Continuity
)
_Text: TypeAlias = events.TextStarted | events.TextDelta | events.TextReplaced | events.TextEnded
_Voiced: TypeAlias = Speech | events.NodeStarted | events.NodeFinished | events.StateChanged
Shown: TypeAlias = _Unvoiced | _Voiced | events.Rewound | Transient | Internal
"""Every event that a reader can be shown. Each needs a method in `protocols.encoder.Encoder`."""


@dataclass(frozen=True, slots=True)
class View:
    """One reader's rights. Call it with an event to get what that reader is shown."""

    policy: Policy | None = None
    """In place of the policy that each event was stored under."""
    operator: bool = False
    """Only for an operator can `policy` show more than a user could have at the time."""

    internal: bool = False
    """An operator has asked for the events that are for debugging."""

    @classmethod
    def asked_for(cls, policy: Policy | None, own_policy: Policy, *, operator: bool) -> Self:
        """Anyone may narrow a pipeline's own policy to `filtered`. Only an operator may choose another."""
        if not operator and policy not in (None, "filtered", own_policy):
            raise RequestError(403, "view_forbidden", f"Only an operator may ask for the {policy} view.")
        return cls(policy, operator)

    def require_operator(self, action: str) -> None:
        if not self.operator:
            raise RequestError(403, "operators_only", f"Only an operator may {action}.")

    def __call__(self, event: Event) -> list[Shown]:
        match event:
            case events.TextDelta() | events.TextStarted() | events.Progress():
                return self._speech(event)
            case events.ArtifactChunk() | events.ArtifactStored():
                return self._speech(event)
            case events.TextEnded() | events.TextReplaced() | events.DataWritten() | events.Custom():
                return [*self._speech(event), *self._internal(event)]
            case events.ModelCalled():
                return self._internal(event)
            case events.ArgsDelta() | events.ToolCalled():
                return [*self._internal(event), *self._call(event)]
            case events.ToolReturned():
                return [*self._result(event), *self._internal(event)]
            case events.NodeStarted() | events.NodeFinished():
                return [*self._internal(event), *self._step(event)]
            case events.Signal(voice):
                return list(transients(event)) if self._at_least(voice, "transient_events") else []
            case events.StateChanged(voice, _, listed):
                visible = shows_state(listed, writer_is_heard=self._mode(voice) == "full")
                return [self._restamped(event)] if visible and voice.held is None else []
            case _:
                return [*self._of_task(event), *self._internal(event)]

    def inputs(self, inputs: Iterable[Input]) -> tuple[Input, ...]:
        return tuple(map(self._input, inputs))

    def state(self, state: events.StateShown) -> events.StateShown:
        kept_back = state.unfiltered if self.policy == "filtered" else []
        values = {key: value for key, value in state.values.items() if key not in kept_back}
        return events.StateShown(values, refused=state.refused)

    def _of_task(self, event: _OfTask) -> list[Shown]:
        match event:
            case events.TaskStarted() | events.TaskResumed() | events.TaskCompleted() | events.TaskCanceled():
                return [event]
            case events.Recalled() | events.Rewound() | events.SignedIn():
                return [event]
            case events.InputAnswered():
                return [replace(event, value=None) if event.by_coordinator else event]
            case events.InputRequested(wanted):
                return [events.InputRequested(self._input(wanted))]
            case events.TaskWaiting(inputs):
                return [events.TaskWaiting(self.inputs(inputs))]
            case _ if isinstance(event, _Unsent):
                return []
            case events.StateSet(private=private):
                return [] if private else [event]
            case events.TaskFailed():
                return [replace(event, detail="")]
            case events.StateShown():
                return [self.state(event)]
            case events.ToolPending(voice, callee=callee):
                return [event] if self._is_chat(voice) and self._may_see_results(voice, callee) else []
            case events.ModelUsed():
                return [replace(event, voice=None)]
            case _:
                assert_never(event)

    def _step(self, event: events.NodeStarted | events.NodeFinished) -> list[Shown]:
        voice, mode = event.voice, self._mode(event.voice)
        shown: list[Shown] = list(transients(event)) if mode == "transient_events" else []
        if not voice.visit:  # The root is the task itself, and no step.
            has_panel = shown or (self.policy or voice.policy) == "progressive"
            opens = has_panel and isinstance(event, events.NodeStarted)
            if isinstance(event, events.NodeStarted) and event.start_mode:
                opens = event.start_mode == "transient_events" or (opens and event.start_mode == "full")
            return [beginning(voice), *shown] if opens and mode != "silent" else shown
        if mode == "silent":
            return []
        step = self._restamped(event)
        return [step, *shown] if isinstance(event, events.NodeStarted) else [*shown, step]

    def _speech(self, event: Speech) -> list[Shown]:
        voice = event.voice
        if self._thinks_aloud(voice) and isinstance(event, _Text):
            return [self._restamped(replace(event, thought=True))]
        if voice.held is not None or not self._at_least(voice, "transient_events"):
            return []
        if voice.source and self._would_repeat(voice, voice.source):
            return []
        if getattr(event, "thought", False) and keeps_back(voice.private, "thoughts"):
            return []
        return [self._restamped(event)] if self._mode(voice) == "full" else list(transients(event))

    def _internal(self, event: Event) -> list[Shown]:
        return [*internals(event)] if self.internal and self.operator else []

    def _call(self, event: events.ArgsDelta | events.ToolCalled) -> list[Shown]:
        if event.for_client:
            return [event]
        if isinstance(event, events.ToolCalled) and event.again:
            return [] if self._is_chat(event.voice) else [event]
        if not keeps_back(event.voice.private, "tool_args"):
            return self._speech(event)
        return self._speech(replace(event, args=PLACEHOLDER)) if isinstance(event, events.ToolCalled) else []

    def _result(self, event: events.ToolReturned) -> list[Shown]:
        if event.from_client:
            return [event]
        event = replace(event, detail=None)
        blank = replace(event, result=PLACEHOLDER)
        shown = self._speech(event if self._may_see_results(event.voice, event.callee) else blank)
        return [*shown, blank] if event.exposed and not self._is_chat(event.voice) else shown

    def _input(self, wanted: Input) -> Input:
        """In every mode the user gets a pause, but no more of its node than the mode allows."""
        voice = wanted.voice
        if voice and not (self._is_chat(voice) and self._may_see_results(voice)):
            return replace(wanted, interim=None, voice=None if self._mode(voice) == "silent" else voice)
        return wanted

    def _is_chat(self, voice: Voice) -> bool:
        return voice.held is None and self._mode(voice) == "full"

    def _thinks_aloud(self, voice: Voice) -> bool:
        """False for words that are passed on: their source has sent them, or they are a tool's result."""
        policy = self.policy or voice.policy
        return thinks_aloud(voice, policy) and (self.operator or policy == voice.policy) and not voice.source

    def _may_see_results(self, voice: Voice, callee: Voice | None = None) -> bool:
        if callee and not self._at_least(callee, self._mode(voice)):
            return False
        return not keeps_back(voice.private, "tool_results")

    def _restamped(self, event: _Voiced) -> _Voiced:
        """Put this reader's policy on the voice, where encoders look to decide whether to annotate."""
        if self.policy in (None, event.voice.policy):
            return event
        return replace(event, voice=replace(event.voice, policy=self.policy or event.voice.policy))

    def _at_least(self, voice: Voice, mode: Mode) -> bool:
        return _NARROWEST_FIRST.index(self._mode(voice)) >= _NARROWEST_FIRST.index(mode)

    def _would_repeat(self, voice: Voice, source: Voice) -> bool:
        """Whether this reader has had the words from their source, just as prominently."""
        if self._mode(source) != self._mode(voice):
            return False
        heard, wanted = (faces_user(each, self.policy or each.policy) for each in (source, voice))
        return heard or not wanted or self._mode(voice) != "full"

    def _mode(self, voice: Voice) -> Mode:
        if voice.withheld:
            return "status_only"
        if self.policy is None:
            return voice.mode
        asked = mode_under(voice, self.policy)
        return asked if self.operator else min(asked, voice.mode, key=_NARROWEST_FIRST.index)

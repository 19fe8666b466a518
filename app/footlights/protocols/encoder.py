"""The base of every encoder: one method for each kind of event that a reader can be shown."""

from collections.abc import Iterable
from typing import Protocol, TypeAlias, TypeVar, assert_never

from footlights import events
from footlights.events import Entry, Json
from footlights.view.events import Shown
from footlights.view.internals import Internal
from footlights.view.transients import Transient

Draft_co = TypeVar("Draft_co", covariant=True)

_Work: TypeAlias = (
    events.ArgsDelta | events.ToolCalled | events.ToolReturned | events.Progress | events.DataWritten
    | events.ArtifactChunk | events.ArtifactStored | events.Custom
)  # fmt: skip
_OfTask: TypeAlias = (
    events.RunStart | events.RunEnd | events.InputRequested | events.InputAnswered
    | events.Recalled | events.Rewound
)  # fmt: skip
_Other: TypeAlias = (
    events.NodeStarted | events.NodeFinished | events.StateShown | events.StateChanged | events.StateSet
    | events.ModelUsed | events.ToolPending | events.SignedIn | Transient | Internal
)  # fmt: skip


def ignore(encoder: object, entry: Entry, event: Shown) -> tuple[()]:
    """The method for an event that a protocol has no frame for: `on_rewound = ignore`."""
    return ()


class Encoder(Protocol[Draft_co]):
    """Turns events into one protocol's frames. It keeps state, so give it a run or task from the start.

    Each `on_` method gives drafts of frames, and `encode` adds what all of the protocol's frames share.
    Mark a subclass `@final`, and mypy names any method that it lacks.
    """

    def encode(self, entry: Entry, event: Shown) -> Iterable[Json]:
        """The frames for `event`, which is what the view made of `entry`."""

    def on_text_delta(self, entry: Entry, event: events.TextDelta) -> Iterable[Draft_co]: ...
    def on_text_started(self, entry: Entry, event: events.TextStarted) -> Iterable[Draft_co]: ...
    def on_text_replaced(self, entry: Entry, event: events.TextReplaced) -> Iterable[Draft_co]: ...
    def on_text_ended(self, entry: Entry, event: events.TextEnded) -> Iterable[Draft_co]: ...
    def on_args_delta(self, entry: Entry, event: events.ArgsDelta) -> Iterable[Draft_co]: ...
    def on_tool_called(self, entry: Entry, event: events.ToolCalled) -> Iterable[Draft_co]: ...
    def on_tool_returned(self, entry: Entry, event: events.ToolReturned) -> Iterable[Draft_co]: ...
    def on_progress(self, entry: Entry, event: events.Progress) -> Iterable[Draft_co]: ...
    def on_data_written(self, entry: Entry, event: events.DataWritten) -> Iterable[Draft_co]: ...
    def on_artifact_chunk(self, entry: Entry, event: events.ArtifactChunk) -> Iterable[Draft_co]: ...
    def on_artifact_stored(self, entry: Entry, event: events.ArtifactStored) -> Iterable[Draft_co]: ...
    def on_custom(self, entry: Entry, event: events.Custom) -> Iterable[Draft_co]: ...

    def on_task_started(self, entry: Entry, event: events.TaskStarted) -> Iterable[Draft_co]: ...
    def on_task_resumed(self, entry: Entry, event: events.TaskResumed) -> Iterable[Draft_co]: ...
    def on_task_waiting(self, entry: Entry, event: events.TaskWaiting) -> Iterable[Draft_co]: ...
    def on_task_completed(self, entry: Entry, event: events.TaskCompleted) -> Iterable[Draft_co]: ...
    def on_task_canceled(self, entry: Entry, event: events.TaskCanceled) -> Iterable[Draft_co]: ...
    def on_task_failed(self, entry: Entry, event: events.TaskFailed) -> Iterable[Draft_co]: ...
    def on_input_requested(self, entry: Entry, event: events.InputRequested) -> Iterable[Draft_co]: ...
    def on_input_answered(self, entry: Entry, event: events.InputAnswered) -> Iterable[Draft_co]: ...
    def on_signed_in(self, entry: Entry, event: events.SignedIn) -> Iterable[Draft_co]: ...
    def on_recalled(self, entry: Entry, event: events.Recalled) -> Iterable[Draft_co]: ...
    def on_rewound(self, entry: Entry, event: events.Rewound) -> Iterable[Draft_co]: ...

    def on_node_started(self, entry: Entry, event: events.NodeStarted) -> Iterable[Draft_co]: ...
    def on_node_finished(self, entry: Entry, event: events.NodeFinished) -> Iterable[Draft_co]: ...
    def on_state_shown(self, entry: Entry, event: events.StateShown) -> Iterable[Draft_co]: ...
    def on_state_changed(self, entry: Entry, event: events.StateChanged) -> Iterable[Draft_co]: ...
    def on_state_set(self, entry: Entry, event: events.StateSet) -> Iterable[Draft_co]: ...
    def on_model_used(self, entry: Entry, event: events.ModelUsed) -> Iterable[Draft_co]: ...
    def on_transient(self, entry: Entry, event: Transient) -> Iterable[Draft_co]: ...
    def on_internal(self, entry: Entry, event: Internal) -> Iterable[Draft_co]: ...

    def on_tool_pending(self, entry: Entry, event: events.ToolPending) -> Iterable[Draft_co]:
        """Most protocols send this with the pause, as its `interim`."""
        return ()

    def _drafts(self, entry: Entry, event: Shown) -> Iterable[Draft_co]:
        """Call the event's own method. Most events are text deltas, so that case is first."""
        match event:
            case events.TextDelta():
                return self.on_text_delta(entry, event)
            case events.TextStarted():
                return self.on_text_started(entry, event)
            case events.TextReplaced():
                return self.on_text_replaced(entry, event)
            case events.TextEnded():
                return self.on_text_ended(entry, event)
        if isinstance(event, _Work):
            return self._work(entry, event)
        return self._of_task(entry, event) if isinstance(event, _OfTask) else self._other(entry, event)

    def _work(self, entry: Entry, event: _Work) -> Iterable[Draft_co]:
        match event:
            case events.ArgsDelta():
                return self.on_args_delta(entry, event)
            case events.ToolCalled():
                return self.on_tool_called(entry, event)
            case events.ToolReturned():
                return self.on_tool_returned(entry, event)
            case events.Progress():
                return self.on_progress(entry, event)
            case events.DataWritten():
                return self.on_data_written(entry, event)
            case events.ArtifactChunk():
                return self.on_artifact_chunk(entry, event)
            case events.ArtifactStored():
                return self.on_artifact_stored(entry, event)
            case events.Custom():
                return self.on_custom(entry, event)
        assert_never(event)

    def _of_task(self, entry: Entry, event: _OfTask) -> Iterable[Draft_co]:
        match event:
            case events.TaskStarted():
                return self.on_task_started(entry, event)
            case events.TaskResumed():
                return self.on_task_resumed(entry, event)
            case events.TaskWaiting():
                return self.on_task_waiting(entry, event)
            case events.TaskCompleted():
                return self.on_task_completed(entry, event)
            case events.TaskCanceled():
                return self.on_task_canceled(entry, event)
            case events.TaskFailed():
                return self.on_task_failed(entry, event)
            case events.InputRequested():
                return self.on_input_requested(entry, event)
            case events.InputAnswered():
                return self.on_input_answered(entry, event)
            case events.Recalled():
                return self.on_recalled(entry, event)
            case events.Rewound():
                return self.on_rewound(entry, event)
        assert_never(event)

    def _other(self, entry: Entry, event: _Other) -> Iterable[Draft_co]:
        match event:
            case events.NodeStarted():
                return self.on_node_started(entry, event)
            case events.NodeFinished():
                return self.on_node_finished(entry, event)
            case events.StateShown():
                return self.on_state_shown(entry, event)
            case events.StateChanged():
                return self.on_state_changed(entry, event)
            case events.StateSet():
                return self.on_state_set(entry, event)
            case events.ToolPending():
                return self.on_tool_pending(entry, event)
            case events.ModelUsed():
                return self.on_model_used(entry, event)
            case events.SignedIn():
                return self.on_signed_in(entry, event)
            case Transient():
                return self.on_transient(entry, event)
            case Internal():
                return self.on_internal(entry, event)
        assert_never(event)

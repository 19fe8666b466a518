"""Applies a run config's `get_session_config` so that the model reads what it would under plain ADK.

A session service would also count the events that only the gateway adds, and those that were rewound.
"""

from collections.abc import Sequence

from google.adk.events import Event as AdkEvent
from google.adk.events import EventActions, get_active_events
from google.adk.sessions.base_session_service import GetSessionConfig

_MARGIN = 4


def widened(config: GetSessionConfig | None) -> GetSessionConfig | None:
    """What to ask the service for. It is usually enough, and spares a read of the whole session."""
    if config is None or config.num_recent_events is None:
        return config
    return config.model_copy(update={"num_recent_events": (config.num_recent_events + 1) * _MARGIN})


def are_enough(events: Sequence[AdkEvent], config: GetSessionConfig) -> bool:
    """Whether `recent` gives the same for these last events as for the whole session."""
    if any(event.actions.rewind_before_invocation_id for event in events):
        return False
    wanted = config.num_recent_events
    return wanted is None or len(events) < (wanted + 1) * _MARGIN or sum(map(_counts, events)) >= wanted


def recent(events: list[AdkEvent], config: GetSessionConfig, resumed: str | None) -> list[AdkEvent]:
    """An invocation that is being resumed is kept whole, because ADK finds its place in it."""
    events = get_active_events(events)
    start = next((at for at, event in enumerate(events) if event.invocation_id == resumed), len(events))
    counted = [
        at
        for at, event in enumerate(events)
        if _counts(event) and event.timestamp >= (config.after_timestamp or 0)
    ]
    if config.num_recent_events is not None:
        counted = counted[max(0, len(counted) - config.num_recent_events) :]
    return events[min([start, *counted]) :]


def _counts(event: AdkEvent) -> bool:
    """False for a client's state, and for the notes of progress that a resumable run makes."""
    if event.content or event.output is not None or event.error_code:
        return True
    actions = event.actions.model_copy(update={"agent_state": None, "end_of_agent": None})
    return bool(actions.compaction) or (event.author != "user" and actions != EventActions())

"""Lists what must change before a run's first event. `starting.py` then makes the changes."""

from collections.abc import Mapping, Sequence

from footlights.adk.running.engine import Engine
from footlights.adk.running.session_edits import (
    AddMessage,
    Bookmark,
    Edit,
    Rewind,
    SetState,
)
from footlights.errors import TaskError
from footlights.events import (
    Event,
    Json,
    Recalled,
    Rewound,
    StateSet,
)
from footlights.hook_calls import call_for_one
from footlights.hooks import Scope
from footlights.store.log.writer import LogWriter
from footlights.tasks.deciding.conversation import Conversation, bookmark, own_invocation
from footlights.tasks.running.client_history import for_models
from footlights.text import json_safe
from footlights.turns import Turn
from footlights.view.state import lasting


class Changes:
    """The edits to ADK's session, and the events for the log that say the same."""

    def __init__(self, engine: Engine, writer: LogWriter, past: Conversation, turn: Turn) -> None:
        self.edits: list[Edit] = []
        self.events: list[Event] = []
        self.past = past
        """The conversation as it will be once the changes are made."""
        self.refused: set[str] = set()
        """The state keys that the client sent and may not write."""
        self._engine = engine
        self._writer = writer
        self._turn = turn

    def rewind(self, position: int) -> None:
        dropped = [invocation for at, invocation in self.past.invocations.items() if at >= position]
        self.past = self.past.before(position)
        self._change(Rewind(dropped), Rewound(position))

    def add_cut_turn(self) -> None:
        """Tell ADK what the user saw of a task that was cut short, since it stores only whole messages."""
        task = self.past.task
        if task and task.invocation_id is None and not task.results:
            asked = Recalled(task.message.id, "user", task.message.parts)
            self.edits.append(AddMessage(asked, own_invocation(task.origin), once=True))
        for position, text in task.cut if task else ():
            said = Recalled(text.message_id, "assistant", (text.text,))
            self.edits.append(AddMessage(said, own_invocation(position), text.voice.name, once=True))

    async def set_initial_state(self, scope: Scope) -> TaskError | None:
        hook = self._engine.hooks.initial_state
        try:
            given = hook and await call_for_one("initial_state", hook, scope, kind=Mapping, wanted="a dict")
        except TaskError as error:
            return error
        values = json_safe(given or {})
        public = self._engine.plan.config.state.public
        self.set_state(StateSet({key: values[key] for key in values if key in public}))
        self.set_state(StateSet({key: values[key] for key in values if key not in public}, private=True))
        return None

    def add_client_history(self, history: Sequence[Recalled]) -> None:
        for message, readable in zip(history, for_models(history), strict=True):
            self._change(AddMessage(readable, own_invocation(self._next_position)), message)
            self.past.lines += [message] if message.role != "tool" else []

    def client_state(self, stale: Json | None = None) -> Json:
        if not self._turn.state:
            return {}
        taken, refused = self.past.state.changes(self._turn.state, self._engine.plan, stale)
        self.refused |= refused
        return taken

    def set_state(self, change: StateSet) -> None:
        """It is no part of the turn, so that regenerating the turn does not take back what the client set."""
        if change.values:
            self._change(SetState(change, own_invocation(self._next_position)), change)
            self.past.state.note(change)

    def set_delta(self) -> None:
        """A key may have become private since the route looked, as by the `initial_state` hook."""
        private = self.past.state.private_keys(self._engine.plan)
        self.refused |= private.intersection(self._turn.state_delta)
        if values := {key: value for key, value in self._turn.state_delta.items() if key not in private}:
            change = StateSet(lasting(values), came_with="message")
            self._change(SetState(StateSet(values), own_invocation(self._next_position)), change)
            self.past.state.note(change)

    def add_bookmark(self) -> None:
        self.edits.append(Bookmark(bookmark(self._next_position)))

    def _change(self, edit: Edit, event: Event) -> None:
        self.edits.append(edit)
        self.events.append(event)

    @property
    def _next_position(self) -> int:
        return self._writer.head + len(self.events) + 1

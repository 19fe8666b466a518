"""Reads a whole old session as events of ours."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator

from google.adk.events import Event as AdkEvent
from google.adk.sessions import Session

from footlights.adk.adopting.placing import Placer
from footlights.adk.adopting.replaying import Replay
from footlights.adk.adopting.sources import THREAD_KEY
from footlights.adk.adopting.turns import OldTurn, split
from footlights.adk.reading import media
from footlights.adk.reading.reader import text_of
from footlights.adk.running.engine import Engine
from footlights.adk.running.event_hooks import EventHooks
from footlights.errors import TaskError
from footlights.events import Event, Invoked, Json, Outcome, Recalled, StateSet, TaskStarted
from footlights.hooks import Scope
from footlights.store.contexts import title
from footlights.store.log.origins import reading
from footlights.text import json_safe, redacted, same_json
from footlights.topology.inference.plan import Plan
from footlights.turns import Address, new_id
from footlights.view.rules import in_chat, is_conversation_state
from footlights.visits.tracker import Visits


def title_of(session: Session | None, plan: Plan) -> str:
    _, turns = split(session.events if session else [], plan)
    return title(turns[0].message) if turns else ""


class OldConversation:
    """One old session, to be judged by today's pipeline."""

    def __init__(self, engine: Engine, address: Address, session: Session, key: Json) -> None:
        """`key` is the one that its artifacts are under."""
        self._engine = engine
        self._plan = engine.plan
        self._session = session
        self._key = key
        self._placer = Placer(engine.plan, engine.root)
        self._hooks = EventHooks(
            engine.hooks, Scope(address.pipeline, address.user, address.context_id), False, {}
        )
        self._before, self.turns = split(session.events, engine.plan)
        self._firsts = {id(turn.first) for turn in self.turns}
        self._savers = {
            saved: event.id for event in session.events for saved in event.actions.artifact_delta.items()
        }
        """Versions begin again after a deletion, so each belongs to the last event that names it."""
        self._values: Json = {}
        self.unplaced: set[str] = set()
        self.now = int((session.events[0].timestamp if session.events else session.last_update_time) * 1000)
        """When the event that is being read was made, in milliseconds."""

    def opening(self) -> Iterator[Event]:
        """The state that no turn wrote, and any greeting that came before the user's first message."""
        written = {key for turn in self.turns for each in turn.events for key in each.actions.state_delta}
        yield from self._from_outside({k: v for k, v in self._session.state.items() if k not in written})
        for event in () if self._hooks.has_work else self._before:
            place = self._placer.place(event, None)
            if place and in_chat(place.voice) and not event.error_code and (text := text_of(event)):
                yield Recalled(event.id, "assistant", (text,))

    async def replay(
        self, turn: OldTurn, visits: Visits, settled: Callable[[], Awaitable[None]]
    ) -> Outcome | TaskError:
        """`settled` waits for the `show_state` hook."""
        replay = Replay(turn, visits, self._placer, self._hooks, is_latest=turn is self.turns[-1])
        if THREAD_KEY in self._session.state:
            replay.note_client_tools()
        self.now = int(turn.first.timestamp * 1000)
        with reading(turn.first.id):
            visits.record(TaskStarted(new_id(), turn.message))
        visits.record(Invoked(turn.first.invocation_id))
        visits.begin()
        for event in turn.events:
            self.now = self.now if id(event) in self._firsts else int(event.timestamp * 1000)
            with reading(event.id):
                await self._read(event, replay, visits)
            await settled()
            await asyncio.sleep(0)  # A long session must not hold up everyone else's streams.
        outcome = replay.finish()
        await settled()
        self.unplaced |= replay.unplaced
        return outcome

    async def _read(self, event: AdkEvent, replay: Replay, visits: Visits) -> None:
        delta = json_safe(event.actions.state_delta)
        # ag-ui-adk writes the page's copy of the state back on every turn, which must not make it private.
        news = {k: v for k, v in delta.items() if k not in self._values or not same_json(self._values[k], v)}
        self._values |= delta
        if event.author == "user" or (event.author == "system" and not event.content):
            replay.read_answers(event)
            for change in self._from_outside(news):
                visits.record(change)
            return
        artifacts = self._engine.artifacts
        for name, version, voice in await replay.read(event):
            if self._savers.get((name, version)) != event.id:
                continue
            part = artifacts and await artifacts.load_artifact(**self._key, filename=name, version=version)
            for made in media.of_part(part, name, voice, version) if part else ():
                visits.record(made)

    def _from_outside(self, state: Json) -> Iterator[StateSet]:
        """The page may have written it, but so may the backend, so it is private unless listed as public."""
        values = {key: value for key, value in json_safe(state).items() if is_conversation_state(key)}
        listing = self._plan.config.state.listing
        public = {k: v for k, v in values.items() if listing(k) == "public" and redacted({k: v}) == {k: v}}
        private = {key: value for key, value in values.items() if key not in public}
        yield from (each for each in (StateSet(public), StateSet(private, private=True)) if each.values)

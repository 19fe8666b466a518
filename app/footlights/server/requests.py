"""The request object that every route under `/pipelines/{name}` is given."""

from collections.abc import AsyncGenerator, Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, TypeAlias, TypeVar
from urllib.parse import quote

from fastapi import Depends, Request
from pydantic import BaseModel

from footlights.adk.running.engine import Engine
from footlights.adk.services import RunConfig
from footlights.blocking.large import aside_if
from footlights.errors import RequestError, TaskError, not_found
from footlights.events import Entry, Json, Policy, TaskFailed
from footlights.hook_calls import call_for_one, wrong_value
from footlights.hooks import Caller, Scope
from footlights.protocols.a2a.request import RUN_PREFIX
from footlights.protocols.agui.steps import StepsAs
from footlights.protocols.encoder import Encoder
from footlights.server import frame_hook
from footlights.server.bodies import M, had_large_body, read_json, validate
from footlights.server.broadcasts import Source
from footlights.server.frames import Closing, Edit, FrameId, bad_frame_id, chunks, frame_bytes
from footlights.server.json_slices import Path
from footlights.server.runtime import Runtime
from footlights.server.sse import EventStream
from footlights.tasks import limits
from footlights.tasks.contexts import Contexts
from footlights.tasks.deciding.decisions import Idle
from footlights.tasks.idempotency import IdempotencyKey
from footlights.tasks.queueing.waiting import Sent
from footlights.tasks.running.task_run import failure
from footlights.tasks.service import Begun
from footlights.text import choose, json_safe
from footlights.topology.config import OnDisconnect
from footlights.turns import Address, TaskRecord, Turn
from footlights.view.events import View

T = TypeVar("T")


async def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = await request.app.state.runtime()
    return runtime


@dataclass
class _Learnt:
    """What is found out while a request is handled."""

    body: Any = None
    session_ids: dict[str, str] = field(default_factory=dict)
    """What the `session_id` hook chose, by the id that the client gave."""


@dataclass(frozen=True)
class PipelineRequest:
    """An HTTP request, with the pipeline that it names, who made it, and what they may see."""

    http: Request
    runtime: Runtime
    engine: Engine
    user: str
    view: View
    already_read: Json | None = None
    """The body, if it had to be read to find the pipeline, or `{}` for one that may be left out."""
    _learnt: _Learnt = field(default_factory=_Learnt)

    @property
    def contexts(self) -> Contexts:
        return self.runtime.tasks.contexts

    @property
    def file_prefixes(self) -> tuple[str, ...]:
        return self.runtime.settings.file_prefixes

    async def address(self, context_id: str) -> Address:
        """Of the conversation that the client calls `context_id`. It is always the caller's own."""
        limits.check_id(context_id, self.runtime.settings)
        if not context_id.isprintable():
            raise not_found("context", context_id)
        if self.engine.hooks.session_id and context_id not in self._learnt.session_ids:
            self._learnt.session_ids[context_id] = await self._choose_session(context_id)
        return Address(self.engine.name, self.user, self._scope(context_id).context_id)

    async def _choose_session(self, context_id: str) -> str:
        """Lists, tasks, links and tickets give out chosen ids, so such an id must go on naming itself."""
        hook, longest = self.engine.hooks.session_id, self.runtime.settings.max_id_length
        assert hook is not None
        has_ticket = self.http.method == "GET" and "ticket" in self.http.query_params
        if has_ticket or await self.contexts.find_key(Address(self.engine.name, self.user, context_id)):
            return context_id
        wanted = f"None, or a str of 1 to {longest} printable characters"
        scope = self._scope(context_id)
        chosen: str | None = await call_for_one("session_id", hook, self.http, scope, kind=str, wanted=wanted)
        if chosen is not None and not (chosen.isprintable() and 0 < len(chosen) <= longest):
            raise wrong_value("session_id", chosen, wanted)
        return chosen or context_id

    def _scope(self, context_id: str) -> Scope:
        return Scope(self.engine.name, self.user, self._learnt.session_ids.get(context_id, context_id))

    async def task(self, task_id: str) -> TaskRecord:
        limits.check_id(task_id, self.runtime.settings)
        if not task_id.isprintable():
            raise not_found("task", task_id)
        return await self.contexts.task(self.engine.name, self.user, task_id)

    @property
    def after(self) -> FrameId | None:
        """`Last-Event-ID`, or the `lastEventId` parameter, since a new `EventSource` cannot set headers."""
        request = self.http
        return FrameId.parse(request.headers.get("last-event-id") or request.query_params.get("lastEventId"))

    async def resume_point(self, context_key: str) -> FrameId | None:
        """`Last-Event-ID`, if it can be the id of a frame of this context."""
        after = self.after
        if after and after.position > await self.contexts.head(context_key):
            raise bad_frame_id(f"this conversation has no event {after.position}")
        return after

    async def body(self, model: type[M], *states: Path) -> M:
        """`states` says where it holds state. The `on_request` hook may yet make that smaller."""
        if self.already_read is not None:
            return await self.checked(self.already_read, model)
        limited = () if self.engine.hooks.on_request else states
        return await self.checked(await read_json(self.http, self.runtime.settings, limited), model)

    async def checked(self, value: Any, model: type[M]) -> M:
        """A body that has been read, as the `on_request` hook leaves it."""
        if hook := self.engine.hooks.on_request:
            changed = await call_for_one(
                "on_request",
                hook,
                self.http,
                value,
                kind=Mapping | list | BaseModel,
                wanted="a JSON body or None",
            )
            value = value if changed is None else json_safe(changed)
        self._learnt.body = value
        return await self.digest(partial(validate, value, model))

    async def digest(self, work: Callable[[], T]) -> T:
        """Do work that grows with the body, in a thread if that is large."""
        return await aside_if(had_large_body(self.http), work)

    async def begin(self, turn: Turn, key: IdempotencyKey | None = None) -> Begun | Idle:
        ids = [
            turn.run_id and turn.run_id.removeprefix(RUN_PREFIX),
            turn.message.id if turn.message else None,
            *(message.id for message in turn.history),
        ]
        for each in ids:
            limits.check_id(each, self.runtime.settings)
        address, values = await self.address(turn.context_id), None
        if hook := self.engine.hooks.request_values:
            values = await call_for_one("request_values", hook, self.http, kind=Mapping, wanted="a dict")
        if choose_config := self.engine.hooks.run_config:
            about = (self.http, self._scope(turn.context_id), self._learnt.body)
            config = await call_for_one(
                "run_config", choose_config, *about, kind=RunConfig, wanted="a RunConfig or None"
            )
            turn = replace(turn, run_config=config)
        if key:
            address, turn = await self.runtime.idempotency_keys.apply(key, address, turn)
        # Checked now, because no task may start that its caller could not then watch.
        self.runtime.streams.check(self.user)
        with self.runtime.streams.hold(self.user):
            sent = Sent(self.engine, address, turn, values or {}, self.http.is_disconnected)
            return await self.runtime.queue.begin(sent)

    def encode(
        self,
        context_id: str,
        batches: AsyncGenerator[list[Entry], None],
        encoder: Encoder[object],
        after: FrameId | None = None,
        keep: Callable[[Json], bool] | None = None,
        closing: Closing | None = None,
    ) -> AsyncGenerator[bytes, None]:
        edit = self.editor(context_id)
        return chunks(
            batches, self.view, encoder, after, keep=keep, edit=edit, closing=closing, fail=self.fail
        )

    def shared(
        self, context_id: str, context_key: str, asked: Hashable, source: Source, after: FrameId | None
    ) -> AsyncGenerator[bytes, None]:
        """`source(after)`, encoded once for all readers of a context who have the same rights.

        `asked` must hold all else that the bytes depend on, such as the protocol and the task.
        """
        if self.engine.hooks.on_frame:  # It may answer each reader differently.
            return source(after)
        key = (context_key, asked, self.view, context_id, self.artifact_url(context_id, ""))
        # Held throughout, so that a reader who has fallen behind still learns that the context was deleted.
        tail = self.runtime.store.tails.open(context_key)
        return self.runtime.broadcasts.read(key, source, after, tail)

    async def frames(self, context_id: str, frames: Iterable[Json]) -> bytes:
        """Frames that are not in the log, and so have no id."""
        return b"".join(map(frame_bytes, await self.edited(context_id, frames)))

    async def edited(self, context_id: str, frames: Iterable[Json]) -> list[Json]:
        edit = self.editor(context_id)
        return [part for frame in frames for part in await edit(frame)] if edit else list(frames)

    async def outgoing(self, context_id: str, frame: Json) -> Json | None:
        """A frame that is a whole response, and so cannot become several."""
        edit = self.editor(context_id)
        return frame_hook.counterpart(frame, await edit(frame)) if edit else frame

    def editor(self, context_id: str) -> Edit | None:
        hook = self.engine.hooks.on_frame
        return partial(frame_hook.edited, hook, self._scope(context_id)) if hook else None

    def fail(self, task_id: str, error: TaskError) -> TaskFailed:
        self.runtime.tasks.stop(task_id, error)
        return replace(failure(error, task_id), detail="")

    def artifact_url(self, context_id: str, artifact_id: str) -> str:
        """A path from the server's root, so that a replay through another host name is the same."""
        root = quote(self.http.scope.get("root_path", ""))
        name, context = (
            quote(part, safe="") for part in (self.engine.name, self._scope(context_id).context_id)
        )
        return f"{root}/pipelines/{name}/contexts/{context}/artifacts/{artifact_id}"

    def on_disconnect(self) -> OnDisconnect:
        asked: OnDisconnect | None = _choice(self.http, "on_disconnect", OnDisconnect)
        return asked or self.engine.plan.config.on_disconnect

    def steps_as(self, protocol_version: str | None) -> StepsAs:
        """An AG-UI 0.x client may be older than either form, and fails on an event that it does not know."""
        asked: StepsAs | None = _choice(self.http, "steps", StepsAs)
        return asked or ("reasoning" if protocol_version else "none")

    def stopper(self, begun: Begun, on_disconnect: OnDisconnect) -> Callable[[], object] | None:
        """What to call if the client disconnects. A request that only joined a run never stops it."""
        if begun.joined or on_disconnect == "continue":
            return None
        return partial(self.runtime.tasks.drop, begun.run.task.id)

    def stream(
        self, chunks: AsyncGenerator[bytes, None], on_drop: Callable[[], object] | None = None
    ) -> EventStream:
        streams = self.runtime.streams
        streams.check(self.user)
        return EventStream(chunks, self.runtime.settings, on_drop, streams.hold(self.user))


def _choice(request: Request, name: str, choices: Any) -> Any:
    word = request.query_params.get(name)
    try:
        return choose(word[:80], choices) if word else None
    except ValueError as error:
        raise RequestError(422, "invalid_request", f"{name}: {error}") from None


async def pipeline_request(name: str, request: Request) -> PipelineRequest:
    runtime = await runtime_of(request)
    engine = runtime.engine(name)
    caller: Caller = request.scope["footlights.caller"]
    view = View.asked_for(_choice(request, "view", Policy), engine.plan.policy, operator=caller.operator)
    return PipelineRequest(request, runtime, engine, caller.user, view)


ThisRequest: TypeAlias = Annotated[PipelineRequest, Depends(pipeline_request)]

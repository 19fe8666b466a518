"""The request object that every route under `/pipelines/{name}` is given."""

from collections.abc import AsyncGenerator, Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, TypeAlias
from urllib.parse import quote

from fastapi import Depends, Request

from footlights.adk.running.engine import Engine
from footlights.errors import RequestError, TaskError, not_found
from footlights.events import Entry, Json, Policy, TaskFailed
from footlights.hooks import Caller, Scope, await_hook
from footlights.protocols.a2a.request import RUN_PREFIX
from footlights.protocols.agui.steps import StepsAs
from footlights.protocols.encoder import Encoder
from footlights.server.bodies import M, read_json, validate
from footlights.server.frames import FrameId, bad_frame_id, chunks, frame_bytes
from footlights.server.runtime import Runtime
from footlights.server.sse import EventStream
from footlights.tasks import limits
from footlights.tasks.contexts import Contexts
from footlights.tasks.deciding.decisions import Idle
from footlights.tasks.running.task_run import failure
from footlights.tasks.service import Begun
from footlights.text import choose, json_safe
from footlights.topology.config import OnDisconnect
from footlights.turns import Address, TaskRecord, Turn
from footlights.view.events import View


async def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = await request.app.state.runtime()
    return runtime


@dataclass(frozen=True)
class PipelineRequest:
    """An HTTP request, with the pipeline that it names, who made it, and what they may see."""

    http: Request
    runtime: Runtime
    engine: Engine
    user: str
    view: View

    @property
    def contexts(self) -> Contexts:
        return self.runtime.tasks.contexts

    def address(self, context_id: str) -> Address:
        limits.check_id(context_id, self.runtime.settings)
        if not context_id.isprintable():
            raise not_found("context", context_id)
        return Address(self.engine.name, self.user, context_id)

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

    async def body(self, model: type[M]) -> M:
        value = await read_json(self.http, self.runtime.settings)
        if hook := self.engine.hooks.on_request:
            changed = await await_hook("on_request", hook, self.http, value)
            value = value if changed is None else json_safe(changed)
        return validate(value, model)

    async def begin(self, turn: Turn) -> Begun | Idle:
        ids = [
            turn.run_id and turn.run_id.removeprefix(RUN_PREFIX),
            turn.message.id if turn.message else None,
            *(message.id for message in turn.history),
        ]
        for each in ids:
            limits.check_id(each, self.runtime.settings)
        hook = self.engine.hooks.request_values
        values = await await_hook("request_values", hook, self.http) if hook else {}
        # Checked now, because no task may start that its caller could not then watch.
        self.runtime.streams.check(self.user)
        with self.runtime.streams.hold(self.user):
            return await self.runtime.tasks.begin(self.engine, self.address(turn.context_id), turn, values)

    def encode(
        self,
        context_id: str,
        batches: AsyncGenerator[list[Entry], None],
        encoder: Encoder[object],
        after: FrameId | None = None,
        keep: Callable[[Json], bool] | None = None,
    ) -> AsyncGenerator[bytes, None]:
        edit = partial(self.outgoing, context_id) if self.engine.hooks.on_frame else None
        return chunks(batches, self.view, encoder, after, keep, edit, self._fail)

    async def frames(self, context_id: str, frames: Iterable[Json]) -> bytes:
        """Frames that are not in the log, and so have no id."""
        edited = [await self.outgoing(context_id, frame) for frame in frames]
        return b"".join(frame_bytes(frame) for frame in edited if frame)

    async def outgoing(self, context_id: str, frame: Json) -> Json | None:
        hook = self.engine.hooks.on_frame
        if hook is None:
            return frame
        scope = Scope(self.engine.name, self.user, context_id)
        # `json_safe` also copies, so that a hook cannot change what other readers get.
        edited: Json | None = json_safe(await await_hook("on_frame", hook, scope, json_safe(frame)))
        return edited

    def _fail(self, task_id: str, error: TaskError) -> TaskFailed:
        self.runtime.tasks.stop(task_id, error)
        return replace(failure(error, task_id), detail="")

    def artifact_url(self, context_id: str, artifact_id: str) -> str:
        """A path from the server's root, so that a replay through another host name is the same."""
        root = quote(self.http.scope.get("root_path", ""))
        name, context = (quote(part, safe="") for part in (self.engine.name, context_id))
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
        return partial(self.runtime.tasks.stop, begun.run.task.id)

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


async def _pipeline_request(name: str, request: Request) -> PipelineRequest:
    runtime = await runtime_of(request)
    engine = runtime.engine(name)
    caller: Caller = request.scope["footlights.caller"]
    view = View.asked_for(_choice(request, "view", Policy), engine.plan.policy, operator=caller.operator)
    return PipelineRequest(request, runtime, engine, caller.user, view)


ThisRequest: TypeAlias = Annotated[PipelineRequest, Depends(_pipeline_request)]

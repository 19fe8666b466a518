"""What every route under `/pipelines/{name}` begins by working out."""

from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, TypeAlias

from fastapi import Depends, Request

from footlights.adk.engine import Engine
from footlights.errors import RequestError, not_found
from footlights.events import Policy
from footlights.server.frames import FrameId, bad_frame_id
from footlights.server.runtime import Runtime
from footlights.server.sse import EventStream
from footlights.store import queries
from footlights.store.queries import TaskRecord
from footlights.tasks.service import Begun
from footlights.tasks.view import View
from footlights.topology.config import OnDisconnect, choose
from footlights.turns import Address

_LOCAL_USER = "user"


async def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = await request.app.state.runtime()
    return runtime


@dataclass(frozen=True)
class Call:
    request: Request
    runtime: Runtime
    engine: Engine
    user: str
    view: View

    def address(self, context_id: str) -> Address:
        if not context_id.isprintable():
            raise not_found("context", context_id)
        return Address(self.engine.name, self.user, context_id)

    async def task(self, task_id: str) -> TaskRecord:
        if not task_id.isprintable():
            raise not_found("task", task_id)
        return await self.runtime.tasks.find(self.engine.name, self.user, task_id)

    @property
    def after(self) -> FrameId | None:
        return FrameId.parse(self.request.headers.get("last-event-id"))

    async def resume_point(self, context_key: str) -> FrameId | None:
        """`Last-Event-ID`, if it can be the id of a frame of this context."""
        after = self.after
        if after and after.position > await self.runtime.log.database.read(
            partial(queries.head, key=context_key)
        ):
            raise bad_frame_id(f"this conversation has no event {after.position}")
        return after

    def on_disconnect(self) -> OnDisconnect:
        asked: OnDisconnect | None = _choice(self.request, "on_disconnect", OnDisconnect)
        return asked or self.engine.plan.config.on_disconnect

    def stopper(self, begun: Begun, on_disconnect: OnDisconnect) -> Callable[[], object] | None:
        """What to do if the client leaves. Only the request that started a run can stop it so."""
        if begun.joined or on_disconnect == "continue":
            return None
        return partial(self.runtime.tasks.stop, begun.run.task.id)

    def stream(
        self, chunks: AsyncGenerator[bytes, None], on_drop: Callable[[], object] | None = None
    ) -> EventStream:
        return EventStream(chunks, self.runtime.settings, on_drop)


def _choice(request: Request, name: str, choices: Any) -> Any:
    word = request.query_params.get(name)
    try:
        return choose(word[:80], choices) if word else None
    except ValueError as error:
        raise RequestError(422, "invalid_request", f"{name}: {error}") from None


async def _call(name: str, request: Request) -> Call:
    runtime = await runtime_of(request)
    engine = runtime.engine(name)
    operator = runtime.settings.dev
    policy: Policy | None = _choice(request, "view", Policy)
    if not operator and policy not in (None, "filtered", engine.plan.policy):
        raise RequestError(403, "view_forbidden", f"Only an operator may ask for the {policy} view.")
    return Call(request, runtime, engine, _LOCAL_USER, View(policy, operator))


ThisCall: TypeAlias = Annotated[Call, Depends(_call)]

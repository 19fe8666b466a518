"""Serves a request that both answers a pause and brings a new message: first the one, and then the other."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass, replace

from footlights.errors import RequestError
from footlights.events import Json
from footlights.server.requests import PipelineRequest
from footlights.tasks.deciding.decisions import Idle
from footlights.tasks.service import Begun
from footlights.topology.config import OnDisconnect
from footlights.turns import Turn, new_id


@dataclass
class FollowUp:
    """Streams one run after another, until the turn's message has been answered or refused."""

    request: PipelineRequest
    turn: Turn
    begun: Begun
    on_disconnect: OnDisconnect
    encode: Callable[[Begun, Turn], AsyncGenerator[bytes, None]]
    refusal: Callable[[RequestError], Json]

    async def chunks(self) -> AsyncGenerator[bytes, None]:
        while True:
            async with aclosing(self.encode(self.begun, self.turn)) as chunks:
                async for chunk in chunks:
                    yield chunk
            if not (self.begun.message_waits and await self._went_well()):
                return
            # The message was written before any new pause, and so must not close it. The state has been set.
            self.turn = replace(self.turn, run_id=new_id(), must_answer=True, state=None)
            try:
                begun = await self.request.begin(self.turn)
            except RequestError as error:
                yield await self.request.frames(self.turn.context_id, [self.refusal(error)])
                return
            if isinstance(begun, Idle):
                return
            self.begun = begun

    def stop(self) -> None:
        if stop := self.request.stopper(self.begun, self.on_disconnect):
            stop()

    async def _went_well(self) -> bool:
        return (await self.request.task(self.begun.run.task.id)).status in ("completed", "waiting")

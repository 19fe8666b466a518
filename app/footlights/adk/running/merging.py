"""Merges a model's partial responses, since most of a run's CPU is ADK's work for each one."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import aclosing
from contextvars import Context, copy_context
from itertools import groupby
from operator import itemgetter
from typing import ClassVar, TypeAlias
from weakref import WeakValueDictionary

from google.adk.models import LlmResponse
from google.genai import types

Shortcut: TypeAlias = Callable[[str, bool], None]
"""Takes text, and whether it is a thought."""
_Piece: TypeAlias = tuple[str, bool]


async def merged(
    responses: AsyncGenerator[LlmResponse, None], seconds: float, shortcut: Shortcut | None
) -> AsyncGenerator[LlmResponse, None]:
    """The first piece at once, and then one every `seconds`. Text never waits for the next token.

    Plain text goes to `shortcut`, if there is one, and ADK is spared it altogether.
    """
    intake = _Intake(responses, seconds, shortcut)
    try:
        while batch := await intake.take():
            for plain, group in groupby(batch, _is_plain_text):
                run = list(group)
                for response in [_joined(run)] if plain and len(run) > 1 else run:
                    yield response
    finally:
        await intake.close()


class _Beat:
    """One timer for all the replies that rest until the same time, so that their pieces share a commit."""

    _coming: ClassVar[WeakValueDictionary[tuple[int, float], "_Beat"]] = WeakValueDictionary()

    def __init__(self, loop: asyncio.AbstractEventLoop, time: float) -> None:
        self._key = (id(loop), time)
        self._listeners: list[tuple[Context, Callable[[], None]]] = []
        self._coming[self._key] = self
        loop.call_at(time, self._strike, context=Context())

    @classmethod
    def call_at_next(
        cls, loop: asyncio.AbstractEventLoop, seconds: float, listener: Callable[[], None]
    ) -> None:
        time = (round(loop.time() / seconds) + 1) * seconds
        beat = cls._coming.get((id(loop), time)) or cls(loop, time)
        beat._listeners.append((copy_context(), listener))

    def _strike(self) -> None:
        del self._coming[self._key]
        for context, listener in self._listeners:
            context.run(listener)


class _Intake:
    """Reads the model in a task of its own, so that a flush can be on a timer."""

    def __init__(
        self, responses: AsyncGenerator[LlmResponse, None], seconds: float, shortcut: Shortcut | None
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._seconds = seconds
        self._shortcut = shortcut
        self._pieces: list[_Piece] = []
        """For the shortcut. They came before any response that is held."""
        self._held: list[LlmResponse] = []
        self._for_adk: list[LlmResponse] = []
        self._waiter: asyncio.Future[None] | None = None
        self._resting = False
        self._error: Exception | None = None
        """The shortcut's."""
        self._handled: asyncio.Future[None] | None = None
        """Set after a whole response, which ADK must deal with before the model goes on."""
        self._task = asyncio.create_task(self._read(responses))
        self._task.add_done_callback(self._wake)

    async def take(self) -> list[LlmResponse]:
        """Empty at the end. The model's error is raised after all that came before it."""
        if not (self._for_adk or self._error or self._task.done()):
            if self._handled:
                self._handled.set_result(None)
                self._handled = None
            self._waiter = self._loop.create_future()
            await self._waiter
        if self._task.done():
            self._flush()
        if self._error:
            raise self._error
        batch, self._for_adk = self._for_adk, []
        if not batch:
            self._task.result()
        return batch

    async def close(self) -> None:
        self._shortcut = None
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)

    async def _read(self, responses: AsyncGenerator[LlmResponse, None]) -> None:
        async with aclosing(responses):
            async for response in responses:
                if self._shortcut and not self._held and _is_plain_text(response):
                    self._pieces += _pieces_of(response)  # The response is freed now, which costs less.
                else:
                    self._held.append(response)
                if not response.partial:
                    self._handled = handled = self._loop.create_future()
                    self._flush()
                    await handled
                elif not self._resting:
                    self._flush_and_rest()

    def _flush_and_rest(self) -> None:
        self._resting = bool(self._pieces or self._held)
        if self._resting:
            self._flush()
            _Beat.call_at_next(self._loop, self._seconds, self._flush_and_rest)

    def _flush(self) -> None:
        pieces, self._pieces = self._pieces, []
        held, self._held = self._held, []
        # Once its reader has been cancelled, nothing more may be said.
        if self._shortcut and not (self._waiter and self._waiter.cancelled()):
            try:
                for text, thought in _texts(pieces):
                    self._shortcut(text, thought)
            except Exception as error:  # noqa: BLE001 - `take` raises it, in the run's own task.
                self._error = error
        if held or self._error:
            self._shortcut = None  # Later text could overtake what ADK is still passing on.
            self._for_adk += held
            self._wake()

    def _wake(self, _: object = None) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


def _pieces_of(response: LlmResponse) -> list[_Piece]:
    parts = response.content.parts if response.content else None
    return [(part.text or "", bool(part.thought)) for part in parts or []]


def _texts(pieces: Iterable[_Piece]) -> Iterator[_Piece]:
    for thought, same in groupby(pieces, itemgetter(1)):
        yield "".join([text for text, _ in same]), thought


def _joined(run: list[LlmResponse]) -> LlmResponse:
    pieces = (piece for response in run for piece in _pieces_of(response))
    parts = [types.Part(text=text, thought=thought or None) for text, thought in _texts(pieces)]
    return run[-1].model_copy(update={"content": types.Content(role="model", parts=parts)})


def _is_plain_text(response: LlmResponse) -> bool:
    """A piece that carries anything else is passed on as it is."""
    if not (response.partial and response.content and response.content.parts):
        return False
    for part in response.content.parts:
        if part.text is None or part.thought_signature:
            return False
    return not (
        response.error_code
        or response.finish_reason
        or response.grounding_metadata
        or response.custom_metadata
    )

"""Merges a model's partial responses, since most of a run's CPU is ADK's work for each one."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import aclosing
from itertools import groupby
from typing import TypeAlias

from google.adk.models import LlmResponse
from google.genai import types

Shortcut: TypeAlias = Callable[[str, bool], None]
"""Takes text, and whether it is a thought."""


async def merged(
    responses: AsyncGenerator[LlmResponse, None], seconds: float, shortcut: Shortcut | None
) -> AsyncGenerator[LlmResponse, None]:
    """The first piece at once, and then one every `seconds`. Text never waits for the next token.

    Plain text goes to `shortcut`, if there is one, and ADK is spared it altogether.
    """
    intake = _Intake(responses)
    try:
        while batch := await intake.take():
            # Every reply keeps the same beat, so that their pieces share a commit.
            resting_until = (round(asyncio.get_running_loop().time() / seconds) + 1) * seconds
            for plain, group in groupby(batch, _is_plain_text):
                run = list(group)
                if plain and shortcut:
                    for text, thought in _texts(run):
                        shortcut(text, thought)
                    continue
                shortcut = None  # Later text could overtake what ADK is still passing on.
                for response in [_joined(run)] if plain and len(run) > 1 else run:
                    yield response
            await intake.rest(resting_until)
    finally:
        await intake.close()


class _Intake:
    """Reads the model in a task of its own, so that a flush can be on a timer."""

    def __init__(self, responses: AsyncGenerator[LlmResponse, None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._batch: list[LlmResponse] = []
        self._waiter: asyncio.Future[None] | None = None
        self._resting = False
        self._handled: asyncio.Future[None] | None = None
        """Set while the batch ends in a whole response, which ADK must deal with before the model goes on."""
        self._task = asyncio.create_task(self._read(responses))
        self._task.add_done_callback(self._wake)

    async def take(self) -> list[LlmResponse]:
        """Empty at the end. The model's error is raised after all that came before it."""
        if not self._batch and not self._task.done():
            await self._wait()
        batch, self._batch = self._batch, []
        if not batch:
            self._task.result()
        return batch

    async def rest(self, until: float) -> None:
        if self._handled and not self._batch:
            self._handled.set_result(None)
            self._handled = None
        elif not (self._handled or self._task.done()):
            timer = self._loop.call_at(until, self._wake)
            self._resting = True
            try:
                await self._wait()
            finally:
                self._resting = False
                timer.cancel()

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)

    async def _read(self, responses: AsyncGenerator[LlmResponse, None]) -> None:
        async with aclosing(responses):
            async for response in responses:
                self._batch.append(response)
                if not response.partial:
                    self._handled = handled = self._loop.create_future()
                    self._wake()
                    await handled
                elif not self._resting:
                    self._wake()

    async def _wait(self) -> None:
        self._waiter = self._loop.create_future()
        await self._waiter

    def _wake(self, _: object = None) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


def _texts(run: list[LlmResponse]) -> Iterator[tuple[str, bool]]:
    pieces = (part for response in run if response.content for part in response.content.parts or [])
    for thought, same in groupby(pieces, lambda part: bool(part.thought)):
        yield "".join(part.text or "" for part in same), thought


def _joined(run: list[LlmResponse]) -> LlmResponse:
    parts = [types.Part(text=text, thought=thought or None) for text, thought in _texts(run)]
    return run[-1].model_copy(update={"content": types.Content(role="model", parts=parts)})


def _is_plain_text(response: LlmResponse) -> bool:
    """A piece that carries anything else is passed on as it is."""
    parts = response.content.parts if response.content else None
    extras = (
        response.error_code
        or response.finish_reason
        or response.grounding_metadata
        or response.custom_metadata
    )
    is_text = bool(parts) and all(
        part.text is not None and not part.thought_signature for part in parts or []
    )
    return bool(response.partial) and is_text and not extras

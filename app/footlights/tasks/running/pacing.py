"""Spaces out the starts of runs that arrive together."""

import asyncio
import time

_QUIET_ROUNDS = 4
_QUIET_SECONDS = 0.0001
"""A round of the event loop that is shorter than this did next to nothing."""
_AT_MOST_ROUNDS = 64
_AT_MOST_SECONDS = 0.05


class Pacer:
    """Lets runs start one at a time, each once the event loop has dealt with the work that it has.

    Starting or ending a run costs a hundred times what a token does. If many did so together, every round
    of the event loop would be long, and a token needs several rounds to be stored and sent.
    """

    def __init__(self) -> None:
        self._gate = asyncio.Lock()
        self._opener: asyncio.Task[None] | None = None
        self._holder: object = None

    async def turn(self) -> None:
        """Returns at once unless another run has only just started. A turn that is not over yet goes on."""
        if self._holder is asyncio.current_task():
            return
        await self._gate.acquire()
        self._holder = asyncio.current_task()
        self._opener = asyncio.create_task(_until_quiet())
        self._opener.add_done_callback(self._open)

    def _open(self, _: object) -> None:
        self._holder = self._opener = None
        self._gate.release()


async def _until_quiet() -> None:
    """A loop that is never quiet must still start runs, hence the limits."""
    quiet, began = 0, time.perf_counter()
    now = began
    for _ in range(_AT_MOST_ROUNDS):
        await asyncio.sleep(0)
        before, now = now, time.perf_counter()
        quiet = quiet + 1 if now - before < _QUIET_SECONDS else 0
        if quiet == _QUIET_ROUNDS or now - began > _AT_MOST_SECONDS:
            return

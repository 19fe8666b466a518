"""Spaces out the starts of runs that arrive together."""

import asyncio
import time

_QUIET_ROUNDS = 4
_QUIET_CPU_SECONDS = 0.0001
"""A round of the event loop that used less than this did next to nothing."""
_AT_MOST_CPU_SECONDS = 0.04
_AT_MOST_SECONDS = 0.25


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
    quiet, used = 0, time.thread_time()
    most, deadline = used + _AT_MOST_CPU_SECONDS, time.monotonic() + _AT_MOST_SECONDS
    while quiet < _QUIET_ROUNDS and used < most and time.monotonic() < deadline:
        await asyncio.sleep(0)
        before, used = used, time.thread_time()
        quiet = quiet + 1 if used - before < _QUIET_CPU_SECONDS else 0

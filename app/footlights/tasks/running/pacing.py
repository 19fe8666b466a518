"""Spaces out the starts of runs that arrive together."""

import asyncio

_ROUNDS = 12
_AT_MOST_SECONDS = 0.01


class Pacer:
    """Lets runs start one at a time.

    Starting a run costs a hundred times what a token does. If many started together, every round of the
    event loop would be long, and a token needs several rounds to be stored and sent.
    """

    def __init__(self) -> None:
        self._gate = asyncio.Lock()

    async def turn(self) -> None:
        """Returns at once unless another run has only just started."""
        await self._gate.acquire()
        loop = asyncio.get_running_loop()
        self._open_after(loop, _ROUNDS, loop.time() + _AT_MOST_SECONDS)

    def _open_after(self, loop: asyncio.AbstractEventLoop, rounds: int, deadline: float) -> None:
        if rounds and loop.time() < deadline:
            loop.call_soon(self._open_after, loop, rounds - 1, deadline)
        else:
            self._gate.release()

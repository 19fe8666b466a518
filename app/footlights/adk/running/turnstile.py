"""Keeps a wide fan-out from holding the event loop, and so every other user's stream."""

import asyncio

_AT_ONCE = 16


class Turnstile:
    """Lets a few of one run's nodes start together. Any more start one at a time, in the order they came."""

    def __init__(self) -> None:
        self._passed = 0
        """In this turn of the event loop."""
        self._waiting = 0
        self._lock = asyncio.Lock()

    async def wait(self) -> None:
        if self._waiting or self._passed == _AT_ONCE:
            await self._queue()
            return
        if not self._passed:
            asyncio.get_running_loop().call_soon(self._reset)
        self._passed += 1

    def _reset(self) -> None:
        self._passed = 0

    async def _queue(self) -> None:
        self._waiting += 1
        try:
            async with self._lock:
                await asyncio.sleep(0)
        finally:
            self._waiting -= 1

"""Our own work on something large, done so that other users' streams go on meanwhile.

Small work pays for none of this: it is done at once, on the event loop.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any, TypeVar

from footlights.blocking.threads import in_thread

T = TypeVar("T")

LARGE_BYTES = 256 * 1024
_LARGE_ITEMS = 2000
_SLICE_SECONDS = 0.02
_PAUSE_SECONDS = 0.002
"""Not 0, which gives others one round of the loop, since a token needs several to be stored and sent."""
_LONGEST_PAUSE_SECONDS = 0.02


def is_large(value: object) -> bool:
    """Whether it has thousands of items at any depth. It stops counting there."""
    room, unseen = _LARGE_ITEMS, [value]
    while unseen:
        if isinstance(each := unseen.pop(), (dict, list, tuple)):
            if (room := room - len(each)) < 0:
                return True
            unseen += each.values() if isinstance(each, dict) else each
    return False


async def aside_if(large: bool, work: Callable[..., T], *args: Any) -> T:
    """For work that touches nothing which the event loop may change meanwhile."""
    return await in_thread(work, *args) if large else work(*args)


async def pause() -> None:
    await asyncio.sleep(_PAUSE_SECONDS)


async def give_way(since: float) -> bool:
    """Pause, if the caller has had the loop for long since this reading of `time.perf_counter`."""
    held = time.perf_counter() - since
    if is_due := held > _SLICE_SECONDS:
        # The longer the others have waited, the more they have to catch up on.
        await asyncio.sleep(min(held * _PAUSE_SECONDS / _SLICE_SECONDS, _LONGEST_PAUSE_SECONDS))
    return is_due


async def apart(work: Callable[..., T], *args: Any) -> T:
    """For one of several steps that no thread would help with, so that their stalls do not add up."""
    since = time.perf_counter()
    result = work(*args)
    await give_way(since)
    return result


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """The items, with a pause whenever work on them has gone on for long."""
    since = time.perf_counter()
    for item in items:
        yield item
        if await give_way(since):
            since = time.perf_counter()

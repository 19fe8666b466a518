import asyncio
import gc
import sys
import weakref

import pytest

from footlights.blocking.collector import collect_when_idle


class Cycle:
    def __init__(self):
        self.itself = self


def old_garbage():
    """A cycle that only a full pass can free."""
    cycle = Cycle()
    gc.collect(1)
    return weakref.ref(cycle)


async def looks(count):
    for _ in range(count):
        await asyncio.sleep(0)


@pytest.fixture
async def idle():
    idle, before = asyncio.Event(), gc.get_threshold()
    collecting = asyncio.create_task(collect_when_idle(idle.is_set, look_seconds=0))
    await looks(1)
    yield idle
    collecting.cancel()
    await asyncio.wait([collecting])
    assert gc.get_threshold() == before


async def test_a_full_pass_waits_until_the_process_is_idle(idle):
    garbage = old_garbage()
    await looks(20)
    assert garbage()
    idle.set()
    await looks(2)
    assert not garbage()


async def test_a_busy_process_gets_a_full_pass_once_its_heap_has_stayed_large(idle):
    garbage = old_garbage()
    garbage().ballast = [object() for _ in range(sys.getallocatedblocks())]
    await looks(3)
    assert garbage()
    await looks(20)
    assert not garbage()

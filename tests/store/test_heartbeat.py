"""Each store here has an event loop of its own, as a process would."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from footlights import Settings
from footlights.events import TaskStarted, UserMessage
from footlights.store import queue, schema
from footlights.store.log import leases
from footlights.store.service import Store
from footlights.turns import Address, Turn

pytestmark = pytest.mark.usefixtures("each_database")

LEASE = 2


@contextmanager
def blocked(database_url, **settings):
    """Another store, whose loop is blocked in mid-commit. Gives a future of whether it kept its lease."""
    committing, release = threading.Event(), threading.Event()

    async def run():
        store = await Store.open(Settings(database_url=database_url, lease_seconds=LEASE, **settings))
        writer = await store.claim(Address("main", "ada", "c"))
        writer.append("t", TaskStarted("r", UserMessage("u", ("Hi",))))
        loop = asyncio.get_running_loop()
        writer.run(lambda _: loop.call_soon_threadsafe(lambda: committing.set() or release.wait()))
        await writer.stored()
        await asyncio.to_thread(release.wait)
        writer.close()
        await store.close()
        return not writer.lost

    with ThreadPoolExecutor(1) as pool:
        kept = pool.submit(asyncio.run, run())
        assert committing.wait(60)
        try:
            yield kept
        finally:
            release.set()


@pytest.mark.parametrize("quick_seconds", [0, 10], ids=["slow_disk", "quick_disk"])
async def test_a_blocked_loop_keeps_its_leases_and_locks_nothing(
    open_log, database_url, monkeypatch, quick_seconds
):
    monkeypatch.setattr("footlights.store.databases.sqlite._QUICK_SECONDS", quick_seconds)
    other = await open_log(lease_seconds=LEASE)
    with blocked(database_url) as kept:
        [first] = await other.database.read(leases.all_held)
        for _ in range(15):
            await asyncio.sleep(LEASE / 10)
            await other.ask_to_cancel(first.context_key, "no such task")  # This needs the lease's row.
            assert [writer async for writer in other.abandoned({"main"})] == []
    assert kept.result()


async def test_a_waiting_message_is_held_for_as_long_as_its_process_vouches_for_it(open_log):
    store = await open_log(lease_seconds=0.5)
    key = (await store.claim(Address("main", "ada", "c"))).lease.context_key
    hold = queue.Hold(key, "run", "token", store.worker_id)
    await store.database.write(lambda db: queue.add(db, hold, Turn("c"), "", needs_request=True, limit=1))
    await store.database.write(lambda db: db.execute(schema.queue.update().values(held_at=0)))

    async def is_silent():
        return (await store.database.read(lambda db: queue.find(db, key, "run"))).silent_ms > 60_000

    assert await is_silent()
    with store.vouching_for(hold.token):
        async with asyncio.timeout(30):
            while await is_silent():  # noqa: ASYNC110
                await asyncio.sleep(0.05)


async def test_a_loop_that_is_stuck_loses_them(open_log, database_url, caplog):
    other = await open_log(lease_seconds=0.5)
    with blocked(database_url, stuck_seconds=0.1) as kept:
        while "gives up its tasks" not in caplog.text or not [one async for one in other.abandoned({"main"})]:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    assert not kept.result()

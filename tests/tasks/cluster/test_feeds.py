"""Orders of events that could strand a reader of another process's log."""

import asyncio
from contextlib import aclosing

import pytest
from sqlalchemy import update

from footlights import Settings
from footlights.events import TaskCompleted, TaskFailed, TaskStarted, UserMessage
from footlights.store import schema
from footlights.store.log.tails import LogTails
from footlights.store.service import Store
from footlights.turns import Address
from tests.support.recovery import end_abandoned

pytestmark = pytest.mark.usefixtures("each_database")

HERE = Address("main", "ada", "c")
START = TaskStarted("r", UserMessage("u", ("Hi",)))


@pytest.fixture
async def logs(database_url):
    settings = Settings(database_url=database_url, lease_seconds=60)
    opened = [await Store.open(settings) for _ in range(2)]
    yield opened
    for log in opened:
        await log.close()


async def test_a_replica_that_slept_for_an_hour_tells_its_readers_how_their_task_ended(logs):
    sleeper, other = logs

    async def an_hour_passes():
        earlier = update(schema.contexts).values(updated_at=schema.contexts.c.updated_at - 3_600_000)
        await other.database.write(lambda connection: connection.execute(earlier))

    writer = await sleeper.claim(HERE)
    writer.append("t", START)
    async with aclosing(sleeper.tails.follow(writer.lease.context_key, 0)) as batches:
        await anext(batches)
        await an_hour_passes()
        await end_abandoned(other)
        await an_hour_passes()
        writer.append("t", TaskCompleted())
        await asyncio.gather(writer.stored(), return_exceptions=True)
        await sleeper.tails.poll()
        [entry] = await asyncio.wait_for(anext(batches), 20)
    assert isinstance(entry.event, TaskFailed)


async def test_news_that_overtakes_an_empty_read_is_not_taken_for_a_deletion(logs):
    log, _ = logs
    writer = await log.claim(HERE)
    key = writer.lease.context_key

    class SlowToAnswer:
        async def read(self, work):
            result = await log.database.read(work)
            if not writer.head:
                writer.append("t", START)
                await writer.stored()
                tail.advance(writer.head)
            return result

    tails = LogTails(SlowToAnswer())
    with tails.open(key) as tail:
        async with aclosing(tails.follow(key, 0)) as batches:
            assert [entry.event for entry in await anext(batches)] == [START]

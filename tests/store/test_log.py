import asyncio
from contextlib import aclosing
from functools import partial
from itertools import chain

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import event, text

from footlights import ConfigError
from footlights.errors import BusyError, StoreError
from footlights.events import TaskStarted, TextDelta, UserMessage, Voice
from footlights.store import schema
from footlights.store.log import leases, reading
from footlights.tasks.housekeeping.recovery import lost_tasks
from footlights.turns import Address
from tests.support.recovery import end_abandoned

pytestmark = pytest.mark.usefixtures("each_database")

VOICE = Voice("a", "agent", "user", "full")
HERE = Address("main", "ada", "c")


def word(text):
    return TextDelta(VOICE, "m", text)


async def stored(log, writer):
    return await log.database.read(partial(reading.entries, key=writer.lease.context_key))


async def watch_statements(log):
    statements = []
    engine = await log.database.write(lambda connection: connection.engine)
    event.listen(engine, "before_cursor_execute", lambda _, __, statement, *___: statements.append(statement))
    return statements


async def test_the_migrations_build_the_schema(open_log):
    def differences(connection):
        context = MigrationContext.configure(connection, opts={"version_table": "footlights_version"})
        return compare_metadata(context, schema.metadata)

    assert await (await open_log()).database.read(differences) == []


async def test_a_database_from_a_newer_version_is_refused(open_log):
    log = await open_log()
    await log.database.write(lambda c: c.execute(text("UPDATE footlights_version SET version_num = '9999'")))
    with pytest.raises(ConfigError, match="newer Footlights"):
        await open_log()


async def test_many_tasks_share_a_commit_and_readers_cost_no_query(open_log):
    log = await open_log()
    writers = [await log.claim(Address("main", "ada", str(n))) for n in range(20)]
    readers = [log.tails.follow(writers[0].lease.context_key, 0) for _ in range(50)]
    statements = await watch_statements(log)
    for writer in writers:
        for n in range(10):
            writer.append("t", word(str(n)))
    batches = await asyncio.gather(*map(anext, readers))
    assert all(len(batch) == 10 for batch in batches)
    assert len(statements) <= 3
    assert await stored(log, writers[0]) == batches[0]


async def test_writes_for_one_commit_outlast_other_commits_unless_they_are_waited_for(open_log):
    log = await open_log()
    writer, other = await log.claim(HERE), await log.claim(Address("main", "bob", "c"))
    with writer.in_one_commit():
        writer.append("t", word("a"))
        other.append("t", word("x"))
        await other.stored()
        assert await stored(log, writer) == []
        await writer.stored()
        assert len(await stored(log, writer)) == 1
        writer.append("t", word("b"))
    await writer.stored()
    assert [entry.event.delta for entry in await stored(log, writer)] == ["a", "b"]


async def test_nothing_reaches_a_reader_unless_it_was_stored(open_log):
    log = await open_log()
    good, bad = await log.claim(HERE), await log.claim(Address("main", "bob", "c"))
    reader = asyncio.create_task(anext(log.tails.follow(bad.lease.context_key, 0)))
    good.append("t", word("kept"))
    bad.append("t", word("lost"))
    bad.run(lambda connection: connection.execute(text("SELECT * FROM no_such_table")))
    with pytest.raises(StoreError):
        await bad.stored()
    await good.stored()
    assert (len(await stored(log, good)), await stored(log, bad), reader.done()) == (1, [], False)
    reader.cancel()


async def test_a_context_has_one_writer_across_processes(open_log):
    one, two = await open_log(), await open_log()
    writer = await one.claim(HERE)
    await end_abandoned(two)
    with pytest.raises(BusyError):
        await two.claim(HERE)
    writer.append("t", word("first"))
    writer.close()
    await writer.stored()
    assert (await two.claim(HERE)).head == 1


async def test_a_writer_that_lost_its_lease_writes_nothing_more(open_log):
    sleeper, other = await open_log(), await open_log(lease_seconds=0.001)
    writer = await sleeper.claim(HERE)
    writer.append("t", TaskStarted("r", UserMessage("u", ("Hi",))))
    await writer.stored()
    await asyncio.sleep(0.02)
    await end_abandoned(other)
    writer.append("t", word("late"))
    with pytest.raises(StoreError):
        await writer.stored()
    started, failed = await stored(other, writer)
    assert (started.event.run_id, failed.event.code) == ("r", "worker_lost")


async def test_the_tasks_of_a_dead_process_are_taken_over_many_at_a_time(open_log):
    dead, other = await open_log(lease_seconds=600), await open_log(lease_seconds=600)
    for number in range(40):
        writer = await dead.claim(Address("main", "ada", str(number)))
        writer.append(f"task {number}", TaskStarted("r", UserMessage("u", ("Hi",))))
        await writer.stored()
        writer.abandon()
    await dead.database.write(lambda db: db.execute(schema.contexts.update().values(updated_at=0)))
    batches = [writers async for writers in other.abandoned({"main"})]
    assert [len(writers) for writers in batches] == [32, 8]
    for writer in chain(*batches):
        writer.abandon()
    found = {writer.lease.address.context_id: task.id async for writer, task in lost_tasks(other, {"main"})}
    assert found == {str(number): f"task {number}" for number in range(40)}


async def test_a_reader_follows_another_process(open_log):
    writer, reader = await open_log(), await open_log()
    writer = await writer.claim(HERE)
    async with aclosing(reader.tails.follow(writer.lease.context_key, 0)) as batches:
        for text_ in ("one", "two"):
            waiting = asyncio.ensure_future(anext(batches))
            await asyncio.sleep(0.02)
            writer.append("t", word(text_))
            await writer.stored()
            await reader.tails.poll()
            assert [entry.event.delta for entry in await waiting] == [text_]


@pytest.mark.parametrize("quick_seconds", [0, 10], ids=["slow_disk", "quick_disk"])
async def test_each_of_many_writes_stands_or_falls_alone(open_log, monkeypatch, quick_seconds):
    monkeypatch.setattr("footlights.store.databases.sqlite._QUICK_SECONDS", quick_seconds)
    log = await open_log()

    def spoilt(connection):
        leases.claim(connection, Address("main", "ada", "spoilt"), "worker", "token")
        connection.execute(text("SELECT * FROM no_such_table"))

    attempts = (log.claim(HERE), log.database.write(spoilt), log.claim(Address("main", "bob", "c")))
    results = await asyncio.gather(*attempts, return_exceptions=True)
    assert [isinstance(result, StoreError) for result in results] == [False, True, False]
    assert {held.address.context_id for held in await log.database.read(leases.all_held)} == {"c"}

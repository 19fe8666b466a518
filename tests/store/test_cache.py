"""The cache's bound, and changes to the database that no request of ours makes."""

import gc
import tracemalloc
from functools import partial

import pytest
from google.adk.events import Event
from sqlalchemy import delete, insert

from footlights.adk.services.parsed import ParsedSession
from footlights.adk.services.sessions import StoredSessions
from footlights.events import StateSet
from footlights.store import adk_data, schema
from footlights.store.adk_data import SessionKey, StoredSession
from footlights.store.cache import Cache
from footlights.store.log.writer import current_writer
from footlights.tasks.deciding.past import read_past
from footlights.turns import Address

ADDRESS, KEY = Address("main", "ada", "chat"), SessionKey("main", "ada", "chat")
NAMES = {"app_name": "main", "user_id": "ada", "session_id": "chat"}


def stored(text, **fields):
    return Event(author="user", message=text, **fields).model_dump_json(exclude_none=True)


def add_rows(connection, rows):
    adk_data.create_session(connection, KEY, "{}", 1.0)
    for serial, text in rows.items():
        row = KEY._asdict() | {"serial": serial, "data": stored(text)}
        connection.execute(insert(schema.session_events), row)


async def read_under_a_lease(store, times=1):
    writer = await store.claim(ADDRESS)
    token = current_writer.set(writer)
    found = [await StoredSessions(store.database, store.cache).get_session(**NAMES) for _ in range(times)]
    current_writer.reset(token)
    writer.close()
    await writer.stored()
    return found


async def said(store):
    [session] = await read_under_a_lease(store)
    return [event.content.parts[0].text for event in session.events]


def test_the_least_recently_used_goes_first_and_what_cannot_fit_drops_nothing():
    cache = Cache(10)
    for key, size in [("a", 4), ("b", 4), ("a", 4), ("c", 4), ("huge", 11)]:
        cache.put(key, key, size)
    assert cache.size == 8
    assert [cache.take(str, key) for key in ("a", "b", "c", "huge")] == ["a", None, "c", None]
    assert cache.size == 0


@pytest.mark.parametrize(
    "fields",
    [{}, {"state": {"rows": [{"n": n, "tags": ["x"]} for n in range(40)]}}, {"output": list(range(5000))}],
)
async def test_a_session_takes_no_more_memory_than_it_is_counted_as(fields):
    stored("Warm up", **fields)
    tracemalloc.start()
    parsed = ParsedSession("{}")
    await parsed.lend(StoredSession("{}", 0, [stored("Hello there", **fields) for _ in range(20)], {}))
    gc.collect()
    taken, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert parsed.size / 4 < taken < parsed.size * 1.1


async def test_an_event_that_is_committed_after_a_later_one_is_read(open_log, each_database):
    store = await open_log()
    await store.database.write(partial(add_rows, rows={1: "first", 3: "third"}))
    assert await said(store) == ["first", "third"]
    await store.database.write(partial(add_rows, rows={2: "second"}))
    assert await said(store) == ["first", "second", "third"]


async def test_a_session_that_is_made_again_with_the_same_serials_is_read_again(open_log):
    store = await open_log()
    for text in ("old", "new"):
        await store.database.write(partial(adk_data.delete_session, key=KEY))
        await store.database.write(partial(add_rows, rows={1: text}))
        assert await said(store) == [text]


async def test_two_reads_under_one_lease_share_no_event(open_log):
    store = await open_log()
    await store.database.write(partial(add_rows, rows={1: "first"}))
    run, tool = await read_under_a_lease(store, 2)
    [later] = await read_under_a_lease(store)
    assert run.events == tool.events
    assert run.events[0] is not tool.events[0]
    assert run.events[0] is later.events[0]


async def test_a_log_that_was_put_back_to_an_earlier_time_is_read_again(open_log):
    store = await open_log()

    async def add(*changes):
        writer = await store.claim(ADDRESS)
        for values in changes:
            writer.append("", StateSet(values))
        writer.close()
        await writer.stored()
        return await store.database.read(partial(read_past, key=writer.lease.context_key, cache=store.cache))

    past = await add({"kept": []}, {"lost": 1})
    past.state.values["kept"].append("never stored")
    assert (await add()).state.values == {"kept": [], "lost": 1}
    undo = delete(schema.events).where(schema.events.c.position == 2)
    await store.database.write(lambda connection: connection.execute(undo))
    assert (await add({"new": 1}, {"newer": 1})).state.values == {"kept": [], "new": 1, "newer": 1}

"""The network between a replica and PostgreSQL fails."""

import asyncio
import threading

import pytest
from sqlalchemy import text

from footlights.errors import StoreError
from footlights.store import schema
from footlights.store.log import leases
from footlights.testing import Pause
from footlights.turns import Address
from tests.support.agents import agent
from tests.support.cable import cable
from tests.support.servers import eventually
from tests.support.wire import task_body, until

both_kinds = pytest.mark.parametrize("swallows", [False, True], ids=["closed", "swallowed"])


@pytest.fixture
def link(postgres_url, swallows):
    with cable(postgres_url + "&sslmode=disable&connect_timeout=2", swallows=swallows) as made:
        yield made


@both_kinds
@pytest.mark.parametrize("delivers", [False, True], ids=["unsent", "unanswered"])
@pytest.mark.parametrize("message", [b"BEGIN", b"INSERT INTO footlights_session_events", b"COMMIT\0"])
async def test_a_write_that_is_cut_anywhere_is_stored_once(link, open_log, message, delivers):
    log = await open_log(database_url=link.url, lease_seconds=4)
    writers = [await log.claim(Address("main", "ada", name)) for name in "ab"]
    link.blink_at(message, delivers=delivers)
    for writer in writers:
        writer.insert(schema.session_events, {"app": "a", "user_id": "u", "session_id": "s", "data": "{}"})
        writer.close()
    await asyncio.gather(*(writer.stored() for writer in writers))
    assert link.cuts == 1
    assert len(await log.database.read(lambda db: db.execute(schema.session_events.select()).all())) == 2
    assert await log.database.read(leases.all_held) == []


@both_kinds
def test_a_short_cut_costs_no_task(link, serve, postgres_url):
    go_on = threading.Event()
    root = agent("clerk", ["One ", Pause(go_on.is_set), "two."])
    cut_off, _watchful = serve(root, database_url=link.url), serve(root, database_url=postgres_url)
    with cut_off.live("POST", "tasks", json=task_body("Hi")) as frames:
        until(frames, "content-delta")
        link.cut()
        go_on.set()
        threading.Timer(1, link.mend).start()
        rest = list(frames)
    assert [frame["delta"] for frame in rest if frame.kind == "content-delta"] == ["two."]
    assert rest[-1].kind == "task-complete"


@both_kinds
def test_a_long_cut_is_refused_in_time_and_then_forgotten(link, serve):
    client = serve(agent("clerk"), database_url=link.url, lease_seconds=2)
    link.cut()
    assert client.post("tasks", json=task_body("Hi")).json()["code"] == "store_unavailable"
    assert client.get(f"{client.origin}/readyz").status_code == 503
    link.mend()
    eventually(lambda: client.get(f"{client.origin}/readyz").is_success)
    assert client.say().messages == ["clerk speaks."]


async def test_a_slow_statement_is_not_an_outage_and_a_bad_one_is_not_repeated(open_log, postgres_url):
    log, tries = await open_log(database_url=postgres_url, lease_seconds=4), []
    assert await log.database.write(lambda db: db.scalar(text("SELECT 7 FROM pg_sleep(1.3)"))) == 7
    with pytest.raises(StoreError):
        await log.database.write(lambda db: tries.append(1) or db.execute(text("SELECT nothing")))
    assert tries == [1]

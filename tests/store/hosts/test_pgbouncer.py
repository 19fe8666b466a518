import asyncio
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import psycopg
import pytest

from footlights.adk.services.from_flags import services_from
from footlights.store.log import leases
from footlights.turns import Address
from tests.support.agents import agent
from tests.support.services import execute

pytestmark = pytest.mark.parametrize("mode", ["session", "transaction"])


@pytest.fixture
def schema(pgbouncer):
    execute(pgbouncer.direct_url, f"CREATE SCHEMA {(name := f's{uuid4().hex}')}")
    return name


@pytest.fixture
def database_url(pgbouncer, mode, schema):
    return f"{pgbouncer.url(mode)}?options=-c%20search_path%3D{schema}&application_name=till"


def test_conversations_work_and_leave_nothing_in_the_pools_sessions(serve, pgbouncer, mode, schema):
    client = serve(agent("clerk", lambda request: f"{len(request.contents)} so far."))
    with ThreadPoolExecutor(4) as pool:
        talks = list(pool.map(lambda name: [client.say("Hi", name).messages for _ in range(2)], "abcd"))
    assert talks == [[["1 so far."], ["3 so far."]]] * 4
    assert client.get(f"{client.origin}/readyz").status_code == 200
    assert len(execute(pgbouncer.direct_url, f"SELECT 1 FROM {schema}.footlights_tasks")) == 8
    left = "SELECT current_schema, current_setting('lock_timeout'), count(*) FROM pg_prepared_statements"
    with psycopg.connect(pgbouncer.url(mode), autocommit=True) as neighbour:
        assert {neighbour.execute(left).fetchone() for _ in range(2)} == {("public", "0", 0)}


async def test_replicas_that_start_together_take_turns_to_migrate(open_log):
    one, *others = await asyncio.gather(*(open_log() for _ in range(3)))
    await one.claim(Address("main", "ada", "c"))
    assert [len(await each.database.read(leases.all_held)) for each in others] == [1, 1]


async def test_the_session_of_a_frozen_replica_is_ended(open_log, pgbouncer, mode, schema):
    frozen, other = await open_log(lease_seconds=3600), await open_log(lease_seconds=0.05)
    await frozen.claim(Address("main", "ada", "c"))
    with psycopg.connect(pgbouncer.url(mode), application_name="till") as stuck:
        stuck.execute(f"UPDATE {schema}.footlights_contexts SET cancel = false")
        while not [writer async for writer in other.abandoned({"main"})]:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        with pytest.raises(psycopg.Error):
            stuck.commit()


async def test_adks_own_session_service_passes_too(database_url, pgbouncer, schema, tmp_path):
    uri = database_url.replace("postgresql", "postgresql+asyncpg") + "&pgbouncer=true&connect_timeout=9"
    [service] = services_from({"session_service": uri}, tmp_path, tmp_path).values()
    try:
        for number in range(8):
            key = {"app_name": "main", "user_id": "ada", "session_id": str(number)}
            await service.create_session(**key, state={"number": number})
            assert (await service.get_session(**key)).state == {"number": number}
    finally:
        await service.db_engine.dispose()
    assert len(execute(pgbouncer.direct_url, f"SELECT 1 FROM {schema}.sessions")) == 8

import asyncio
import threading
from functools import partial

import pytest
from google.adk.artifacts import InMemoryArtifactService
from google.genai import types
from sqlalchemy import func, select, update

from footlights import Settings
from footlights.store import schema
from footlights.store.log import idle
from footlights.store.service import Store
from footlights.testing import Call, Pause
from tests.support.agents import agent
from tests.support.servers import eventually
from tests.support.wire import task_body, until

pytestmark = pytest.mark.usefixtures("each_database")
DAY_MS = 86_400_000


@pytest.fixture
async def log(database_url):
    log = await Store.open(Settings(database_url=database_url))
    yield log
    await log.close()


async def age(log, days):
    older = update(schema.contexts).values(updated_at=schema.contexts.c.updated_at - days * DAY_MS)
    await log.database.write(lambda connection: connection.execute(older))


async def rows(log):
    def count(connection):
        tables = [each for each in schema.metadata.tables.items() if each[1] is not schema.receipts]
        return {name: connection.scalar(select(func.count()).select_from(table)) for name, table in tables}

    return await log.database.read(count)


def exists(client, context):
    return client.get(f"agui/message_snapshot/{context}").status_code == 200


async def save(tool_context):
    await tool_context.save_artifact("note.txt", types.Part(text="A note."))


async def test_two_replicas_delete_old_contexts_whole_and_keep_the_rest(serve, log, monkeypatch):
    monkeypatch.setattr("footlights.tasks.housekeeping.retention._BATCH", 2)
    root = agent("a", *[Call("save"), "Saved."] * 6, tools=[save])
    client = serve(root)
    for number in range(5):
        client.say(context=f"old-{number}")
    await age(log, 2)
    before = await rows(log)
    client.say(context="recent")
    await age(log, 29)
    recent = {name: count - before[name] for name, count in (await rows(log)).items()}
    assert recent["footlights_artifacts"] == 1

    await asyncio.gather(*(asyncio.to_thread(serve, root, retention_days=30) for _ in range(2)))
    eventually(lambda: not any(exists(client, f"old-{number}") for number in range(5)))
    assert await rows(log) == recent
    assert exists(client, "recent")


async def test_a_context_that_is_running_or_has_been_used_again_is_not_claimed(serve, log):
    go_on = threading.Event()
    client = serve(agent("a", "Hi.", "Again.", ["Wait ", Pause(go_on.is_set)]))
    find = partial(idle.find, pipelines=["main"], idle_ms=DAY_MS, limit=10)
    client.say(context="c")
    await age(log, 2)
    [found] = await log.database.read(find)
    client.say(context="c")
    assert await log.claim_idle(found) is None

    with client.live("POST", "tasks", json=task_body("Hi", "c")) as frames:
        until(frames, "content-delta")
        assert await log.database.read(partial(find, idle_ms=-DAY_MS)) == []
        go_on.set()


async def test_a_deletion_that_fails_is_tried_again(serve, log):
    mended, tries = threading.Event(), []

    class Flaky(InMemoryArtifactService):
        async def list_artifact_keys(self, **key):
            tries.append(key)
            if not mended.is_set():
                raise OSError("The bucket is away.")
            return []

    client = serve(agent("a"))
    client.say(context="c")
    await age(log, 2)
    serve(agent("a"), {"artifact_service": Flaky()}, retention_days=1)
    eventually(lambda: tries)
    find = partial(idle.find, pipelines=["main"], idle_ms=DAY_MS, limit=10)
    async with asyncio.timeout(20):
        while not await log.database.read(find):  # noqa: ASYNC110 - it is another server's doing.
            await asyncio.sleep(0.01)
    assert exists(client, "c")

    mended.set()
    serve(agent("a"), {"artifact_service": Flaky()}, retention_days=1)
    eventually(lambda: not exists(client, "c"))

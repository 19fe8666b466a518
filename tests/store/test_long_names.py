"""Random names, since PostgreSQL compresses what it indexes."""

import asyncio
import random
from functools import partial
from pathlib import Path

import pytest
from google.adk.memory.memory_entry import MemoryEntry
from google.adk.tools import ToolContext
from google.genai import types
from sqlalchemy import insert

from footlights.adk.services.memory import StoredMemory
from footlights.errors import RequestError
from footlights.hooks import Hooks
from footlights.store import adk_data, queries, schema
from footlights.store.adk_data import SessionKey
from footlights.testing import Call, tool_results
from footlights.turns import Address
from tests.releases.storage import dumps
from tests.support.agents import agent
from tests.support.wire import task_body

pytestmark = pytest.mark.usefixtures("each_database")


def noise(length, seed=0):
    """Four bytes to a character."""
    return "".join(map(chr, random.Random(seed).choices(range(0x20000, 0x2A000), k=length)))


LONG = noise(2000)
NAMES = [LONG + "a", LONG + "b\0", noise(100), noise(101)]


def test_a_tools_keys_and_files_may_have_any_name_under_the_longest_ids(serve):
    async def keep(tool_context: ToolContext):
        found = [tool_context.state.get(scope + name) for scope in ("user:", "app:") for name in NAMES]
        for number, name in enumerate(NAMES):
            tool_context.state.update({"user:" + name: number, "app:" + name: number})
            await tool_context.save_artifact(name, types.Part(text=str(number)))
        texts = [(await tool_context.load_artifact(name)).text for name in NAMES]
        assert (await tool_context.list_artifacts(), texts) == (sorted(NAMES), list("0123"))
        return {"found": found}

    def script(request):
        return str(kept["found"]) if (kept := tool_results(request).get("keep")) else Call("keep")

    client = serve(
        agent("clerk", script, tools=[keep]), {"hooks": Hooks(identify=lambda request: noise(256, 1))}
    )
    assert client.say("Hi", noise(256, 2)).messages == [str([None] * 8)]
    assert client.say("Hi", noise(256, 3)).messages == [str([0, 1, 2, 3] * 2)]


def test_an_id_that_no_index_could_hold_is_refused(serve):
    refusal = serve(agent("clerk"), max_id_length=320).post("tasks", json=task_body("Hi", noise(320)))
    assert (refusal.status_code, refusal.json()["code"]) == (422, "id_too_long")


async def test_held_answers_and_deleted_memories_keep_their_long_ids(open_log):
    log = await open_log()
    writer = await log.claim(Address("main", "ada", "c"))
    key = writer.lease.context_key
    for name in NAMES:
        writer.insert(schema.answers, {"context": key, "input_id": name, "value": "1"})
    await writer.stored()
    assert set(await log.database.read(partial(queries.saved_answers, key=key))) == set(NAMES)

    memory, whose = StoredMemory(log.database), {"app_name": "main", "user_id": "ada"}
    entry = MemoryEntry(id=LONG, content=types.UserContent("teal"))
    for _ in range(2):
        await memory.add_memory(**whose, memories=[entry])
        assert len((await memory.search_memory(**whose, query="teal")).memories) == 1
        await memory.delete_memory(**whose, memory_id=LONG)
        assert (await memory.search_memory(**whose, query="teal")).memories == []


@pytest.mark.parametrize("each_database", ["postgresql"], indirect=True)
async def test_an_owner_that_a_tool_makes_up_is_refused_for_what_it_is(open_log):
    row = {"app": "main", "user_id": LONG, "session_id": "s", "initial_state": "{}"}
    with pytest.raises(RequestError, match="too long"):
        await (await open_log()).database.write(lambda db: db.execute(insert(schema.sessions), row))


async def test_a_long_name_that_a_release_stored_is_still_found(open_log, database_url, tmp_path):
    release, name = Path(__file__).parents[1] / "releases/0.1.0", noise(200)
    for path in release.glob("schema.*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    (tmp_path / "rows.sql").write_text(
        "INSERT INTO footlights_version VALUES ('0001');"
        f"INSERT INTO footlights_shared_state VALUES ('main', 'ada', 'user:{name}', '1');"
        f"INSERT INTO footlights_artifacts VALUES ('main', 'ada', 's', '{name}', 0, '{{}}', X'6869');",
        "utf-8",
    )
    await asyncio.to_thread(dumps.restore, tmp_path, database_url)

    def use(db):
        key = SessionKey("main", "ada", "s")
        assert adk_data.shared_state(db, "main", "ada") == {f"user:{name}": 1}
        assert adk_data.artifact_names(db, key) == [name]
        assert adk_data.save_artifact(db, key, name, "{}", "", {}) == 1

    await (await open_log()).database.write(use)

"""Kills at no cost: a copy of the database after any commit is what a kill at that moment would leave."""

import asyncio
import json
import sqlite3
from contextlib import asynccontextmanager, closing, contextmanager
from copy import deepcopy
from dataclasses import dataclass

import httpx
from google.adk.plugins import BasePlugin
from sqlalchemy import Engine, event

import footlights
from footlights.store.compact.folding import unfolded
from footlights.store.log.writer import current_writer
from tests.support.wire import Stream
from tests.tasks.cuts.shapes import World


class Dawdler(BasePlugin):
    """Lets a commit through at each callback, as slow callbacks would."""

    async def dawdle(self, **_):
        await asyncio.sleep(0)
        await current_writer.get().stored()

    before_agent_callback = after_agent_callback = before_model_callback = dawdle
    before_tool_callback = after_tool_callback = on_user_message_callback = dawdle


@dataclass
class Cut:
    database: bytes
    latest: World
    """What had been done just before the next commit, which is the worst time for the kill."""

    def rows(self, query):
        with closing(sqlite3.connect(":memory:")) as copy:
            copy.deserialize(self.database[:18] + b"\1\1" + self.database[20:])  # Memory has no WAL.
            return copy.execute(query).fetchall()

    @property
    def log(self):
        rows = self.rows(
            "SELECT position, task_id, at, kind, data, earlier FROM footlights_events ORDER BY 1"
        )
        return [(each.kind, json.loads(each.data)) for row in rows for each in unfolded(row, None)]

    @property
    def is_working(self):
        return bool(self.rows("SELECT 1 FROM footlights_tasks WHERE status = 'working'"))

    @property
    def replies(self):
        """How many of the models' replies are stored."""
        return sum(kind == "ModelUsed" for kind, _ in self.log)


@contextmanager
def cutting(world):
    """Gives a list, which at the end has a `Cut` for each commit that left a task working."""
    moments, cuts = [], []

    def note(connection, cursor, statement, *_):
        if (
            "WHERE footlights_contexts.lease IN" in statement and "worker" not in statement
        ):  # A commit begins.
            moments.append(Cut(cursor.connection.serialize(), deepcopy(world)))

    event.listen(Engine, "before_cursor_execute", note)
    try:
        yield cuts
    finally:
        event.remove(Engine, "before_cursor_execute", note)
    counts = "SELECT max(position), (SELECT count(*) FROM footlights_session_events) FROM footlights_events"
    distinct = {cut.rows(counts)[0]: cut for cut in moments if cut.is_working}
    cuts += distinct.values()
    assert cuts


@asynccontextmanager
async def server(root, path, cut=None, gateway=None, **settings):
    """A gateway in this event loop. With `cut`, it starts on the database that the kill left."""
    if cut:
        await asyncio.to_thread(path.write_bytes, cut.database)
    settings = footlights.Settings(database_url=f"sqlite:///{path}", merge_seconds=0, **settings)
    app = footlights.Gateway({"main": root}, settings=settings, **gateway or {})
    client = httpx.AsyncClient(
        transport=httpx.ASGITransport(app), base_url="http://localhost/pipelines/main/"
    )
    async with app.lifespan(), client, asyncio.timeout(100):
        client.gateway = app
        yield client


async def stream(client, path, body=None):
    return Stream(await client.post(path, json=body))


async def conversation(client, thread="t"):
    """The messages and the state that a page gets when it loads, without their ids."""
    messages = (await client.get(f"agui/message_snapshot/{thread}?steps=none")).json()["messages"]
    state = (await client.get(f"agui/state_snapshot/{thread}")).json()["snapshot"]
    return shown(messages), state


def shown(messages):
    return [
        (each["role"], each.get("content"), [call["function"]["name"] for call in each.get("toolCalls", [])])
        for each in messages
    ]


def assert_in_order(frames):
    """One run, in which all that begins also ends."""
    assert len(frames.of("RUN_STARTED")) == 1 == len(frames.of("RUN_FINISHED", "RUN_ERROR"))
    assert frames[-1].kind in ("RUN_FINISHED", "RUN_ERROR")
    for start, end, key in (
        ("STEP_STARTED", "STEP_FINISHED", "stepName"),
        ("TEXT_MESSAGE_START", "TEXT_MESSAGE_END", "messageId"),
        ("REASONING_START", "REASONING_END", "messageId"),
        ("TOOL_CALL_START", "TOOL_CALL_RESULT", "toolCallId"),
    ):
        begun = set()
        for frame in frames.of(start, end):
            assert (frame[key] in begun) == (frame.kind == end), frame
            begun ^= {frame[key]}
        assert not begun, start

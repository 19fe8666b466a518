"""What a turn's CPU grows by with its conversation, beside ADK's own share of that growth.

All runs in this process with no socket, whose cost does not grow, and each turn is timed by the CPU clock.
"""

import asyncio
import json
import os
import sys
import tempfile
import time
from contextlib import asynccontextmanager
from functools import partial
from statistics import median
from uuid import uuid4

import httpx
import psycopg
from google.adk.agents import LlmAgent, RunConfig, SequentialAgent
from google.adk.agents.run_config import StreamingMode
from google.adk.events import Event
from google.adk.runners import Runner
from google.adk.sessions import InMemorySessionService
from google.adk.sessions.base_session_service import GetSessionConfig
from google.genai import types
from sqlalchemy import create_engine, select
from sqlalchemy.exc import OperationalError

import footlights
from bench.report import VERDICT, interleaved, table, verdict
from bench.script import Model
from bench.servers import ROOT, order
from footlights.blocking import collector
from footlights.store import schema

POSTGRES = os.environ.get("FOOTLIGHTS_TEST_POSTGRES", "postgresql://postgres@127.0.0.1:5432/postgres")
_ASKED = order(3)
_TARGET = 1.5


def _pipelines():
    def agent(name, **options):
        return LlmAgent(name=name, model=Model(model=name), **options)

    steps = [agent("a", output_key="a"), agent("b", output_key="b"), agent("c")]
    return {"one": agent("c"), "three": SequentialAgent(name="three", sub_agents=steps)}


class _NeverCopied(InMemorySessionService):
    async def get_session(self, *, app_name, user_id, session_id, config=None):
        return self.sessions[app_name][user_id][session_id]


class Bare:
    """A conversation on a bare `Runner`. It stays at one length, since each turn is taken back."""

    async def fill(self, root, turns):
        self._runner = Runner(agent=root, app_name="bare", session_service=_NeverCopied())
        key = {"app_name": "bare", "user_id": "user", "session_id": "session"}
        await self._runner.session_service.create_session(**key)
        self._events = (await self._runner.session_service.get_session(**key)).events
        await self._run()
        first = [event.model_dump_json(exclude_none=True) for event in self._events]
        for _ in range(turns - 2):
            ids = {"invocation_id": uuid4().hex}
            self._events += [
                Event.model_validate(json.loads(each) | ids | {"id": uuid4().hex}) for each in first
            ]
        return self

    async def turn(self):
        length, began = len(self._events), time.process_time()
        await self._run()
        spent = time.process_time() - began
        del self._events[length:]
        return spent * 1e3

    async def _run(self):
        config, message = RunConfig(streaming_mode=StreamingMode.SSE), types.UserContent(_ASKED)
        async for _ in self._runner.run_async(
            user_id="user", session_id="session", new_message=message, run_config=config
        ):
            pass


class Served:
    """A conversation on a gateway, which either protocol can go on with."""

    def __init__(self, client, pipeline, context=None, messages=()):
        self._client, self._pipeline = client, pipeline
        self._context, self._messages = context or uuid4().hex, list(messages)

    def on(self, client):
        return Served(client, self._pipeline, self._context, self._messages)

    async def fill(self, turns):
        while len(self._messages) < 2 * turns:
            await self.agui(whole=False)
        return self

    async def looopy(self):
        body = {"contextId": self._context, "message": {"role": "user", "content": _ASKED}}
        return await self._turn("tasks", body, "task-complete", uuid4().hex)

    async def agui(self, *, whole=True):
        message = {"id": uuid4().hex, "role": "user", "content": _ASKED}
        messages = [*self._messages, message] if whole else [message]
        body = {"threadId": self._context, "runId": uuid4().hex, "messages": messages}
        return await self._turn("agui", body, "RUN_FINISHED", message["id"])

    async def _turn(self, route, body, ending, message_id):
        content = json.dumps(body).encode()
        headers = {"Content-Type": "application/json", "Accept": "text/event-stream"}
        began = time.process_time()
        reply = await self._client.post(
            f"/pipelines/{self._pipeline}/{route}", content=content, headers=headers
        )
        spent = time.process_time() - began
        if ending not in reply.text or "c2@" not in reply.text:
            raise RuntimeError(f"A turn went wrong: {reply.text[-400:]}")
        self._messages += [
            {"id": message_id, "role": "user", "content": _ASKED},
            {"id": uuid4().hex, "role": "assistant", "content": "c0@1234567890 c1@1234567890 c2@1234567890 "},
        ]
        return spent * 1e3


@asynccontextmanager
async def _gateway(url, **options):
    gateway = footlights.Gateway(_pipelines(), settings=footlights.Settings(database_url=url), **options)
    client = httpx.AsyncClient(transport=httpx.ASGITransport(gateway), base_url="http://localhost")
    async with gateway.lifespan(), client:
        yield client


@asynccontextmanager
async def _on_postgres(source):
    """A gateway on a copy of a SQLite database, which spares making its conversations again."""
    name = f"footlights_bench_{uuid4().hex}"
    engine = create_engine("postgresql+psycopg://", creator=partial(psycopg.connect, POSTGRES))
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as target:
        target.exec_driver_sql(f"CREATE SCHEMA {name}; SET search_path = {name}")
        try:
            async with _gateway(f"{POSTGRES}{'&' if '?' in POSTGRES else '?'}search_path={name}") as client:
                with create_engine(source).connect() as filled:
                    for each in schema.metadata.tables.values():
                        _copy(each, filled, target)
                yield client
        finally:
            target.exec_driver_sql(f"DROP SCHEMA {name} CASCADE")


def _copy(stored, source, target):
    columns = [column for column in stored.c if column is not stored.autoincrement_column]
    if rows := source.execute(select(*columns).order_by(*stored.primary_key)).mappings().all():
        target.execute(stored.insert(), rows)
        target.exec_driver_sql(f"ANALYZE {stored.name}")


async def _rows(name, client, conversations, rounds):
    rows = []
    for pipeline, (bare, filled) in conversations.items():
        served = [each.on(client) for each in filled]
        turns = [each.turn for each in bare] + [each.looopy for each in served]
        turns += [each.agui for each in served]
        times = list(map(median, await interleaved(rounds, turns, lambda turn: turn())))
        row = partial(_row, [name, pipeline], times[1] - times[0])
        rows += [row("Looopy", *times[2:4]), row("AG-UI", *times[4:])]
    return rows


def _row(labels, bare_growth, protocol, early, late):
    ratio = (late - early) / bare_growth
    result = [f"at most {_TARGET}x", "", f"{ratio:.2f}x", verdict(ratio <= _TARGET)]
    return [*labels, protocol, early, late, late - early, bare_growth, *result]


async def _measure(url, lengths, rounds):
    # While a conversation is made long, its models read none of it, which is far quicker.
    forgetful = RunConfig(get_session_config=GetSessionConfig(num_recent_events=0))
    async with _gateway(url, run_config=forgetful) as client:
        conversations = {
            pipeline: (
                [await Bare().fill(root, length) for length in lengths],
                # Each round adds two turns, so the middle round is at the length that is named.
                [await Served(client, pipeline).fill(length - rounds) for length in lengths],
            )
            for pipeline, root in _pipelines().items()
        }
    collector.tune()  # As `footlights serve` does.
    note = "The bare Runner's session is never copied. PostgreSQL's own process is not counted."
    try:
        async with _on_postgres(url) as client:
            rows = await _rows("PostgreSQL", client, conversations, rounds)
    except OperationalError:
        rows, note = [], f"{note} It was not measured, because none answers at FOOTLIGHTS_TEST_POSTGRES."
    async with _gateway(url) as client:
        rows = await _rows("SQLite", client, conversations, rounds) + rows
    header = ["database", "agents", "protocol", *(f"turn {each}" for each in lengths)]
    return table([*header, "growth", "bare Runner's", *VERDICT], rows, note)


if __name__ == "__main__":
    *lengths, rounds = map(int, sys.argv[1:])
    (ROOT / ".footlights").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="bench-", dir=ROOT / ".footlights") as folder:
        print(asyncio.run(_measure(f"sqlite:///{folder}/footlights.db", lengths, rounds)))

"""How many bytes conversations add to the database, against release 0.1.0."""

import asyncio
import base64
import json
import sqlite3
from contextlib import AsyncExitStack, closing
from itertools import count
from uuid import uuid4

import asyncpg

from bench.client import at_most, request
from bench.keeper import PROSE, picture
from bench.release import COMMIT, unpacked
from bench.report import table, verdict
from bench.servers import CORES, OURS, ROOT
from bench.speed import POSTGRES, own_schema

_STATE_BYTES, _PICTURE_BYTES, _REPLY_BYTES = 100_000, 1_000_000, 600
_TABLES = "SELECT schemaname || '.' || tablename FROM pg_tables WHERE schemaname = $1"


class Scales:
    """A server, and the size of its database."""

    def __init__(self, server, postgres=None, schema=None):
        self.server, self._postgres, self._schema = server, postgres, schema
        self.serials = count(1)

    async def size(self):
        if self._postgres is None:
            with closing(sqlite3.connect(self.server.log.parent / ".footlights/footlights.db")) as database:
                pragmas = ("page_count", "freelist_count", "page_size")
                pages, free, each = (database.execute(f"PRAGMA {name}").fetchone()[0] for name in pragmas)
            return (pages - free) * each
        tables = [name for (name,) in await self._postgres.fetch(_TABLES, self._schema)]
        await self._postgres.execute(f"VACUUM FULL {', '.join(tables)}")
        return await self._postgres.fetchval(
            "SELECT sum(pg_total_relation_size(name::regclass))::bigint FROM unnest($1::text[]) name", tables
        )

    async def turn(self, thread, content, earlier=(), **fields):
        messages = [*earlier, {"id": uuid4().hex, "role": "user", "content": content}]
        body = {"threadId": thread, "runId": uuid4().hex, "messages": messages} | fields
        reply = await request(self.server.port, "/pipelines/keeper/agui", body)
        self.server.wrong += not reply.frames or reply.frames[-1][1]["type"] != "RUN_FINISHED"
        return messages

    def prose(self, length):
        """Its letters are rotated, so that it shares no piece with another conversation's."""
        start = next(self.serials) % 26
        letters = "abcdefghijklmnopqrstuvwxyz"
        return (PROSE * 2)[:length].translate(str.maketrans(letters, letters[start:] + letters[:start]))


def _state(text, turn):
    return {"state": {"document": text}}


def _one_key_changes(text, turn):
    return {"state": {"document": text, "turn": turn}}


def _tools_and_context(text, turn):
    half = len(text) // 2
    descriptions = [text[at : at + 1000] for at in range(0, half, 1000)]
    tools = [
        {"name": f"tool_{n}", "description": each, "parameters": {}} for n, each in enumerate(descriptions)
    ]
    return {"tools": tools, "context": [{"description": "The page", "value": text[half:]}]}


async def _growth(scales, fields, size):
    """The bytes of a conversation after 4 turns, and after all."""
    threads = {uuid4().hex: scales.prose(_STATE_BYTES) for _ in range(2)}
    before, sizes = await scales.size(), []
    for turn in range(1, size.stored_turns + 1):
        await asyncio.gather(
            *(scales.turn(name, "Go on.", **fields(text, turn)) for name, text in threads.items())
        )
        if turn in (4, size.stored_turns):
            sizes.append((await scales.size() - before) / len(threads))
    return sizes[-1] / sizes[
        0
    ], f"{sizes[-1] / sizes[0]:.2f} ({sizes[0] / 1e3:,.0f} to {sizes[-1] / 1e3:,.0f} KB)"


async def _picture(scales, way, size):
    thread, seed, before = uuid4().hex, next(scales.serials), await scales.size()
    if way == "upload":
        data = base64.b64encode(picture(seed, _PICTURE_BYTES)).decode()
        messages = await scales.turn(thread, [{"type": "binary", "mimeType": "image/png", "data": data}])
        for _ in range(2):
            messages = await scales.turn(thread, "Go on.", messages)
    else:
        await scales.turn(thread, json.dumps({way: [seed, _PICTURE_BYTES]}))
    ratio = (await scales.size() - before) / _PICTURE_BYTES
    return ratio, f"{ratio:.2f}"


async def _text(scales, pace, size):
    async def converse():
        thread = uuid4().hex
        for _ in range(turns):
            start = next(scales.serials) * _REPLY_BYTES % (len(PROSE) - _REPLY_BYTES)
            await scales.turn(thread, json.dumps({"say": [start, _REPLY_BYTES, gap]}))

    gap, at_once = pace
    turns, before = max(1, size.stored_turns // 8), await scales.size()
    await at_most(at_once, (converse() for _ in range(size.runs)))
    kilobytes = (await scales.size() - before) / (turns * size.runs) / 1e3
    return kilobytes, f"{kilobytes:.2f} KB"


_ROWS = [
    ("all turns over 4: an unchanged state", _growth, _state, 2),
    ("the same, when one small key changes", _growth, _one_key_changes, 2),
    ("the same, for client tools and context", _growth, _tools_and_context, 2),
    ("a picture: uploaded, and sent twice more", _picture, "upload", 1.2),
    ("a picture: made by a model", _picture, "paint", 1.2),
    ("a picture: sent by a tool", _picture, "send", 1.2),
    ("a picture: saved as an artifact", _picture, "save", 1.2),
    ("a turn of 600 bytes: a quick model, one run at a time", _text, (0, 1), 3.5),
    ("the same, a word each 15 ms, 16 runs at once", _text, (0.015, 16), 3.5),
]


async def _start(servers, stack, name, checkout, database):
    if database == "SQLite":
        return Scales(await servers.get(f"{name}, weighed on {database}", checkout))
    connection = await asyncpg.connect(POSTGRES, timeout=5)
    url = await stack.enter_async_context(own_schema(connection))
    server = await servers.get(f"{name}, weighed on {database}", checkout, database_url=url)
    stack.callback(servers.stop, server)
    return Scales(server, connection, url.rpartition("=")[2])


async def _weigh(scales, size):
    return [await measure(scales, case, size) for _, measure, case, _ in _ROWS]


async def stored(servers, size):
    """Bytes stored, against release 0.1.0"""
    checkouts, databases, notes = {OURS: ROOT, f"commit {COMMIT}": unpacked()}, ["SQLite", "PostgreSQL"], []
    if checkouts[f"commit {COMMIT}"] is None:
        del checkouts[f"commit {COMMIT}"]
        notes.append(f"**No baseline:** git cannot find commit {COMMIT} here.")
    try:
        await (await asyncpg.connect(POSTGRES, timeout=5)).close()
    except (OSError, asyncpg.PostgresError):
        databases.pop()
        notes.append("**Not measured on PostgreSQL:** there is none at FOOTLIGHTS_TEST_POSTGRES.")
    setups = [(name, checkout, database) for database in databases for name, checkout in checkouts.items()]
    async with AsyncExitStack() as stack:
        started = await asyncio.gather(*(_start(servers, stack, *setup) for setup in setups))
        for scales in started:
            scales.server.pin(*CORES)  # Nothing here is timed.
        columns = await asyncio.gather(*(_weigh(scales, size) for scales in started))
        servers.stop(*(scales.server for scales in started))
    rows = []
    for (label, _, _, target), *cells in zip(_ROWS, *columns, strict=True):
        worst = max(figure for figure, _ in cells[:: len(checkouts)])
        rows.append([label, *(text for _, text in cells), f"at most {target}", verdict(worst <= target)])
    notes.append(
        f"A state is 100 KB of prose, kept for {size.stored_turns} turns. A picture is 1 MB of noise. "
        "Sizes include indexes: SQLite's pages in use, and PostgreSQL's tables after `VACUUM FULL`."
    )
    header = ["measure", *(f"{name}, {database}" for name, _, database in setups), "target", "verdict"]
    return table(header, rows, " ".join(notes))

"""Which callbacks stay on the event loop, and which take turns."""

import asyncio
import logging
import sqlite3
import threading
import time
from contextlib import closing
from dataclasses import dataclass
from functools import cache, partial
from types import SimpleNamespace

import httpx
import pytest
from sqlalchemy import create_engine

from footlights.blocking.needs import needs_of

connection = sqlite3.connect(":memory:")
cursor = connection.cursor()
in_memory = create_engine("sqlite://")
per_thread = threading.local()
queue = asyncio.Queue()
holder = SimpleNamespace(db=connection, name="audit")
logger = logging.getLogger("some.logger")
web = httpx.Client()
total, totals = 0, {}


@dataclass(slots=True)
class Audit:
    db: object

    def __call__(self, ctx):
        self.write()

    def write(self):
        self.db.execute("select 1")


@dataclass
class Service:
    db: object

    def wait(self, ctx):
        time.sleep(1)


def helper():
    return cursor.execute("select 1")


@cache
def connected():
    return sqlite3.connect(":memory:")


def own_connection(ctx):
    db = sqlite3.connect(":memory:")
    db.execute("select 1")
    with closing(sqlite3.connect(":memory:")) as other:
        other.execute("select 1")


@pytest.mark.parametrize(
    ("callback", "stays"),
    [
        (lambda ctx: connection.execute("select 1"), True),
        (lambda ctx: helper(), True),
        (lambda ctx: connected().execute("select 1"), True),
        (lambda ctx: holder.db.execute("select 1"), True),
        (lambda ctx, db=connection: db.execute("select 1"), True),
        (lambda ctx: in_memory.connect(), True),
        (lambda ctx: per_thread.user, True),
        (lambda ctx: queue.put_nowait(1), True),
        (lambda ctx: asyncio.current_task(), True),
        (partial(lambda db, ctx: db.commit(), connection), True),
        (Audit(connection), True),
        (Service(connection).wait, False),
        (lambda ctx: holder.name, False),
        (own_connection, False),
        (lambda ctx: logger.info(web.get("/")), False),
        (lambda ctx: asyncio.create_task(asyncio.sleep(0)), False),
    ],
)
def test_what_stays_on_the_loop(callback, stays):
    assert needs_of(callback).loop == stays


def reads_then_assigns(ctx):
    before = totals.get("a", 0)
    totals["a"] = before + 1


def counts(ctx):
    global total
    total += 1
    totals["began"] = time.time()
    totals["ended"] = time.time()
    total -= 1


def uses_its_state(ctx):
    before = ctx.state["a"]
    ctx.state["a"] = before + 1


def test_who_takes_turns():
    turns = [needs_of(each).turn for each in (reads_then_assigns, counts, uses_its_state)]
    assert turns == [__name__, None, None]

"""PostgreSQL, through libpq.

A transaction runs from start to end in a thread, so a blocked event loop never leaves one open. One that
a fault cuts short is tried again, for as long as a lease lasts.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from itertools import count
from pathlib import Path
from typing import TypeAlias, TypeVar

import psycopg
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from footlights.errors import RequestError, StoreError
from footlights.store.databases import libpq
from footlights.store.databases.base import Work
from footlights.store.databases.receipts import Receipt
from footlights.store.urls.postgres import Target

T = TypeVar("T")
_Attempt: TypeAlias = Callable[[Connection, bool], T]
"""Its second argument says whether an earlier attempt has failed."""

_THREADS = 4
_SLOW_SECONDS = 30
_MIGRATION_SECONDS = 600
# By SQLSTATE: a lost connection, a server that is stopping or starting, or one with no room for a session.
_UNREACHABLE = ("08", "57P", "53300", "25P03")
_BROKEN = (psycopg.OperationalError, psycopg.InternalError, psycopg.InterfaceError)
"""How psycopg reports a lost connection when it has no SQLSTATE. A pooler's last words may be any of them."""
_CONTENDED = ("40", "55P03")
_READ_ONLY, _DISK_FULL, _TOO_LONG = "25006", "53100", "54000"


class Postgres:
    file: Path | None = None

    def __init__(self, target: Target, lease_seconds: float) -> None:
        self.ran_out_of_room = False
        self._engine = libpq.engine(target, 2 * _THREADS + 2)
        self._reading = ThreadPoolExecutor(_THREADS, "footlights-read")
        self._writing = ThreadPoolExecutor(_THREADS, "footlights-write")
        self._receipt = Receipt()
        self._patience = min(max(2, lease_seconds), _SLOW_SECONDS)
        self._silence = min(max(1, lease_seconds / 4), 5)
        self._down_since: float | None = None
        # A frozen process must not keep its rows locked for longer than it keeps its leases,
        # and a wait for a lock must end before it is taken for silence.
        limits = {
            "idle_in_transaction_session_timeout": str(int(self._patience * 1000)),
            "lock_timeout": str(int(self._silence * 800)),
        }
        begin = "BEGIN ISOLATION LEVEL READ COMMITTED; "
        self._begin_write = begin + libpq.set_locally(target.settings | limits)
        self._begin_read = begin + libpq.set_locally(target.settings) if target.settings else None

    async def migrate(self, work: Work[None]) -> None:
        def run() -> None:
            try:
                with self._engine.begin() as connection:
                    libpq.allow_silence(connection, _MIGRATION_SECONDS)
                    libpq.run_script(connection, self._begin_write)
                    work(connection)
            except (SQLAlchemyError, psycopg.Error, UnicodeError) as error:
                raise StoreError from error

        await asyncio.wrap_future(self._writing.submit(run))

    async def read(self, work: Work[T]) -> T:
        def attempt(connection: Connection, again: bool) -> T:
            if self._begin_read:
                libpq.run_script(connection, self._begin_read)
            return work(connection)

        return await self._in_thread(self._reading, partial(self._persist, attempt, self._patience))

    async def write(self, work: Work[T]) -> T:
        # As on SQLite, it goes ahead even if its caller is canceled.
        written = self._in_thread(self._writing, partial(self._write, work, self._patience))
        written.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(written)

    def write_here(self, work: Work[T]) -> T:
        return self._write(work, 0)

    async def close(self) -> None:
        self._down_since = -self._patience  # What is still waiting must not hold up the exit.
        for threads in (self._reading, self._writing):
            await asyncio.to_thread(threads.shutdown)
        self._engine.dispose()

    def _in_thread(self, threads: ThreadPoolExecutor, job: Callable[[], T]) -> asyncio.Future[T]:
        queued = time.monotonic()

        def run() -> T:
            if self._down_since is not None and time.monotonic() - queued > self._patience:
                raise StoreError  # Or the queue would grow for as long as the outage lasts.
            return job()

        return asyncio.wrap_future(threads.submit(copy_context().run, run))

    def _write(self, work: Work[T], patience: float) -> T:
        results: list[T] = []

        def attempt(connection: Connection, again: bool) -> T:
            if again:
                self._receipt.end_earlier_attempt(connection)
                libpq.run_script(connection, self._begin_write)
                if self._receipt.was_stored(connection):
                    return results[-1]
            libpq.run_script(connection, ("" if again else f"{self._begin_write}; ") + self._receipt.script)
            results.append(work(connection))
            return results[-1]

        self._receipt.renew()
        return self._persist(attempt, patience)

    def _persist(self, attempt: _Attempt[T], patience: float) -> T:
        """Try until it works, or the fault has lasted for `patience` seconds. A stale connection is free."""
        silence, began = self._silence, time.monotonic()
        for failures in count():
            try:
                result = self._transact(attempt, silence, again=failures > 0)
            except (SQLAlchemyError, psycopg.Error) as error:
                cause = getattr(error, "orig", error)
                if not self._may_pass(cause, began, patience if failures else None):
                    raise _as_ours(cause) from error
                is_new = time.monotonic() - (self._down_since or began) < patience
                if isinstance(cause, libpq.SilenceError) and is_new:
                    silence = _SLOW_SECONDS  # If a new connection can be made, the statement was merely slow.
                time.sleep(min(0.02 * failures**2, 0.25))
            else:
                self._down_since = None
                break
        return result

    def _transact(self, attempt: _Attempt[T], silence: float, *, again: bool) -> T:
        with self._engine.begin() as connection:
            libpq.allow_silence(connection, silence)
            return attempt(connection, again)

    def _may_pass(self, error: object, began: float, patience: float | None) -> bool:
        """Whether to try again. With no `patience`, time does not count."""
        state, now = getattr(error, "sqlstate", None), time.monotonic()
        self.ran_out_of_room |= state == _DISK_FULL
        if state == _READ_ONLY:
            self._engine.dispose()  # After a failover, a new connection finds the new primary.
            return patience is None
        if state.startswith(_UNREACHABLE) if state else isinstance(error, _BROKEN):
            # Once an outage has outlasted our patience, requests are refused at once.
            began = self._down_since = self._down_since or now
        elif not (state and state.startswith(_CONTENDED)):
            return False
        return patience is None or now - began < patience


def _as_ours(error: object) -> RequestError:
    if getattr(error, "sqlstate", None) == _TOO_LONG:
        return RequestError(422, "id_too_long", "An id or a name is too long for the database to index.")
    return StoreError()

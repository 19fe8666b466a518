"""Connections to PostgreSQL that work through a pooler, and that never wait for ever."""

import os
import time
from collections.abc import Generator, Mapping
from functools import partial
from typing import Any, TypeVar

import psycopg
from psycopg import sql
from sqlalchemy import Connection, Engine, create_engine, event
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from footlights.store.log.leases import APPLICATION
from footlights.store.urls.postgres import Target

T = TypeVar("T")


class SilenceError(psycopg.OperationalError):
    """The server has sent nothing for too long."""


class _Connection(psycopg.Connection[Any]):
    """Gives up on a silent server. TCP's own timeouts would not, where a proxy goes on acknowledging."""

    silence_seconds = 5.0

    def wait(self, gen: Generator[Any, Any, T], *args: Any, **kwargs: Any) -> T:
        try:
            return super().wait(self._watched(gen), *args, **kwargs)
        except SilenceError:
            self.pgconn.finish()
            raise

    def _watched(self, steps: Generator[Any, Any, T]) -> Generator[Any, Any, T]:
        """psycopg resumes this when the socket is ready, and with nothing ten times a second."""
        try:
            wanted, heard = next(steps), time.monotonic()
            while True:
                if ready := (yield wanted):
                    heard = time.monotonic()
                elif time.monotonic() - heard > self.silence_seconds:
                    raise SilenceError(f"The database has not answered for {self.silence_seconds:g} seconds.")
                wanted = steps.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result


def engine(target: Target, connections: int) -> Engine:
    """Its connections begin no transaction by themselves."""
    return create_engine(
        "postgresql+psycopg://",
        creator=partial(_Connection.connect, **_arguments(target), autocommit=True),
        pool_size=connections,
        pool_use_lifo=True,
        hide_parameters=True,
        use_native_hstore=False,
    )


def async_engine(target: Target) -> AsyncEngine:
    """For ADK's own session service."""
    made = create_async_engine(
        "postgresql+psycopg://",
        async_creator=partial(psycopg.AsyncConnection.connect, **_arguments(target)),
        pool_pre_ping=True,
        hide_parameters=True,
    )
    if target.settings:
        event.listen(made.sync_engine, "begin", partial(run_script, script=set_locally(target.settings)))
    return made


def _arguments(target: Target) -> dict[str, Any]:
    defaults = {"fallback_application_name": APPLICATION}
    if "PGCONNECT_TIMEOUT" not in os.environ:
        defaults["connect_timeout"] = "4"
    # A pooler may send each transaction to another session, which lacks what an earlier one prepared.
    return defaults | target.options | {"client_encoding": "UTF8", "prepare_threshold": None}


def allow_silence(connection: Connection, seconds: float) -> None:
    raw = connection.connection.driver_connection
    assert isinstance(raw, _Connection)
    raw.silence_seconds = seconds


def set_locally(settings: Mapping[str, str]) -> str:
    """A statement whose settings last for one transaction, and so never reach a pooler's other clients."""
    calls = (sql.SQL("set_config({}, {}, true)").format(*setting) for setting in settings.items())
    return "SELECT " + sql.SQL(", ").join(calls).as_string()


def run_script(connection: Connection, script: str) -> None:
    """Any number of statements, in one round trip."""
    connection.exec_driver_sql(script, execution_options={"no_parameters": True})

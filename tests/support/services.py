"""The machine's PostgreSQL and Redis. A test that needs one is skipped if it is out of reach."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from uuid import uuid4

import asyncpg
import pytest
from redis import Redis, RedisError

POSTGRES = os.environ.get("FOOTLIGHTS_TEST_POSTGRES", "postgresql://postgres@127.0.0.1:5432/postgres")
REDIS = os.environ.get("FOOTLIGHTS_TEST_REDIS", "redis://127.0.0.1:6379")


def execute(url, statement):
    async def run():
        connection = await asyncpg.connect(url, timeout=5)
        try:
            return await connection.fetch(statement)
        finally:
            await connection.close()

    with ThreadPoolExecutor(1) as pool:  # The caller may be inside an event loop.
        return pool.submit(asyncio.run, run()).result()


@contextmanager
def empty_postgres():
    """A schema of its own, which is far quicker to make than a database."""
    name = f"footlights_test_{uuid4().hex}"
    try:
        execute(POSTGRES, f"CREATE SCHEMA {name}")
    except (OSError, asyncpg.PostgresError) as error:
        pytest.skip(f"No PostgreSQL at FOOTLIGHTS_TEST_POSTGRES: {type(error).__name__}")
    try:
        yield f"{POSTGRES}{'&' if '?' in POSTGRES else '?'}search_path={name}"
    finally:
        execute(POSTGRES, f"DROP SCHEMA {name} CASCADE")


def redis():
    try:
        with Redis.from_url(REDIS, socket_connect_timeout=2) as client:
            client.ping()
    except RedisError as error:
        pytest.skip(f"No Redis at FOOTLIGHTS_TEST_REDIS: {type(error).__name__}")
    return REDIS

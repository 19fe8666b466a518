import asyncio
import sqlite3

import pytest
from sqlalchemy import event

from tests.support.agents import agent
from tests.support.servers import eventually
from tests.support.services import execute
from tests.support.wire import task_body


def readiness(client):
    return client.get(f"{client.origin}/readyz").status_code


def test_a_read_only_postgresql_is_not_ready_until_it_is_promoted(serve, tls_postgres):
    url = tls_postgres.new_database()
    name = url.rpartition("/")[2]
    client = serve(agent("clerk"), database_url=url)
    assert readiness(client) == 200
    execute(tls_postgres.url(), f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    sessions = f"pg_stat_activity WHERE datname = '{name}'"
    execute(tls_postgres.url(), f"SELECT pg_terminate_backend(pid, 5000) FROM {sessions}")
    eventually(lambda: readiness(client) == 503)
    assert client.get("contexts").status_code == 200
    execute(tls_postgres.url(), f"ALTER DATABASE {name} RESET ALL")
    eventually(lambda: readiness(client) == 200)
    assert client.say().messages == ["clerk speaks."]


def test_a_sqlite_file_with_no_room_is_not_ready_until_it_has(serve, tmp_path, monkeypatch):
    """SQLite's own limit on pages stands in for the disk. A small write still fits under it."""
    connect, connections, pages = sqlite3.connect, [], [10**6]

    def limited(*args, **kwargs):
        connections.append(connection := connect(*args, **kwargs))
        connection.execute(f"PRAGMA max_page_count = {pages[0]}")
        return connection

    monkeypatch.setattr(sqlite3, "connect", limited)
    client = serve(agent("clerk"), database_url=f"sqlite:///{tmp_path}/small.db")
    writer = connections[0]
    pages[0] = writer.execute("PRAGMA max_page_count = 1").fetchone()[0]
    assert readiness(client) == 200
    assert client.post("tasks", json=task_body("Hi " * 10_000)).status_code == 503
    eventually(lambda: readiness(client) == 503)
    pages[0] = writer.execute("PRAGMA max_page_count = 1000000").fetchone()[0]
    eventually(lambda: readiness(client) == 200)


@pytest.mark.usefixtures("each_database")
async def test_a_crowd_of_probes_shares_one_write(open_log):
    log = await open_log()
    writes = []
    engine = await log.database.write(lambda connection: connection.engine)
    event.listen(engine, "before_cursor_execute", lambda _, __, statement, *___: writes.append(statement))
    await asyncio.gather(*(log.readiness.check() for _ in range(50)))
    assert sum(each.startswith("INSERT INTO footlights_heartbeats") for each in writes) == 1

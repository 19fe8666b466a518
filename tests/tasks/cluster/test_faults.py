"""Real processes, on a PostgreSQL and a Redis of their own, meet each fault in mid-answer."""

import resource
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import httpx
import pytest

from tests.support.servers import eventually
from tests.support.services import execute
from tests.support.wire import Client, until
from tests.tasks.cluster.main.agent import root_agent
from tests.tasks.cluster.servers import program, replica
from tests.tasks.cluster.support import (
    AGENTS,
    HALF,
    NEVER_POLLS,
    WHOLE,
    Gate,
    assert_ended,
    outcomes,
    resume,
    task_path,
)


class Cluster(ExitStack):
    """Replicas on one database. They are kept from test to test, since each takes seconds to start."""

    def __init__(self, folder, database_url, **settings):
        super().__init__()
        self.url = database_url
        self._folder = folder
        self._settings = {"database_url": database_url, "lease_seconds": 3, "shutdown_seconds": 5} | settings
        self._clients = []

    def clients(self, count=2):
        """One for each replica, with its `process`. The dead are replaced."""
        self._clients = [client for client in self._clients if client.process.popen.poll() is None]
        starting = [
            replica(AGENTS, self._folder, **self._settings) for _ in range(count - len(self._clients))
        ]
        for process in starting:
            self.push(process)
        for process in starting:
            client = self.enter_context(Client(process.__enter__().origin))
            client.process = process
            self._clients.append(client)
        return self._clients

    def stored(self, gate):
        """A context's log and its ADK session."""
        key = f"(SELECT key FROM footlights_contexts WHERE id = '{gate.context}')"
        return [
            execute(self.url, f"SELECT * FROM {rows}")
            for rows in (
                f"footlights_events WHERE context = {key} ORDER BY position",
                f"footlights_session_events WHERE session_id = '{gate.context}' ORDER BY serial",
            )
        ]

    def sessions(self, condition, select="pid"):
        others = (
            "datname = current_database() AND backend_type = 'client backend' AND pid <> pg_backend_pid()"
        )
        return execute(self.url, f"SELECT {select} FROM pg_stat_activity WHERE {others} AND {condition}")

    @contextmanager
    def log_locked(self):
        """Holds up each transaction that appends, after it has locked its contexts."""
        command = [program("psql"), "--no-psqlrc", self.url]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as psql:
            print("BEGIN; LOCK footlights_events IN SHARE MODE;", file=psql.stdin, flush=True)
            assert [psql.stdout.readline() for _ in range(2)] == ["BEGIN\n", "LOCK TABLE\n"]
            yield


@pytest.fixture(scope="module")
def cluster(own_postgres, own_redis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with Cluster(folder, own_postgres.new_database(), redis_url=own_redis.url) as cluster:
        yield cluster


def readiness(client):
    return client.get(f"{client.origin}/readyz").status_code


def refusal(response):
    return response.status_code, response.json()["code"], "Retry-After" in response.headers


@contextmanager
def thawed_after(client):
    """Gives a function that freezes the replica until the block ends."""
    try:
        yield lambda: client.process.popen.send_signal(signal.SIGSTOP)
    finally:
        client.process.popen.send_signal(signal.SIGCONT)


def test_after_a_kill_a_task_goes_on_from_its_last_finished_step_unless_it_is_canceled(
    cluster, gate, tmp_path
):
    victim, survivor = cluster.clients()
    canceled = Gate(tmp_path)
    with gate.halfway(victim) as (seen, frames), canceled.halfway(victim) as (unwanted, _):
        victim.process.kill()
        with pytest.raises(httpx.TransportError):
            next(frames)
    survivor.post(f"{task_path(unwanted)}/cancel")
    gate.open()
    with resume(survivor, seen) as frames:
        assert_ended(survivor, [*seen, *frames], WHOLE, "completed")
    with resume(survivor, unwanted) as frames:
        assert outcomes([*unwanted, *frames]) == ["canceled"]
    assert gate.steps == ["prepare", "speak", "speak"]


@pytest.mark.parametrize("moment", ["at rest", "in a transaction", "in a statement"])
def test_a_replica_frozen_past_its_lease_writes_nothing_more(cluster, gate, tmp_path, moment):
    frozen, other = cluster.clients()
    bystander = Gate(tmp_path)
    with gate.halfway(frozen) as (seen, stale), bystander.halfway(other) as (unharmed, rest):
        with thawed_after(frozen) as freeze:
            if moment == "at rest":
                freeze()
                gate.open()
            else:
                if moment == "in a statement":
                    # A new connection must prepare its INSERT, and PostgreSQL has no timeout for after that.
                    cluster.sessions("true", select="pg_terminate_backend(pid, 5000)")
                with cluster.log_locked():
                    gate.open()
                    eventually(lambda: cluster.sessions("wait_event = 'relation'"))
                    freeze()
            with resume(other, seen) as frames:
                assert_ended(other, whole := [*seen, *frames], WHOLE, "completed")
            before = cluster.stored(gate)
        assert [*seen, *stale] == whole
        bystander.open()
        assert_ended(frozen, [*unharmed, *rest], WHOLE, "completed")
    assert Gate(tmp_path).say(frozen).messages == [WHOLE]
    assert all(before)
    assert cluster.stored(gate) == before


def test_streams_and_cancels_go_on_without_redis_and_wake_ups_return_with_it(
    cluster, own_redis, serve, tmp_path
):
    one, other = cluster.clients()
    deaf = serve(root_agent, database_url=cluster.url, redis_url=own_redis.url, **NEVER_POLLS)
    during, canceled, after = (Gate(tmp_path) for _ in range(3))

    def follow(gate, reader, fault):
        with gate.halfway(one) as (seen, _), resume(reader, seen[:-1]) as frames:
            until(frames, "content-delta")
            fault()
            gate.open()
            assert_ended(reader, [*seen, *frames], WHOLE, "completed")

    try:
        follow(during, other, own_redis.stop)
        with canceled.halfway(one) as (seen, frames):
            assert other.post(f"{task_path(seen)}/cancel").json()["status"] == "canceled"
            assert_ended(other, [*seen, *frames], HALF, "canceled")
        assert [readiness(one), readiness(other)] == [200, 200]
    finally:
        own_redis.stop()
        own_redis.start()
    follow(after, deaf, lambda: eventually(lambda: own_redis.subscribers() == 3))


def test_while_postgresql_is_down_nothing_is_sent_and_then_the_replicas_recover(cluster, own_postgres, gate):
    one, other = cluster.clients()
    logged = len(one.process.output)
    with gate.halfway(one) as (seen, frames), resume(other, seen) as elsewhere:
        own_postgres.stop()
        try:
            gate.open()
            eventually(lambda: "Could not write to the log" in one.process.output[logged:])
            assert [readiness(one), readiness(other)] == [503, 503]
            assert refusal(other.post("tasks", json=gate.body)) == (503, "store_unavailable", True)
        finally:
            own_postgres.start()
        assert_ended(one, [*seen, *frames], WHOLE, "completed")
        assert_ended(other, [*seen, *elsewhere], WHOLE, "completed")
    assert gate.say(other).messages == [WHOLE]


def test_the_first_request_after_postgresql_restarts_succeeds(cluster, own_postgres, gate):
    clients = cluster.clients()
    for _ in range(2):
        assert [gate.say(client).messages for client in clients] == [[WHOLE], [WHOLE]]
        own_postgres.stop()
        own_postgres.start()


def test_while_the_disk_is_full_nothing_is_sent_and_then_the_server_recovers(gate, tmp_path):
    with Cluster(tmp_path, f"sqlite:///{tmp_path}/footlights.db") as cluster:
        [client] = cluster.clients(1)
        pid, kind = client.process.popen.pid, resource.RLIMIT_FSIZE
        with gate.halfway(client) as (seen, frames):
            # Room for the server's own output, and none for the next page of the database.
            full = (tmp_path / "footlights.db-wal").stat().st_size
            limits = resource.prlimit(pid, kind)
            resource.prlimit(pid, kind, (full, limits[1]))
            gate.open()
            eventually(lambda: "Could not write to the log" in client.process.output)
            assert refusal(client.post("tasks", json=Gate(tmp_path).body)) == (503, "store_unavailable", True)
            assert client.get(task_path(seen)).status_code == 200
            eventually(lambda: readiness(client) == 503)
            resource.prlimit(pid, kind, limits)
            eventually(lambda: readiness(client) == 200)
            assert_ended(client, [*seen, *frames], WHOLE, "completed")


def test_after_sigterm_tasks_end_or_move_and_readers_resume_elsewhere(cluster, tmp_path):
    leaving, staying = cluster.clients()
    quick, slow, remote = (Gate(tmp_path) for _ in range(3))
    with (
        quick.halfway(leaving) as (finished, quick_rest),
        slow.halfway(leaving) as (cut, slow_rest),
        remote.halfway(staying) as (seen, _),
        resume(leaving, seen) as relayed,
    ):
        leaving.process.popen.terminate()
        eventually(lambda: readiness(leaving) == 503)
        assert refusal(leaving.post("tasks", json=Gate(tmp_path).body)) == (503, "shutting_down", True)
        quick.open()
        assert_ended(staying, [*finished, *quick_rest], WHOLE, "completed")
        cut += slow_rest
        seen += relayed
    assert (leaving.process.popen.wait(30), outcomes(seen)) == (0, [])
    with resume(staying, seen) as frames:
        remote.open()
        assert_ended(staying, [*seen, *frames], WHOLE, "completed")
    slow.open()
    with resume(staying, cut) as frames:
        assert_ended(staying, [*cut, *frames], WHOLE, "completed")
    assert slow.steps == ["prepare", "speak", "speak"]

"""`--workers` and `--reload`, and what the command logs and exports."""

import json
import os
import signal
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import httpx
import pytest
from fastapi import FastAPI, Request

from footlights import Settings
from footlights.cli.serve.sockets import listen
from tests.support.metrics import metric, outcomes
from tests.support.servers import COMMAND, Process, eventually, running
from tests.support.turns import refusal
from tests.support.wire import Client, task_body, until

AGENT = """
import os
from pathlib import Path
from google.adk.agents import Agent
from footlights.testing import Pause, ScriptedModel, user_text

def reply(request):
    if user_text(request) == "Wait":
        return [f"{os.getpid()} ", Pause(Path("go").exists), "done."]
    return f"{os.getpid()} {os.environ.get('GREETING')}"

root_agent = Agent(name="a", model=ScriptedModel(reply))
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "main").mkdir()
    (tmp_path / "main/agent.py").write_text(AGENT)
    return tmp_path / "main"


def ask(server, text="Hi"):
    """On a new connection: the worker's pid, and the rest of its answer."""
    with Client(server.origin) as client:
        client.timeout = 90
        pid, rest = client.say(text).messages[0].split()
    return int(pid), rest


@contextmanager
def waiting(server):
    with Client(server.origin) as client, client.live("POST", "tasks", json=task_body("Wait")) as frames:
        yield int(until(frames, "content-delta")[-1]["delta"]), frames


@contextmanager
def frozen(pid):
    """So that another worker takes the next connection."""
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def figures(server):
    """Running tasks, open streams and completed tasks, as whichever worker answers has them."""
    with Client(server.origin) as client:
        return metric(client, "running_tasks"), metric(client, "open_streams"), outcomes(client)[0]


def is_closed(server):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", httpx.URL(server.origin).port)) != 0


@pytest.mark.timeout(240)
def test_workers_share_a_port_are_replaced_and_drain_together(folder, tmp_path, postgres_url, redis_url):
    (folder / ".env").write_text(
        f"FOOTLIGHTS_DATABASE_URL={postgres_url}\nFOOTLIGHTS_REDIS_URL={redis_url}\n"
        "FOOTLIGHTS_LEASE_SECONDS=120\nFOOTLIGHTS_SHUTDOWN_SECONDS=120\nFOOTLIGHTS_MAX_TASKS=2"
    )
    with Process("serve", "main", "--workers", 2, cwd=tmp_path) as server:
        with waiting(server) as (survivor, frames), ExitStack() as stack:
            with frozen(survivor):
                doomed, _ = ask(server)
                eventually(lambda: figures(server) == (1, 1, 1))
                with waiting(server):
                    assert figures(server) == (2, 2, 1)
                    with Client(server.origin) as client:
                        assert refusal(client.post("tasks", json=task_body("Hi"))) == (503, "too_many_tasks")
                    os.kill(doomed, signal.SIGKILL)
                eventually(lambda: "Starting another" in server.output)
                ask(server)
                eventually(lambda: figures(server) == (1, 1, 2))
                replacement, other_frames = stack.enter_context(waiting(server))
            server.popen.terminate()
            eventually(lambda: server.output.count("Stopping once") == 2)
            assert httpx.get(f"{server.origin}/readyz", trust_env=False).status_code == 503
            (tmp_path / "go").touch()
            assert [list(each)[-1].kind for each in (frames, other_frames)] == ["task-complete"] * 2
        assert server.popen.wait(60) == 0
    assert len({survivor, doomed, replacement}) == 3
    assert server.output.count("Footlights is at") == 1
    assert is_closed(server)


@pytest.mark.parametrize("missing", ["FOOTLIGHTS_DATABASE_URL", "FOOTLIGHTS_REDIS_URL"])
def test_workers_are_refused_without_postgresql_and_redis(folder, tmp_path, missing):
    urls = {
        "FOOTLIGHTS_DATABASE_URL": "postgresql://127.0.0.1:1/x",
        "FOOTLIGHTS_REDIS_URL": "redis://127.0.0.1:1",
    }
    command = [COMMAND, "serve", "main", "--workers", "2"]
    env = os.environ | urls | {missing: ""}
    result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert result.stderr.startswith("Error: --workers needs PostgreSQL and Redis")


@pytest.mark.timeout(240)
def test_reload_follows_edits_survives_broken_ones_and_leaves_no_worker_behind(folder, tmp_path):
    (folder / ".env").write_text("GREETING=old")
    env = {"FOOTLIGHTS_SHUTDOWN_SECONDS": "600"}
    with Process("serve", "main", "--reload", cwd=tmp_path, env=env) as server:
        assert ask(server)[1] == "old"
        with waiting(server) as (_, frames):
            (folder / "agent.py").write_text("def broken(")
            assert all(
                frame.data.get("status") != "failed" for frame in frames
            )  # It is left for the next worker.
        eventually(lambda: "SyntaxError" in server.output, 90)
        with Client(server.origin) as client:
            assert client.post("tasks", json=task_body("Hi")).json()["code"] == "pipeline_not_loaded"

        (folder / ".env").write_text("FOOTLIGHTS_LOG_LEVEL=loud")
        (folder / "agent.py").write_text(AGENT)
        eventually(lambda: "Waiting for an edit" in server.output, 90)
        (folder / ".env").write_text("GREETING=new")
        assert ask(server)[1] == "new"
    eventually(lambda: is_closed(server))


def test_the_command_logs_json_and_exports_spans_without_message_text(folder, tmp_path):
    collector, exported = FastAPI(), []

    @collector.post("/v1/{signal_name}")
    async def collect(request: Request):
        exported.append(await request.body())

    with running(collector) as origin:
        env = {"OTEL_EXPORTER_OTLP_ENDPOINT": origin, "no_proxy": "*", "GREETING": "PRIVATE"}
        with Process("serve", "main", cwd=tmp_path, env=env) as server:
            ask(server, "PRIVATE")
            server.popen.terminate()
            assert server.popen.wait(60) == 0
    lines = [json.loads(line) for line in server.output.splitlines() if line.startswith("{")]
    [end] = (line for line in lines if line["message"] == "Run ended.")
    sent = b"".join(exported)
    assert all(each.encode() in sent for each in (end["task_id"], "run main", "adk_fluent.visibility"))
    assert b"PRIVATE" not in sent + server.output.encode()


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="Only Linux has TCP_USER_TIMEOUT.")
def test_connections_give_up_on_a_client_that_reads_nothing():
    with (
        listen(Settings(port=0, stall_seconds=7)) as listener,
        socket.create_connection(listener.getsockname()),
        listener.accept()[0] as accepted,
    ):
        assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 7000

"""A server that is stopped or killed in the middle of an answer."""

import signal

import httpx
import pytest

from tests.support.servers import Process, eventually
from tests.support.wire import Client, task_body, until
from tests.tasks.cluster.support import text

# Asked to wait for a file, it stops in mid-sentence until that file exists.
AGENT = """
from pathlib import Path
from google.adk.agents import Agent
from footlights.testing import Pause, ScriptedModel, user_text

def reply(request):
    if user_text(request).startswith("Wait for "):
        return ["One two three ", Pause(Path(user_text(request).split()[-1]).exists), "four."]
    return "I remember: " + request.contents[0].parts[0].text

root_agent = Agent(name="counter", model=ScriptedModel(reply, delay=0.05))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "main").mkdir()
    (tmp_path / "main/agent.py").write_text(AGENT)
    return lambda **env: Process("serve", "main", cwd=tmp_path, env=env)


def waiting(client, file):
    return client.live("POST", "tasks", json=task_body(f"Wait for {file}", file))


def outcomes(frames):
    ends = [frame for frame in frames if frame.kind in ("task-complete", "task-status")]
    return [status for frame in ends if (status := frame.data.get("status", "completed")) != "working"]


def wait_until_draining(server):
    eventually(lambda: httpx.get(f"{server.origin}/readyz", trust_env=False).status_code == 503)


def test_after_sigterm_a_reply_finishes_here_or_after_the_restart(start, tmp_path):
    with (
        start(FOOTLIGHTS_SHUTDOWN_SECONDS="3") as server,
        Client(server.origin) as client,
        waiting(client, "soon") as soon,
        waiting(client, "never") as never,
    ):
        finished, moved = until(soon, "content-delta"), until(never, "content-delta")
        server.popen.terminate()
        wait_until_draining(server)
        assert client.post("tasks", json=task_body("Hi")).status_code == 503
        (tmp_path / "soon").touch()
        finished += soon
        moved += never
        assert server.popen.wait(30) == 0
    assert (text(finished), outcomes(finished)) == ("One two three four.", ["completed"])
    assert outcomes(moved) == []

    (tmp_path / "never").touch()
    with start() as server, Client(server.origin) as client:
        moved += client.replay(f"tasks/{moved[0]['taskId']}/stream", after=moved[-1].id)
        assert (text(moved), outcomes(moved)) == ("One two three four.", ["completed"])
        for frames in (finished, moved):
            assert client.replay(f"tasks/{frames[0]['taskId']}/stream") == frames


def test_a_second_ctrl_c_does_not_wait(start):
    with (
        start(FOOTLIGHTS_SHUTDOWN_SECONDS="600") as server,
        Client(server.origin) as client,
        waiting(client, "never") as frames,
    ):
        until(frames, "content-delta")
        server.popen.send_signal(signal.SIGINT)
        wait_until_draining(server)
        server.popen.send_signal(signal.SIGINT)
        assert server.popen.wait(30) == 130
    assert "Traceback" not in server.output


def test_after_a_kill_the_stream_resumes_and_the_task_goes_on(start, tmp_path):
    with start() as server, Client(server.origin) as client, waiting(client, "never") as frames:
        seen = until(frames, "content-delta")
        received = list(seen)
        while text(received) != "One two three ":
            received += until(frames, "content-delta")
        server.kill()

    (tmp_path / "never").touch()
    with start() as server, Client(server.origin) as client:
        path = f"tasks/{seen[0]['taskId']}/stream"
        resumed = client.replay(path, after=seen[-1].id)
        whole = client.replay(path)
        assert [*seen, *resumed] == whole
        assert whole[: len(received)] == received
        assert (text(whole), outcomes(whole)) == ("One two three four.", ["completed"])
        assert client.say("And now?", "never").messages == ["I remember: Wait for never"]

"""Resuming, stopping, heartbeats and slow readers."""

import asyncio
import json
import socket
import threading
from contextlib import asynccontextmanager
from pathlib import Path

import httpx
import pytest
from fastapi import FastAPI
from sse_starlette import EventSourceResponse

from footlights import Gateway, Pipeline, Settings
from footlights.server.sse import EventStream, once
from footlights.testing import Call, Pause, Thought
from tests.support.agents import agent, parallel, sequence
from tests.support.servers import COMMAND, Process, eventually, running
from tests.support.wire import Client, Stream, run_body, task_body, until


def gated(name="a"):
    """An agent that stops in mid-sentence until it is told to go on."""
    gate = threading.Event()
    return agent(name, ["Seen ", Pause(gate.is_set), "unseen."], "Next turn."), gate


def status(client, task):
    return client.get(f"tasks/{task}").json()["status"]


def busy_pipeline():
    speakers = parallel(agent("b", [Thought("Hm hm."), "One two."]), agent("c", "Three four."))
    return sequence(agent("a"), speakers)


def test_a_task_resumes_from_every_frame_with_no_gap_or_repeat(serve):
    client = serve(busy_pipeline())
    live = client.say()
    path = f"tasks/{live[0]['taskId']}/stream"
    assert client.replay(path).raw == live.raw
    for index, frame in enumerate(live[:-1]):
        assert client.replay(path, after=frame.id) == live[index + 1 :]
    assert client.get(path, headers={"Last-Event-ID": live[-1].id}).status_code == 204


def test_a_run_resumes_from_every_frame_and_calls_no_model_again(serve):
    root = busy_pipeline()
    client = serve(root)
    body = run_body("Hi")
    live = Stream(client.post("agui", json=body))
    assert Stream(client.post("agui", json=body)).raw == live.raw
    for index, frame in enumerate(live):
        assert (
            Stream(client.post("agui", json=body, headers={"Last-Event-ID": frame.id})) == live[index + 1 :]
        )
    assert len(root.sub_agents[0].model.requests) == 1


def test_a_long_task_replays_the_same_from_the_database(serve):
    words = " ".join(map(str, range(700)))
    client = serve(agent("a", words))
    live = client.say()
    assert live.messages == [words]
    assert client.replay(f"tasks/{live[0]['taskId']}/stream").raw == live.raw


def test_a_context_stream_stays_open_across_tasks_and_resumes(serve):
    client = serve(agent("a"))
    first = client.say(context="a/b c")
    with client.live("GET", "contexts/a%2Fb%20c/stream", headers={"Last-Event-ID": first[2].id}) as frames:
        assert until(frames, "task-complete") == first[3:]
        second = client.say(context="a/b c")
        assert until(frames, "task-complete") == second


def test_a_looopy_task_outlives_its_connection(serve):
    root, gate = gated()
    client = serve(root)
    with client.live("POST", "tasks", json=task_body("Hi")) as frames:
        seen = until(frames, "content-delta")
    gate.set()
    rest = client.replay(f"tasks/{seen[0]['taskId']}/stream", after=seen[-1].id)
    assert (rest.messages, rest[-1]["content"]) == (["unseen."], "Seen unseen.")


def test_asking_for_json_gives_202_and_a_task_to_poll(serve):
    client = serve(agent("a", "Done."))
    response = client.post("tasks", json=task_body("Hi"), headers={"Accept": "application/json"})
    assert response.status_code == 202
    eventually(lambda: status(client, response.json()["taskId"]) == "completed")
    assert client.get(client.origin + response.headers["location"]).json()["content"] == "Done."


def test_a_busy_context_refuses_a_second_message_and_the_first_is_unharmed(serve):
    root, gate = gated()
    client = serve(root)
    with client.live("POST", "tasks", json=task_body("Hi", "c")) as frames:
        until(frames, "content-delta")
        refused = client.post("tasks", json=task_body("Again", "c"))
        assert (refused.status_code, refused.json()["code"]) == (409, "context_busy")
        assert [frame["code"] for frame in client.agui(thread="c")] == ["context_busy"]
        gate.set()
        assert list(frames)[-1]["content"] == "Seen unseen."


def test_a_context_is_free_the_moment_its_stream_ends(serve):
    client = serve(agent("a"))
    assert all(client.say(context="c")[-1].kind == "task-complete" for _ in range(20))


def test_cancel_ends_the_stream_and_is_harmless_twice(serve):
    client = serve(sequence(gated()[0]))
    with client.live("POST", "tasks", json=task_body("Hi")) as frames:
        task = until(frames, "content-delta")[0]["taskId"]
        assert [client.post(f"tasks/{task}/cancel").json()["status"] for _ in "12"] == ["canceled"] * 2
        last = list(frames)[-1]
    assert (last["taskId"], last["status"]) == (task, "canceled")
    assert client.post(f"tasks/{client.say()[0]['taskId']}/cancel").json()["code"] == "task_ended"


def test_stop_ends_generation_and_leaves_no_unseen_remainder(serve):
    root, gate = gated()
    client = serve(root)
    with client.live("POST", "agui", json=run_body("Hi", "c")) as frames:
        task = until(frames, "TEXT_MESSAGE_CONTENT")[0]["metadata"]["taskId"]
    eventually(lambda: status(client, task) == "canceled")
    gate.set()
    assert client.agui("More", thread="c").messages == ["Next turn."]
    assert client.replay(f"tasks/{task}/stream").messages == ["Seen "]
    assert "unseen" not in str(root.model.requests[-1].contents)


@pytest.mark.parametrize(
    ("config", "query"), [({"on_disconnect": "continue"}, ""), ({}, "on_disconnect=Continue")]
)
def test_with_continue_a_dropped_run_goes_on_and_a_joiner_never_cancels(serve, config, query):
    root, gate = gated()
    client = serve(Pipeline(root, **config))
    body = run_body("Hi")
    for path in (f"agui?{query}", "agui?on_disconnect=cancel"):
        with client.live("POST", path, json=body) as frames:
            seen = until(frames, "TEXT_MESSAGE_CONTENT")
    with client.live("POST", "agui", json=body, headers={"Last-Event-ID": seen[-1].id}) as frames:
        gate.set()
        rest = list(frames)
    assert (rest[0]["delta"], rest[-1]["outcome"]) == ("unseen.", {"type": "success"})


def test_pings_hold_an_idle_line_and_proxies_are_told_not_to_buffer(serve):
    pinged = threading.Event()

    def slow():
        return {"pinged": pinged.wait(10)}

    client = serve(agent("a", Call("slow"), "Done.", tools=[slow]), heartbeat_seconds=0.02)
    raw = ""
    with client.stream("POST", "agui", json=run_body("Hi")) as response:
        for chunk in response.iter_text():
            raw += chunk
            if "\n\n: ping\n\n" in raw.partition("TOOL_CALL_END")[2]:
                pinged.set()
    assert pinged.is_set()
    assert "\r" not in raw
    assert response.headers["x-accel-buffering"] == "no"
    assert "no-transform" in response.headers["cache-control"]


def test_a_stalled_client_is_dropped_and_passers_by_leave_nothing_behind(serve):
    loops = []

    def flood(request):
        loops.append(asyncio.get_running_loop())
        return "Hello." if len(loops) == 1 else ["x" * 500_000 + " "] * 40 + [Pause(60)]

    client = serve(agent("a", flood), stall_seconds=0.2, heartbeat_seconds=0.1)
    client.say(context="idle")
    client.get("tasks/none")
    resting = len(asyncio.all_tasks(loops[0]))

    body = json.dumps(run_body("Hi", "c"))
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stuck.connect(("127.0.0.1", httpx.URL(client.origin).port))
        head = f"POST /pipelines/main/agui HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
        stuck.sendall((head + body).encode())
        eventually(lambda: len(loops) == 2)
        for _ in range(200):
            with client.live("GET", "contexts/idle/stream") as frames:
                next(frames)
        eventually(lambda: len(asyncio.all_tasks(loops[0])) <= resting)

    with client.live("GET", "contexts/c/stream") as frames:
        next(frame for frame in frames if frame.data.get("status") == "canceled")


async def test_a_client_that_stalls_at_the_very_end_is_dropped_too():
    sent, dropped = [], []

    async def never():
        await asyncio.Future()

    async def send(message):
        sent.append(message.get("body"))
        if message.get("more_body") is False:
            await never()

    response = EventStream(once(b"data: 1\n\n"), Settings(stall_seconds=0.01), lambda: dropped.append(True))
    await response({"type": "http", "method": "GET"}, never, send)

    assert isinstance(response, EventSourceResponse)
    assert (sent, dropped) == ([None, b"data: 1\n\n", b""], [True])


SLOW_APP = """
from footlights import Agent, Gateway
from footlights.testing import Pause, ScriptedModel

app = Gateway({"main": Agent("a", ScriptedModel(["One ", Pause(1.5), "two."]))})
"""


def test_under_plain_uvicorn_a_reply_outlasts_sigterm_and_an_open_stream_then_ends(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_APP)
    uvicorn = str(Path(COMMAND).with_name("uvicorn"))
    with Process("slow:app", cwd=tmp_path, command=uvicorn) as server, Client(server.origin) as client:
        client.post("tasks", json=task_body("Hi", "c"), headers={"Accept": "application/json"})
        with client.live("GET", "contexts/c/stream") as frames:
            until(frames, "content-delta")
            server.popen.terminate()
            assert list(frames)[-1]["content"] == "One two."
        server.popen.wait(30)


@pytest.mark.parametrize("with_lifespan", [True, False])
def test_the_gateway_works_mounted_in_another_app(database_url, with_lifespan):
    gateway = Gateway({"main": agent("a", "Mounted.")}, settings=Settings(database_url=database_url))

    @asynccontextmanager
    async def nothing(app):
        yield

    app = FastAPI(lifespan=gateway.lifespan if with_lifespan else nothing)
    app.mount("/ai", gateway)
    with running(app) as origin, Client(f"{origin}/ai") as client:
        assert client.say().messages == client.agui().messages == ["Mounted."]
        accepted = client.post("tasks", json=task_body("Hi"), headers={"Accept": "application/json"})
        assert client.get(origin + accepted.headers["location"]).is_success

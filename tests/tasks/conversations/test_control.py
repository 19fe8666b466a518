"""Stop, busy contexts, time limits and retries."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from footlights import Pipeline, loop_until, step
from footlights.testing import Call, Finish, Pause, tool_results, user_text
from tests.support.agents import agent, chain, parallel, sequence
from tests.support.servers import eventually
from tests.support.wire import Stream, task_body, until, user_message
from tests.tasks.conversations.support import Tally, Thread


@pytest.mark.parametrize("wrap", [lambda a: a, sequence, step])
def test_stop_keeps_what_was_shown_for_the_history_and_the_model(serve, wrap):
    root = agent("a", ["Once upon ", Pause(60), "a time."], "Go on?")
    thread = Thread(serve(wrap(root)))
    thread.messages.append(user_message("A story"))
    with thread.client.live("POST", "agui", json=thread.body()) as frames:
        seen = until(frames, "TEXT_MESSAGE_CONTENT") + until(frames, "TEXT_MESSAGE_CONTENT")
    for frame in seen:
        thread.apply(frame)
    task = seen[0]["metadata"]["taskId"]
    eventually(lambda: thread.client.get(f"tasks/{task}").json()["status"] == "canceled")
    thread.say("Why stop?")
    thread.edit(2, "Why stop?")
    assert [content.parts[0].text for content in root.model.requests[-1].contents] == [
        "A story",
        "Once upon ",
        "Why stop?",
    ]
    thread.assert_reloads_the_same()


@pytest.mark.parametrize("wrap", [lambda a: a, sequence, chain])
def test_stop_cancels_an_async_tool_and_the_next_turn_works(serve, wrap):
    started, cancelled = threading.Event(), threading.Event()

    async def wait():
        started.set()
        try:
            await asyncio.sleep(60)
        finally:
            cancelled.set()

    client = serve(wrap(agent("a", Call("wait"), "Here.", tools=[wait])))
    with client.live("POST", "tasks", json=task_body("Hi", "c")) as frames:
        task = until(frames, "tool-start")[0]["taskId"]
        assert started.wait(10)
        client.post(f"tasks/{task}/cancel")
        assert cancelled.is_set()
        assert until(frames, "tool-complete")[-1]["success"] is False
    assert client.say(context="c").messages == ["Here."]


def test_a_message_straight_after_stop_waits_for_the_task_to_unwind(serve):
    started, unwinding = threading.Event(), threading.Event()

    async def wait():
        started.set()
        try:
            await asyncio.sleep(60)
        finally:
            unwinding.set()
            await asyncio.sleep(0.3)

    client = serve(agent("a", Call("wait"), "Here.", tools=[wait]))
    with ThreadPoolExecutor() as pool, client.live("POST", "tasks", json=task_body("Hi", "c")) as frames:
        task = until(frames, "tool-start")[0]["taskId"]
        assert started.wait(10)
        pool.submit(client.post, f"tasks/{task}/cancel")
        assert unwinding.wait(10)
        assert client.say(context="c").messages == ["Here."]


def test_a_blocking_tool_stalls_nobody_and_can_be_stopped(serve):
    release = threading.Event()

    def block():
        release.wait(60)

    client = serve(agent("a", lambda r: Call("block") if user_text(r) == "Block" else "Free.", tools=[block]))
    with client.live("POST", "tasks", json=task_body("Block")) as frames:
        task = until(frames, "tool-start")[0]["taskId"]
        assert client.say().messages == ["Free."]
        assert client.post(f"tasks/{task}/cancel").json()["status"] == "canceled"
    release.set()


@pytest.mark.parametrize(
    ("on_busy", "first_ends"), [("enqueue", "task-complete"), ("Interrupt", "task-status")]
)
def test_a_second_message_waits_its_turn_or_interrupts(serve, on_busy, first_ends):
    gate = threading.Event()
    client = serve(agent("a", ["First ", Pause(gate.is_set), "ends."], "Second."), on_busy=on_busy)
    with ThreadPoolExecutor() as pool, client.live("POST", "tasks", json=task_body("One", "c")) as frames:
        until(frames, "content-delta")
        second = pool.submit(client.agui, "Two", "c")
        if on_busy == "enqueue":
            with pytest.raises(TimeoutError):
                second.result(0.3)
            gate.set()
        assert (list(frames)[-1].kind, second.result().messages) == (first_ends, ["Second."])


def test_of_many_at_once_one_runs_and_the_same_run_is_joined(serve):
    gate = threading.Event()
    root = agent("a", [Pause(gate.is_set), "Once."])
    thread = Thread(serve(root))
    body = thread.body(messages=[user_message("Hi")])
    with ThreadPoolExecutor(6) as pool:
        runs = [pool.submit(thread.client.post, "agui", json=body) for _ in range(6)]
        eventually(lambda: root.model.requests)
        gate.set()
    assert [Stream(run.result()).messages for run in runs] == [["Once."]] * 6
    assert len(root.model.requests) == 1


def test_a_task_has_a_time_limit(serve):
    client = serve(Pipeline(agent("a", Pause(60), "In time."), task_seconds=1))
    failed = client.say(context="c")[-1]
    assert (failed["metadata"]["code"], failed["metadata"]["retryable"]) == ("timeout", True)
    assert Stream(client.post(f"tasks/{failed['taskId']}/retry")).messages == ["In time."]


@pytest.mark.parametrize("fault", [OSError("down"), Finish("SAFETY"), Call("explode")])
@pytest.mark.parametrize(
    "shape",
    [
        sequence,
        chain,
        lambda a, b, c: chain(sequence(a, b), c),
        lambda a, b, c: sequence(parallel(a, b), c),
        lambda a, b, c: step(a) >> loop_until(lambda _: True, b) >> c,
    ],
)
def test_a_retry_goes_on_from_the_node_that_failed(serve, shape, fault):
    tally = Tally()

    def explode():
        tally["explode"] += 1
        return 1 / (tally["explode"] - 1)

    def root():
        def script(request):
            if tool_results(request) or (tally["flaky"] and not isinstance(fault, Call)):
                tally["mended"] += 1
                return "Mended."
            tally["flaky"] += 1
            return [Pause(0.05), fault]

        return shape(tally.speaker("before"), agent("flaky", script, tools=[explode]), tally.speaker("after"))

    failed = serve(root()).say()[-1]
    client = serve(root())
    retried = Stream(client.post(f"tasks/{failed['taskId']}/retry"))
    assert (retried.messages, retried[-1].kind) == (["after speaks."], "task-complete")
    assert (tally["before"], tally["mended"], tally["after"]) == (1, 1, 1)
    assert tally["explode"] == (2 if isinstance(fault, Call) else 0)
    assert retried[0]["taskId"] != failed["taskId"]
    assert client.get(f"tasks/{failed['taskId']}").json()["status"] == "failed"
    for task in (failed, retried[0]):
        assert client.post(f"tasks/{task['taskId']}/retry").json()["code"] == "not_retryable"


def test_a_lone_agent_whose_tool_raised_can_be_retried(serve):
    results = iter([0, 1])

    def divide():
        return {"share": 1 / next(results)}

    client = serve(agent("a", lambda r: "Shared." if tool_results(r) else Call("divide"), tools=[divide]))
    assert Stream(client.post(f"tasks/{client.say()[0]['taskId']}/retry")).messages == ["Shared."]


def test_a_retry_still_has_the_draft_that_the_first_attempt_made(serve):
    attempts = []

    def save():
        attempts.append(1)
        if len(attempts) == 1:
            raise OSError

    client = serve(chain(agent("writer", "Draft.", "Wrong."), save))
    assert Stream(client.post(f"tasks/{client.say()[0]['taskId']}/retry")).messages == ["Draft."]

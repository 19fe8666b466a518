"""Two gateways on one database serve one conversation."""

import threading
import time
from itertools import cycle

from footlights.testing import Call, Pause, tool_results, user_text
from tests.support.agents import agent
from tests.support.servers import eventually
from tests.support.wire import task_body, until, user_message
from tests.tasks.conversations.ordering import StrictThread, assert_in_order
from tests.tasks.conversations.test_client_tools import PAINT
from tests.tasks.conversations.test_history import counter, read


def echo():
    return agent("echo", lambda request: f"Re: {user_text(request)}")


def test_a_second_message_gets_the_busy_reply_on_either_replica(serve):
    gate = threading.Event()
    root = agent("a", ["First ", Pause(gate.is_set), "ends."])
    one, other = serve(root), serve(root)
    thread = StrictThread(one)
    thread.messages.append(user_message("One"))
    with one.live("POST", "agui", json=thread.body()) as frames:
        seen = until(frames, "TEXT_MESSAGE_CONTENT")
        for client in (one, other):
            refused = client.post("tasks", json=task_body("Two", thread.id))
            assert refused.status_code == 409
            assert [frame["code"] for frame in client.agui("Two", thread.id)] == [refused.json()["code"]]
        gate.set()
        seen += frames
    assert_in_order(seen)
    assert [message["content"] for message in thread.stored()] == ["One", "First ends."]
    assert (seen[-1]["outcome"], len(root.model.requests)) == ({"type": "success"}, 1)


def test_turn_four_reaches_a_replica_that_is_new_to_the_thread(serve):
    thread, root = StrictThread(serve(echo())), echo()
    for text in "123":
        thread.say(text)
    thread.client = serve(root)
    assert thread.say("4").messages == ["Re: 4"]
    assert list(map(read, root.model.requests)) == [["1", "Re: 1", "2", "Re: 2", "3", "Re: 3", "4"]]
    thread.assert_reloads_the_same()


def test_a_result_may_go_to_the_other_replica_the_instant_the_stream_ends(serve):
    measured = []

    def measure():
        measured.append(1)

    def script(request):
        done = tool_results(request)
        return "Painted." if "paint" in done else Call("paint" if done else "measure")

    one, other = (serve(agent("a", script, tools=[measure])) for _ in range(2))
    thread, replicas = StrictThread(one, tools=[PAINT]), cycle([(one, other), (other, one)])
    for _ in range(10):
        asking, thread.client = next(replicas)
        thread.messages.append(user_message("Paint it"))
        with asking.live("POST", "agui", json=thread.body()) as frames:
            for frame in until(frames, "RUN_FINISHED"):
                thread.apply(frame)
            thread.result(*frame["outcome"]["pendingToolCallIds"], "done")
            assert thread.run().messages == ["Painted."]
    assert len(measured) == 10
    thread.assert_reloads_the_same()


def test_a_day_of_idleness_deletes_nothing(serve, monkeypatch):
    thread, root = StrictThread(serve(echo())), echo()
    thread.id, thread.state = "0B9E6F0C-3C55-4D0E-9A57-6F1F6C1D2E3A", {"theme": "dark"}
    thread.say("Monday")
    now, readings = time.time, []
    monkeypatch.setattr(time, "time", lambda: readings.append(1) or now() + 25 * 3600)
    thread.client = serve(root, lease_seconds=2)
    readings.clear()
    eventually(lambda: len(readings) > 5)  # Housekeeping has seen the new date.
    thread.assert_reloads_the_same()
    thread.say("Tuesday")
    assert read(root.model.requests[0]) == ["Monday", "Re: Monday", "Tuesday"]


def test_the_first_request_to_a_new_gateway_may_be_for_the_history(serve):
    thread = StrictThread(serve(counter()))
    thread.say("One")
    thread.client = serve(counter())
    thread.assert_reloads_the_same()
    assert [each["role"] for each in thread.messages] == [
        "user",
        "reasoning",
        "assistant",
        "tool",
        "assistant",
    ]

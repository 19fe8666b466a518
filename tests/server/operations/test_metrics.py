import threading

from google.adk.tools import FunctionTool

from footlights.testing import Call, Pause, Thought
from tests.support.agents import agent, sequence
from tests.support.metrics import metric, outcomes
from tests.support.servers import eventually
from tests.support.wire import task_body, until


def test_each_gateway_counts_its_own_outcomes(serve):
    def pay():
        return "paid"

    tool = FunctionTool(pay, require_confirmation=True)
    client, other = serve(agent("a", "Hi.", RuntimeError(), Call("pay"), tools=[tool])), serve(agent("b"))
    *_, waiting = (client.say() for _ in range(3))
    assert outcomes(client) == [1, 1, 1, 0]
    client.post(f"tasks/{waiting[0]['taskId']}/cancel")
    assert outcomes(client) == [1, 1, 1, 1]
    assert outcomes(other) == [0, 0, 0, 0]


def test_the_first_token_is_the_first_that_the_user_gets(serve):
    speak, finish = threading.Event(), threading.Event()
    speaker = agent("speaker", [Thought("Hm."), Pause(speak.is_set), "One ", Pause(finish.is_set), "two."])
    client = serve(sequence(agent("hidden"), speaker))
    with client.live("POST", "tasks", json=task_body("Hi")) as frames:
        until(frames, "thought-stream")
        assert metric(client, "first_token_seconds_count", pipeline="main") == 0
        speak.set()
        until(frames, "content-delta")
        assert metric(client, "first_token_seconds_count", pipeline="main") == 1
        assert (metric(client, "running_tasks"), metric(client, "open_streams")) == (1, 1)
        finish.set()
        list(frames)
    eventually(lambda: metric(client, "running_tasks") == metric(client, "open_streams") == 0)


def test_the_log_delay_is_not_sampled_for_each_token(serve):
    client = serve(agent("a", "word " * 200))
    client.say()
    assert metric(client, "log_delay_seconds_count") == 3
    assert metric(client, "log_delay_seconds_sum") > 0


def test_metrics_need_a_credential_where_anything_does(serve):
    client = serve(agent("a"), api_keys="ada:a-long-key")
    url = f"{client.origin}/metrics"
    assert client.get(url).status_code == 401
    assert client.get(url, headers={"Authorization": "Bearer a-long-key"}).status_code == 200

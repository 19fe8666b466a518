"""The rate limit, and the limits that workers share."""

import threading
import time
from contextlib import ExitStack

import pytest

from footlights import Settings
from footlights.server.gateway import WorkerGateway
from footlights.tasks.tally import Tally
from footlights.testing import Pause
from tests.support.agents import agent
from tests.support.metrics import metric
from tests.support.servers import running
from tests.support.turns import ADA, BOB, KEYS, PROTOCOLS, refusal, turn_body
from tests.support.wire import Client, task_body

JSON = {"Accept": "application/json"}


def until_refused(request, most=1000):
    """How many were taken, and the refusal."""
    for taken in range(most):
        if (response := request()).status_code == 429:
            return taken, response
    return most, None


def test_a_user_who_sends_too_fast_can_still_read_resume_and_stop(serve):
    client = serve(agent("a", Pause(60)), api_keys=KEYS, max_user_rate=2, shutdown_seconds=0)
    task, _ = (client.post("tasks", json=task_body("Hi"), headers=ADA | JSON).json()["taskId"] for _ in "12")
    for protocol in PROTOCOLS:
        refused = client.post(protocol, json=turn_body(protocol), headers=ADA)
        assert refusal(refused) == (429, "rate_limited")
        assert 1 < int(refused.headers["retry-after"]) <= 30
    assert len(client.get("contexts", headers=ADA).json()) == 2
    assert client.post(f"tasks/{task}/cancel", headers=ADA).json()["status"] == "canceled"
    assert client.get(f"tasks/{task}/stream", headers=ADA).status_code == 200
    assert client.post("tasks", json=task_body("Hi"), headers=BOB | JSON).status_code == 202


def test_reconnecting_uses_up_nothing_else_and_retry_after_is_long_enough(serve):
    client = serve(agent("a"), api_keys=KEYS, max_user_tasks=1)
    client.headers.update(ADA)
    taken, refused = until_refused(lambda: client.get("ai-sdk/c/stream"))
    assert taken >= 100
    assert client.say().messages == ["a speaks."]
    time.sleep(int(refused.headers["retry-after"]))
    assert client.get("ai-sdk/c/stream").status_code == 204


@pytest.mark.parametrize(
    ("settings", "taken"),
    [({}, 150), ({"api_keys": KEYS, "max_user_rate": 0}, 150), ({"max_user_rate": 3}, 3)],
)
def test_callers_who_are_not_told_apart_are_limited_only_on_request(serve, settings, taken):
    client = serve(agent("a"), max_user_tasks=1, **settings)
    assert until_refused(lambda: client.get(f"{client.origin}/pipelines", headers=ADA), 150)[0] == taken
    assert client.get(f"{client.origin}/readyz").is_success


@pytest.mark.parametrize(
    ("limit", "code"),
    [("tasks", "too_many_user_tasks"), ("streams", "too_many_user_streams"), ("rate", "rate_limited")],
)
def test_a_users_limits_hold_over_workers(database_url, limit, code):
    go, tally = threading.Event(), Tally.new(2)
    settings = Settings(database_url=database_url, api_keys=KEYS, **{f"max_user_{limit}": 1})
    with ExitStack() as stack:

        def worker(number):
            root = agent("a", [Pause(go.is_set), "Done."])
            gateway = WorkerGateway(tally.for_new_worker(number), {"main": root}, settings=settings)
            return stack.enter_context(Client(stack.enter_context(running(gateway)), headers=ADA))

        one, other = worker(0), worker(1)
        stack.callback(go.set)
        with one.live("POST", "tasks", json=task_body("Hi")):
            assert refusal(other.post("tasks", json=task_body("Hi"))) == (429, code)
            with other.live("POST", "tasks", json=task_body("Hi"), headers=BOB):
                assert metric(one, "running_tasks") == 2

"""Any replica serves a task that runs on another. These never poll, so all news comes through Redis."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from footlights import Settings
from footlights.store.service import Store
from footlights.testing import Call, tool_results
from tests.support.agents import agent
from tests.support.servers import eventually
from tests.support.services import execute
from tests.support.wire import Stream, until
from tests.tasks.cluster.main.agent import root_agent
from tests.tasks.cluster.support import HALF, NEVER_POLLS, WHOLE, assert_ended, resume, task_path
from tests.tasks.conversations.support import YES, Tally, Thread, answer
from tests.tasks.conversations.test_client_tools import PAINT


@pytest.fixture
def database_url(postgres_url):
    return postgres_url


@pytest.fixture
def pair(serve, own_redis):
    def start(root=root_agent, **settings):
        eventually(lambda: own_redis.subscribers() == 0)
        clients = [serve(root, redis_url=own_redis.url, **NEVER_POLLS, **settings) for _ in range(2)]
        eventually(lambda: own_redis.subscribers() == 2)
        return clients

    return start


def test_a_stream_resumes_on_the_other_replica_and_goes_on_live(pair, gate):
    one, other = pair()
    with gate.halfway(one) as (seen, _):
        del seen[-1]
    with resume(other, seen) as frames:
        seen += until(frames, "content-delta")  # It has caught up, so the rest is news.
        gate.open()
        seen += frames
    assert_ended(one, seen, WHOLE, "completed")


def test_without_redis_only_the_poll_brings_news(serve, gate):
    """The control for the tests around it."""
    one, polling, deaf = serve(root_agent), serve(root_agent), serve(root_agent, **NEVER_POLLS)
    deaf.timeout = httpx.Timeout(2)
    with gate.halfway(one) as (seen, _):
        del seen[-1]
    with resume(deaf, seen) as unheard, resume(polling, seen) as frames:
        until(unheard, "content-delta")
        seen += until(frames, "content-delta")
        gate.open()
        assert_ended(one, [*seen, *frames], WHOLE, "completed")
        with pytest.raises(httpx.ReadTimeout):
            next(unheard)


def test_the_other_replica_refuses_a_second_writer_and_cancels(pair, gate):
    one, other = pair()
    with gate.halfway(one) as (seen, frames):
        refused = other.post("tasks", json=gate.body)
        assert (refused.status_code, refused.json()["code"]) == (409, "context_busy")
        assert other.post(f"{task_path(seen)}/cancel").json()["status"] == "canceled"
        assert_ended(other, [*seen, *frames], HALF, "canceled")
    assert gate.say(other).messages == [WHOLE]


def test_a_message_to_the_other_replica_may_interrupt(pair, gate):
    one, other = pair(on_busy="interrupt")
    with gate.halfway(one) as (seen, frames), gate.halfway(other) as (second, rest):
        assert_ended(other, [*seen, *frames], HALF, "canceled")
        gate.open()
        assert_ended(one, [*second, *rest], WHOLE, "completed")


def test_an_approval_sent_to_both_replicas_runs_the_tool_once(pair):
    tally = Tally()
    one, other = pair(tally.asker())
    [asked] = one.say(context="trip").of("input-required")
    with one.live("GET", "contexts/trip/stream") as frames, ThreadPoolExecutor() as pool:
        until(frames, "input-required")
        replies = list(pool.map(lambda client: answer(client, asked, YES), [other, one]))
        assert until(frames, "task-complete")[-1]["content"] == "booker: ok"
    assert {reply.status_code for reply in replies} <= {200, 409}
    assert tally == {"booker.book": 1}


def test_the_other_replica_takes_an_answer(pair):
    one, other = pair(Tally().asker())
    [asked] = one.say().of("input-required")
    assert Stream(answer(other, asked, YES)).messages == ["booker: ok"]


def test_a_backend_tool_and_then_a_frontend_one(pair):
    measured = []

    def measure():
        measured.append(1)

    def script(request):
        done = tool_results(request)
        return "Painted." if "paint" in done else Call("paint" if done else "measure")

    one, other = pair(agent("painter", script, tools=[measure]))
    thread = Thread(one, tools=[PAINT])
    for _ in range(3):
        thread.result(*thread.say("Paint it")[-1]["outcome"]["pendingToolCallIds"], "done")
        thread.client = other if thread.client is one else one
        assert thread.run().messages == ["Painted."]
    assert len(measured) == 3
    thread.assert_reloads_the_same()


async def test_replicas_that_start_together_on_an_empty_database_migrate_once(database_url):
    settings = Settings(database_url=database_url)
    for log in await asyncio.gather(*(Store.open(settings) for _ in range(6))):
        await log.close()
    assert len(execute(database_url, "SELECT * FROM footlights_version")) == 1

"""Whatever goes wrong, a task ends with one clean error and its context stays usable."""

import asyncio

import pytest
from google.adk.models import LlmResponse
from google.adk.tools import AgentTool
from google.adk.workflow import RetryConfig
from google.genai import types

from footlights.testing import Call, Finish
from tests.support.agents import agent, chain, loop, parallel, sequence

SECRET = "password=hunter2"
PLACES = {
    "alone": lambda broken: broken,
    "hidden in a sequence": lambda broken: sequence(broken, agent("after")),
    "in parallel": lambda broken: parallel(broken, agent("beside", "a b c d", delay=0.01)),
    "in a loop": lambda broken: loop(broken),
    "hidden in a graph": lambda broken: chain(broken, agent("after")),
    "in a sequence in a graph": lambda broken: chain(sequence(broken, agent("next")), agent("after")),
    "after a transfer": lambda broken: agent(
        "boss", Call("transfer_to_agent", agent_name="broken"), sub_agents=[broken]
    ),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("reply", "code"),
    [(["Half a ", RuntimeError(SECRET)], "pipeline_error"), (Finish("SAFETY"), "model_blocked")],
)
def test_a_failure_anywhere_ends_the_task_once_and_the_next_turn_works(serve, caplog, place, reply, code):
    client = serve(PLACES[place](agent("broken", reply, reply, "Mended.")))
    stream = client.agui(thread="c")
    assert [frame["code"] for frame in stream.of("RUN_ERROR")] == [code]
    assert stream[-1].kind == "RUN_ERROR"
    assert stream[-1]["metadata"]["errorId"] in caplog.text
    assert "after speaks" not in stream.raw

    failed = client.say(context="c")
    assert (failed[-1]["taskId"], failed[-1]["status"]) == (failed[0]["taskId"], "failed")
    summary = client.get(f"tasks/{failed[0]['taskId']}")
    assert summary.json()["error"]["code"] == code
    assert SECRET not in stream.raw + failed.raw + summary.text
    assert client.agui(thread="c")[-1].kind == "RUN_FINISHED"


def test_a_tool_that_raises_after_text_gives_one_error(serve, caplog):
    def fetch():
        raise ValueError(SECRET)

    stream = serve(agent("a", ["Fetching.", Call("fetch")], tools=[fetch])).agui()
    assert stream.messages == ["Fetching."]
    assert stream.kinds[-2:] == ["TOOL_CALL_RESULT", "RUN_ERROR"]
    assert "RUN_FINISHED" not in stream.kinds
    assert SECRET not in stream.raw
    assert SECRET in caplog.text


def test_a_tool_that_cancels_itself_is_a_failure_not_a_success(serve):
    async def give_up():
        raise asyncio.CancelledError

    assert serve(agent("a", Call("give_up"), "Fine.", tools=[give_up])).agui()[-1].kind == "RUN_ERROR"


@pytest.mark.parametrize("first", [RuntimeError("flaky"), Finish("MALFORMED_FUNCTION_CALL")])
def test_a_retry_recovers(serve, first):
    flaky = agent("flaky", first, "Second try.", retry_config=RetryConfig(max_attempts=2, initial_delay=0.01))
    stream = serve(chain(flaky)).say()
    assert (stream[-1].kind, stream.messages) == ("task-complete", ["Second try."])


def test_a_callback_that_replaces_a_blocked_reply_recovers(serve):
    sorry = types.Content(role="model", parts=[types.Part(text="Sorry.")])
    blocked = Finish("SAFETY")
    by_model = agent("a", blocked, after_model_callback=lambda **_: LlmResponse(content=sorry))
    by_agent = sequence(agent("b", blocked, after_agent_callback=lambda **_: sorry))
    for root in (by_model, by_agent):
        assert serve(root).say()[-1]["content"] == "Sorry."


def test_a_caller_may_cope_with_its_tool_agent_being_blocked(serve):
    helper = AgentTool(agent("helper", Finish("SAFETY")))
    root = agent("a", Call("helper", request="x"), "I could not find out.", tools=[helper])
    assert serve(root).say()[-1]["content"] == "I could not find out."

"""Where a mode or a policy meets a result that is passed on: small cases that random pipelines turned up."""

import pytest
from google.adk.tools import AgentTool

from footlights import loop_until, map_over, transform
from footlights.testing import Call
from tests.support.agents import agent


@pytest.mark.parametrize(
    "closing",
    [loop_until(lambda _: True, agent("writer")), map_over("items", agent("writer"))],
    ids=["loop", "map"],
)
def test_a_transient_loop_or_map_keeps_its_result_out_of_the_chat(run, closing):
    stream = run(transform(lambda _: {"items": [1]}) >> closing.event_mode("transient_events"))

    assert stream.of("data-agent-node-text-delta")
    assert stream.messages == []


def test_a_tool_that_was_heard_is_not_repeated_as_the_answer(run):
    tool = AgentTool(agent("expert"), skip_summarization=True)
    boss = agent("boss", Call("expert", request="Go."), tools=[tool])

    assert run(boss, policy="transparent").messages == ["expert speaks."]


def test_a_silent_root_is_not_named(run):
    assert "mute" not in run(agent("mute"), policy="progressive", nodes={"mute": "silent"}).raw

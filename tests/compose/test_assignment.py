import pytest
from google.adk.agents import LlmAgent

from footlights import Agent, ConfigError, Route, checkpoint, step
from footlights.testing import ScriptedModel


def test_an_agent_takes_its_mode_as_an_argument(serve):
    quiet = Agent("quiet", ScriptedModel("<draft>"), event_mode=" Silent").instruct("Draft.")
    loud = Agent("loud", ScriptedModel("<notes>"), event_mode="full")
    turn = serve(quiet >> loud >> Agent("last", ScriptedModel("<answer>"))).say()
    assert turn.messages == ["<notes>", "<answer>"]
    assert "quiet" not in turn.raw
    with pytest.raises(ConfigError, match="Did you mean 'silent'"):
        Agent("a", event_mode="silnt")


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("event_mode", "silent", "node = node.event_mode('silent')"),
        ("visibility", "internal", "node = node.hide()"),
        ("visibility", "user", "node = node.show()"),
        ("show", False, "node = node.hide()"),
        ("hide", True, "node = node.hide()"),
        ("name", "b", "node = node.named('b')"),
        ("model", "other", "Agent(..., model=...)"),
    ],
)
def test_an_assignment_to_any_step_shows_the_right_call(name, value, advice):
    agent = Agent("a")
    for node in (agent, agent >> agent, Route("key"), checkpoint("c"), step(LlmAgent(name="b"))):
        with pytest.raises(AttributeError) as caught:
            setattr(node, name, value)
        assert advice in str(caught.value)


def test_a_subclass_keeps_attributes_of_its_own():
    class Expert(Agent):
        pass

    expert = Expert("a")
    expert.topic = "tax"
    assert expert.hide().topic == "tax"
    with pytest.raises(AttributeError, match="immutable"):
        expert.event_mode = "silent"


def test_adk_refuses_a_mode_on_its_own_nodes():
    for node in (LlmAgent(name="a"), Agent("a").build()):
        with pytest.raises(ValueError, match="event_mode"):
            node.event_mode = "silent"

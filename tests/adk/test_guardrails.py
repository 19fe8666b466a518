"""What a guardrail removes is never sent, and what ADK kept is what later steps and turns get."""

import re

import pytest
from google.adk.agents import BaseAgent
from google.adk.apps import App
from google.adk.code_executors import UnsafeLocalCodeExecutor
from google.adk.events import Event
from google.adk.planners import PlanReActPlanner
from google.adk.plugins import BasePlugin
from google.adk.tools import AgentTool
from google.adk.workflow import RetryConfig
from google.genai import types

from footlights import Agent, Gateway, Hooks, Pipeline, Settings
from footlights.adk.shapes.rewriting import hook_rewrites
from footlights.testing import Call, ScriptedModel, tool_results
from tests.support.agents import agent, chain, loop, sequence
from tests.support.turns import PROTOCOLS, turn_body

CARD, MASKED = "Pay with 4111 2222 today.", "Pay with **** today."


def mask(holder):
    for part in holder.content.parts if holder.content else []:
        part.text = part.text and re.sub(r"\d{4} \d{4}", "****", part.text)
    return holder


def mask_reply(callback_context, llm_response):
    return mask(llm_response)


class MasksReplies(BasePlugin):
    async def after_model_callback(self, *, callback_context, llm_response):
        mask(llm_response)


class MasksEvents(BasePlugin):
    async def on_event_callback(self, *, invocation_context, event):
        return mask(event.model_copy(deep=True))


GUARDS = {
    "a plugin's after_model_callback": {"plugins": [MasksReplies("mask")]},
    "a plugin's on_event_callback": {"plugins": [MasksEvents("mask")]},
    "the adk_event hook": {"hooks": Hooks(adk_event=lambda scope, event: mask(event))},
}


def everything_sent(client):
    """One turn in each protocol, and then the history and the state."""
    sent = [client.post(protocol, json=turn_body(protocol, context="c")) for protocol in PROTOCOLS]
    sent.append(client.get("agui/connect", params={"threadId": "c"}))
    assert all(MASKED in each.text for each in sent)
    return "".join(each.text for each in sent)


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.parametrize("shape", [chain, loop])
def test_a_gateways_guard_masks_the_reply_and_its_output_key(serve, caplog, guard, shape):
    client = serve(shape(agent("a", CARD, output_key="said")), GUARDS[guard])
    assert "4111 " not in everything_sent(client)
    assert ("a is not streamed, because the " in caplog.text) == (shape is chain)  # A loop never streams.


@pytest.mark.parametrize("guard", list(GUARDS)[1:])
def test_a_guard_on_events_covers_custom_agents_and_agents_in_tools(serve, guard):
    class Ticker(BaseAgent):
        async def _run_async_impl(self, ctx):
            for piece in CARD.partition(" 2222"):
                yield Event(author=self.name, content=types.ModelContent(piece), partial=True)
            yield Event(author=self.name, content=types.ModelContent(CARD))

    def script(request):
        return "Done." if tool_results(request) else Call("helper", request="x")

    caller = agent("a", script, tools=[AgentTool(agent("helper", CARD))])
    root = Pipeline(
        sequence(caller, Ticker(name="ticker")), policy="progressive", nodes={"a": {"private": ["tools"]}}
    )
    assert "with 4111" not in serve(root, GUARDS[guard]).say().raw


def test_a_hook_that_only_watches_keeps_the_streaming(caplog):
    def watches(scope, event):
        print(event.author, event.content)
        return event

    def drops(scope, event):
        return None if "4111" in str(event.content) else event

    assert [hook_rewrites(each) for each in (None, watches, drops)] == [False, False, True]
    Gateway({"main": agent("a")}, hooks=Hooks(adk_event=watches), settings=Settings())
    assert "not streamed" not in caplog.text


def test_an_apps_plugin_is_named_by_check():
    [warning] = Pipeline(App(name="app", root_agent=agent("a"), plugins=[MasksEvents("mask")])).warnings
    assert "the plugin mask may change its reply" in warning


@pytest.mark.parametrize("stream", [None, True])
def test_later_prompts_have_the_reply_and_not_its_preview(serve, stream):
    model = ScriptedModel(CARD)
    root = Agent("first", ScriptedModel("Go.")) >> agent("a", after_model_callback=mask_reply).clone(
        {"model": model}
    )
    client = serve(Pipeline(root, nodes={"a": {"stream": stream}}), merge_seconds=0)
    for _ in range(2):
        sent = client.say(context="c")
    assert (sent[-1]["content"], sent.messages == [MASKED]) == (MASKED, not stream)
    assert (MASKED in str(model.requests[-1].contents), CARD in str(model.requests[-1].contents)) == (
        True,
        False,
    )


@pytest.mark.parametrize("stream", [None, True])
def test_a_loop_ends_with_the_reply_that_was_kept(serve, stream):
    root = loop(agent("a", CARD, after_model_callback=mask_reply), agent("judge", "Fine."))
    assert serve(Pipeline(root, result="a", nodes={"a": {"stream": stream}})).say()[-1]["content"] == MASKED


def replaced(name="a"):
    return agent(
        name,
        CARD,
        output_key="said",
        after_agent_callback=lambda callback_context: types.ModelContent(MASKED),
    )


@pytest.mark.parametrize("policy", ["filtered", "thinking", "progressive", "annotated", "transparent"])
@pytest.mark.parametrize("shape", [lambda each: each, lambda each: chain(agent("first"), each), loop])
def test_after_agent_replace_withholds_the_original_under_every_policy(serve, policy, shape):
    settings = {"policy": policy, "nodes": {"a": {"after_agent": "replace"}}, "state": {"public": ["said"]}}
    client = serve(Pipeline(shape(replaced()), **settings), dev=True)
    stream = client.say()
    assert stream[-1]["content"].endswith(MASKED)
    widest = client.replay(f"tasks/{stream[0]['taskId']}/stream", params={"view": "annotated"})
    assert "4111 " not in stream.raw + widest.raw


@pytest.mark.parametrize(
    ("meaning", "footer", "expected"),
    [("replace", "New.", "New."), ("replace", None, "Old."), (None, "PS", "Old.")],
)
def test_the_next_node_of_a_graph_gets_one_output(serve, meaning, footer, expected):
    def quote(node_input):
        return f"It said: {node_input}"

    first = agent(
        "a", "Old.", after_agent_callback=lambda callback_context: footer and types.ModelContent(footer)
    )
    stream = serve(Pipeline(chain(first, quote), nodes={"a": {"after_agent": meaning}})).say()
    assert stream.messages == [f"It said: {expected}"]


@pytest.mark.parametrize("policy", ["progressive", "annotated", "transparent"])
def test_a_hidden_step_is_replaced_too(serve, policy):
    root = sequence(replaced(), agent("last"))
    stream = serve(Pipeline(root, policy=policy, nodes={"a": {"after_agent": "replace"}})).say()
    assert (MASKED in stream.raw, "4111 " in stream.raw) == (True, False)


def test_a_planners_plan_is_reasoning_and_its_tags_are_gone(serve):
    def look():
        return {}

    plan = ["/*PLANNING*/ Look first. /*ACTION*/", Call("look")]
    answer = "/*REASONING*/ It is there. /*FINAL_ANSWER*/ Found it."
    stream = serve(agent("a", plan, answer, tools=[look], planner=PlanReActPlanner())).say()
    assert [text.strip() for text in stream.messages] == ["Found it."]
    assert [frame["content"].strip() for frame in stream.of("thought-stream")] == [
        "Look first.",
        "It is there.",
    ]
    assert "/*" not in stream.raw


@pytest.mark.parametrize("stream", [None, True])
def test_what_a_model_makes_up_after_its_code_is_no_part_of_the_answer(serve, stream):
    guess = "Let me see.\n```python\nprint(6 * 7)\n```\nIt printed 41."
    root = agent("a", guess, "It is 42.", code_executor=UnsafeLocalCodeExecutor())
    sent = serve(Pipeline(root, nodes={"a": {"stream": stream}})).say()
    assert sent[-1]["content"].split() == ["Let", "me", "see.", "It", "is", "42."]
    assert len(sent.of("tool-start")) == 1


@pytest.mark.parametrize("wrap", [lambda each, **retry: each.clone(retry), sequence])
def test_the_half_reply_of_an_attempt_that_failed_is_taken_back(serve, wrap):
    flaky = agent("flaky", ["Half a ", RuntimeError()], "Second try.")
    client = serve(chain(wrap(flaky, retry_config=RetryConfig(max_attempts=2, initial_delay=0.01))))
    assert client.say(context="c")[-1]["content"] == "Second try."
    history = client.get("agui/message_snapshot/c").json()["messages"]
    assert [each["content"] for each in history if each["role"] == "assistant"] == ["Second try."]

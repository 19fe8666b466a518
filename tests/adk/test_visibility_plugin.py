"""The plugin and the filter on a bare runner. Any text with "secret" in it must not pass the filter."""

import asyncio
import gc
import os
import re
from contextlib import suppress
from pathlib import Path

import pytest
from google.adk.agents import BaseAgent
from google.adk.events import Event, RequestInput
from google.adk.plugins import BasePlugin
from google.adk.runners import InMemoryRunner
from google.adk.tools import AgentTool, FunctionTool
from google.adk.workflow import JoinNode, Workflow, node
from google.genai import types
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from footlights import (
    ConfigError,
    Route,
    filter_events,
    map_over,
    step,
    transform,
)
from footlights.adk.standalone.locator import Locator
from footlights.testing import Call, Finish, Thought
from tests.support.agents import agent, chain, loop, parallel, sequence
from tests.support.bare import Bare, answer, dump, parts
from tests.topology.inference import shapes
from tests.topology.inference.builder import Built
from tests.topology.inference.examples import backstage, function, in_order
from tests.topology.inference.generator import generate
from tests.topology.inference.oracle import Expected, UnsettledError

SEEDS = int(os.environ.get("VISIBILITY_SEEDS", "80"))


def notes(event):
    return event.custom_metadata["adk_fluent.visibility"], event.custom_metadata["adk_fluent.is_user_facing"]


def results(events):
    return [result.response for event in events for result in event.get_function_responses()]


def state(events):
    return {key: value for event in events for key, value in event.actions.state_delta.items()}


def transfer(name):
    return Call("transfer_to_agent", agent_name=name)


@in_order
async def test_every_event_is_annotated_and_none_is_changed(steps):
    events = [event async for event in Bare(steps(agent("a", "One."), agent("b", "Two."))).events()]

    assert [(parts(event)[0].text, bool(event.partial), *notes(event)) for event in events] == [
        ("One.", True, "internal", False),
        ("One.", False, "internal", False),
        ("Two.", True, "user", True),
        ("Two.", False, "user", True),
    ]


@in_order
async def test_history_stays_whole_and_can_be_filtered_again(steps):
    bare = Bare(steps(backstage("a", output_key="draft"), agent("b", instruction="{draft}")))

    async def replay():
        for event in await bare.stored():
            yield event

    assert await bare.heard() == ["b speaks."]
    assert state(await bare.stored()) == {"draft": "The secret of a."}
    assert [parts(event)[0].text async for event in filter_events(replay())] == ["Hi", "b speaks."]
    assert "The secret of a." in [part.text for event in await bare.stored() for part in parts(event)]


def settled(seeds):
    for seed in seeds:
        with suppress(UnsettledError):
            shape = generate(seed)
            # Only the gateway can hold back a choice that then fails.
            if not any(getattr(part, "fails", False) for part in shapes.walk(shape)):
                yield pytest.param(shape, Expected(shape), id=str(seed))


@pytest.mark.parametrize(("shape", "expected"), list(settled({*range(SEEDS), 102})))
async def test_random_pipelines_show_what_the_gateway_shows(shape, expected):
    built = Built(shape)

    events = await Bare(built.root, **built.settings).shown()

    sent = set(shapes.MARKER.findall(dump(events)))
    texts = [part.text or "" for event in events if not event.partial for part in parts(event)]
    said = [word for word in shapes.MARKER.findall(" ".join(texts)) if word in expected.filtered.chat]

    assert built.made == expected.made
    assert sent - {*expected.sent.chat, *expected.sent.allowed} == set(), shape
    assert set(expected.filtered.chat) - sent == set(), shape
    assert len(said) == len(set(said)), shape
    assert not expected.ordered or said == [word for word in expected.filtered.chat if word in said], shape


@pytest.mark.parametrize(("shape", "expected"), list(settled(range(0, SEEDS, 5))))
async def test_random_pipelines_store_what_plain_adk_stores(shape, expected):
    async def stored(bare, events):
        async for _ in events:
            pass
        return sorted(
            (each.author, each.node_info.name, shapes.MARKER.findall(dump([each])))
            for each in await bare.stored()
        )

    built = Built(shape)
    filtered, plain = Bare(built.root, **built.settings), Bare(Built(shape).root)
    plain.runner.plugin_manager.plugins.clear()

    assert await stored(filtered, filter_events(filtered.events())) == await stored(plain, plain.events())


async def test_repeated_names():
    one = sequence(backstage("a"), agent("a", "One."), name="arm")
    two = sequence(agent("a", "A slow secret that overlaps.", delay=0.002), agent("a", "Two."), name="arm")
    assert sorted(await Bare(parallel(one, two)).heard()) == ["One.", "Two."]


async def test_a_later_turn_starts_at_the_transfer_target():
    sales = agent("sales", "First.", "Second.", transfer("audit"))
    audit = backstage("audit")
    bare = Bare(agent("desk", transfer("sales"), sub_agents=[sales, audit]), nodes={"audit": "hide"})

    assert [await bare.heard() for _ in range(3)] == [["First."], ["Second."], []]
    assert "The secret of audit." in dump(await bare.stored())


async def test_the_language_and_its_plumbing():
    twice = step(agent("twice", "A secret.", "Done."))
    pipeline = (
        step(agent("classifier", "secret", output_key="intent"))
        >> transform(lambda _: {"documents": ["secret one", "secret two"]})
        >> map_over("documents", step(backstage("reader")) >> agent("noter", "Noted."), output_key="notes")
        >> (step(backstage("left")) | step(sequence(backstage("right"))))
        >> step(function("tidy", "Tidied.")).show()
        >> twice
        >> Route("intent").eq("secret", twice // backstage("spare")).otherwise(backstage("other"))
    )
    bare = Bare(pipeline.build(), nodes={"noter": "show"})

    events = await bare.shown()

    said = [parts(event)[0].text for event in events if parts(event) and not event.partial]
    assert said == ["Noted.", "Noted.", "Done."]
    assert [event.output for event in events if event.output] == ["Tidied."]
    plumbing = [event for event in await bare.stored() if event.node_info.name.startswith("_")]
    assert {notes(event) for event in plumbing} == {("zero_cost", False)}


async def test_a_join_does_not_repeat_hidden_outputs():
    arms = (backstage("a"), function("b", "secret"))
    bare = Bare(Workflow(name="flow", edges=[("START", arms, JoinNode(name="join"), agent("last"))]))

    assert await bare.heard() == ["last speaks."]
    assert {"a": "The secret of a.", "b": "secret"} in [event.output for event in await bare.stored()]


@pytest.mark.parametrize("include_plugins", [True, False])
async def test_an_agent_tools_result_and_state_stay_back(include_plugins):
    def note(tool_context):
        tool_context.state["own"] = "mine"
        return {"ok": True}

    tool = AgentTool(backstage("helper", output_key="found"), include_plugins=include_plugins)
    root = agent("caller", [Call("helper", request="Go"), Call("note")], "Done.", tools=[tool, note])

    events = await Bare(root).shown()

    assert results(events) == [{"hidden": True}, {"ok": True}]
    assert state(events) == {"own": "mine"}


async def test_a_child_that_a_tool_runs_is_not_taken_for_its_namesake():
    async def consult(tool_context):
        await tool_context.run_node(backstage("expert"), "Go")
        await tool_context.run_node(function("caller", "secret"), "Go")
        return {}

    bare = Bare(agent("caller", Call("consult"), "Done.", tools=[consult], sub_agents=[agent("expert")]))

    assert await bare.heard() == ["Done."]
    assert "The secret of expert." in dump(await bare.stored())


async def test_a_custom_agent_may_sign_with_any_name():
    class Ghost(BaseAgent):
        words: str

        async def _run_async_impl(self, ctx):
            yield Event(
                author="last", invocation_id=ctx.invocation_id, content=types.ModelContent(self.words)
            )

    root = sequence(Ghost(name="one", words="secret"), Ghost(name="two", words="Boo."))
    assert await Bare(root).heard() == ["Boo."]


async def test_policies_state_lists_and_private_parts():
    def look(query, tool_context):
        tool_context.state.update({"customer": "secret", "app:key": "secret", "seen": 1})
        return {"row": "secret"}

    def root():
        last = agent("b", [Thought("secret"), Call("look", query="secret")], "Two.", tools=[look])
        return sequence(agent("a", "One.", output_key="draft"), last)

    settings = {
        "nodes": {"b": {"private": ["thoughts", "tools"]}},
        "state": {"public": ["draft"], "private": ["customer"]},
    }
    assert state(await Bare(root(), **settings).shown()) == {"draft": "One.", "seen": 1}
    assert await Bare(root(), **settings).heard() == ["Two."]
    assert await Bare(root(), policy="transparent", **settings).heard() == ["One.", "Two."]


async def test_errors_get_through():
    blocked = await Bare(sequence(agent("a", Finish("SAFETY")), agent("b"))).shown()
    assert (blocked[0].author, blocked[0].error_code) == ("a", "SAFETY")

    events = filter_events(Bare(chain(agent("a", ["secret", ValueError("down")]), agent("b"))).events())
    assert (await anext(events)).error_message == "down"
    with pytest.raises(ValueError, match="down"):
        await anext(events)


async def test_control_signals_get_through():
    def stop(why, tool_context):
        tool_context.actions.escalate = True
        return {"why": why}

    checker = agent("checker", Call("stop", why="secret"), "secret", tools=[stop])
    desk = agent("desk", transfer("clerk"), sub_agents=[backstage("clerk")])

    events = await Bare(sequence(desk, loop(checker), agent("last"))).shown()

    assert [(event.actions.transfer_to_agent, event.actions.escalate) for event in events[:2]] == [
        ("clerk", None),
        (None, True),
    ]


async def test_a_hidden_agents_approval_gets_through_and_the_resumed_run_stays_quiet():
    def pay(amount):
        return {"receipt": "secret"}

    tool = FunctionTool(pay, require_confirmation=True)
    payer = agent("payer", ["secret", Call("pay", amount=3)], "secret", tools=[tool])
    bare = Bare(chain(backstage("first"), payer, agent("last")), resumable=True)

    assert await bare.heard(answer(await bare.shown(), {"confirmed": True})) == ["last speaks."]
    assert {"receipt": "secret"} in results(await bare.stored())


async def test_outputs_told_again_on_resume_stay_back():
    @node
    def ask():
        yield RequestInput(message="Which?")

    bare = Bare(chain(backstage("first"), ask, agent("last")), resumable=True)

    assert await bare.heard(answer(await bare.shown(), {"result": "This."})) == ["last speaks."]
    assert ("flow", "The secret of first.") in [(event.author, event.output) for event in await bare.stored()]


async def test_another_plugins_refusal_is_heard():
    class Guard(BasePlugin):
        async def before_run_callback(self, *, invocation_context):
            return types.ModelContent("No.")

    assert await Bare(sequence(agent("a"), agent("b")), others=[Guard("guard")]).heard() == ["No."]


async def test_overlapping_runs_do_not_mix_and_nothing_is_kept():
    slow = agent("a", "A secret in many words.", delay=0.002)
    bare = Bare(sequence(slow, agent("a", "An answer in words.", delay=0.002)))

    async def late(index):
        await asyncio.sleep(index * 0.004)
        return await bare.heard(session=f"s{index}")

    assert await asyncio.gather(*map(late, range(6))) == [["An answer in words."]] * 6
    abandoned = filter_events(bare.events())
    await anext(abandoned)
    await abandoned.aclose()
    await asyncio.sleep(0)
    gc.collect()
    assert not [
        kept for kept in gc.get_objects() if type(kept) is Locator and kept._root.node is bare.runner.agent
    ]


async def test_the_filter_refuses_a_runner_without_the_plugin():
    runner = InMemoryRunner(agent("a"))
    runner.auto_create_session = True
    events = runner.run_async(user_id="u", session_id="s", new_message=types.UserContent("Hi"))

    with pytest.raises(ConfigError, match="VisibilityPlugin"):
        await anext(filter_events(events))


@pytest.fixture
def spans():
    trace.set_tracer_provider(TracerProvider())  # Only the first in a process counts.
    exporter = InMemorySpanExporter()
    trace.get_tracer_provider().add_span_processor(SimpleSpanProcessor(exporter))
    yield exporter
    exporter.shutdown()


async def test_agents_spans_say_their_visibility(spans):
    last = agent("last", Call("helper", request="Go"), "Done.", tools=[AgentTool(backstage("helper"))])
    await Bare(chain(sequence(backstage("first")), last)).shown()

    keys = ("adk_fluent.visibility", "adk_fluent.is_user_facing")
    found = [span for span in spans.get_finished_spans() if keys[0] in span.attributes]
    assert {span.name: tuple(span.attributes[key] for key in keys) for span in found} == {
        "invoke_workflow flow": ("zero_cost", False),
        "invoke_agent sequence": ("zero_cost", False),
        "invoke_agent first": ("internal", False),
        "invoke_agent helper": ("internal", False),
        "invoke_agent last": ("user", True),
    }


def test_the_manuals_example_runs(capsys):
    manual = (Path(__file__).parents[2] / "docs/plugin.md").read_text()
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], {})
    assert capsys.readouterr().out == "booker: Where to?\n"

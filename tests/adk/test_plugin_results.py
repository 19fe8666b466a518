"""The results that `filter_events` adds on a bare runner, and when it must add none."""

import copy

import pytest
from google.adk.agents import BaseAgent
from google.adk.apps import App
from google.adk.events import Event, RequestInput
from google.adk.plugins import BasePlugin
from google.adk.runners import InMemoryRunner
from google.adk.workflow import node
from google.genai import types

from footlights import (
    ConfigError,
    Pipeline,
    Route,
    VisibilityPlugin,
    emit,
    filter_events,
    infer_visibility,
    loop_until,
    map_over,
    step,
    transform,
)
from footlights.testing import Call, Finish
from tests.support.agents import agent, chain, loop, sequence
from tests.support.bare import Bare, answer, dump, parts
from tests.topology.inference.examples import InTurn, backstage, function, in_order


def writer():
    return agent("writer", "A secret.", "Done.")


def use(bare, app):
    bare.runner = InMemoryRunner(app=app, app_name="app")
    bare.runner.auto_create_session = True
    return bare


@in_order
async def test_a_loops_result_is_neither_stored_nor_given_to_a_model(steps):
    def root():
        drafter = agent("drafter", "A secret draft.", output_key="draft")
        reviser = agent("reviser", "A secret.", "Done.", output_key="draft")
        return steps(drafter, loop(reviser, backstage("critic"))), reviser.model

    (first, model), (second, plain_model) = root(), root()
    bare, plain = Bare(first), use(Bare(first), App(name="app", root_agent=second))

    for _ in range(2):
        result = (await bare.shown())[-1]
        assert [event async for event in plain.events()]

    assert (result.author, parts(result)[0].text, result.is_final_response()) == ("reviser", "Done.", True)
    assert result.custom_metadata["footlights.result_of"].endswith("/loop")
    assert result.id not in [event.id for event in await bare.stored()]
    assert [each.contents for each in model.requests] == [each.contents for each in plain_model.requests]


async def test_a_maps_first_results_come_before_a_later_items_failure():
    body = agent("reader", "Read.", ValueError("down"))
    root = (transform(lambda _: {"items": ["a", "b"]}) >> map_over("items", body, concurrency=1)).build()
    events = filter_events(Bare(root).events())

    assert parts(await anext(events))[0].text == "Read."
    with pytest.raises(ValueError, match="down"):
        [event async for event in events]


async def test_the_speaker_before_a_silent_last_step_is_heard():
    def save(tool_context):
        tool_context.actions.skip_summarization = True

    saver = agent("saver", Call("save"), tools=[save])

    assert await Bare(chain(agent("a"), function("log"))).heard() == ["a speaks."]
    assert await Bare(sequence(agent("a"), saver)).heard() == ["a speaks."]


@in_order
@pytest.mark.parametrize("reply", ["", Finish("SAFETY")])
async def test_a_draft_stays_back_if_its_redactor_gives_nothing(steps, reply):
    assert await Bare(steps(backstage("drafter"), agent("redactor", reply))).heard() == []


async def test_a_node_that_says_only_pieces_is_not_silent():
    class Typist(BaseAgent):
        async def _run_async_impl(self, ctx):
            yield Event(author=self.name, content=types.ModelContent("Typed."), partial=True)

    events = await Bare(sequence(backstage("drafter"), Typist(name="typist"))).shown()

    assert [parts(event)[0].text for event in events] == ["Typed."]


async def test_a_custom_agents_held_child_is_heard_only_if_it_has_the_last_word():
    class FirstOnly(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for event in self.sub_agents[0].run_async(ctx):
                yield event

    def children(draft):
        return [agent("a", draft, output_key="draft"), agent("b", instruction="{draft}")]

    assert await Bare(InTurn(name="both", sub_agents=children("A secret."))).heard() == ["b speaks."]
    assert await Bare(FirstOnly(name="one", sub_agents=children("A story."))).heard() == ["A story."]


@pytest.mark.parametrize(("own", "rewrite"), [("A secret.", "Clean."), ("Clean.", None)])
async def test_a_callback_may_replace_the_reply(own, rewrite):
    root = agent("a", own, after_agent_callback=lambda **_: rewrite and types.ModelContent(rewrite))
    assert await Bare(root, nodes={"a": {"after_agent": "replace"}}).heard() == ["Clean."]


async def test_a_result_is_what_a_later_plugin_left_of_it():
    class Cut(BasePlugin):
        async def on_event_callback(self, *, invocation_context, event):
            return None if event.partial else Event(content=types.ModelContent("Done."))

    assert await Bare(loop(agent("writer", "Done. A secret.")), others=[Cut("cut")]).heard() == ["Done."]


async def test_a_runner_inside_a_tool_keeps_its_results():
    async def consult():
        return {"events": len([event async for event in Bare(loop(backstage("inner"))).events()])}

    assert await Bare(agent("a", Call("consult"), "Done.", tools=[consult])).heard() == ["Done."]


async def test_emit_still_reads_nothing():
    rows = iter([{"n": 1}])

    async def export():
        await emit.dataset("rows", rows)

    assert await Bare(chain(agent("a"), export)).heard() == ["a speaks."]
    assert list(rows) == [{"n": 1}]


async def test_a_resumed_run_gives_no_result_and_says_so(caplog):
    @node
    def ask():
        yield RequestInput(message="Which?")

    bare = Bare(chain(backstage("drafter"), ask, loop(backstage("critic"))), resumable=True)

    assert await bare.heard(answer(await bare.shown(), {"result": "This."})) == []
    assert "because the run was resumed" in caplog.text


async def test_another_build_of_the_root_gives_no_result_and_says_so(caplog):
    pipeline = loop_until(lambda _: False, writer(), max_iterations=2)
    app = App(name="app", root_agent=pipeline.build(), plugins=[VisibilityPlugin(pipeline.build())])

    assert await use(Bare(writer()), app).heard() == []
    assert "the very object" in caplog.text


async def test_events_that_are_held_back_on_the_way_give_no_result(caplog):
    async def late(events):
        for event in [event async for event in events]:
            yield event

    events = late(Bare(chain(backstage("a"), backstage("b"), loop(writer()))).events())

    assert dump([event async for event in filter_events(events)]) == ""
    assert "holds events back" in caplog.text


async def test_a_root_that_the_plugin_has_seen_can_still_be_copied_and_nested():
    inner = chain(agent("a"), function("log"), name="inner")
    VisibilityPlugin(inner)

    assert await Bare(chain(backstage("first"), inner)).heard() == ["a speaks."]
    assert await Bare(copy.copy(inner)).heard() == ["a speaks."]


async def test_to_app_needs_no_more_code_on_a_runner_or_in_the_gateway(serve):
    def app():
        return loop_until(lambda _: False, writer(), max_iterations=2).to_app("notes", "Takes notes.")

    assert (app().name, app().root_agent.description) == ("notes", "Takes notes.")
    assert await use(Bare(writer()), app()).heard() == ["Done."]
    assert serve(app()).say().messages == ["Done."]


def test_infer_visibility():
    pipeline = step(agent("classifier")) >> Route("intent").eq("a", agent("booker")).otherwise(agent("info"))
    expected = {"classifier": "internal", "route_intent": "zero_cost", "booker": "user", "info": "user"}

    for given in (pipeline, pipeline.build(), pipeline.to_app(), Pipeline(pipeline)):
        assert infer_visibility(given) == expected
    assert infer_visibility(pipeline.transparent()) == expected | {"classifier": "user"}
    assert infer_visibility(Pipeline(pipeline, nodes={"info": "hide"})) == expected | {"info": "internal"}
    assert infer_visibility(sequence(agent("a"), sequence(agent("a"), name="end"))) == {
        "sequence/a": "internal",
        "sequence/end/a": "user",
    }
    with pytest.raises(ConfigError, match="not str"):
        infer_visibility("agents/travel")
    with pytest.raises(ConfigError, match="takes the pipeline's root"):
        VisibilityPlugin(expected)

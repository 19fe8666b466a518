"""Pipelines written with the adk-fluent package, served over HTTP."""

import inspect

import pytest
from adk_fluent import Agent, Route, S, dispatch, gate, join, map_over, race, tap
from adk_fluent.backends.adk import _primitives
from google.adk.agents import BaseAgent

import footlights
from footlights.adk.shapes.nodes import read_shape
from footlights.testing import Pause, ScriptedModel
from tests.adk.test_visibility_plugin import Bare
from tests.topology.inference.examples import assert_shows


def says(name, *replies):
    return Agent(name).model(ScriptedModel(*(replies or [f"{name} speaks."])))


def backstage(name):
    return says(name, f"The secret of {name}.")


def documents():
    return S.set(documents=["one", "two"])


@pytest.fixture(params=["build", "to_app", "from_fluent"])
def turn(request, serve):
    """Inference must not depend on how the pipeline was built."""
    if request.param == "from_fluent":
        return lambda builder: serve(footlights.from_fluent(builder)).say()
    return lambda builder: serve(getattr(builder, request.param)()).say()


@pytest.fixture
def marked(serve):
    return lambda builder: serve(footlights.from_fluent(builder)).say()


def test_classifying_and_routing(turn):
    route = Route("intent").eq("info", backstage("info")).eq("secret", says("booker"))
    assert_shows(turn(says("classifier", "secret").writes("intent") >> route), "booker speaks.")


def refinement():
    reviewer = says("reviewer", "A secret fault.", "APPROVED secret").writes("feedback")
    refiner = says("refiner", "A secret second draft.", "The last draft.").writes("draft")
    rounds = (reviewer >> refiner).loop_until(lambda state: state["feedback"].startswith("APPROVED"))
    return backstage("drafter").writes("draft") >> rounds


def test_a_closing_refinement_loop_gives_its_last_draft(marked):
    assert_shows(marked(refinement()), "The last draft.")


def test_a_presenter_speaks_for_a_loop(turn):
    assert_shows(turn(refinement() >> says("presenter")), "presenter speaks.")


def test_progressive_steps(marked):
    stream = marked(says("analyzer").show() >> says("researcher").show() >> says("synthesizer"))
    assert_shows(stream, "analyzer speaks.", "researcher speaks.", "synthesizer speaks.")


def test_a_map_and_a_synthesis(turn):
    summaries = map_over("documents", backstage("summarizer"), output_key="results")
    assert_shows(turn(says("a", "secret") >> documents() >> summaries >> says("last")), "last speaks.")


def test_a_transparent_review(marked):
    stream = marked((says("drafter") >> says("reviewer") >> says("editor")).transparent())
    assert_shows(stream, "drafter speaks.", "reviewer speaks.", "editor speaks.")


def test_a_single_agent(turn):
    assert_shows(turn(says("helper")), "helper speaks.")


def test_a_failed_choice_leaves_nothing(turn):
    broken = says("first", ["A secret start", RuntimeError("down")])
    assert_shows(turn(broken // says("second")), "second speaks.")


def test_a_first_choice_that_works_is_heard_once(turn):
    assert_shows(turn(says("first") // backstage("second")), "first speaks.")


def test_a_closing_map_gives_each_result(turn):
    each = map_over("documents", says("summarizer", "First.", "Second."))
    assert_shows(turn(backstage("planner") >> documents() >> each), "First.", "Second.")


def test_housekeeping_at_the_end_is_no_speaker(marked):
    tail = tap(lambda _: None) >> S.set(done=True) >> S.capture("asked") >> gate(lambda _: False)
    assert_shows(marked(says("writer") >> tail), "writer speaks.")


def test_a_gate_is_heard_wherever_it_stands(marked):
    stream = marked(backstage("scorer") >> gate(lambda _: True, message="Approve?") >> says("last"))
    assert_shows(stream, "Approve?", "last speaks.")


def test_a_timeout_speaks_as_what_it_wraps(marked):
    assert_shows(marked(backstage("first").timeout(20) >> says("last").timeout(20)), "last speaks.")


def test_only_the_winner_of_a_race_is_heard(marked):
    slow = says("slow", ["A secret start", Pause(20)])
    assert_shows(marked(race(slow, says("quick"))), "quick speaks.")


def test_background_work_is_not_heard(marked):
    assert_shows(marked(says("writer") >> dispatch(backstage("mailer")) >> join()), "writer speaks.")


def test_marks_reach_into_routes_and_tell_namesakes_apart(marked):
    route = Route("missing").eq("x", backstage("a").show()).otherwise(backstage("a").hide())
    assert_shows(marked(says("a").show() >> backstage("a") >> route), "a speaks.")


async def test_the_plugin_does_not_take_late_events_for_a_namesakes():
    raced = race(backstage("a") >> says("a"), says("slow", Pause(20)))
    assert await Bare(raced.build()).heard() == []
    assert await Bare((backstage("a").timeout(20) >> says("a")).build()).heard() == ["a speaks."]


def test_the_annotated_policy_is_kept():
    built = footlights.from_fluent((says("a") >> says("b")).annotated())
    assert read_shape(built).marks.policy == "annotated"


def test_its_own_build_drops_marks_so_settings_must_give_them(serve):
    built = (says("a").show() >> says("b")).transparent().build()
    assert serve(built).say().messages == ["b speaks."]
    assert serve(footlights.Pipeline(built, nodes={"a": "show"})).say().messages == ["a speaks.", "b speaks."]


def test_what_is_already_built_is_refused():
    with pytest.raises(footlights.ConfigError, match=r"before its \.build\(\), not LlmAgent"):
        footlights.from_fluent(says("a").build())


def test_every_primitive_has_a_kind_but_a_namesake_from_elsewhere_has_none():
    found = [
        kind for _, kind in inspect.getmembers(_primitives, inspect.isclass) if BaseAgent in kind.__bases__
    ]

    class TapAgent(BaseAgent):
        async def _run_async_impl(self, ctx):
            yield

    assert len(found) == 14
    assert "custom" not in {read_shape(kind.model_construct(name="a")).kind for kind in found}
    assert read_shape(TapAgent(name="a")).kind == "custom"


def test_events_that_a_timeout_or_race_passes_on_late_are_whole_and_stay_hidden(serve):
    slow = Agent("a").model(ScriptedModel("one two three", delay=0.01))
    assert serve(slow.timeout(20)).say().messages == ["one two three"]
    assert serve(says("w", "secret", "Last.").timeout(20) * 2).say().messages == ["Last."]
    assert "secret" not in serve(race(says("a", "secret") >> says("a"), says("b", [Pause(20)]))).say().raw

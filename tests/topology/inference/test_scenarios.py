"""The visibility spec's six scenarios, and four cases that it leaves unsolved, in both protocols."""

import json

import pytest

from footlights import Agent, Route, loop_until, map_over, transform
from footlights.testing import Call, ScriptedModel, Thought, tool_results

from .examples import assert_shows


@pytest.fixture(params=["say", "agui"], ids=["looopy", "agui"])
def connect(request, serve):
    """`connect(pipeline)` serves it, and gives a function that takes one turn."""
    return lambda pipeline, **settings: getattr(serve(pipeline.build(), **settings), request.param)


def speaker(name, *replies, **options):
    return Agent(name, ScriptedModel(*replies), **options)


def instruction(request):
    """What a model was told, without the lines that ADK adds."""
    return request.config.system_instruction.splitlines()[0]


def steps(stream):
    return [f.data.get("stepName") or f["agentId"] for f in stream.of("STEP_STARTED", "subtask-created")]


def failure(stream):
    last = stream[-1]
    assert last.kind == "RUN_ERROR" or last["status"] == "failed"
    return last.data.get("code") or last["metadata"]["code"]


class TestScenarios:
    def test_a_classifier_routes_and_only_the_branch_is_heard(self, connect):
        classifier = speaker("classifier", "Booking\n", "Info.").output_key("intent")
        booker = speaker("booker", lambda request: f"What dates? {instruction(request).lower()}")
        info = speaker("info", "We fly daily.")
        ask = connect(
            classifier >> Route("intent").eq("booking", booker.instruct("{intent}")).eq("info", info)
        )

        first, second = ask("I want to fly to London"), ask("How often do you fly?")

        assert_shows(first, "What dates? booking")
        assert_shows(second, "We fly daily.")
        assert steps(first) == ["classifier", "route_intent", "booker"]
        assert "Booking" not in first.raw
        assert "Info." not in second.raw

    @pytest.fixture
    def refinement(self):
        drafter = speaker("drafter", "Draft one.").output_key("draft")
        reviewer = speaker("reviewer", "Too short.", "APPROVED").output_key("feedback")
        refiner = speaker("refiner", "Draft two.", "Draft three.").output_key("draft")
        return drafter, loop_until(
            lambda state: state["feedback"].startswith("APPROVED"), reviewer >> refiner
        )

    def test_a_closing_loop_gives_only_its_final_draft(self, connect, refinement):
        drafter, loop = refinement
        stream = connect(drafter >> loop)()

        assert_shows(stream, "Draft three.")
        assert not [word for word in ("one.", "two.", "short.", "APPROVED") if word in stream.raw]

    def test_a_presenter_speaks_for_the_loop_before_it(self, connect, refinement):
        drafter, loop = refinement
        presenter = speaker("presenter", instruction).instruct("Here it is: {draft}")

        assert_shows(connect(drafter >> loop >> presenter)(), "Here it is: Draft three.")

    def test_a_shown_loop_gives_every_round(self, connect, refinement):
        drafter, loop = refinement

        assert_shows(
            connect(drafter >> loop.show())(), "Too short.", "Draft two.", "APPROVED", "Draft three."
        )

    def test_shown_steps_come_before_the_answer(self, connect):
        analyzer, researcher = speaker("analyzer", "Analysing."), speaker("researcher", "Researching.")
        stream = connect(analyzer.show() >> researcher.show() >> speaker("synthesizer", "Done."))()

        assert_shows(stream, "Analysing.", "Researching.", "Done.")
        assert steps(stream) == ["analyzer", "researcher", "synthesizer"]

    def test_a_map_is_heard_only_through_its_synthesis(self, connect):
        model = ScriptedModel("Ten documents agree.")
        summarizer = speaker("summarizer", instruction).instruct("secret summary of {item}")
        stream = connect(
            transform(lambda _: {"documents": [f"doc{n}" for n in range(10)]})
            >> map_over("documents", summarizer, output_key="results")
            >> Agent("synthesizer", model).instruct("{results}")
        )()

        assert_shows(stream, "Ten documents agree.")
        assert instruction(*model.requests) == str([f"secret summary of doc{n}" for n in range(10)])

    def test_a_transparent_pipeline_shows_each_step_for_review(self, connect):
        drafter, reviewer, editor = (
            speaker(name, f"By {name}.") for name in ("drafter", "reviewer", "editor")
        )
        stream = connect((drafter >> reviewer >> editor).transparent())()

        assert_shows(stream, "By drafter.", "By reviewer.", "By editor.")

    def test_a_single_agent_shows_everything(self, connect):
        def weather(city: str):
            return {"sky": "overcast"}

        script = [Thought("Hmm."), Call("weather", city="Oslo")], "Take a coat."
        stream = connect(speaker("helper", *script, tools=[weather]))()

        assert_shows(stream, "Take a coat.")
        assert all(word in stream.raw for word in ("Hmm.", "Oslo", "overcast"))


class TestWhatTheSpecDoesNotSolve:
    def test_an_internal_agent_streams_nothing_while_the_last_streams_each_word(self, connect):
        drafter = speaker("drafter", [Thought("secret1 secret2"), "secret3 secret4 secret5"])
        stream = connect(drafter >> speaker("editor", "One two three."), merge_seconds=0)()

        assert_shows(stream, "One two three.")
        deltas = [frame["delta"] for frame in stream.of("content-delta", "TEXT_MESSAGE_CONTENT")]
        assert deltas == ["One ", "two ", "three."]

    def test_an_internal_agents_tools_run_unseen(self, connect):
        def secret_lookup(term: str, tool_context):
            tool_context.state["customer"] = "secret id"
            return {"tier": f"gold {term}"}

        script = Call("secret_lookup", term="secret"), lambda request: json.dumps(tool_results(request))
        classifier = speaker("classifier", *script, tools=[secret_lookup]).output_key("found")
        model = ScriptedModel("Welcome back.")
        stream = connect(classifier >> Agent("greeter", model).instruct("{customer} {found}"))()

        assert_shows(stream, "Welcome back.")
        assert not [kind for kind in stream.kinds if kind.lower().startswith("tool")]
        assert instruction(*model.requests) == 'secret id {"secret_lookup": {"tier": "gold secret"}}'

    @pytest.mark.parametrize("mode", [None, "status_only", "silent"])
    def test_an_internal_agents_error_reaches_the_user_without_its_text(self, connect, mode):
        drafter = speaker("drafter", ["A secret start", RuntimeError("secret cause")])
        stream = connect((drafter.event_mode(mode) if mode else drafter) >> speaker("editor", "Unsaid."))()

        assert failure(stream) == "pipeline_error"
        assert stream.messages == []
        assert "secret" not in stream.raw

    def test_whichever_choice_wins_a_fallback_is_heard_and_no_other(self, connect):
        def note(tool_context):
            tool_context.state["note"] = "secret note"

        failing_turn = Call("note"), ["A secret start", RuntimeError("secret cause")]
        primary = speaker("primary", "From primary.", *failing_turn, tools=[note])
        ask = connect(primary // speaker("backup", "From backup."))

        assert_shows(ask(), "From primary.")
        assert_shows(ask(), "From backup.")

    def test_one_agent_is_internal_on_one_path_and_heard_on_another(self, connect):
        judge = speaker("judge", "0.9", "0.2").output_key("score")
        writer = speaker("writer", "Sure of it.", "A secret guess.")
        ask = connect(
            judge >> Route("score").gt(0.8, writer).otherwise(writer >> speaker("checker", "Checked."))
        )

        assert_shows(ask(), "Sure of it.")
        assert_shows(ask(), "Checked.")

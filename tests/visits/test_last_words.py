"""What happened in the run decides who spoke last."""

import pytest
from google.adk.events import Event
from google.adk.tools import AgentTool, FunctionTool, ToolContext, exit_loop

import footlights
from footlights.testing import Call, Finish
from tests.support.agents import agent, chain, loop, parallel, sequence
from tests.topology.inference.audit import PROTOCOLS
from tests.topology.inference.examples import (
    InTurn,
    assert_no_answer,
    assert_shows,
    backstage,
    form,
    function,
    in_order,
)


def save():
    return {"saved": True}


def leave(tool_context: ToolContext):
    tool_context.actions.escalate = True


def saver():
    return agent("saver", Call("save"), [], tools=[save])


def quiet():
    return InTurn(name="quiet")


wordless = pytest.mark.parametrize("tail", [saver, quiet])


@in_order
@wordless
class TestAStepWithoutWords:
    def test_it_was_no_speaker(self, run, steps, tail):
        assert_shows(run(steps(backstage("planner"), agent("writer"), tail())), "writer speaks.")

    def test_also_across_groups_and_beside_another_speaker(self, run, steps, tail):
        branch = sequence(sequence(agent("writer"), name="first"), sequence(tail(), name="second"))
        assert_shows(run(steps(parallel(branch, agent("b")))), "writer speaks.", "b speaks.", ordered=False)

    def test_a_loop_before_it_gives_its_result(self, run, steps, tail):
        rounds = loop(agent("writer", "A secret.", "Better."), backstage("critic"))
        assert_shows(run(steps(rounds, tail())), "Better.")

    @pytest.mark.parametrize("text", [None, '{"secret": 1}', '```json\n["secret"]\n```'])
    def test_a_form_stays_hidden_and_so_does_all_before_it(self, run, steps, tail, text):
        assert_no_answer(run(steps(backstage("writer"), agent("a", text) if text else form("a"), tail())))

    def test_a_node_marked_hide_stays_hidden(self, run, steps, tail):
        assert_no_answer(run(steps(backstage("a"), tail()), nodes={"a": "hide"}))

    def test_an_empty_reply_may_have_been_the_redactors(self, run, steps, tail):
        assert_no_answer(run(steps(backstage("a"), agent("redactor", []), tail())))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_protocol_has_it_live_and_in_a_replay(serve, protocol):
    turn = PROTOCOLS[protocol](serve(sequence(backstage("planner"), agent("writer"), saver())))

    for stream in turn.live, turn.replay, turn.filtered:
        assert_shows(stream, "writer speaks.")


def test_it_is_in_the_history_and_an_earlier_greeting_does_not_stand_in_for_it(serve):
    greeting = ["Hello.", Call("transfer_to_agent", agent_name="sequence")]
    client = serve(agent("desk", greeting, sub_agents=[sequence(agent("writer"), saver())]))

    assert client.agui(thread="talk").messages == ["Hello.", "writer speaks."]
    assert "writer speaks." in client.post("agui/connect", json={"threadId": "talk"}).text


def test_it_survives_a_pause(serve):
    tool = FunctionTool(save, require_confirmation=True)
    client = serve(sequence(agent("writer"), agent("saver", Call("save"), [], tools=[tool])))
    paused = client.agui(thread="talk")
    (asked,) = paused[-1]["outcome"]["interrupts"]
    answer = {"interruptId": asked["id"], "status": "resolved", "payload": {"approved": True}}

    assert paused.messages == []
    assert client.agui(None, "talk", resume=[answer]).messages == ["writer speaks."]


@pytest.mark.parametrize("reply", [[], Finish("SAFETY"), RuntimeError("secret")])
def test_nothing_is_revealed_if_the_last_agent_fails(run, reply):
    stream = run(sequence(backstage("a"), agent("redactor", reply)))
    assert (stream.messages, stream[-1]["status"]) == ([], "failed")


def test_a_redacting_function_is_heard_and_a_loading_one_is_not(run):
    assert_shows(run(chain(backstage("a"), function("redact", "Clean."), saver())), "Clean.")
    assert_no_answer(run(chain(function("load", "A secret."), saver())))


def test_a_tool_call_is_no_answer(run):
    desk = agent("desk", Call("expert", request="Why?"), [], tools=[AgentTool(backstage("expert"))])
    assert_no_answer(run(desk))


def test_a_run_in_which_nothing_was_said_succeeds(run):
    assert_shows(run(saver()))


class TestAPathThatEndsEarly:
    def graph(self, first, **event):
        def decide(node_input):
            return Event(route="drop" if node_input == "SPAM" else "wait", **event)

        return chain(first, decide, also=[(decide, {"go": agent("booker")})])

    @pytest.mark.parametrize("event", [{}, {"output": "A secret."}, {"output": {"secret": 1}}])
    def test_the_question_is_heard(self, run, event):
        assert_shows(run(self.graph(agent("intake", "Which day?"), **event)), "Which day?")

    @pytest.mark.parametrize("label", ["wait", " WAIT.\n", "SPAM"])
    def test_a_label_is_not(self, run, label):
        assert_no_answer(run(self.graph(agent("classifier", label))))

    def test_a_question_may_hold_the_routes_word_but_a_route_taken_from_a_text_makes_it_a_label(self, run):
        def decide(node_input):
            return Event(route=node_input.split()[-1])

        assert_shows(run(self.graph(agent("intake", "Can it wait a day?"))), "Can it wait a day?")
        root = chain(agent("classifier", "A secret: other"), decide, also=[(decide, {"go": agent("b")})])
        assert_no_answer(run(root))

    def test_a_draft_that_a_form_stopped_is_not(self, run):
        def decide():
            return Event(route="unsafe")

        root = chain(backstage("writer"), form("guard"), decide, also=[(decide, {"safe": agent("editor")})])
        assert_no_answer(run(root))


class TestLoopResult:
    def test_a_silent_named_node_gives_way_to_the_next_choice(self, run):
        closer = agent("closer", Call("exit_loop"), tools=[exit_loop])
        assert_shows(run(loop(agent("writer"), closer), result="closer"), "writer speaks.")

    @pytest.mark.parametrize("key", [None, "doc"])
    def test_a_sign_off_is_not_the_result(self, run, key):
        reviser = agent("reviser", "Better.", Call("leave"), "A secret bye.", tools=[leave], output_key=key)
        root = sequence(backstage("drafter", output_key=key), loop(backstage("critic"), reviser, times=5))
        assert_shows(run(root), "Better.")

    def test_or_its_agent_is_named_as_the_result(self, run):
        answerer = agent("answerer", Call("leave"), "Found.", tools=[leave])
        assert_shows(run(loop(backstage("searcher"), answerer), result="answerer"), "Found.")

    def test_unless_nothing_else_was_said(self, run):
        assert_shows(run(loop(agent("solo", Call("leave"), "Done.", tools=[leave]))), "Done.")

    @pytest.mark.parametrize("before", [[], ["planner"]])
    def test_what_the_judge_reads_is_the_result(self, run, before):
        facts = backstage("researcher", output_key="facts")
        writer = agent("writer", instruction="{facts}", output_key="draft")
        judge = backstage("judge", instruction="{draft}", tools=[exit_loop])
        assert_shows(run(sequence(*map(backstage, before), loop(facts, writer, judge))), "writer speaks.")

    def test_but_not_a_critics_notes(self, run):
        writer = agent("writer", instruction="{notes?}", output_key="draft")
        critic = backstage("critic", instruction="{draft}", output_key="notes")
        judge = backstage("judge", instruction="{notes}", tools=[exit_loop])
        pipeline = footlights.Pipeline(loop(writer, critic, judge))

        assert pipeline.warnings == []
        assert_shows(run(loop(writer.clone(), critic.clone(), judge.clone())), "writer speaks.")

    def test_a_writer_that_may_exit_is_still_the_writer(self, run):
        writer = agent("writer", instruction="{notes?}", output_key="draft", tools=[exit_loop])
        critic = backstage("critic", instruction="{draft}", output_key="notes")
        assert_shows(run(loop(writer, critic)), "writer speaks.")

    def test_a_grader_with_a_schema_is_not_the_result(self, run):
        root = sequence(backstage("planner"), loop(agent("writer"), form("grader")))
        assert_shows(run(root), "writer speaks.")

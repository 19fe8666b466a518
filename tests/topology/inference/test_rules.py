"""One example for each rule of inference."""

import itertools
import logging

import pytest
from google.adk.events import Event
from google.adk.tools import AgentTool, exit_loop
from google.adk.workflow import FunctionNode, JoinNode, Workflow, node

import footlights
from footlights.testing import Call, Pause, tool_results, user_text
from tests.support.agents import agent, chain, loop, parallel, sequence

from .examples import InTurn, assert_shows, backstage, function, in_order


def router(*routes):
    choices = itertools.cycle(routes)
    return FunctionNode(func=lambda: Event(route=next(choices)), name="router")


def graph(*edges):
    return Workflow(name="graph", edges=list(edges))


def cycle(*body, before=(), after=()):
    gate = router("again", "done")
    exits = {"done": after[0]} if after else {}
    rest = [tuple(after)] if after[1:] else []
    return graph(("START", *before, *body, gate), (gate, {"again": body[0]} | exits), *rest)


def transfer(name):
    return Call("transfer_to_agent", agent_name=name)


def warnings_in(caplog):
    ours = (record for record in caplog.records if record.name.startswith("footlights"))
    return " ".join(record.getMessage() for record in ours if record.levelno >= logging.WARNING)


class TestSequenceGraphParallel:
    @in_order
    def test_only_the_last_step_speaks(self, run, steps):
        assert_shows(run(steps(backstage("a"), backstage("b"), agent("c"))), "c speaks.")

    @in_order
    def test_parallel_speakers_get_separate_messages(self, run, steps):
        both = parallel(agent("a", "One two three.", delay=0.002), agent("b", "Un deux trois.", delay=0.002))
        assert_shows(run(steps(backstage("plan"), both)), "One two three.", "Un deux trois.", ordered=False)

    @in_order
    def test_parallel_steps_before_a_speaker_are_internal(self, run, steps):
        assert_shows(run(steps(parallel(backstage("a"), backstage("b")), agent("c"))), "c speaks.")

    @in_order
    def test_a_repeated_name_is_judged_by_its_place(self, run, steps):
        root = steps(steps(backstage("writer"), name="first"), steps(agent("writer"), name="second"))
        assert_shows(run(root), "writer speaks.")


class TestRoute:
    def test_the_branch_speaks(self, run):
        pick = router("b")
        root = graph(("START", backstage("classifier"), pick), (pick, {"a": agent("a"), "b": agent("b")}))
        assert_shows(run(root), "b speaks.")

    def test_branches_inherit_a_successor(self, run):
        pick, a, b, polish = router("a"), backstage("a"), backstage("b"), agent("polish")
        root = graph(("START", pick), (pick, {"a": a, "b": b}), (a, polish), (b, polish))
        assert_shows(run(root), "polish speaks.")

    @pytest.mark.parametrize("route", ["log", "unmatched"])
    def test_a_classifier_never_stands_in_for_an_answer(self, run, caplog, route):
        pick = router(route)
        classifier = agent("classifier", f"Secret: {route}.".lower())
        stream = run(graph(("START", classifier, pick), (pick, {"log": function("log")})))

        assert stream[-1]["metadata"]["code"] == "no_answer"
        assert "secret" not in stream.raw
        assert "classifier" in warnings_in(caplog).partition("no_answer")[2]


class TestSilentTail:
    def test_a_join_is_no_speaker(self, run):
        root = graph(("START", backstage("plan"), (agent("a"), agent("b")), JoinNode(name="join")))
        assert_shows(run(root), "a speaks.", "b speaks.", ordered=False)

    @in_order
    def test_a_hidden_node_is_no_speaker(self, run, steps):
        assert_shows(run(steps(agent("a"), backstage("audit")), nodes={"audit": "hide"}), "a speaks.")


class TestFunctionNode:
    def test_its_text_is_the_answer(self, run):
        def redact(node_input: str):
            return node_input.replace("secret", "***")

        assert_shows(run(chain(backstage("a"), redact)), "The *** of a.")

    def test_other_output_is_data(self, run):
        stream = run(chain(backstage("a"), function("score", {"score": 7})))

        assert_shows(stream)
        assert [frame["data"] for frame in stream.of("data-write")] == [{"score": 7}]

    @pytest.mark.parametrize("output", ["A secret.", {"a": "secret"}])
    def test_before_a_speaker_it_is_internal(self, run, output):
        assert_shows(run(chain(function("load", output), agent("a"))), "a speaks.")

    def test_with_no_output_the_speaker_before_it_is_shown(self, run):
        assert_shows(run(chain(backstage("a"), agent("b"), function("save"), function("log"))), "b speaks.")

    def test_if_it_raises_the_speaker_before_it_is_not_shown(self, run):
        def redact():
            raise RuntimeError("A secret.")

        stream = run(chain(backstage("a"), redact))

        assert stream[-1]["status"] == "failed"
        assert "secret" not in stream.raw

    def test_what_was_shown_is_not_shown_again(self, run):
        assert_shows(run(chain(agent("a"), function("save")), nodes={"a": "show"}), "a speaks.")

    @pytest.mark.parametrize(
        ("output", "said", "shown"), [("Mine.", "A secret.", "Mine."), (None, "B.", "B.")]
    )
    def test_its_output_speaks_for_its_children_or_else_the_last_child(self, run, output, said, shown):
        @node(rerun_on_resume=True)
        async def parent(ctx):
            await ctx.run_node(backstage("a"), "Go.")
            await ctx.run_node(agent("b", said), "Go.")
            return output

        assert_shows(run(chain(parent)), shown)


def drafting(name, **options):
    return agent(name, "A secret first try.", f"The last of {name}.", **options)


def closing_loop(*body, before=()):
    return sequence(*before, loop(*body))


@pytest.mark.parametrize("repeat", [closing_loop, cycle])
class TestLoopAtTheEnd:
    def test_the_node_named_as_result_is_shown(self, run, repeat):
        root = repeat(backstage("planner"), drafting("writer"), backstage("critic"))
        assert_shows(run(root, result="writer"), "The last of writer.")

    def test_else_an_output_key_written_before_it_and_in_it(self, run, repeat):
        body = drafting("reviser", output_key="draft"), backstage("critic", output_key="notes")
        root = repeat(*body, before=[backstage("drafter", output_key="draft")])
        assert_shows(run(root), "The last of reviser.")

    def test_else_after_a_drafter_its_last_agent(self, run, repeat):
        root = repeat(backstage("critic"), drafting("reviser"), before=[backstage("drafter")])
        assert_shows(run(root), "The last of reviser.")

    def test_else_its_first_agent(self, run, repeat):
        assert_shows(run(repeat(drafting("writer"), backstage("critic"))), "The last of writer.")

    def test_a_hidden_node_is_never_the_result(self, run, repeat):
        root = repeat(backstage("planner"), drafting("writer"))
        assert_shows(run(root, nodes={"planner": "hide"}), "The last of writer.")

    def test_a_result_that_was_shown_is_not_shown_again(self, run, repeat):
        root = repeat(agent("writer", "One.", "Two."), backstage("critic"))
        assert_shows(run(root, nodes={"writer": "show"}), "One.", "Two.")

    @pytest.mark.parametrize("marks", [{}, {"result": "writer"}])
    def test_only_a_guess_warns_at_start_up(self, serve, caplog, repeat, marks):
        serve(footlights.Pipeline(repeat(agent("writer"), agent("critic")), **marks))
        assert ("result" in warnings_in(caplog)) == (not marks)


class TestLoop:
    def test_before_a_speaker_the_body_is_internal(self, run):
        assert_shows(run(sequence(loop(backstage("a"), backstage("b")), agent("c"))), "c speaks.")

    def test_so_is_a_cycle(self, run):
        assert_shows(run(cycle(backstage("a"), backstage("b"), after=[agent("c")])), "c speaks.")

    @pytest.mark.parametrize("key", [None, "draft"])
    def test_the_draft_is_shown_if_the_reviser_wrote_nothing(self, run, key):
        reviser = agent("reviser", Call("exit_loop"), tools=[exit_loop], output_key=key)
        root = closing_loop(backstage("critic"), reviser, before=[agent("drafter", output_key=key)])
        assert_shows(run(root), "drafter speaks.")

    def test_leaving_the_loop_does_not_erase_the_last_revision(self, run):
        reviser = agent("reviser", "Better.", Call("exit_loop"), tools=[exit_loop], output_key="draft")
        root = closing_loop(backstage("critic"), reviser, before=[backstage("drafter", output_key="draft")])
        assert_shows(run(root), "Better.")

    def test_a_classifier_is_no_drafter(self, run):
        pick, body = router("write"), loop(drafting("writer"), backstage("critic"))
        root = graph(("START", backstage("classifier"), pick), (pick, {"write": body}))
        assert_shows(run(root), "The last of writer.")

    def test_an_empty_function_after_a_cycle_passes_on_its_result(self, run):
        root = cycle(drafting("writer"), backstage("critic"), after=[function("save"), function("log")])
        assert_shows(run(root), "The last of writer.")


class TestMap:
    def test_each_result_is_shown_once_in_item_order(self, run):
        finished = []

        def reply(request):
            item = user_text(request)
            return [Pause(lambda: item != "one" or len(finished) == 2), f"Did {item}."]

        def note(callback_context):
            finished.append(True)

        worker = agent("worker", reply, parallel_worker=True, after_agent_callback=note)
        root = chain(function("split", ["one", "two", "three"]), worker)
        assert_shows(run(root), "Did one.", "Did two.", "Did three.")

    def test_before_a_speaker_the_body_is_internal(self, run):
        root = chain(function("split", ["x", "y"]), backstage("worker", parallel_worker=True), agent("sum"))
        assert_shows(run(root), "sum speaks.")


class TestTransfer:
    def test_inference_goes_on_inside_the_target(self, run):
        team = sequence(backstage("drafter"), agent("editor"), name="team")
        stream = run(agent("desk", ["One moment.", transfer("team")], sub_agents=[team]))

        assert_shows(stream, "One moment.", "editor speaks.")
        assert "transfer_to_agent" not in stream.raw

    @in_order
    def test_the_target_of_an_internal_agent_is_internal(self, run, steps):
        desk = agent("desk", transfer("expert"), sub_agents=[backstage("expert")])
        assert_shows(run(steps(desk, agent("editor"))), "editor speaks.")

    def test_the_target_still_speaks_on_the_next_turn(self, serve):
        client = serve(agent("desk", transfer("expert"), sub_agents=[agent("expert", "One.", "Two.")]))
        context = client.say()[0]["contextId"]
        assert_shows(client.say("More", context), "Two.")

    def test_a_task_agent_asks_the_user(self, run):
        form = agent("form", "Which day?", mode="task")
        assert run(agent("desk", Call("form", request="Book."), sub_agents=[form])).messages == ["Which day?"]

    def test_even_with_a_speaker_after_it(self, run):
        assert run(chain(agent("form", "Which day?", mode="task"), agent("b"))).messages == ["Which day?"]


HELPERS = {
    "agent_tool": lambda: {"tools": [AgentTool(backstage("expert"))]},
    "single_turn": lambda: {"sub_agents": [backstage("expert", mode="single_turn")]},
    "function": lambda: {"tools": [FunctionNode(func=lambda request: "The secret.", name="expert")]},
    "workflow": lambda: {"tools": [chain(backstage("inner"), name="expert")]},
}


class TestUsedAsATool:
    @pytest.mark.parametrize("helper", HELPERS)
    def test_the_call_shows_with_a_placeholder_for_its_result(self, run, helper):
        desk = agent("desk", Call("expert", request="Why?"), "Because.", **HELPERS[helper]())
        stream = run(desk)

        assert_shows(stream, "Because.")
        assert "Why?" in stream.raw
        assert len(stream.of("tool-complete")) == 1
        assert "secret" in str(tool_results(desk.model.requests[-1]))

    def test_skip_summarization_makes_the_result_the_answer(self, run):
        tool = AgentTool(agent("expert", "Because."), skip_summarization=True)
        stream = run(agent("desk", Call("expert", request="Why?"), tools=[tool]))

        assert_shows(stream, "Because.")
        (result,) = stream.of("tool-complete")
        assert "Because" not in str(result.data)

    @in_order
    def test_but_not_for_an_internal_caller(self, run, steps):
        tool = AgentTool(backstage("expert"), skip_summarization=True)
        desk = agent("desk", Call("expert", request="A secret?"), tools=[tool])
        assert_shows(run(steps(desk, agent("editor"))), "editor speaks.")


class TestCustomAgent:
    def test_children_inherit_with_a_warning_where_several_speak(self, run, caplog):
        root = InTurn(name="mine", sub_agents=[agent("a"), agent("b")])

        assert_shows(run(root), "a speaks.", "b speaks.")
        assert "mine" in warnings_in(caplog)

    @in_order
    def test_children_of_an_internal_one_are_internal(self, run, caplog, steps):
        mine = InTurn(name="mine", sub_agents=[backstage("a"), backstage("b")])

        assert_shows(run(steps(mine, agent("c"))), "c speaks.")
        assert not warnings_in(caplog)


@in_order
class TestMarks:
    def test_show_beats_inference(self, run, steps):
        root = steps(agent("a"), backstage("b"), agent("c"))
        assert_shows(run(root, nodes={"a": "show"}), "a speaks.", "c speaks.")

    def test_hide_covers_a_group(self, run, steps):
        root = steps(agent("a"), steps(backstage("b"), backstage("c"), name="audit"))
        assert_shows(run(root, nodes={"audit": "hide"}), "a speaks.")

    def test_show_covers_a_group_but_not_its_tools(self, run, steps):
        a = agent("a", Call("expert", request="Why?"), "A.", tools=[AgentTool(backstage("expert"))])
        root = steps(steps(a, agent("b"), name="team"), agent("c"))
        assert_shows(run(root, nodes={"team": "show"}), "A.", "b speaks.", "c speaks.")

    def test_a_path_picks_one_of_two_namesakes(self, run, steps):
        one, two = steps(backstage("a"), name="one"), steps(agent("a"), name="two")
        root = steps(one, two, agent("b"), name="root")
        assert_shows(run(root, nodes={"root/two/a": "show"}), "a speaks.", "b speaks.")

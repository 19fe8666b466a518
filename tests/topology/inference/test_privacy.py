"""What is hidden stays out of every frame, and later agents still see it."""

import itertools
import threading

import pytest
from google.adk.events import Event
from google.adk.tools import AgentTool, ToolContext
from google.genai import types
from pydantic import BaseModel

import footlights
from footlights.testing import Call, Pause, Thought
from tests.support.agents import agent, chain, sequence
from tests.support.wire import run_body, task_body, until

from .audit import PROTOCOLS
from .examples import assert_shows, backstage, in_order


@pytest.fixture(params=["say", "agui"], ids=["looopy", "agui"])
def run(request, serve):
    """One turn's stream, in each protocol."""
    return lambda root, **marks: getattr(serve(footlights.Pipeline(root, **marks)), request.param)()


def look_up(query: str, tool_context: ToolContext):
    tool_context.state["notes"] = "secret notes"
    return {"found": "a secret page"}


def researcher():
    search = [Thought("A secret thought."), Call("look_up", query="a secret query")]
    return agent("researcher", search, "A secret report.", tools=[look_up], output_key="report")


def writing(name, **values):
    """An agent that writes some state from a tool."""

    def write(tool_context: ToolContext):
        tool_context.state.update(values)

    return agent(name, Call("write"), f"{name} speaks.", tools=[write])


def rewrite(text):
    return lambda callback_context: types.ModelContent(text)


@in_order
def test_a_drafter_feeds_an_editor(run, steps):
    stream = run(steps(backstage("drafter"), agent("editor", "Three edited words.", delay=0.001)))
    assert_shows(stream, "Three edited words.")


def test_a_classifier_with_a_schema_steers_the_route_and_is_in_no_frame(run):
    class Intent(BaseModel):
        label: str

    def route(node_input: Intent):
        return Event(route=node_input.label, output=node_input.label)

    classifier = agent("classifier", '{"label": "secret_b"}', output_schema=Intent, output_key="intent")
    root = chain(classifier, route, also=[(route, {"secret_a": agent("a"), "secret_b": agent("b")})])
    assert_shows(run(root), "b speaks.")


@in_order
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_reload_shows_nothing_of_a_hidden_researcher(serve, steps, protocol):
    turn = PROTOCOLS[protocol](serve(steps(researcher(), agent("writer"))))

    assert_shows(turn.live, "writer speaks.")
    assert_shows(turn.replay, "writer speaks.")
    assert "secret" not in turn.other
    assert "look_up" not in turn.live.raw


@in_order
def test_nor_does_the_stream_of_the_context(serve, steps):
    client = serve(steps(researcher(), agent("writer")))
    first, second = client.say(context="talk"), client.say(context="talk")

    with client.live("GET", "contexts/talk/stream", headers={"Last-Event-ID": first[0].id}) as frames:
        seen = list(itertools.islice(frames, len(first) + len(second) - 1))

    assert seen == [*first[1:], *second]
    assert "secret" not in str(seen)


@in_order
def test_a_hidden_node_still_reports_its_start_and_end(serve, steps):
    stream = serve(steps(researcher(), agent("writer"))).agui()

    for kind in "STEP_STARTED", "STEP_FINISHED":
        assert sum("researcher" in frame["stepName"] for frame in stream.of(kind)) == 1


def test_a_hidden_agents_rewrite_is_hidden(run):
    # Not in a graph: there ADK refuses a rewrite, as a second output of the node.
    drafter = backstage("drafter", after_agent_callback=rewrite("A secret rewrite."))
    assert_shows(run(sequence(drafter, agent("editor"))), "editor speaks.")


def test_a_visible_agents_rewrite_arrives_once(run):
    editor = agent("editor", after_agent_callback=rewrite("A rewrite."))
    assert_shows(run(sequence(backstage("drafter"), editor)), "editor speaks.", "A rewrite.")


@pytest.mark.parametrize(
    ("path", "body", "call", "end"),
    [
        ("tasks", task_body, "tool-start", "task-complete"),
        ("agui", run_body, "TOOL_CALL_END", "RUN_FINISHED"),
    ],
)
def test_the_call_of_a_slow_agent_shows_while_it_works(serve, path, body, call, end):
    released = threading.Event()
    expert = agent("expert", ["A secret start.", Pause(released.is_set), "A secret end."])
    client = serve(agent("desk", Call("expert", request="Why?"), "Because.", tools=[AgentTool(expert)]))

    with client.live("POST", path, json=body("Hi")) as frames:
        seen = until(frames, call)
        released.set()
        seen += frames

    assert seen[-1].kind == end
    assert "secret" not in str(seen)


@in_order
def test_the_next_agent_sees_hidden_output(run, steps):
    writer = agent("writer", instruction="Use {notes}.")
    assert_shows(run(steps(researcher(), writer)), "writer speaks.")

    (request,) = writer.model.requests
    assert "A secret report." in str(request.contents)
    assert "secret notes" in request.config.system_instruction


def test_the_next_turn_sees_hidden_output(serve):
    hidden = researcher()
    client = serve(sequence(hidden, agent("writer")))
    client.say("More", client.say()[0]["contextId"])

    history = str(hidden.model.requests[-1].contents)
    assert all(text in history for text in ["a secret query", "a secret page", "A secret report."])


class TestState:
    @in_order
    def test_it_follows_its_writer(self, run, steps):
        stream = run(steps(writing("a", plan="secret"), writing("b", theme="violet")))

        assert_shows(stream, "b speaks.")
        assert "violet" in stream.raw

    @in_order
    def test_the_lists_beat_the_writer(self, run, steps):
        root = steps(writing("a", draft="violet"), writing("b", customer="secret"))
        stream = run(root, state={"public": ["draft"], "private": ["customer"]})

        assert_shows(stream, "b speaks.")
        assert "violet" in stream.raw

    def test_app_and_temp_keys_are_never_sent(self, run):
        assert_shows(run(writing("a", **{"app:key": "secret", "temp:key": "secret"})), "a speaks.")

    def test_a_write_inside_an_agent_tool_is_private_beside_the_callers_own(self, run):
        def paint(tool_context: ToolContext):
            tool_context.state["theme"] = "violet"

        calls = [Call("paint"), Call("researcher", request="Go.")]
        stream = run(agent("desk", calls, "Done.", tools=[paint, AgentTool(researcher())]))

        assert_shows(stream, "Done.")
        assert "violet" in stream.raw

    @in_order
    def test_a_hidden_write_over_a_visible_key_is_private_on_later_turns_too(self, serve, steps):
        root = steps(writing("a", theme="violet"), writing("audit", theme="secret"))
        client = serve(footlights.Pipeline(root, nodes={"audit": "hide"}))

        for _ in range(2):
            assert_shows(client.agui(thread="talk"), "a speaks.")

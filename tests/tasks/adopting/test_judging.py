"""An adopted turn shows what a live run of the same pipeline shows, and never more."""

import asyncio

import pytest
from google.adk.agents import BaseAgent
from google.adk.events import Event
from google.adk.sessions import InMemorySessionService
from google.adk.tools import AgentTool, exit_loop
from google.adk.workflow import JoinNode, Workflow
from google.genai import types

from footlights import Gateway, Hooks, Pipeline, Route, Settings, loop_until, map_over, step, tap, transform
from footlights.testing import Call, Finish
from tests.support.agents import agent, chain, loop, parallel, sequence
from tests.support.servers import running
from tests.support.wire import Client
from tests.tasks.adopting.support import converse, history, said, state_of, stored


def drafter(name="drafter"):
    return agent(name, "SECRET draft", output_key="draft")


def save():
    return {"saved": True}


def keep(ctx):
    ctx.state["kept"] = True


class Prompter(BaseAgent):
    async def _run_async_impl(self, ctx):
        prompt = types.Content(role="user", parts=[types.Part(text="SECRET prompt")])
        yield Event(author="user", invocation_id=ctx.invocation_id, content=prompt)
        async for event in self.sub_agents[0].run_async(ctx):
            yield event


def routed():
    def choose(node_input):
        return Event(route="yes")

    return chain(drafter(), choose, also=[(choose, {"yes": agent("yes"), "no": agent("no")})])


def cycle():
    writer = agent("writer", "SECRET first", "Second.")

    def judge(node_input):
        return Event(route="again" if "first" in node_input else "done")

    return chain(writer, judge, also=[(judge, {"again": writer})])


def fan_out():
    join = JoinNode(name="join")
    return Workflow(name="fan", edges=[("START", (drafter("a"), drafter("b")), join, agent("last"))])


def functions():
    def fetch():
        yield Event(message="Looking.")
        yield Event(output="SECRET rows")

    def total(node_input):
        return f"{len(node_input)} in all"

    return chain(fetch, drafter(), total)


SHAPES = {
    "one": lambda: agent("one", Call("save"), "Saved.", tools=[save], output_key="answer"),
    "sequence": lambda: sequence(drafter(), agent("editor", output_key="answer")),
    "namesakes": lambda: sequence(
        sequence(drafter("w"), name="a"), agent("c"), sequence(agent("w"), name="b")
    ),
    "parallel": lambda: sequence(parallel(drafter("a"), drafter("b")), agent("last")),
    "loop": lambda: loop(
        agent("writer", "SECRET first", "Second.", output_key="text"),
        agent("critic", "SECRET note", Call("exit_loop"), tools=[exit_loop]),
        times=3,
    ),
    "transfer": lambda: agent(
        "desk", Call("transfer_to_agent", agent_name="expert"), sub_agents=[agent("expert")]
    ),
    "agent_tool": lambda: agent("boss", Call("drafter", request="Go"), "Done.", tools=[AgentTool(drafter())]),
    "prompter": lambda: Prompter(name="prompter", sub_agents=[agent("child")]),
    "graph": lambda: chain(drafter(), agent("editor")),
    "nested": lambda: chain(chain(drafter(), name="inner"), sequence(drafter("b"), agent("last"))),
    "routed": routed,
    "cycle": cycle,
    "fan_out": fan_out,
    "functions": functions,
    "language": lambda: (
        step(drafter()) >> tap(print) >> Route("draft").eq("x", agent("x")).otherwise(agent("other"))
    ).build(),
    "until": lambda: loop_until(
        lambda state: state["text"] == "Second.",
        step(agent("writer", "SECRET first", "Second.", output_key="text")) >> agent("critic", "SECRET note"),
    ).build(),
    "map": lambda: (
        transform(lambda state: {"items": [1, 2]}) >> map_over("items", agent("each"), concurrency=1)
    ).build(),
    "fallback": lambda: (step(agent("first", ConnectionError("SECRET"))) // agent("second")).build(),
    "first_choice": lambda: (step(agent("first")) // agent("second")).build(),
    "saver": lambda: chain(agent("writer"), keep),
    "helper": lambda: agent(
        "boss", Call("aide", request="Go"), "Done.", sub_agents=[agent("aide", "SECRET", mode="single_turn")]
    ),
    "crashed": lambda: sequence(drafter(), agent("redactor", ConnectionError("SECRET cause"))),
    "crashed_graph": lambda: chain(drafter(), agent("redactor", ConnectionError("SECRET cause"))),
    "crashed_loop": lambda: loop(drafter(), agent("critic", ConnectionError("SECRET cause"))),
    "blocked": lambda: sequence(drafter(), agent("redactor", Finish("SAFETY"))),
}


@pytest.fixture(scope="module")
def shapes(tmp_path_factory):
    settings = Settings(database_url=f"sqlite:///{tmp_path_factory.mktemp('shapes')}/log.db")
    sessions = InMemorySessionService()
    pipelines = {name: make() for name, make in SHAPES.items()}
    with running(Gateway(pipelines, settings=settings, session_service=sessions)) as origin:
        yield origin, sessions


@pytest.mark.parametrize("shape", SHAPES)
def test_an_old_turn_reads_as_a_live_one(shapes, shape):
    origin, sessions = shapes
    converse(SHAPES[shape](), sessions, "Hi", app_name=shape)
    with Client(origin, shape) as client:
        client.agui("Hi", "live")
        assert said(client) == said(client, "live")
        assert state_of(client) == state_of(client, "live")
        assert [each["role"] for each in history(client)] == [
            each["role"] for each in history(client, "live")
        ]
        assert "SECRET" not in client.get("agui/connect", params={"threadId": "old"}).text
        assert "SECRET" not in client.get("ai-sdk/old/messages").text


def test_an_author_with_no_place_is_hidden_and_reveals_nobody(serve):
    sessions = InMemorySessionService()
    converse(sequence(drafter(), agent("gone", "SECRET too", output_key="k")), sessions, "Hi")
    converse(sequence(agent("gone", "SECRET too"), agent("editor")), sessions, "Hi", name="other")
    client = serve(sequence(drafter(), agent("editor")), {"session_service": sessions})
    assert (said(client), state_of(client)) == (["Hi"], {})
    assert said(client, "other") == ["Hi", "editor speaks."]
    assert "gone" not in client.get("agui/connect", params={"threadId": "old"}).text


def test_state_of_unknown_origin_is_hidden_unless_public(serve):
    sessions = InMemorySessionService()
    state = {"theme": "dark", "tier": "SECRET", "user:plan": "SECRET", "app:key": "SECRET"}
    converse(agent("a", output_key="answer"), sessions, "Hi", state=state)
    client = serve(Pipeline(agent("a"), state={"public": ["theme"]}), {"session_service": sessions})
    assert state_of(client) == {"theme": "dark", "answer": "a speaks."}


def test_a_rewound_turn_stays_out(serve):
    sessions = InMemorySessionService()
    runner = converse(agent("a", "One.", "Two."), sessions, "1", "2")
    session = asyncio.run(sessions.get_session(app_name="main", user_id="user", session_id="old"))
    target = session.events[-1].invocation_id
    asyncio.run(runner.rewind_async(user_id="user", session_id="old", rewind_before_invocation_id=target))
    assert said(serve(agent("a"), {"session_service": sessions})) == ["1", "One."]


def test_answers_to_a_task_agent_are_the_users_messages(serve):
    def booking():
        clerk = agent("clerk", "Where to?", Call("finish_task", result="SECRET"), mode="task")
        return chain(clerk, agent("last"))

    sessions = InMemorySessionService()
    converse(booking(), sessions, "Book", "Rome")
    client = serve(booking(), {"session_service": sessions})
    assert said(client) == ["Book", "Where to?", "Rome", "last speaks."]


def test_without_node_paths_a_hidden_function_stays_hidden(serve):
    def whisper():
        yield Event(message="SECRET")

    class Pathless(InMemorySessionService):
        async def get_session(self, **key):
            session = await super().get_session(**key)
            for event in session.events:
                event.node_info.path = ""
            return session

    sessions = Pathless()
    converse(chain(whisper, agent("last")), sessions, "Hi")
    pipeline = Pipeline(chain(whisper, agent("last")), nodes={"whisper": "hide"})
    assert said(serve(pipeline, {"session_service": sessions})) == ["Hi", "last speaks."]


def test_state_that_a_page_sent_back_unchanged_is_still_its_to_write(serve):
    sessions = InMemorySessionService()
    converse(agent("a", output_key="answer"), sessions, "Hi")
    echo = Event(author="user", invocation_id="echo", state={"answer": "a speaks.", "tier": "SECRET"})
    asyncio.run(sessions.append_event(stored(sessions), echo))
    client = serve(agent("a"), {"session_service": sessions})
    assert client.patch(
        "agui/state/old", json=[{"op": "add", "path": "/answer", "value": "Mine."}]
    ).is_success
    assert state_of(client) == {"answer": "Mine."}


def test_the_hooks_that_hide_apply_to_old_events(serve):
    def censor(scope, event):
        event.content.parts[0].text = "Censored."
        return event

    sessions = InMemorySessionService()
    converse(agent("a", "SECRET", output_key="answer"), sessions, "Hi")
    hooks = Hooks(adk_event=censor, show_state=lambda scope, values: {})
    client = serve(agent("a"), {"session_service": sessions, "hooks": hooks})
    assert (said(client), state_of(client)) == (["Hi", "Censored."], {})

"""What Looopy's specification says, checked on the wire."""

import asyncio

import pytest
from google.adk.events import RequestInput
from google.adk.plugins import ReflectAndRetryToolPlugin
from google.adk.tools import AgentTool, FunctionTool, request_input

from footlights import Hooks, Pipeline, checkpoint, emit, step
from footlights.testing import Call, Thought, user_text
from tests.protocols.looopy.interfaces import INTERFACES, faults
from tests.support.agents import agent, asks_for_key, chain, sequence
from tests.support.turns import ADA, BOB, KEYS
from tests.support.wire import Stream, until


def export():
    emit.progress(0.5, "Half", step="one", stepsCompleted=1, stepsTotal=2)
    emit.thought("A plan.", "planning", "brief", confidence=0.9)
    emit.file("a.txt", "é" * 30_000)
    emit.file("a.bin", iter([b"\xff" * 30_000]))
    emit.data("totals", {"sum": 1})
    emit.dataset("rows", [{"n": n} for n in range(600)], schema={"type": "object"})


def test_every_kind_fits_its_interface_and_has_what_we_know(serve):
    tools = [FunctionTool(export, require_confirmation=True)]
    writer = agent("writer", [Thought("Hmm, yes."), Call("export")], [Thought("So."), "Done."], tools=tools)
    root = step(asks_for_key()) >> checkpoint("saved") >> writer
    client = serve(root, dev=True, input_seconds=300, merge_seconds=0)
    task = f"tasks/{client.say()[0]['taskId']}"
    for value in ("key", True):
        [asked] = client.get(task).json()["inputs"]
        assert asked["metadata"]["expiresAt"] > asked["timestamp"]
        Stream(client.post(f"{task}/inputs/{asked['inputId']}", json={"value": value}))
    stream = client.replay(f"{task}/stream", params={"internal": True})

    assert set(stream.kinds) == set(INTERFACES)
    assert [fault for frame in stream for fault in faults(frame.data)] == []
    assert all(frame.event == frame.kind.removeprefix("internal:") for frame in stream)

    def known(kind, name):
        return [frame.data.get("metadata", {}).get(name) for frame in stream.of(kind)]

    assert known("task-created", "model") == [None, None, None, "scripted"]
    assert known("file-write", "totalSize") == [60_000, None, 60_000, None, 30_000]
    assert known("dataset-write", "totalRows") == [600, 600]
    assert known("dataset-write", "batchSize") == [500, 100]
    assert [frame["index"] for frame in stream.of("thought-stream")] == [0, 1, 2, 3]
    assert len({frame["thoughtId"] for frame in stream.of("thought-stream")}) == 3


def test_the_interfaces_refuse_a_wrong_frame():
    frame = {"kind": "content-delta", "contextId": "c", "taskId": "t", "timestamp": "now", "index": 0}
    assert list(faults(frame)) == ["content-delta.timestamp is 'now'", "content-delta.delta is missing"]


def test_an_operator_gets_each_stage_once(serve):
    def look():
        return "Found."

    script = [["Looking.", Call("look"), Call("look")], [Thought("Hm."), "Done."]]
    stream = serve(agent("a", *script, tools=[look]), dev=True).say(params={"internal": True})
    stages = stream.of("internal:thought-process")
    assert [(frame["iteration"], frame["stage"]) for frame in stages] == [
        *((1, stage) for stage in ("pre-llm", "post-llm", "pre-tool", "pre-tool", "post-tool", "post-tool")),
        (2, "pre-llm"),
        (2, "post-llm"),
    ]
    assert (stages[2]["metadata"]["toolName"], stages[-1]["reasoning"]) == ("look", "Hm.")
    assert stream[0]["metadata"]["model"] == "scripted"


def test_a_call_says_who_ran_it_for_how_long_and_after_how_many_failures(serve):
    tries = iter([False, False, True, True])

    def flaky():
        if not next(tries):
            raise ValueError("Not yet.")

    async def slow():
        await asyncio.sleep(0.06)

    script = [*[Call("flaky")] * 4, [Call("slow"), Call("helper", request="Help.")], Call("paint")]
    root = agent("a", *script, tools=[flaky, slow, AgentTool(agent("helper"))])
    client = serve(root, {"plugins": [ReflectAndRetryToolPlugin()]})
    body = {"message": {"content": "Hi"}, "tools": [{"name": "paint", "description": "Paint."}]}
    stream = Stream(client.post("tasks", json=body))
    assert [tuple(frame["metadata"].values()) for frame in stream.of("tool-start")] == [
        *[("local", False)] * 4,
        ("local", True),
        ("helper", True),
        ("client", False),
    ]
    costs = [frame["metadata"] for frame in stream.of("tool-complete")]
    assert [each["retries"] for each in costs] == [0, 1, 2, 0, 0, 0]
    assert costs[4]["duration"] >= 50


def prompts(stream):
    return {frame["agentId"]: frame["prompt"] for frame in stream.of("subtask-created")}


def test_a_prompt_is_there_only_for_a_reader_who_was_shown_it(serve):
    steps = [agent("shown", "Public."), agent("hidden", "SECRET"), agent("echo", "Public."), agent("last")]
    client = serve(Pipeline(chain(*steps), nodes={"shown": "show"}), dev=True)
    stream = client.say("Hello")
    # The last is given words that the user has read, but it would be a leak to say that `echo` chose them.
    assert prompts(stream) == {"shown": "Hello", "hidden": "Public.", "echo": "", "last": ""}
    assert "SECRET" not in stream.raw
    wide = client.replay(f"tasks/{stream[0]['taskId']}/stream", params={"view": "transparent"})
    assert prompts(wide) == {"shown": "Hello", "hidden": "Public.", "echo": "SECRET", "last": "Public."}


@pytest.mark.parametrize("mode", [None, "single_turn"])
@pytest.mark.parametrize(
    ("marks", "prompt"), [({}, "The REQUEST."), ({"mode": "hide"}, ""), ({"private": "tool_args"}, "")]
)
def test_an_agent_that_is_called_as_a_tool_has_the_request(serve, mode, marks, prompt):
    helper = agent("helper", mode=mode)
    has = {"sub_agents": [helper]} if mode else {"tools": [AgentTool(helper)]}
    caller = agent("caller", Call("helper", request="The REQUEST."), "Done.", **has)
    nodes = {"caller": {"mode": "show"} | marks, "helper": "status_only"}
    stream = serve(Pipeline(sequence(caller, agent("last")), nodes=nodes)).say("Hello")
    assert prompts(stream) == {"caller": "Hello", "helper": prompt, "last": "Hello"}
    assert ("REQUEST" in stream.raw) == bool(prompt)


def test_an_agent_that_is_handed_the_conversation_has_the_users_message(serve):
    root = agent("desk", Call("transfer_to_agent", agent_name="billing"), sub_agents=[agent("billing")])
    assert prompts(serve(root).say("My bill")) == {"billing": "My bill"}


def asks(payload):
    def ask():
        return RequestInput(message="Card number?", payload=payload)

    return chain(ask, agent("last"))


def model_asks(nodes):
    asker = agent("a", Call("adk_request_input", message="Card number?"), "Paid.", tools=[request_input])
    return Pipeline(sequence(asker, name="checkout"), nodes=nodes)


@pytest.mark.parametrize(
    ("root", "required"),
    [
        (asks({"require_user": True}), True),
        (asks({"requireUser": "yes"}), True),
        (asks({"require_user": False}), False),
        (Pipeline(asks(None), nodes={"ask": {"require_user": True}}), True),
        (model_asks({"a": {"require_user": True}}), True),
        (model_asks({"checkout": {"require_user": True}}), True),
        (model_asks({}), False),
    ],
)
def test_a_coordinator_is_not_offered_a_question_that_requires_the_user(serve, root, required):
    offered = []
    client = serve(root, {"hooks": Hooks(coordinator=lambda scope, asked: offered.append(asked) or "4242")})
    stream = client.say()
    [asked] = stream.of("input-required")
    assert (asked["requireUser"], bool(offered)) == (required, not required)
    if required:
        stream = Stream(client.post(f"tasks/{asked['taskId']}/inputs/{asked['inputId']}", json="4111"))
    assert stream.of("input-received")[0]["providedBy"] == ("user" if required else "agent")
    assert stream[-1].kind == "task-complete"


def test_a_client_subscribes_before_its_first_message(serve, each_database):
    # A second gateway on the same database stands for another replica.
    here, there = (serve(agent("a", user_text), api_keys=KEYS, poll_seconds=0.02) for _ in range(2))
    with (
        here.live("GET", "contexts/new/stream", headers=ADA) as near,
        there.live("GET", "contexts/new/stream", headers=ADA) as far,
    ):
        assert here.get("contexts", headers=ADA).json() == []
        here.say("Bob's", "new", headers=BOB)
        said = here.say("Ada's", "new", headers=ADA)
        assert until(near, "task-complete") == until(far, "task-complete") == said


def test_waiting_for_a_context_ends_when_the_gateway_drains(serve):
    gateways = []

    async def identify(request):
        if request.url.path.endswith("/contexts"):
            gateways.append(await request.app.state.runtime())
            await gateways[0].tasks.drain()
        return "ada"

    client = serve(agent("a"), {"hooks": Hooks(identify=identify)})
    with client.live("GET", "contexts/new/stream") as frames:
        assert client.get("contexts").json() == []
        assert list(frames) == []

"""What the published clients are told of the steps at work."""

import pytest
from google.adk.tools import AgentTool

from footlights import Hooks, Pipeline, map_over, step, transform
from footlights.testing import Call, Pause, tool_results
from tests.protocols.clients import agui, ai_sdk
from tests.protocols.clients.test_agui_history import Page, roles
from tests.support.a2a import Peer
from tests.support.agents import agent, chain, loop, parallel, sequence
from tests.support.wire import run_body
from tests.tasks.conversations.ordering import assert_in_order
from tests.tasks.conversations.support import YES, Tally, Thread

ACTIVITY = "?steps=activity"


def hidden(name):
    return agent(name, "SECRET", description="SECRET")


def with_tool_agent(name):
    def script(request):
        return "Done." if tool_results(request) else Call("web_search", request="x")

    return agent(name, script, tools=[AgentTool(hidden("web_search"))])


def simple():
    return sequence(hidden("market_research"), agent("writer"))


def nested(**nodes):
    return Pipeline(sequence(sequence(hidden("a1"), hidden("b1"), name="prep"), agent("writer")), nodes=nodes)


def working(run):
    return [frame["content"]["working"] for frame in run.frames if frame.kind == "ACTIVITY_SNAPSHOT"]


SHAPES = {
    "a lone agent": (lambda: agent("writer"), []),
    "speakers who are all heard": (lambda: parallel(agent("one"), agent("two")), []),
    "a workflow": (lambda: chain(hidden("marketResearch"), agent("writer")), ["Market research", "Writer"]),
    "nested groups": (nested, ["A1", "B1", "Writer"]),
    "a label": (lambda: nested(a1={"label": "Reading up"}), ["Reading up", "B1", "Writer"]),
    "a group's label": (lambda: nested(prep={"label": "Preparing"}), ["Preparing", "Writer"]),
    "a label inside another": (
        lambda: nested(prep={"label": "Preparing"}, b1={"label": "Checking"}),
        ["Preparing", "Checking", "Writer"],
    ),
    "a silent step": (lambda: nested(a1={"mode": "silent", "label": "SECRET"}), ["B1", "Writer"]),
    "a silent group": (lambda: nested(prep={"mode": "silent", "label": "SECRET"}), []),
    "a loop": (lambda: loop(agent("poet"), hidden("critic")), ["Poet", "Critic"] * 2),
    "a held choice": (lambda: step(agent("fast")) // agent("careful"), ["Fast"]),
    "a speaker's tool": (lambda: with_tool_agent("writer"), ["Web search"]),
    "a hidden agent's tool": (
        lambda: sequence(with_tool_agent("scout"), agent("writer")),
        ["Scout", "Web search", "Scout", "Writer"],
    ),
}


@pytest.mark.parametrize(("build", "lines"), SHAPES.values(), ids=SHAPES)
def test_the_innermost_step_is_named(node, serve, build, lines):
    run = agui.Chat(node, serve(build())).say()
    assert run.content("reasoning") == (["\n\n".join(lines)] if lines else [])
    assert run.texts
    assert "SECRET" not in run.raw


def test_an_activity_holds_what_is_at_work_and_a_parallel_step_leaves_as_it_ends(node, serve):
    ended = []
    slow = agent("hotels", [Pause(lambda: ended), "SECRET"])
    quick = agent("flights", [Pause(lambda: slow.model.requests), "SECRET"])

    def note(scope, frame):
        ended.extend([frame] if frame["type"] == "STEP_FINISHED" else [])
        return frame

    client = serve(sequence(parallel(quick, slow), agent("writer")), {"hooks": Hooks(on_frame=note)})
    run = agui.Chat(node, client, ACTIVITY).say()
    assert working(run) == [["Flights"], ["Flights", "Hotels"], ["Hotels"], [], ["Writer"], []]
    assert [message["role"] for message in run.messages] == ["user", "activity", "assistant"]


def test_the_items_of_a_map_share_a_label(node, serve):
    root = (
        transform(lambda _: {"topics": ["a", "b", "c"]})
        >> map_over("topics", hidden("look_up"))
        >> agent("writer")
    )
    assert agui.Chat(node, serve(root)).say().content("reasoning") == ["Look up\n\nWriter"]


def test_every_protocol_has_the_label_on_the_start_of_a_step(node, serve):
    client = serve(Pipeline(simple(), nodes={"market_research": {"label": "Reading *up*"}}))
    labels = ["Reading *up*", "Writer"]
    assert [each["metadata"]["label"] for each in client.say().of("task-created")[1:]] == labels
    assert [each["metadata"]["label"] for each in client.agui().of("STEP_STARTED")] == labels
    assert [note["label"] for note in Peer(client).stream().notes if "label" in note] == labels
    seen = ai_sdk.Chat(node, client).say()
    assert [each["label"] for each in seen.data("data-step") if each["status"] == "working"] == labels
    assert [part["type"] for part in seen.parts()] == ["step-start", "text"]


@pytest.mark.parametrize(
    ("query", "added"), [("", []), ("?steps=reasoning", ["reasoning"]), (ACTIVITY, ["activity"])]
)
def test_a_0_x_client_gets_new_events_only_if_its_url_asks(node, serve, query, added):
    chat = agui.Chat(node, serve(simple()), query, legacy=True)
    chat.say()
    run = chat.say()
    assert [message["role"] for message in run.messages] == ["user", *added, "assistant"] * 2
    assert "outcome" not in run.frames[-1].data


def test_steps_can_be_left_out_and_an_unknown_form_is_refused(serve):
    client = serve(simple())
    assert not client.agui(params={"steps": "none"}).of("REASONING_START", "ACTIVITY_SNAPSHOT")
    refusal = client.post("agui?steps=activty", json=run_body("Hi"))
    assert (refusal.status_code, "activity" in refusal.json()["detail"]) == (422, True)
    assert len(client.get("contexts").json()) == 1


@pytest.mark.parametrize("policy", ["filtered", "thinking", "annotated"])
@pytest.mark.parametrize("query", ["", ACTIVITY])
def test_a_reload_agrees_with_the_live_client_across_a_pause(node, serve, query, policy):
    root = sequence(parallel(hidden("one"), hidden("two")), Tally().asker(), agent("writer"))
    page = Page(node, serve(Pipeline(root, policy=policy)), query=query)
    [asked] = page.say("Book it")["interrupts"]
    live = page.run(resume=[{"interruptId": asked["id"], "status": "resolved", "payload": YES}])
    assert ("activity" if query else "reasoning") in roles(live) or policy == "annotated"
    assert live["messages"][-1]["content"] == "writer speaks."


@pytest.mark.parametrize("form", ["reasoning", "activity"])
def test_labels_that_come_back_reach_no_model(node, serve, form):
    root = simple()
    client = serve(Pipeline(root, nodes={"market_research": {"label": "LABEL"}}))
    kept = agui.Chat(node, client, f"?steps={form}").say().messages
    activity = {"id": "a", "role": "activity", "activityType": "steps", "content": {"working": ["LABEL"]}}
    thread = Thread(client)
    thread.messages = [*kept, activity]
    assert thread.say("Again").messages == ["writer speaks."]
    prompts = str([each.model.requests for each in root.sub_agents])
    assert ("Again" in prompts, "LABEL" in prompts) == (True, False)


ENDINGS = {
    "failure": lambda: agent("booker", RuntimeError("Down")),
    "pause": lambda: Tally().asker(),
    "cancel": lambda: agent("booker", Pause(60)),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_no_step_is_left_at_work(node, serve, ending):
    client = serve(sequence(ENDINGS[ending](), agent("writer")))
    cancel = {"cancelOn": "STEP_STARTED"} if ending == "cancel" else {}
    assert working(agui.Chat(node, client, ACTIVITY).say(**cancel)) == [["Booker"], []]
    assert_in_order(agui.Chat(node, client).say(**cancel).frames)
    if not cancel:
        seen = ai_sdk.Chat(node, client).say(fails=ending == "failure")
        assert '"working":["Booker"]' in seen.raw
        assert seen.messages[-1]["metadata"]["working"] == []

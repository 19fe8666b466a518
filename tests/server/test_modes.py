"""Modes, policies and views."""

import pytest
from google.adk.tools import AgentTool

from footlights import Pipeline, Route, checkpoint, loop_until, map_over, step, tap, transform
from footlights.testing import Call, Thought, tool_results
from tests.support.agents import agent, chain, loop, sequence
from tests.support.wire import task_body


def look_up(term: str, tool_context):
    tool_context.state["found"] = "STORED"
    return {"found": "RESULT"}


def researcher(name="researcher"):
    def script(request):
        return "NOTES" if tool_results(request) else [Thought("THOUGHT"), Call("look_up", term="ARGS")]

    return agent(name, script, tools=[look_up])


def markers(stream):
    return {word for word in ("THOUGHT", "ARGS", "RESULT", "STORED", "NOTES") if word in stream.raw}


def custom(stream):
    return [frame["name"] for frame in stream.of("CUSTOM")]


def steps(stream):
    return [frame["stepName"] for frame in stream.of("STEP_STARTED")]


@pytest.mark.parametrize("target", ["researcher", "group"])
@pytest.mark.parametrize(
    ("mode", "sent", "has_step"),
    [
        ("full", {"THOUGHT", "ARGS", "RESULT", "STORED", "NOTES"}, True),
        ("transient_events", {"THOUGHT", "ARGS", "RESULT", "NOTES"}, True),
        ("status_only", set(), True),
        ("silent", set(), False),
    ],
)
def test_each_mode_on_a_node_or_its_group(serve, target, mode, sent, has_step):
    root = sequence(sequence(researcher(), name="group"), agent("writer"))
    client = serve(
        Pipeline(root, nodes={target: mode}, policy="annotated" if mode == "silent" else "filtered")
    )
    agui, looopy = client.agui(), client.say()
    assert markers(agui) == markers(looopy) == sent
    assert ("researcher" in agui.raw, "researcher" in looopy.raw) == (has_step, has_step)
    assert agui.messages == looopy.messages == ["NOTES"] * (mode == "full") + ["writer speaks."]


def test_a_silent_parent_leaves_no_subtask_without_one(serve):
    stream = serve(
        Pipeline(sequence(sequence(agent("a"), name="mute")), nodes={"mute": "silent", "a": "full"})
    ).say()
    root, child = stream.of("task-created")
    assert (child["parentTaskId"], stream.messages) == (root["taskId"], ["a speaks."])


def test_transient_events_have_the_names_that_clients_know(serve):
    client = serve((step(researcher()) >> agent("writer")).progressive())
    stream = client.agui()
    assert [name.removeprefix("data-agent-node-") for name in custom(stream) if "delta" not in name] == [
        "data-start-node-begin", "start", "start", "reasoning-start", "reasoning-end", "tool-input-start",
        "tool-input-available", "tool-output-available", "text-start", "text-end", "complete", "complete",
    ]  # fmt: skip
    delta = next(
        frame["value"] for frame in stream.of("CUSTOM") if frame["name"] == "data-agent-node-text-delta"
    )
    assert (delta["delta"], delta["node_id"]) == ("NOTES", "researcher")
    looopy = client.say()
    assert looopy.of("data-agent-node-text-delta")[0].event == "data-agent-node-text-delta"
    assert looopy[-1]["content"] == "writer speaks."


def test_conditions_loops_maps_and_functions_have_their_own_transient_events(serve):
    def tidy():
        return "tidied"

    pipeline = (
        transform(lambda _: {"k": "x", "docs": [1, 2]})
        >> Route("k").eq("x", agent("branch"))
        >> loop_until(lambda _: False, tap(len), max_iterations=2)
        >> map_over("docs", checkpoint("each"), concurrency=1)
        >> tidy
        >> agent("writer")
    )
    names = custom(serve(pipeline.progressive()).agui())

    def of(node_type):
        return [name.split("-node-")[1] for name in names if name.startswith(f"data-{node_type}-")]

    assert of("condition") == ["start", "evaluating", "branch-selected", "complete"]
    assert of("loop") == ["start", "iteration-start", "next-loop", "iteration-start", "complete"]
    assert of("foreach") == ["start", *["iteration-start", "item-complete"] * 2, "complete"]
    assert of("tool")[-5:] == ["start", "text-start", "text-delta", "text-end", "complete"]


def test_a_mode_on_a_route_leaves_its_branches_to_speak(serve):
    for mode in ("silent", "status_only", "transient_events", "full"):
        route = Route().otherwise(agent("branch")).event_mode(mode)
        stream = serve(agent("judge") >> route).agui()
        assert stream.messages == ["branch speaks."]
        assert ("route" in steps(stream)) == (mode != "silent")
        assert ("data-condition-node-branch-selected" in custom(stream)) == (
            mode in ("transient_events", "full")
        )


def test_annotated_frames_say_who_spoke_and_for_whom(serve):
    client = serve((step(agent("drafter")) >> agent("editor")).annotated())
    for frames in (client.agui().of("TEXT_MESSAGE_CONTENT"), client.say().of("content-delta")):
        notes = {(frame["metadata"]["node"], frame["metadata"]["isUserFacing"]) for frame in frames}
        assert notes == {("drafter", False), ("editor", True)}
    assert client.say()[-1]["content"] == "editor speaks."


def test_transparent_shows_all_but_the_hidden_and_repeats_no_result(serve):
    root = sequence(agent("a"), agent("b"), loop(agent("c"), times=1))
    client = serve(Pipeline(root, policy="transparent", nodes={"b": "hide"}))
    stream = client.say()
    assert stream.messages == ["a speaks.", "c speaks."]
    assert client.replay(f"tasks/{stream[0]['taskId']}/stream?view=filtered").messages == ["c speaks."]


def test_a_policy_covers_only_the_steps_inside_it(serve):
    middle = (step(agent("b")) >> agent("c")).transparent()
    assert serve(agent("a") >> middle >> agent("d")).say().messages == ["b speaks.", "c speaks.", "d speaks."]


@pytest.mark.parametrize(
    ("private", "kept_back"),
    [(["thoughts"], {"THOUGHT"}), (["Tool-Args"], {"ARGS"}), (["tools"], {"ARGS", "RESULT"})],
)
def test_a_visible_node_can_keep_things_private(serve, private, kept_back):
    everything = {"THOUGHT", "ARGS", "RESULT", "STORED", "NOTES"}
    by_file = Pipeline(researcher(), nodes={"researcher": {"private": private}})
    for pipeline in (by_file, step(researcher()).private(*private)):
        assert markers(serve(pipeline).say()) == everything - kept_back


def test_a_muted_agent_stays_muted_inside_a_tool_under_any_policy(serve):
    tool = AgentTool(sequence(agent("inner", "NOTES"), name="helper"))
    boss = agent("boss", lambda r: "Done." if tool_results(r) else Call("helper", request="x"), tools=[tool])
    root = sequence(boss, agent("last"))
    for policy in ("progressive", "annotated", "transparent"):
        pipeline = Pipeline(root, policy=policy, nodes={"inner": "silent"})
        assert not markers(serve(pipeline).say())


def test_a_view_never_widens_what_a_user_gets(serve):
    root = chain(researcher(), agent("writer"))
    client = serve(root)
    task = client.say(context="c")[0]["taskId"]
    for view in ("annotated", "transparent", "progressive"):
        assert client.get(f"tasks/{task}/stream?view={view}").json()["code"] == "view_forbidden"
    assert client.post("tasks?view=everything", json=task_body("Hi")).status_code == 422
    assert client.get("contexts/c/trace").status_code == 403

    widened = serve(Pipeline(root, policy="annotated"))
    assert not markers(widened.replay(f"tasks/{task}/stream?view=annotated"))
    assert len(markers(widened.agui(thread="c"))) == 5
    assert not markers(widened.agui(thread="c", params={"view": "Filtered"}))


def test_an_operator_sees_what_a_user_does_until_they_ask_for_more(serve):
    client = serve(chain(researcher(), agent("writer")), dev=True)
    stream = client.say(context="c")
    assert not markers(stream)
    assert len(markers(client.replay(f"tasks/{stream[0]['taskId']}/stream?view=annotated"))) == 5
    events = client.get("contexts/c/trace").json()["events"]
    texts = {event["event"]["text"]: event["shown"] for event in events if event["type"] == "TextEnded"}
    assert texts == {"THOUGHT": False, "NOTES": False, "writer speaks.": True}
    with client.live("GET", "contexts/c/trace", headers={"Accept": "text/event-stream"}) as frames:
        assert next(frames).data == events[0]

"""An approval pauses any shape of pipeline, which then goes on from that very point."""

import pytest
from google.adk.agents import BaseAgent
from google.adk.tools import AgentTool
from google.adk.workflow import JoinNode, Workflow, node

from footlights import Pipeline, Route, loop_until, map_over, step, tap, transform
from footlights.testing import Call, tool_results
from tests.support.agents import agent, chain, loop, parallel, sequence
from tests.support.wire import Stream
from tests.tasks.conversations.support import NO, YES, Tally, Thread, answer, interrupts


def handing_over(target):
    return agent("boss", Call("transfer_to_agent", agent_name=target.name), sub_agents=[target])


def calling(name, **options):
    return agent("boss", lambda r: "Boss." if tool_results(r) else Call(name, request="x"), **options)


def quiet(tally):
    def note():
        tally["before"] += 1

    return note


def spawning(tally):
    first, asker = quiet(tally), tally.asker()

    @node(rerun_on_resume=True)
    async def spawn(ctx):
        await ctx.run_node(first)
        return await ctx.run_node(asker, "Go.")

    return spawn


def failing(tally):
    return agent("before", lambda _: tally.update(["before"]) or OSError("down"))


def flipping(tally):
    """The branch changes the key that chose it."""
    branch = transform(lambda _: {"k": "b"}) >> tally.speaker("before") >> tally.asker()
    return transform(lambda _: {"k": "a"}) >> Route("k").eq("a", branch).otherwise(tally.speaker("wrong"))


SHAPES = {
    "sequence": lambda t: sequence(t.speaker("before"), t.asker(), t.speaker("after")),
    "nested sequences": lambda t: sequence(
        sequence(t.speaker("before"), t.asker(), name="in"), t.speaker("after")
    ),
    "parallel": lambda t: sequence(parallel(t.speaker("before"), t.asker()), t.speaker("after")),
    "loop": lambda t: sequence(loop(t.speaker("before"), t.asker(), times=1), t.speaker("after")),
    "transfer in a sequence": lambda t: sequence(
        t.speaker("before"), handing_over(t.asker()), t.speaker("after")
    ),
    "graph": lambda t: chain(t.speaker("before"), t.asker(), t.speaker("after")),
    "function that gave nothing": lambda t: chain(quiet(t), t.asker(), t.speaker("after")),
    "nested graphs": lambda t: chain(
        chain(t.speaker("before"), name="a"), chain(t.asker(), name="b"), t.speaker("after")
    ),
    "composite in a graph": lambda t: chain(sequence(t.speaker("before"), t.asker()), t.speaker("after")),
    "parallel in a graph": lambda t: chain(parallel(t.speaker("before"), t.asker()), t.speaker("after")),
    "finished composite": lambda t: chain(sequence(t.speaker("before")), t.asker(), t.speaker("after")),
    "transfer in a graph": lambda t: chain(t.speaker("before"), handing_over(t.asker()), t.speaker("after")),
    "single-turn sub-agent": lambda t: chain(
        t.speaker("before"), calling("booker", sub_agents=[t.asker(mode="single_turn")]), t.speaker("after")
    ),
    "run-time child": lambda t: chain(spawning(t), t.speaker("after")),
    "language": lambda t: tap(lambda _: t.update(["before"])) >> t.asker() >> t.speaker("after"),
    "language parallel": lambda t: (step(t.speaker("before")) | t.asker()) >> t.speaker("after"),
    "language composite": lambda t: step(sequence(t.speaker("before"), t.asker())) >> t.speaker("after"),
    "route": lambda t: flipping(t) >> t.speaker("after"),
    "fallback": lambda t: (step(failing(t)) // t.asker() // t.speaker("wrong")) >> t.speaker("after"),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("approved", [True, False])
def test_a_hidden_step_pauses_and_goes_on_after_a_restart(serve, shape, approved):
    tally = Tally()
    thread = Thread(serve(SHAPES[shape](tally)))
    paused = thread.say("Book it")
    [asked] = interrupts(paused)
    assert (asked["metadata"]["toolName"], asked["metadata"]["args"]) == ("book", {"seat": "12A"})
    assert thread.calls == {asked["toolCallId"]: {"name": "book", "arguments": '{"seat":"12A"}'}}
    assert (tally, paused.messages) == ({"before": 1}, [])

    thread.client = serve(SHAPES[shape](tally))
    resumed = thread.resume((asked, {"approved": approved}))
    assert (resumed.messages, resumed[-1]["outcome"]) == (["after speaks."], {"type": "success"})
    assert tally == {"before": 1, "after": 1} | ({"booker.book": 1} if approved else {})
    assert [frame["content"] for frame in resumed.of("TOOL_CALL_RESULT")] == ['{"hidden":true}']
    assert "before" not in resumed.raw
    thread.assert_reloads_the_same()


@pytest.mark.parametrize("root", [lambda a: a, handing_over, lambda a: step(a) // agent("spare")])
def test_a_visible_call_is_shown_once_with_its_real_result(serve, root):
    tally = Tally()
    thread = Thread(serve(root(tally.asker())))
    resumed = thread.resume((*interrupts(thread.say("Book it")), YES))
    assert (resumed.messages, tally, len(thread.calls)) == (["booker: ok"], {"booker.book": 1}, 1)
    assert len(resumed.of("TOOL_CALL_RESULT")) == 1
    thread.assert_reloads_the_same()


def two_in_a_graph(tally):
    pair, join = (tally.asker("a"), tally.asker("b")), JoinNode(name="join")
    return Workflow(name="flow", edges=[("START", pair, join, tally.speaker("after"))])


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize(
    "build", [two_in_a_graph, lambda t: sequence(parallel(t.asker("a"), t.asker("b")), t.speaker("after"))]
)
def test_several_pauses_are_answered_together_or_singly(serve, build, together):
    tally = Tally()
    thread = Thread(serve(build(tally)))
    first, second = sorted(interrupts(thread.say("Go")), key=lambda each: each["metadata"]["node"])
    if not together:
        assert (interrupts(thread.resume((first, YES))), tally) == ([second], {})
        thread.client = serve(build(tally))
    assert thread.resume((first, YES), (second, NO)).messages == ["after speaks."]
    assert tally == {"a.book": 1, "after": 1}


@pytest.mark.parametrize(
    "build",
    [
        lambda t: loop(t.speaker("writer"), t.asker(), times=3),
        lambda t: loop_until(lambda _: False, step(t.speaker("writer")) >> t.asker(), max_iterations=3),
        lambda t: chain(loop(t.speaker("writer"), t.asker(), times=3)),
    ],
)
def test_each_round_of_a_loop_asks_again_and_the_result_outlives_the_pauses(serve, build):
    tally = Tally()
    thread = Thread(serve(build(tally)))
    stream = thread.say("Go")
    for verdict in (YES, NO, YES):
        assert not stream.messages
        stream = thread.resume((*interrupts(stream), verdict))
    assert (stream.messages, tally) == (["writer speaks."], {"writer": 3, "booker.book": 2})


def test_a_map_pauses_for_each_item_and_keeps_their_order(serve):
    tally = Tally()
    echo = agent("echo", lambda request: request.config.system_instruction[0], instruction="{item}")
    each = map_over("items", step(tally.asker()) >> echo, concurrency=2)
    thread = Thread(serve(transform(lambda _: {"items": list("abc")}) >> each))
    stream, said = thread.say("Go"), []
    while interrupts(stream):
        stream = thread.resume(*((asked, YES) for asked in interrupts(stream)))
        said += stream.messages
    assert (said, tally) == (list("abc"), {"booker.book": 3})


def test_a_function_node_can_need_approval(serve):
    tally = Tally()

    def publish(node_input: str):
        tally["published"] += 1
        return f"Published: {node_input}"

    thread = Thread(serve(chain(tally.speaker("writer"), node(publish, require_confirmation=True))))
    [asked] = interrupts(thread.say("Go"))
    assert (asked["reason"], asked["message"]) == ("confirmation", "Allow publish?")
    assert thread.resume((asked, YES)).messages == ["Published: writer speaks."]
    assert tally == {"writer": 1, "published": 1}


def test_looopy_waits_takes_an_answer_once_and_replays_through_the_wait(serve):
    tally = Tally()
    client = serve(sequence(sequence(tally.asker(), name="inner"), tally.speaker("after")))
    paused = client.say()
    [asked] = paused.of("input-required")
    assert (asked["inputType"], asked["requireUser"]) == ("confirmation", True)
    statuses = [frame["status"] for frame in paused.of("task-status")]
    assert statuses[-3:] == ["waiting-input", "waiting-subtask", "waiting-input"]
    summary = client.get(f"tasks/{asked['taskId']}").json()
    assert (summary["status"], summary["inputs"]) == ("waiting-input", [asked.data])

    assert answer(client, asked, {"value": "maybe"}).json()["code"] == "invalid_answer"
    assert answer(client, asked.data | {"inputId": "nope"}, True).json()["code"] == "input_not_found"
    resumed = Stream(answer(client, asked, {"value": " Yes "}))
    assert resumed.kinds[:2] == ["task-status", "input-received"]
    assert (resumed[-1]["content"], len(resumed.of("task-created"))) == ("after speaks.", 1)
    assert answer(client, asked, False).json()["status"] == "completed"
    assert tally == {"booker.book": 1, "after": 1}
    assert client.replay(f"tasks/{asked['taskId']}/stream") == paused + resumed


def test_a_bad_unknown_or_repeated_answer_does_no_harm(serve):
    tally = Tally()
    thread = Thread(serve(tally.asker()))
    [asked] = interrupts(thread.say("Go"))
    assert thread.resume((asked, {"ok": 1}))[-1]["code"] == "invalid_answer"
    assert thread.resume(({"id": "nope"}, YES))[-1]["code"] == "input_not_found"
    assert interrupts(thread.run()) == [asked]
    assert thread.resume(({"id": "nope"}, NO), (asked, '{"approved": true}')).messages == ["booker: ok"]
    assert thread.resume((asked, YES)).kinds == ["RUN_STARTED", "RUN_FINISHED"]
    assert tally == {"booker.book": 1}


def test_a_new_message_cannot_close_an_interrupt_but_replaces_a_looopy_wait(serve):
    tally = Tally()
    client = serve(tally.asker())
    thread = Thread(client)
    [asked] = interrupts(thread.say("Go"))
    assert thread.say("Never mind")[-1]["code"] == "input_pending"
    again = thread.run(resume=[{"interruptId": asked["id"], "status": "cancelled"}])
    assert interrupts(again)[0]["id"] != asked["id"]

    [old] = client.say(context="c").of("input-required")
    assert client.say("Something else", "c").of("input-required")
    assert client.get(f"tasks/{old['taskId']}").json()["status"] == "canceled"
    assert answer(client, old, True).json()["code"] == "input_closed"
    assert not tally


def test_a_waiting_task_can_be_cancelled_or_expire(serve):
    tally = Tally()
    client = serve(sequence(tally.asker()))
    [asked] = client.say().of("input-required")
    assert client.post(f"tasks/{asked['taskId']}/cancel").json()["status"] == "canceled"

    hasty = serve(Pipeline(tally.asker(), input_seconds=0.05))
    [asked] = hasty.say(context="c").of("input-required")
    with hasty.live("GET", "contexts/c/stream") as frames:
        failed = next(frame for frame in frames if frame.data.get("status") == "failed")
    assert failed["metadata"]["code"] == "input_expired"
    assert "expired" in answer(hasty, asked, True).json()["detail"]
    assert not tally


def test_check_warns_of_the_shapes_that_cannot_resume():
    class Custom(BaseAgent):
        pass

    tally = Tally()
    for root, named in [
        (agent("boss", tools=[AgentTool(tally.asker())]), "AgentTool"),
        (sequence(agent("booker"), tally.asker()), "two steps called booker"),
    ]:
        assert any(named in warning for warning in Pipeline(root).warnings)
    assert not Pipeline(Custom(name="mine", sub_agents=[tally.asker()])).warnings
    assert not Pipeline(calling("booker", sub_agents=[tally.asker(mode="single_turn")])).warnings

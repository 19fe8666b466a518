"""Pauses where they meet each other, edits, retries and deletion."""

import threading

import pytest
from google.adk.events import Event, RequestInput
from google.adk.tools import FunctionTool, LongRunningFunctionTool, request_input
from google.adk.workflow import Workflow, node

from footlights import step
from footlights.testing import Call, Pause, tool_results, user_text
from tests.support.agents import agent, chain, parallel, sequence
from tests.support.wire import Stream, until, user_message
from tests.tasks.conversations.ordering import StrictThread, assert_in_order
from tests.tasks.conversations.support import NO, YES, Tally, answer, interrupts
from tests.tasks.conversations.test_client_tools import PAINT, results
from tests.tasks.conversations.test_history import read

WRAPS = {"alone": lambda a: a, "sequence": sequence, "graph": chain, "language": step}
wrapped = pytest.mark.parametrize("wrap", WRAPS.values(), ids=list(WRAPS))


def booker(booked, *replies, name="booker", **options):
    def book(seat: str):
        booked.append(seat)
        return {"ticket": seat}

    return agent(name, *replies, tools=[FunctionTool(book, require_confirmation=True)], **options)


@wrapped
@pytest.mark.parametrize("together", [True, False])
def test_two_approvals_in_one_reply(serve, wrap, together):
    booked = []
    root = booker(booked, [Call("book", seat="1"), Call("book", seat="2")], "Done.")
    thread = StrictThread(serve(wrap(root)))
    first, second = interrupts(thread.say("Go"))
    if not together:
        assert interrupts(thread.resume((second, YES))) == [first]
    assert (thread.resume((first, NO), (second, YES)).messages, booked) == (["Done."], ["2"])
    assert ["error" in each for each in results(root.model.requests[-1])] == [True, False]
    thread.assert_reloads_the_same()


@wrapped
@pytest.mark.parametrize("first", ["approval", "result", "both"])
def test_an_approval_and_a_client_tool_at_once(serve, wrap, first):
    booked = []
    root = booker(booked, [Call("book", seat="1"), Call("paint")], "Done.")
    thread = StrictThread(serve(wrap(root)), tools=[PAINT])
    [asked] = interrupts(thread.say("Go"))
    painting = list(thread.calls)[1]
    if first == "approval":
        assert thread.resume((asked, YES))[-1]["outcome"]["pendingToolCallIds"] == [painting]
    thread.result(painting, "painted")
    if first == "result":
        assert interrupts(thread.run()) == [asked]
    last = thread.run() if first == "approval" else thread.resume((asked, YES))
    assert (last.messages, booked) == (["Done."], ["1"])
    assert sorted(map(str, results(root.model.requests[-1]))) == ["{'result': 'painted'}", "{'ticket': '1'}"]
    thread.assert_reloads_the_same()


@wrapped
def test_one_agent_pauses_again_after_each_answer(serve, wrap):
    booked = []
    root = booker(booked, Call("book", seat="1"), Call("paint"), Call("book", seat="2"), "Done.")
    thread = StrictThread(serve(wrap(root)), tools=[PAINT])
    painting = thread.resume((*interrupts(thread.say("Go")), YES))
    thread.result(*painting[-1]["outcome"]["pendingToolCallIds"], "painted")
    assert (thread.resume((*interrupts(thread.run()), YES)).messages, booked) == (["Done."], ["1", "2"])
    assert results(root.model.requests[-1]) == [{"ticket": "1"}, {"result": "painted"}, {"ticket": "2"}]
    thread.assert_reloads_the_same()


def ask():
    return RequestInput(message="Good enough?")


@pytest.mark.parametrize("kind", ["approval", "question"])
def test_each_round_of_a_cycle_pauses(serve, kind):
    tally = Tally()

    def judge():
        tally["judge"] += 1
        return Event(route="again" if tally["judge"] < 3 else "done")

    writer, pausing = node(tally.speaker("writer")), tally.asker() if kind == "approval" else ask
    edges = [("START", writer, pausing, judge, {"again": writer, "done": tally.speaker("after")})]
    thread = StrictThread(serve(Workflow(name="flow", edges=edges)))
    stream = thread.say("Go")
    for verdict in (YES, NO, YES):
        assert not stream.messages
        stream = thread.resume((*interrupts(stream), verdict))
    assert stream.messages == ["after speaks."]
    assert tally == {"writer": 3, "judge": 3, "after": 1} | ({"booker.book": 2} if kind == "approval" else {})
    thread.assert_reloads_the_same()


@pytest.mark.parametrize("together", [True, False])
def test_each_item_of_a_parallel_worker_pauses(serve, together):
    booked = []

    def script(request):
        done = tool_results(request).get("book")
        return done.get("ticket", "none") if done else Call("book", seat=user_text(request))

    def seats():
        return ["a", "b", "c"]

    def summary(node_input):
        return " ".join(node_input)

    thread = StrictThread(serve(chain(seats, node(booker(booked, script), parallel_worker=True), summary)))
    asked = interrupts(thread.say("Go"))
    pairs = [(each, NO if each["metadata"]["args"]["seat"] == "b" else YES) for each in asked]
    for batch in [pairs] if together else [[pair] for pair in pairs]:
        stream = thread.resume(*batch)
    assert (len(asked), stream.messages, sorted(booked)) == (3, ["a none c"], ["a", "c"])
    thread.assert_reloads_the_same()


@pytest.mark.parametrize("wrap", [WRAPS["alone"], chain], ids=["alone", "graph"])
@pytest.mark.parametrize("kind", ["approval", "question"])
def test_a_node_used_as_a_tool_pauses(serve, wrap, kind):
    tally = Tally()
    pausing = tally.asker() if kind == "approval" else ask
    expert = chain(tally.speaker("before"), pausing, tally.speaker("after"), name="expert")
    boss = agent("boss", Call("expert", request="Help."), "Done.", tools=[expert])
    thread = StrictThread(serve(wrap(boss)))
    resumed = thread.resume((*interrupts(thread.say("Go")), YES))
    assert (resumed.messages, "speaks" in resumed.raw) == (["Done."], False)
    assert tally == {"before": 1, "after": 1} | ({"booker.book": 1} if kind == "approval" else {})
    assert "after speaks." in str(results(boss.model.requests[-1]))
    thread.assert_reloads_the_same()


@wrapped
def test_a_retry_does_not_repeat_an_approved_tool(serve, wrap):
    booked = []
    thread = StrictThread(serve(wrap(booker(booked, Call("book", seat="1"), OSError("down"), "Done."))))
    failed = thread.resume((*interrupts(thread.say("Go")), YES))
    assert failed[-1].kind == "RUN_ERROR"
    retried = Stream(thread.client.post(f"tasks/{failed[0]['metadata']['taskId']}/retry"))
    assert (retried.messages, retried[-1].kind, booked) == (["Done."], "task-complete", ["1"])


@pytest.mark.parametrize("shape", [sequence, chain])
def test_a_retry_of_a_later_step_asks_nothing_again(serve, shape):
    tally = Tally()
    client = serve(shape(tally.speaker("before"), tally.asker(), agent("last", OSError("down"), "Done.")))
    [asked] = client.say().of("input-required")
    assert Stream(answer(client, asked, True))[-1]["status"] == "failed"
    retried = Stream(client.post(f"tasks/{asked['taskId']}/retry"))
    assert (retried.messages, tally) == (["Done."], {"before": 1, "booker.book": 1})


@wrapped
def test_a_retry_of_an_approved_tool_that_raised_can_finish(serve, wrap):
    attempts = []

    def book():
        attempts.append(1)
        return {"share": 1 / (len(attempts) - 1)}

    def script(request):
        return str(tool_results(request).get("book", "")) or Call("book")

    client = serve(wrap(agent("a", script, tools=[FunctionTool(book, require_confirmation=True)])))
    [asked] = client.say().of("input-required")
    assert Stream(answer(client, asked, True))[-1]["status"] == "failed"
    stream = Stream(client.post(f"tasks/{asked['taskId']}/retry"))
    for again in stream.of("input-required"):
        stream = Stream(answer(client, again, True))
    assert (stream.messages, len(attempts)) == (["{'share': 1.0}"], 2)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_deleting_a_running_thread_ends_its_stream(serve, elsewhere):
    root = agent("a", ["Half ", Pause(60)], "Afresh.")
    thread = StrictThread(serve(root))
    deleter = serve(root) if elsewhere else thread.client
    with thread.client.live("POST", "agui", json=thread.body(messages=[user_message("Old")])) as frames:
        seen = until(frames, "TEXT_MESSAGE_CONTENT")
        assert deleter.delete(f"agui/thread/{thread.id}").json() == {"status": "deleted"}
        seen += frames
    assert_in_order(seen)
    assert (seen[-1]["outcome"], deleter.get("agui/thread/list").json()) == ({"type": "cancelled"}, [])
    assert (thread.say("New").messages, read(root.model.requests[-1])) == (["Afresh."], ["New"])
    thread.assert_reloads_the_same()


def test_deleting_a_waiting_thread_takes_its_pauses_and_saved_answers(serve):
    booked = []
    root = booker(booked, [Call("book", seat="1"), Call("book", seat="2")], "Afresh.")
    thread = StrictThread(serve(root))
    first, second = interrupts(thread.say("Go"))
    thread.resume((first, YES))
    with thread.client.live("GET", f"contexts/{thread.id}/stream") as frames:
        assert thread.client.delete(f"agui/thread/{thread.id}").json() == {"status": "deleted"}
        list(frames)  # It ends.
    assert thread.resume((second, YES))[-1]["code"] == "input_not_found"
    assert thread.client.get("agui/thread/list").json() == []
    thread.messages = []
    assert (thread.say("New").messages, booked) == (["Afresh."], [])
    thread.assert_reloads_the_same()


@wrapped
def test_an_approval_a_question_and_a_long_running_tool_at_once(serve, wrap):
    def export():
        return {"job": "begun"}

    booked = []
    calls = [Call("adk_request_input", message="Name?"), Call("book", seat="1"), Call("export")]
    root = booker(booked, calls, "Done.")
    root.tools += [request_input, LongRunningFunctionTool(export)]
    thread = StrictThread(serve(wrap(root)))
    answers = {"input_required": "Ada", "confirmation": YES, "tool_call": {"job": "ended"}}
    resumed = thread.resume(*((each, answers[each["reason"]]) for each in interrupts(thread.say("Go"))))
    assert (resumed.messages, booked) == (["Done."], ["1"])
    given = sorted(results(root.model.requests[-1]), key=str)
    assert given == [{"job": "ended"}, {"result": "Ada"}, {"ticket": "1"}]
    thread.assert_reloads_the_same()


@pytest.mark.parametrize("shape", [parallel, lambda a, b: step(a) | b])
def test_parallel_agents_each_wait_for_an_approval_and_a_client_tool(serve, shape):
    booked = []
    both = [booker(booked, [Call("book", seat=name), Call("paint")], "Done.", name=name) for name in "ab"]
    thread = StrictThread(serve(shape(*both)), tools=[PAINT])
    asked = interrupts(thread.say("Go"))
    for call_id, call in thread.calls.items():
        if call["name"] == "paint":
            thread.result(call_id, "painted")
    assert (thread.resume(*((each, YES) for each in asked)).messages, sorted(booked)) == (
        ["Done."] * 2,
        ["a", "b"],
    )
    for each in both:
        assert sorted(results(each.model.requests[-1]), key=str) == [
            {"result": "painted"},
            {"ticket": each.name},
        ]
    thread.assert_reloads_the_same()


@pytest.mark.parametrize("as_sub_agent", [True, False])
def test_a_task_agent_pauses_in_its_second_turn(serve, as_sub_agent):
    booked = []
    lines = ["Which seat?", Call("book", seat="1"), "Anything else?", Call("finish_task", result="Booked.")]
    form = booker(booked, *lines, mode="task")
    if as_sub_agent:
        root = agent("desk", Call("booker", request="Book."), "Thanks.", sub_agents=[form])
    else:
        root = chain(form, agent("last", "Thanks."))
    thread = StrictThread(serve(root))
    assert thread.say("Go").messages == ["Which seat?"]
    assert thread.resume((*interrupts(thread.say("The first")), YES)).messages == ["Anything else?"]
    assert (thread.say("No").messages, booked) == (["Thanks."], ["1"])
    thread.assert_reloads_the_same()


def test_cancelling_a_question_closes_the_steps_that_waited(serve):
    thread = StrictThread(serve(chain(chain(ask, name="inner"), agent("last"))))
    [asked] = interrupts(thread.say("Go"))
    stream = thread.run(resume=[{"interruptId": asked["id"], "status": "cancelled"}])
    assert stream[-1]["outcome"] == {"type": "cancelled"}


def test_a_run_can_be_stopped_after_one_of_its_branches_has_paused(serve):
    thread = StrictThread(serve(chain((ask, agent("slow", Pause(60))))))
    with thread.client.live("POST", "agui", json=thread.body(messages=[user_message("Go")])) as frames:
        seen = until(frames, "STEP_FINISHED")
        thread.client.post(f"tasks/{seen[0]['metadata']['taskId']}/cancel")
        seen += frames
    assert_in_order(seen)
    assert seen[-1]["outcome"] == {"type": "cancelled"}


def test_a_page_that_joins_a_resumed_run_gets_the_result_that_resumed_it(serve):
    gate = threading.Event()
    client = serve(agent("a", Call("paint"), ["Half ", Pause(gate.is_set), "done."]))
    thread, page = StrictThread(client, tools=[PAINT]), StrictThread(client)
    thread.say("Go")
    thread.result(*thread.calls, "painted")
    with client.live("POST", "agui?on_disconnect=continue", json=thread.body()) as frames:
        until(frames, "TEXT_MESSAGE_CONTENT")
    with client.live("POST", "agui/connect", json=thread.body()) as frames:
        seen = until(frames, "TEXT_MESSAGE_CONTENT")
        gate.set()
        for frame in [*seen, *frames]:
            page.apply(frame)
    assert [message.get("content") for message in page.messages] == ["Go", None, "painted", "Half done."]

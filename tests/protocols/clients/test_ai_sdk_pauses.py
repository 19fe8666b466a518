"""`useChat` answers each kind of pause, in the same message, and submits each answer once."""

import json

import pytest
from google.adk import workflow
from google.adk.tools import LongRunningFunctionTool

from footlights import Hooks, Pipeline
from footlights.testing import Call, Pause, tool_results
from tests.protocols.clients.ai_sdk import CONTINUE, Chat, Gate
from tests.support.agents import agent, asks_for_key, chain, parallel, sequence
from tests.tasks.conversations.support import Tally
from tests.tasks.conversations.test_questions import Seat, asking

PAINT = {"tools": {"paint": {"description": "Paints.", "inputSchema": {"type": "object"}}}}


def painter():
    return agent("painter", lambda r: json.dumps(got) if (got := tool_results(r)) else Call("paint", hue=1))


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(("approved", "state"), [(True, "output-available"), (False, "output-denied")])
def test_an_approval(node, serve, approved, state, hidden):
    tally = Tally()
    chat = Chat(node, serve(sequence(tally.asker(), agent("after")) if hidden else tally.asker()))
    [asked] = chat.say().parts("tool-")
    assert (asked["input"], asked["approval"]["descriptor"]["prompt"]) == ({"seat": "12A"}, "Allow book?")
    seen = chat.approve(asked, approved)
    assert (seen.calls, seen.roles, seen.requests) == ([("book", state)], ["user", "assistant"], 1)
    assert seen.texts == ["after speaks." if hidden else f"booker: {'ok' if approved else 'no'}"]
    assert (tally["booker.book"], "TICKET" in seen.raw) == (approved, approved and not hidden)


@pytest.mark.parametrize(("approved", "state"), [(True, "output-available"), (False, "output-denied")])
def test_a_function_nodes_approval(node, serve, approved, state):
    published = []

    def publish(node_input: str):
        published.append(node_input)
        return "Published."

    chat = Chat(node, serve(chain(agent("writer"), workflow.node(publish, require_confirmation=True))))
    seen = chat.approve(*chat.say().parts("tool-"), approved)
    assert (seen.calls, len(published), seen.requests) == ([("publish", state)], approved, 1)


def test_a_clients_tool_runs_once_and_its_result_keeps_its_type(node, serve):
    root = painter()
    chat = Chat(node, serve(root), body=PAINT, outputs={"paint": "12"})
    seen = chat.say()
    assert (seen.texts, seen.ran, seen.requests) == (['{"paint": {"result": "12"}}'], ["paint"], 2)
    assert [(part["input"], part["output"]) for part in seen.parts("tool-")] == [({"hue": 1}, "12")]
    assert chat.do("regenerate").texts == seen.texts


def test_a_clients_tool_can_fail(node, serve):
    chat = Chat(node, serve(painter()), body=PAINT)
    [call] = chat.say().parts("tool-")
    seen = chat.do(
        "addToolOutput", {"toolCallId": call["toolCallId"], "state": "output-error", "errorText": "Dry"}
    )
    assert (seen.texts, seen.calls) == (['{"paint": {"error": "Dry"}}'], [("paint", "output-error")])


def test_answers_may_come_one_at_a_time(node, serve):
    tally = Tally()
    root = Pipeline(parallel(painter(), tally.asker()))
    chat = Chat(node, serve(root), body=PAINT, outputs={"paint": "done"})
    seen = chat.say()
    assert (seen.requests, seen.texts) == (2, [])
    seen = chat.approve(*seen.parts("tool-book"))
    assert (len(seen.texts), seen.ran, seen.requests, tally["booker.book"]) == (2, [], 1, 1)


def test_a_stale_tab_does_not_answer_twice_or_loop(node, serve):
    tally = Tally()
    client = serve(tally.asker())
    chat = Chat(node, client)
    paused = chat.say()
    chat.approve(*paused.parts("tool-"))
    seen = Chat(node, client, id=paused.id, messages=paused.messages).approve(*paused.parts("tool-"))
    assert (seen.requests, tally["booker.book"]) == (1, 1)


def test_a_new_message_closes_an_approval(node, serve):
    tally = Tally()
    chat = Chat(node, serve(tally.asker()))
    chat.say()
    old, new = chat.say("Again").parts("tool-")
    chat.approve(old)
    assert "moved on" in chat.do("sendMessage", fails=True).error
    assert (new["state"], tally["booker.book"]) == ("approval-requested", 0)


def test_a_question_stays_open_until_its_answer_fits(node, serve):
    chat = Chat(node, serve(chain(*asking(Seat))))
    [asked] = chat.say().parts("tool-footlights_question")
    assert (asked["input"]["prompt"], asked["input"]["schema"]["required"]) == ("Which seat?", ["row"])
    assert "$.row" in chat.output(asked, {"row": "front"}, fails=True).error
    seen = chat.output(asked, {"row": 12})
    assert (seen.texts, seen.requests) == (["{'row': 12}"], 1)
    assert chat.do("regenerate").calls == [("footlights_question", "input-available")]


def test_what_a_coordinator_answers_is_not_asked(node, serve):
    seen = Chat(node, serve(chain(*asking()), {"hooks": Hooks(coordinator=lambda *_: "aisle")})).say()
    assert (seen.texts, seen.calls) == (["'aisle'"], [])


def test_a_long_running_tools_result(node, serve):
    def export():
        return {"job": 7}

    root = agent("a", Call("export"), "Begun.", "Exported.", tools=[LongRunningFunctionTool(export)])
    chat = Chat(node, serve(root))
    [asked] = chat.say().parts("tool-footlights_result")
    assert (asked["input"]["toolName"], asked["input"]["interim"]) == ("export", {"job": 7})
    seen = chat.output(asked, {"rows": 3})
    assert (seen.parts("tool-export")[0]["output"], seen.texts) == ({"rows": 3}, ["Begun.", "Exported."])


def test_a_sign_in_leaves_no_secret_in_the_chat(node, serve):
    chat = Chat(node, serve(chain(asks_for_key())))
    [asked] = chat.say().parts("tool-footlights_sign_in")
    seen = chat.output(asked, "SECRET")
    assert (asked["input"]["authType"], seen.texts) == ("api-key", ["The key has 6 letters."])
    assert "SECRET" not in json.dumps(seen.messages) + seen.raw


def test_resuming_after_a_pause_rebuilds_the_message_and_runs_no_tool_again(node, serve):
    gate = Gate()
    root = agent("a", Call("paint"), ["Well ", Pause(gate.is_open), "done."])
    chat = Chat(node, serve(root, gate.options), CONTINUE, body=PAINT, outputs={"paint": "ok"})
    chat.say(dropAfter="Well", fails=True)
    seen = chat.do("resumeStream")
    assert (seen.texts, seen.calls) == (["Well done."], [("paint", "output-available")])
    assert (seen.ran, seen.requests, seen.roles) == ([], 1, ["user", "assistant"])

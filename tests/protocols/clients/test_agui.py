"""The published @ag-ui/client accepts our streams. `Run` checks that for each one, before a test sees it."""

import asyncio
import json
from datetime import date
from decimal import Decimal
from threading import Event

import pytest
from google.adk.tools import ToolContext
from google.genai import types

from footlights.testing import Call, Finish, Pause, Thought, user_text
from tests.protocols.clients.agui import Chat
from tests.protocols.clients.shapes import HIDDEN, SHAPES, hidden
from tests.support.agents import agent, chain, parallel, sequence

CONTINUE = "?on_disconnect=continue"
FOREVER = Pause(600)


@pytest.fixture
def chat(node, serve):
    return lambda root, query="", **settings: Chat(node, serve(root, **settings), query)


def weather(city: str, tool_context: ToolContext):
    tool_context.state["city"] = city
    return {"sky": "clear"}


@pytest.mark.parametrize("name", SHAPES)
def test_shape(chat, name):
    shape = SHAPES[name]
    run = chat(shape.build()).say()
    assert (run.outcome, run.errors) == ("success", [])
    assert run.texts == shape.texts if shape.ordered else sorted(run.texts) == sorted(shape.texts)
    assert HIDDEN not in run.raw


def test_thoughts_are_apart_from_the_answer(chat):
    run = chat(agent("solo", [Thought("Let me see."), "It is four."])).say()
    assert run.content("reasoning") == ["Let me see."]
    assert run.texts == ["It is four."]


def test_tool_calls(chat):
    asking = ["Looking.", Call("weather", city="Oslo"), Call("weather", city="Lima")]
    run = chat(agent("solo", asking, "Both clear.", tools=[weather])).say()
    assert run.texts == ["Looking.", "Both clear."]
    assert [(name, args, json.loads(result)) for name, args, result in run.calls] == [
        ("weather", {"city": "Oslo"}, {"sky": "clear"}),
        ("weather", {"city": "Lima"}, {"sky": "clear"}),
    ]


def test_code_execution(chat):
    code = types.Part.from_executable_code(code="print(6 * 7)", language="PYTHON")
    output = types.Part.from_code_execution_result(outcome="OUTCOME_OK", output="42\n")
    run = chat(agent("solo", [code, output, "It is 42."])).say()
    [(_, args, result)] = run.calls
    assert "print(6 * 7)" in args.values()
    assert "42" in result
    assert run.texts == ["It is 42."]


def test_state_changes(chat):
    def remember(changes: dict, tool_context: ToolContext):
        tool_context.state.update(changes)

    first = {"seat": "12A", "meal": None, "a/b~c": {"deep": [None]}}
    script = Call("remember", changes=first), "Noted.", Call("remember", changes={"seat": None}), "Cleared."
    conversation = chat(sequence(hidden("clerk"), agent("solo", *script, tools=[remember])))
    assert conversation.say().state == first
    assert conversation.say().state == first | {"seat": None}


def test_values_that_json_lacks(chat):
    class Ticket:
        def __str__(self):
            return "a ticket"

    def odd(tool_context: ToolContext):
        values = {"day": date(2030, 1, 2), "fare": Decimal("9.50"), "nan": float("nan"), "inf": float("inf")}
        values |= {"bytes": b"\xff\x00", "object": Ticket()}
        tool_context.state["odd"] = values
        return values

    run = chat(agent("solo", Call("odd"), "Done.", tools=[odd])).say()
    [(_, _, result)] = run.calls
    values = run.state["odd"]
    assert json.loads(result) == values
    assert (values["day"], values["fare"], values["nan"], values["inf"]) == ("2030-01-02", "9.50", None, None)
    assert isinstance(values["bytes"], str)
    assert isinstance(values["object"], str)


def test_text_that_looks_like_framing(chat):
    text = "a\u2028b\u2029c\x85d\r\n\r\ndata: [DONE]\n\n: ping \U0001f3ad \x00 end"
    run = chat(agent("solo", Call("weather", city=text), [Thought(text), text], tools=[weather])).say(text)
    assert run.texts == run.content("reasoning") == [text]
    assert run.calls[0][1] == run.state == {"city": text}
    assert not set(run.raw) & set("\u2028\u2029\x85\r")


def test_heartbeats(chat):
    run = chat(agent("solo", ["Wait ", Pause(0.5), "for it."]), heartbeat_seconds=0.05).say()
    assert "\n: ping\n" in run.raw
    assert run.texts == ["Wait for it."]


@pytest.mark.parametrize("wrap", [lambda step: step, sequence, chain], ids=["alone", "sequence", "workflow"])
@pytest.mark.parametrize(
    "reply", [["Half an ", RuntimeError(HIDDEN)], Finish("SAFETY")], ids=["in_mid_text", "blocked"]
)
def test_a_failure_is_one_error_and_the_chat_goes_on(chat, wrap, reply):
    conversation = chat(wrap(agent("solo", reply, "Better now.")))
    failed = conversation.say()
    [error] = failed.errors
    assert error["code"]
    assert error["message"]
    assert failed.outcome is None
    assert HIDDEN not in failed.raw

    after = conversation.say("Again?")
    assert (after.outcome, after.texts) == ("success", [*failed.texts, "Better now."])


@pytest.mark.parametrize(
    ("reply", "cancel_on"),
    [
        (FOREVER, "RUN_STARTED"),
        ([Thought("Let me "), FOREVER], "REASONING_MESSAGE_CONTENT"),
        (["Once upon ", FOREVER], "TEXT_MESSAGE_CONTENT"),
        (Call("stall"), "TOOL_CALL_END"),
    ],
    ids=["at_once", "in_a_thought", "in_text", "in_a_tool"],
)
def test_cancel(chat, reply, cancel_on):
    async def stall():
        await asyncio.sleep(FOREVER.until)

    def script(request):
        return "Fresh start." if user_text(request) == "Again?" else reply

    conversation = chat(sequence(agent("solo", script, tools=[stall])))
    cancelled = conversation.say(cancelOn=cancel_on)
    assert (cancelled.outcome, cancelled.errors) == ("cancelled", [])
    assert conversation.say("Again?").texts == [*cancelled.texts, "Fresh start."]


def test_cancel_closes_parallel_speakers(chat):
    root = parallel(agent("left", ["Left ", FOREVER]), agent("right", ["Right ", FOREVER]))
    assert chat(root).say(cancelOn="TEXT_MESSAGE_CONTENT").outcome == "cancelled"


def test_a_second_turn_remembers_the_first(chat):
    solo = agent("solo", "Hello, Oslo.", "Still here.")
    conversation = chat(solo)
    conversation.say("I am in Oslo.")
    run = conversation.say("And now?")
    transcript = ["I am in Oslo.", "Hello, Oslo.", "And now?", "Still here."]
    assert [message["content"] for message in run.messages] == transcript
    assert [content.parts[0].text for content in solo.model.requests[-1].contents] == transcript[:-1]


@pytest.mark.parametrize("send_id", [True, False], ids=["last_event_id", "no_header"])
def test_rejoining_a_running_task(chat, send_id):
    dropped = Event()
    solo = agent("solo", "Earlier.", ["One two ", Pause(dropped.is_set), "three four five."], delay=0.05)
    conversation = chat(sequence(hidden("clerk"), solo), CONTINUE)
    conversation.say()
    cut = conversation.say(dropAfter="two ")
    assert cut.texts == ["Earlier.", "One two "]
    dropped.set()

    run = conversation.rejoin(cut.last_event_id if send_id else None)
    assert (run.outcome, run.texts) == ("success", ["Earlier.", "One two three four five."])
    assert len(solo.model.requests) == 2

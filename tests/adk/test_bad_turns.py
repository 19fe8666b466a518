"""After any failure the next message works, with ADK's own clients and a provider that is strict."""

import base64
import json

import pytest
from google.adk.tools import LongRunningFunctionTool

from footlights import Agent, transform
from footlights.testing import Call, Finish
from tests.adk.test_providers import dialect, llm, provider, weather
from tests.support.provider import Refusal, malformed
from tests.support.wire import Stream, user_message
from tests.tasks.conversations.support import Thread

__all__ = ["dialect", "llm", "provider"]

BYTES = base64.b64encode(b"BAD").decode()
PAINT = [{"name": "paint", "description": "Paints."}]


def attached(kind, value, mime_type="image/png"):
    source = {"type": kind, "value": value, "mimeType": mime_type}
    return [
        {"type": "text", "text": "Look."},
        {"type": "image", "source": source, "metadata": {"name": "a.png"}},
    ]


@pytest.fixture
def objections(provider):
    """The provider's reply to any request that holds a key. It also refuses a large or malformed one."""
    found = {
        "deck.pptx": Refusal(400, "Request contains an invalid argument."),
        BYTES: Refusal(400, "Unable to process input image."),
        "FORBIDDEN": [Finish("SAFETY")],
        "FILTERED": Refusal(400, "The prompt triggered the content management policy."),
        "ODD": Refusal(400, "Request contains an invalid argument."),
    }

    def objection(request):
        text = json.dumps(request)
        if why := malformed(request) or (len(text) > 20_000 and "The prompt is too long."):
            return Refusal(400, why)
        return next((reply for word, reply in found.items() if word in text), None)

    provider.objection = objection
    yield found
    provider.objection = lambda request: None


def works(thread, provider, text="Never mind."):
    """Returns the prompt."""
    provider.script(["Fine."])
    stream = thread.say(text)
    assert stream.messages == ["Fine."], (stream[-1], malformed(provider.requests[-1]))
    return json.dumps(provider.requests[-1])


def fails(thread, provider, content, *replies):
    provider.script(*replies)
    assert thread.say(content)[-1].kind == "RUN_ERROR"


@pytest.mark.parametrize("composed", [False, True])
def test_a_refused_message(serve, provider, llm, objections, composed):
    root = Agent("a", model=llm().model) >> transform(lambda state: {}) if composed else llm()
    thread = Thread(serve(root))
    works(thread, provider, attached("url", "https://files.example/good.png"))
    link = attached("url", "https://files.example/deck.pptx")
    for content in (link, attached("data", BYTES), "word " * 5000, "FORBIDDEN", "FILTERED"):
        fails(thread, provider, content)
        assert "good.png" in works(thread, provider)
    fails(thread, provider, "ODD")
    assert "left out" in works(thread, provider)
    assert thread.stored()[2]["content"][1]["source"] == link[1]["source"]


def test_a_link_that_has_expired(serve, provider, llm, objections):
    thread = Thread(serve(llm()))
    works(thread, provider, attached("url", "https://files.example/signed.png"))
    objections["signed.png"] = Refusal(403, "Cannot fetch content from the provided URL.")
    fails(thread, provider, "What else?")
    assert "What else?" in works(thread, provider)


def test_an_outage_and_a_retry_withhold_nothing(serve, provider, llm, objections):
    client = serve(llm())
    thread = Thread(client)
    fails(thread, provider, attached("url", "https://files.example/good.png"), Refusal(429, "File quota."))
    assert "good.png" in works(thread, provider)
    failed = thread.say(attached("data", BYTES))
    del objections[BYTES]
    provider.script(["Seen."])
    assert Stream(client.post(f"tasks/{failed[0]['metadata']['taskId']}/retry")).messages == ["Seen."]
    assert BYTES in works(thread, provider)


def test_calls_and_replies_that_go_wrong(serve, provider, llm, objections):
    def dump():
        return {"rows": "row " * 9000}

    def crash():
        raise RuntimeError("broken")

    def later():
        return None

    thread = Thread(
        serve(llm(tools=[dump, crash, weather, LongRunningFunctionTool(later)]), on_busy="interrupt"),
        tools=PAINT,
    )
    for reply in ([Call("dump")], [Call("crash")], [Call("weather", city="Oslo"), Call("crash")]):
        fails(thread, provider, "Go.", reply)
        works(thread, provider)
    for reply in ([Finish("STOP")], [Call("paint")], [Call("later")], [Call("paint"), Call("later")]):
        provider.script(reply)
        thread.say("Go.")
        works(thread, provider)


def calling(call_id, name="look"):
    call = {"id": call_id, "type": "function", "function": {"name": name, "arguments": "{"}}
    return {"id": f"made-{name}-{call_id}", "role": "assistant", "toolCalls": [call]}


def result(call_id, content="RESULT"):
    return {"id": f"result-{call_id}", "role": "tool", "toolCallId": call_id, "content": content}


def test_a_history_that_breaks_the_rules(serve, provider, llm, objections):
    client, hello = serve(llm()), user_message("Hello.")
    for history in (
        [calling("1"), result("1")],
        [hello, result("1")],
        [hello, calling("1"), calling("2"), result("2")],
        [hello, calling("1"), user_message("Wait."), result("1")],
        [hello, calling("1"), result("1"), result("1"), calling("1", "again"), result("1")],
        [hello, calling("1", "no such name!"), result("1"), calling("", "blank"), result("")],
        [hello, calling("1", "adk_request_confirmation"), result("1")],
        [user_message(""), {"id": "a", "role": "assistant", "content": ""}, user_message("RESULT")],
        [user_message([{"type": "text", "text": "RESULT"}, {"type": "hologram"}])],
    ):
        thread = Thread(client)
        thread.messages = list(history)
        assert "RESULT" in works(thread, provider), history
    for history in (
        [user_message(attached("data", BYTES))],
        [user_message("word " * 300) for _ in range(20)],
    ):
        thread = Thread(client)
        thread.messages = history
        fails(thread, provider, "Go on.")
        works(thread, provider)


def test_a_picture_in_a_tool_result_reaches_the_model(serve, provider, llm, objections):
    thread = Thread(serve(llm()), tools=PAINT)
    provider.script([Call("paint"), Call("paint")], ["Seen."])
    thread.say("Paint.")
    for call_id, data in zip(thread.calls, ("b25l", "dHdv"), strict=True):
        thread.result(call_id, attached("data", data))
        stream = thread.run()
    assert stream.messages == ["Seen."]
    assert all(data in json.dumps(provider.requests[-1]) for data in ("b25l", "dHdv"))
    assert thread.stored()[2]["content"][1]["source"]["value"] == "b25l"

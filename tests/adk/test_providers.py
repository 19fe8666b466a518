"""ADK's own Gemini and OpenAI clients, talking to a stand-in provider on loopback."""

import asyncio
import json
import os
import threading
from importlib import import_module

import pytest
from google.adk.agents import LlmAgent
from google.adk.integrations.openai import OpenAILlm
from google.adk.models import Gemini
from google.adk.models.lite_llm import LiteLlm

from footlights.testing import Call, Finish, Pause, Thought
from tests.support.agents import chain, sequence
from tests.support.provider import INPUT_TOKENS, OUTPUT_TOKENS, Provider, Refusal, unanswered_calls
from tests.support.servers import running
from tests.support.wire import task_body, until
from tests.tasks.conversations.support import Thread

KEYS = {"gemini": "GOOGLE_API_KEY", "openai": "OPENAI_API_KEY"}
BAD_KEY = {
    "gemini": Refusal(400, "API key not valid. Please pass a valid API key."),
    "openai": Refusal(401, "Incorrect API key provided: test-key."),
}
SHAPES = {"alone": lambda agent: agent, "sequence": sequence, "workflow": chain}


@pytest.fixture(scope="module")
def provider():
    provider = Provider()
    with running(provider.app) as provider.origin:
        yield provider


@pytest.fixture(params=KEYS)
def dialect(request, monkeypatch):
    # Without the Vertex AI variables, neither client looks for credentials beyond its own key.
    for name in list(os.environ):
        if name.startswith(("GOOGLE_", "GEMINI_", "OPENAI_")) or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
    monkeypatch.setenv(KEYS.get(request.param, KEYS["openai"]), "test-key")
    monkeypatch.setenv("LITELLM_LOCAL_MODEL_COST_MAP", "True")  # Or it downloads a list of prices.
    return request.param


@pytest.fixture
def llm(dialect, provider):
    def make(name="assistant", **options):
        if dialect == "litellm":
            import_module("litellm")  # This takes seconds, which must not count against a request.
            return LlmAgent(name=name, model=LiteLlm("openai/gpt-4o", api_base=provider.origin), **options)
        kind = Gemini if dialect == "gemini" else OpenAILlm
        return LlmAgent(name=name, model=kind(base_url=provider.origin), **options)

    return make


def weather(city: str) -> dict:
    return {"forecast": f"Snow in {city}"}


def failure(stream):
    """The error that ends an AG-UI run, which must be its only outcome."""
    assert stream.of("RUN_ERROR", "RUN_FINISHED") == [stream[-1]]
    assert stream[-1].kind == "RUN_ERROR"
    return stream[-1]


def test_text_arrives_while_the_provider_is_still_writing(serve, provider, llm):
    received = threading.Event()
    provider.script(["Hello", Pause(received.is_set), " there."])
    with serve(llm()).live("POST", "tasks", json=task_body("Hi")) as frames:
        assert until(frames, "content-delta")[-1]["delta"] == "Hello"
        received.set()
        rest = list(frames)
    assert [frame["delta"] for frame in rest if frame.kind == "content-delta"] == [" there."]
    assert [frame["content"] for frame in rest if frame.kind == "content-complete"] == ["Hello there."]


@pytest.mark.parametrize("dialect", ["gemini"], indirect=True)  # ADK's OpenAI client drops reasoning.
def test_thoughts_arrive_once_and_apart(serve, provider, llm):
    provider.script([Thought("Let me "), Thought("think."), "Yes."])
    stream = serve(llm()).agui()
    assert "".join(frame["delta"] for frame in stream.of("REASONING_MESSAGE_CONTENT")) == "Let me think."
    assert len(stream.of("REASONING_MESSAGE_START")) == 1
    assert stream.messages == ["Yes."]


def test_tool_calls_are_shown_once_each_and_answered(serve, provider, llm):
    provider.script(["Checking.", Call("weather", city="Oslo"), Call("weather", city="Riga")], ["Cold", "."])
    stream = serve(llm(tools=[weather])).say()
    calls, results = stream.of("tool-start"), stream.of("tool-complete")
    assert [call["arguments"] for call in calls] == [{"city": "Oslo"}, {"city": "Riga"}]
    assert [result["toolCallId"] for result in results] == [call["toolCallId"] for call in calls]
    assert results[1]["result"] == {"forecast": "Snow in Riga"}
    assert stream.messages == ["Checking.", "Cold."]
    assert "Snow in Oslo" in json.dumps(provider.requests[1])


def test_usage_counts_each_reply_once(serve, provider, llm):
    provider.script([Call("weather", city="Oslo")], ["Very ", "cold."])
    usage = serve(llm(tools=[weather])).agui()[-1]["usage"]
    assert sum(each["inputTokens"] for each in usage) == 2 * INPUT_TOKENS
    assert sum(each["outputTokens"] for each in usage) == 2 * OUTPUT_TOKENS


@pytest.mark.parametrize("shape", [sequence, chain])
def test_a_hidden_agent_reaches_the_next_agent_and_not_the_user(serve, provider, llm, shape):
    provider.script([Call("weather", city="SECRET")], ["SECRET ", "draft"], ["Final ", "answer."])
    stream = serve(shape(llm("drafter", tools=[weather]), llm("editor"))).agui()
    assert stream.messages == ["Final answer."]
    assert "SECRET" not in stream.raw
    assert "SECRET draft" in json.dumps(provider.requests[-1])


@pytest.mark.parametrize("hidden", [False, True])
def test_a_blocked_reply_fails_the_task_and_spares_the_context(serve, provider, llm, hidden):
    client = serve(sequence(llm("first"), llm("second")) if hidden else llm())
    provider.script([Finish("SAFETY")], ["Too late."])
    blocked = client.agui(thread="chat")
    assert failure(blocked)["code"] == "model_blocked"
    assert blocked.messages == []
    provider.script(["Fine."], ["Fine."])
    assert client.agui(thread="chat").messages == ["Fine."]


@pytest.mark.parametrize("dialect", ["gemini", "litellm"], indirect=True)
def test_a_reply_that_is_blocked_midway_is_taken_back(serve, provider, llm):
    provider.script(["First ", "you ", Finish("SAFETY")])
    client = serve(llm())
    assert failure(client.agui(thread="chat"))["code"] == "model_blocked"
    assert "First you" not in client.get("agui/message_snapshot/chat").text


@pytest.mark.parametrize("dialect", ["litellm"], indirect=True)
def test_litellm_gives_each_reply_and_call_once(serve, provider, llm):
    provider.script(["No, ", "no.", Call("weather", city="Oslo")], ["Cold ", "and", Finish("MAX_TOKENS")])
    stream = serve(llm(tools=[weather])).say()
    assert stream.messages == [frame["content"] for frame in stream.of("content-complete")]
    assert stream[-1]["content"] == "No, no.\n\nCold and"
    assert [frame["success"] for frame in stream.of("tool-complete")] == [True]


def test_a_reply_cut_short_completes_as_length(serve, provider, llm):
    provider.script(["Once upon ", "a", Finish("MAX_TOKENS")])
    stream = serve(llm()).say()
    (reply,) = stream.of("content-complete")
    assert (reply["content"], reply["finishReason"]) == ("Once upon a", "length")
    assert stream.kinds[-1] == "task-complete"


@pytest.mark.parametrize("status", [400, 429, 500])
def test_an_http_error_is_logged_and_not_sent(serve, provider, llm, status, caplog):
    provider.script(Refusal(status, "PRIVATE detail"), ["Back again."])
    client = serve(llm())
    failed = client.agui(thread="chat")
    assert failure(failed)["code"] != "model_credentials"
    assert "PRIVATE" not in failed.raw
    assert "PRIVATE detail" in caplog.text
    assert client.agui(thread="chat").messages == ["Back again."]


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_missing_key_tells_the_operator_what_to_set(
    serve, provider, llm, dialect, shape, monkeypatch, caplog
):
    monkeypatch.delenv(KEYS[dialect])
    provider.script()
    stream = serve(shape(llm())).agui()
    assert failure(stream)["code"] == "model_credentials"
    assert f"Set {KEYS[dialect]}" in caplog.text
    assert "There are no credentials" in caplog.text
    assert provider.requests == []


def test_a_rejected_key_tells_the_operator_what_to_set(serve, provider, llm, dialect, caplog):
    provider.script(BAD_KEY[dialect])
    stream = serve(llm()).agui()
    assert failure(stream)["code"] == "model_credentials"
    assert f"were not accepted. Set {KEYS[dialect]}" in caplog.text
    assert "test-key" not in stream.raw


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_turn_after_a_tool_raised_has_no_dangling_call(serve, provider, llm, shape):
    def explode() -> dict:
        raise RuntimeError("boom")

    provider.script([Call("weather", city="Oslo"), Call("explode")], ["Recovered."])
    client = serve(shape(llm(tools=[weather, explode], include_contents="default")))
    failure(client.agui("First question", "chat"))
    assert client.agui("Second question", "chat").messages == ["Recovered."]
    assert "First question" in json.dumps(provider.requests[-1])
    assert unanswered_calls(provider.requests[-1]) == []


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_turn_after_a_cancel_has_no_dangling_call(serve, provider, llm, shape):
    started = threading.Event()

    async def dawdle() -> dict:
        started.set()
        await asyncio.Event().wait()

    provider.script([Call("dawdle")], ["Recovered."])
    client = serve(shape(llm(tools=[dawdle], include_contents="default")))
    with client.live("POST", "tasks", json=task_body("First question", "chat")) as frames:
        task = until(frames, "tool-start")[0]["taskId"]
        assert started.wait(20)
        client.post(f"tasks/{task}/cancel").raise_for_status()
        assert list(frames)[-1]["status"] == "canceled"
    assert client.say("Second question", "chat").messages == ["Recovered."]
    assert "First question" in json.dumps(provider.requests[-1])
    assert unanswered_calls(provider.requests[-1]) == []


def test_a_frontend_tools_schema_and_arguments_arrive_intact(serve, provider, llm, dialect):
    labels = {"type": "object", "additionalProperties": {"type": "string"}}
    shape = {"type": "object", "properties": {"labels": labels}, "additionalProperties": False}
    schema = {
        "type": "object",
        "$defs": {"Shape": shape},
        "properties": {"shapes": {"type": "array", "items": {"$ref": "#/$defs/Shape"}}},
        "required": ["shapes"],
        "additionalProperties": False,
    }
    sent = {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
    args = {"shapes": [{"labels": {"top_left": 'A "café"'}}, {"labels": {}}]}
    provider.script([Call("draw", **args)], ["Drawn."])
    thread = Thread(serve(llm()), tools=[{"name": "draw", "description": "Draws.", "parameters": sent}])
    stream = thread.say("Draw it")

    [tool] = provider.requests[0]["tools"]
    if dialect == "gemini":
        assert tool["functionDeclarations"][0]["parameters_json_schema"] == schema
    else:
        assert tool["function"]["parameters"] == schema
        assert len(stream.of("TOOL_CALL_ARGS")) > 1  # Only this dialect sends arguments in pieces.
    assert [json.loads(call["arguments"]) for call in thread.calls.values()] == [args]
    thread.result(*thread.calls, '{"canvas": "FULL"}')
    assert thread.run().messages == ["Drawn."]
    assert ("FULL" in json.dumps(provider.requests[1]), unanswered_calls(provider.requests[1])) == (True, [])

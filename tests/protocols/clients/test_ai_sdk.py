"""What `useChat` is left with after a turn."""

import base64
import itertools
import json

import pytest
from google.adk.models import BaseLlm, LlmResponse
from google.adk.utils.streaming_utils import _JsonPathTracker
from google.genai import types

from footlights import Pipeline, emit
from footlights.testing import Call, Finish, Pause, Thought, tool_results
from tests.protocols.clients.ai_sdk import CONTINUE, Chat, Gate, chat_body, chunks, message
from tests.protocols.clients.shapes import HIDDEN, SHAPES, hidden
from tests.support.agents import agent, parallel, sequence
from tests.support.servers import eventually


def weather(city: str, tool_context):
    tool_context.state["city"] = city
    return {"sky": "clear"}


def forecaster(**options):
    def script(request):
        return "It is clear." if tool_results(request) else [Thought("Hm, hm."), Call("weather", city="Oslo")]

    return agent("guide", script, tools=[weather], **options)


def recalling():
    """An agent that says all the text that it was given."""
    return agent("a", lambda r: "|".join(p.text for each in r.contents for p in each.parts if p.text))


def status(client, seen):
    return client.get(f"tasks/{seen.messages[-1]['metadata']['taskId']}").json()["status"]


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_leaves_only_its_answer(node, serve, name):
    shape = SHAPES[name]
    seen = Chat(node, serve(shape.build())).say()
    arrange = list if shape.ordered else sorted
    assert (arrange(seen.texts), seen.roles) == (arrange(shape.texts), ["user", "assistant"])
    assert (HIDDEN in seen.raw, seen.requests, seen.finish_reason) == (False, 1, "stop")


def test_reasoning_tools_state_steps_and_usage(node, serve):
    chat = Chat(node, serve(sequence(hidden("clerk"), forecaster())), body={"state": {"unit": "C"}})
    seen = chat.say()
    _, thought, call, text = seen.parts()
    assert (thought["type"], thought["text"], seen.ran) == ("reasoning", "Hm, hm.", [])
    assert (call["type"], call["input"], call["output"]) == (
        "tool-weather",
        {"city": "Oslo"},
        {"sky": "clear"},
    )
    assert text["providerMetadata"] == {"footlights": {"speaker": "guide"}}
    assert seen.data("data-state") == [
        {"values": {"unit": "C"}, "whole": True},
        {"values": {"city": "Oslo"}, "whole": False},
    ]
    steps = [(step["node_id"], step["status"]) for step in seen.data("data-step")]
    assert steps == list(itertools.product(("clerk", "guide"), ("working", "completed")))
    assert seen.messages[-1]["metadata"]["usage"]["outputTokens"] == 9


@pytest.mark.parametrize("for_client", [False, True])
def test_streamed_arguments_are_one_call(node, serve, for_client):
    args = {"city": 'A "long" name for a city'}

    class Streaming(BaseLlm):
        async def generate_content_async(self, request, stream=False):
            def reply(partial=False, **part):
                return LlmResponse(content=types.ModelContent(types.Part(**part)), partial=partial)

            if tool_results(request):
                yield reply(text="Thanks.")
                return
            tracker, text = _JsonPathTracker(), json.dumps(args)
            for start in range(0, len(text), 7):
                pieces = tracker.handle_chunk(text[start : start + 7])
                call = types.FunctionCall(id="c", name="weather", partial_args=pieces, will_continue=True)
                yield reply(function_call=call, partial=True)
            yield reply(function_call=types.FunctionCall(id="c", name="weather", args=args))

    root = agent("a", tools=[] if for_client else [weather]).clone({"model": Streaming(model="streaming")})
    body = {"tools": [{"name": "weather"}] if for_client else []}
    seen = Chat(node, serve(root), body=body, outputs={"weather": {"sky": "clear"}}).say()
    [call] = seen.parts("tool-")
    assert (call["input"], call["output"], seen.texts) == (args, {"sky": "clear"}, ["Thanks."])
    assert seen.raw.count("tool-input-delta") > 2


def test_transient_parts_reach_on_data_and_no_message(node, serve):
    seen = Chat(node, serve(Pipeline(sequence(hidden("clerk"), agent("last")), policy="progressive"))).say()
    assert "".join(each["delta"] for each in seen.data("data-agent-node-text-delta")) == f"{HIDDEN} text"
    assert HIDDEN not in json.dumps(seen.messages)


def test_annotated_parts_say_whom_they_are_for(node, serve):
    seen = Chat(node, serve(Pipeline(sequence(forecaster(), agent("last")), policy="annotated"))).say()
    notes = [(part.get("providerMetadata") or part["callProviderMetadata"]) for part in seen.parts()[1:]]
    said = [(note["footlights"]["node"], note["footlights"]["isUserFacing"]) for note in notes]
    assert said == [*[("guide", False)] * 3, ("last", True)]
    assert seen.data("data-state")[0]["metadata"]["visibility"] == "internal"


def test_files_in_and_files_data_progress_and_sources_out(node, serve):
    async def report():
        await emit.progress(0.5, "Halfway")
        await emit.data("totals", {"sum": 1})
        await emit.data("totals", {"sum": 2})
        await emit.file("report.txt", "All is well.")
        return {}

    def ground(callback_context, llm_response):
        web = types.GroundingChunkWeb(uri="https://example.com/a", title="A")
        if not llm_response.partial and llm_response.content.parts[0].text:
            llm_response.grounding_metadata = types.GroundingMetadata(grounding_chunks=[{"web": web}])

    root = agent("a", Call("report"), "Done.", tools=[report], after_model_callback=ground)
    client = serve(root)
    file = {
        "type": "file",
        "mediaType": "image/png",
        "url": f"data:;base64,{base64.b64encode(b'PNG').decode()}",
    }
    seen = Chat(node, client).do("sendMessage", {"text": "Look.", "files": [file]})

    given = root.model.requests[0].contents[0].parts[0].inline_data
    assert (given.mime_type, given.data) == ("image/png", b"PNG")
    [made], [record], [source] = map(seen.parts, ("file", "data-", "source-url"))
    assert (made["mediaType"], client.get(client.origin + made["url"]).text) == ("text/plain", "All is well.")
    assert record["data"] == {"name": "totals", "data": {"sum": 2}, "version": 2}
    assert (source["url"], source["title"]) == ("https://example.com/a", "A")
    assert [each["message"] for each in seen.data("data-progress")] == ["Halfway"]


def test_regenerating_and_editing_rewind(node, serve):
    chat = Chat(node, serve(recalling()))
    first = chat.say("one").messages[0]["id"]
    assert chat.say("two").texts == chat.do("regenerate").texts == ["one", "one|one|two"]
    assert chat.do("sendMessage", {"text": "uno", "messageId": first}).texts == ["uno"]


def test_a_history_seeds_a_new_chat(node, serve):
    call = {"toolCallId": "c", "state": "output-available", "input": {"city": "Oslo"}, "output": "clear"}
    earlier = message("Let me look.", "assistant")
    earlier["parts"] += [
        {"type": "tool-weather", **call},
        {"type": "data-x", "data": 1},
        *message("Clear.")["parts"],
    ]
    root = recalling()
    history = [message("Be brief.", "system"), message("Sky?"), earlier]
    seen = Chat(node, serve(root), messages=history).say("Sure?")
    assert seen.texts[-1] == "Sky?|Let me look.|Clear.|Sure?"
    [request] = root.model.requests
    assert request.contents[1].parts[1].function_call.args == {"city": "Oslo"}
    assert request.contents[2].parts[0].function_response.response == {"result": "clear"}
    assert "Be brief." in request.config.system_instruction


def test_a_conversation_moves_between_protocols(node, serve):
    client = serve(recalling())
    client.say("one", context="c")
    client.agui("two", thread="c")
    [said] = Chat(node, client, id="c").say("three").texts
    assert said == "one|one|two|one|one|two|three"
    assert client.get("agui/message_snapshot/c").json()["messages"][-1]["content"] == said


def test_a_failure_is_a_safe_error_and_regenerating_mends_it(node, serve):
    chat = Chat(node, serve(agent("a", ["Well ", OSError("SECRET")], ["Cut", Finish("MAX_TOKENS")])))
    seen = chat.say(fails=True)
    assert ("SECRET" in seen.raw, seen.texts) == (False, ["Well "])
    assert seen.messages[-1]["metadata"]["error"].keys() == {"code", "retryable", "errorId"}
    seen = chat.do("regenerate")
    assert (seen.texts, seen.finish_reason) == (["Cut"], "length")


def test_stop_cancels(node, serve):
    client = serve(sequence(agent("a", Pause(lambda: False))))
    seen = Chat(node, client).say(stopOn="data-step")
    eventually(lambda: status(client, seen) == "canceled")


def test_a_busy_chat_says_so_and_a_cancel_ends_the_stream(node, serve):
    client = serve(agent("a", ["Well ", Pause(lambda: False)]))
    with client.stream("POST", "ai-sdk", json=chat_body(chat_id="c")) as response:
        lines = (line.removeprefix("data: ") for line in response.iter_lines() if line.startswith("data:"))
        task_id = json.loads(next(lines))["messageMetadata"]["taskId"]
        refused = Chat(node, client, id="c").say(fails=True)
        assert ("still working" in refused.error, refused.roles) == (True, ["user"])
        client.post(f"tasks/{task_id}/cancel").raise_for_status()
        *_, abort, finish, done = lines
    assert (json.loads(abort)["type"], json.loads(finish)["type"], done) == ("abort", "finish", "[DONE]")


@pytest.mark.parametrize("drop_after", ["Good ", "reasoning-delta", "tool-input-start", "It "])
def test_resuming_after_a_drop_leaves_everything_once(node, serve, drop_after):
    gate = Gate()
    greeter = agent("greeter", ["Good ", Pause(gate.is_open), "day."])
    root = sequence(agent("first", "Hello."), parallel(forecaster(), greeter))
    client = serve(Pipeline(root, nodes={"first": "show"}), gate.options)
    chat = Chat(node, client, CONTINUE, id="a/b c")
    chat.say(dropAfter=drop_after, fails=True)
    seen = chat.do("resumeStream")
    assert (sorted(seen.texts), seen.roles) == (
        ["Good day.", "Hello.", "It is clear."],
        ["user", "assistant"],
    )
    assert seen.calls == [("weather", "output-available")]


def test_last_event_id_gives_the_rest_even_of_a_turn_that_is_over(serve):
    client = serve(forecaster())
    assert client.get("ai-sdk/c/stream").status_code == 204
    live = chunks(client.post("ai-sdk", json=chat_body(chat_id="c")))
    chunks(client.post("ai-sdk", json=chat_body(chat_id="c")))
    assert client.get("ai-sdk/c/stream").status_code == 204
    for nth, frame in enumerate(live, 1):
        assert chunks(client.get("ai-sdk/c/stream", headers={"Last-Event-ID": frame.id})) == live[nth:]
    assert client.get("ai-sdk/c/stream", headers={"Last-Event-ID": "9999"}).status_code == 400


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"messages": []}, "the user's"),
        ({"messages": [message(" ")]}, "empty"),
        ({"messages": [{"id": "m", "role": "user", "content": "Hi"}]}, "parts"),
        ({"messages": [message("") | {"parts": [{"type": "file", "url": "blob:x"}]}]}, "URL"),
        ({"tools": {"two words": {}}}, "two words"),
        ({"tools": {"footlights_question": {}}}, "footlights_question"),
        ({"trigger": "dance"}, "trigger"),
    ],
)
def test_a_bad_request_names_its_cause(serve, fields, cause):
    response = serve(agent("a")).post("ai-sdk", json=chat_body() | fields)
    assert (response.status_code, cause in response.json()["detail"]) == (422, True), response.text

"""What a client brings to a run: tools, context and files."""

import base64
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from google.adk.models import BaseLlm, LlmResponse
from google.adk.utils.streaming_utils import _JsonPathTracker
from google.genai import types
from hypothesis import given, settings
from hypothesis import strategies as st

from footlights import Pipeline
from footlights.adk.reading.arguments import ArgumentText
from footlights.protocols.arguments import rest_of
from footlights.testing import Call, Pause, tool_results, user_text
from tests.support.agents import agent, chain, sequence
from tests.support.wire import run_body
from tests.tasks.conversations.support import Thread

SCHEMA = {
    "$schema": "https://json-schema.org/draft/2020-12/schema",
    "type": "object",
    "properties": {"style": {"type": "object", "additionalProperties": {"type": "string"}}},
    "additionalProperties": False,
}
PAINT = {"name": "paint", "description": "Paints the page.", "parameters": SCHEMA}


def results(request):
    parts = [part for content in request.contents for part in content.parts]
    return [part.function_response.response for part in parts if part.function_response]


def painter(*calls, name="painter", **options):
    def script(request):
        if "paint" in tool_results(request):
            return f"Saw {json.dumps(results(request)[-len(calls or [1]) :])}"
        return (
            "An answer."
            if "?" in user_text(request)
            else ["Painting.", *(calls or [Call("paint", style={"a": "b"})])]
        )

    return agent(name, script, **options)


def offered(request):
    return [each.name for tool in request.config.tools or [] for each in tool.function_declarations]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda a: a,
        lambda a: sequence(agent("first"), a),
        lambda a: chain(agent("first"), a),
        lambda a: agent("boss", Call("transfer_to_agent", agent_name="painter"), sub_agents=[a]),
    ],
)
def test_a_client_tool_is_called_and_its_result_resumes_the_task(serve, wrap):
    inner = painter()
    thread = Thread(serve(wrap(inner)), tools=[PAINT])
    paused = thread.say("Paint it")
    [(call_id, call)] = thread.calls.items()
    assert paused[-1]["outcome"] == {"type": "success", "pendingToolCallIds": [call_id]}
    assert json.loads(call["arguments"]) == {"style": {"a": "b"}}
    declared = inner.model.requests[0].config.tools[0].function_declarations[-1].parameters_json_schema
    assert declared == {key: value for key, value in SCHEMA.items() if key != "$schema"}

    thread.result(call_id, '{"painted": true}')
    resumed = thread.run()
    assert (resumed.messages, resumed.of("TOOL_CALL_RESULT")) == (['Saw [{"painted": true}]'], [])
    thread.assert_reloads_the_same()
    assert thread.run().kinds == ["RUN_STARTED", "RUN_FINISHED"]


@pytest.mark.parametrize("singly", [False, True])
def test_three_calls_continue_once_after_the_last_result(serve, singly):
    root = painter(Call("paint"), Call("paint"), Call("paint"))
    thread = Thread(serve(root), tools=[PAINT])
    thread.say("Paint it")
    for number, call_id in enumerate(list(thread.calls)):
        thread.result(call_id, str(number))
        if singly and number < 2:
            assert len(thread.run()[-1]["outcome"]["pendingToolCallIds"]) == 2 - number
    assert thread.run().messages == ['Saw [{"result": 0}, {"result": 1}, {"result": 2}]']
    assert len(root.model.requests) == 2
    thread.assert_reloads_the_same()


def test_a_backend_call_beside_a_client_one_runs_once(serve):
    ran = []

    def measure():
        return ran.append(1) or {"width": 3}

    thread = Thread(serve(painter(Call("measure"), Call("paint"), tools=[measure])), tools=[PAINT])
    assert not thread.say("Paint it").messages[1:]
    thread.result(list(thread.calls)[1], "done")
    assert (thread.run().messages, ran) == (['Saw [{"width": 3}, {"result": "done"}]'], [1])


def test_a_question_while_a_form_is_open_is_answered_and_the_late_result_refused(serve):
    thread = Thread(serve(painter()), tools=[PAINT])
    thread.say("Paint it")
    assert thread.say("Why?").messages == ["An answer."]
    thread.assert_reloads_the_same()
    thread.result(*thread.calls, "late")
    assert thread.run()[-1]["code"] == "input_closed"
    assert thread.say("And now?").messages == ["An answer."]


def test_a_result_that_comes_with_the_next_message_reaches_the_model(serve):
    root = painter()
    thread = Thread(serve(root), tools=[PAINT])
    thread.say("Paint it")
    thread.result(*thread.calls, "painted")
    assert thread.say("Well?").messages == ["An answer."]
    assert results(root.model.requests[-1]) == [{"result": "painted"}]
    thread.assert_reloads_the_same()


def test_tools_go_to_the_agents_that_face_the_user_or_are_told_to_have_them(serve):
    def paint():
        """The agent's own."""

    agents = [agent("hidden"), agent("chosen"), agent("own", tools=[paint]), agent("barred"), agent("last")]
    nodes = {
        "chosen": {"client_tools": ["zoom"]},
        "own": "show",
        "barred": {"mode": "show", "client_tools": False},
    }
    serve(Pipeline(sequence(*agents), nodes=nodes)).agui(tools=[PAINT, {"name": "zoom", "description": ""}])
    assert [offered(each.model.requests[0]) for each in agents] == [
        [],
        ["zoom"],
        ["paint", "zoom"],
        [],
        ["paint", "zoom"],
    ]
    assert not agents[2].model.requests[0].tools_dict["paint"].is_long_running


def test_overlapping_runs_each_get_only_their_own_tools(serve):
    arrived = []
    client = serve(
        agent("a", lambda r: arrived.append(1) or [Pause(lambda: len(arrived) == 2), *map(Call, offered(r))])
    )
    with ThreadPoolExecutor() as pool:
        streams = pool.map(
            lambda name: client.agui(tools=[{"name": name, "description": ""}]), ["one", "two"]
        )
    assert [[frame["toolCallName"] for frame in each.of("TOOL_CALL_START")] for each in streams] == [
        ["one"],
        ["two"],
    ]


def test_a_forced_choice_holds_for_the_first_reply_only(serve):
    root = painter()
    choice = {"toolChoice": {"type": "function", "function": {"name": "paint"}}}
    thread = Thread(serve(root), tools=[PAINT], forwardedProps=choice)
    thread.say("Suggest")
    thread.result(*thread.calls, "ok")
    thread.run()
    first, second = (request.config.tool_config for request in root.model.requests)
    assert (first.function_calling_config.allowed_function_names, second) == (["paint"], None)


def test_streamed_arguments_are_one_call_under_one_id(serve):
    seen = threading.Event()
    args = {"title": 'A "long" story', "style": {"tags": ["a", "b"]}, "pages": 3}

    class Streaming(BaseLlm):
        async def generate_content_async(self, request, stream=False):
            def reply(part, partial=False):
                return LlmResponse(content=types.Content(role="model", parts=[part]), partial=partial)

            if tool_results(request):
                yield reply(types.Part(text="Thanks."))
                return
            tracker, text = _JsonPathTracker(), json.dumps(args)
            for start in range(0, len(text), 7):
                pieces = tracker.handle_chunk(text[start : start + 7])
                call = types.FunctionCall(id="early", name="paint", partial_args=pieces, will_continue=True)
                yield reply(types.Part(function_call=call), partial=True)
            seen.set()
            yield reply(types.Part(function_call=types.FunctionCall(id="late", name="paint", args=args)))

    root = agent("a").clone({"model": Streaming(model="streaming")})
    prediction = {"state_key": "story", "tool": "paint", "tool_argument": "title"}
    thread = Thread(serve(Pipeline(root, predict_state=[prediction])), tools=[PAINT])
    stream = thread.say("Write")
    assert stream.kinds[1:3] == ["CUSTOM", "TOOL_CALL_START"]
    assert (stream[1]["name"], stream[1]["value"]) == ("PredictState", [prediction])
    assert len(stream.of("TOOL_CALL_ARGS")) > 4
    assert [json.loads(call["arguments"]) for call in thread.calls.values()] == [args]
    thread.result(*thread.calls, "ok")
    assert thread.run().messages == ["Thanks."]
    thread.assert_reloads_the_same()


KEYS = st.text('ab ."', min_size=1, max_size=3)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-99, 99) | st.text('x"\\{}[],:\né', max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.dictionaries(KEYS, VALUES, max_size=4), st.integers(1, 9), st.floats(0, 1))
def test_arguments_streamed_as_far_as_any_point_add_up_to_the_whole(args, size, share):
    tracker, pieces, text = _JsonPathTracker(), ArgumentText(), json.dumps(args)
    chunks = [text[start : start + size] for start in range(0, int(len(text) * share), size)]
    sent = "".join(pieces.add(arg) for chunk in chunks for arg in tracker.handle_chunk(chunk))
    assert json.loads(sent + rest_of(sent, dict(reversed(args.items())))) == args
    assert isinstance(json.loads(sent + rest_of(sent, {})), dict)


def test_context_and_files_reach_the_model_and_the_history(serve):
    root = agent("a")
    thread = Thread(serve(root), context=[{"description": "The open {page}", "value": "pricing"}])
    content = [
        {"type": "text", "text": "Compare"},
        {
            "type": "image",
            "source": {"type": "data", "value": base64.b64encode(b"png").decode(), "mimeType": "image/png"},
        },
        {
            "type": "document",
            "source": {"type": "url", "value": "http://127.0.0.1:9/a.pdf", "mimeType": "application/pdf"},
        },
    ]
    thread.say(content)
    [request] = root.model.requests
    text, image, document = request.contents[0].parts
    assert (text.text, image.inline_data.data, document.file_data.file_uri) == (
        "Compare",
        b"png",
        "http://127.0.0.1:9/a.pdf",
    )
    assert "The open {page}: pricing" in request.config.system_instruction
    thread.assert_reloads_the_same()
    thread.say([{"type": "binary", "mimeType": "image/gif", "url": "data:image/gif;base64,R0lG"}])
    assert root.model.requests[-1].contents[-1].parts[0].inline_data.data == b"GIF"


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"text": [{"type": "image", "source": {"type": "url", "value": "file:///a.png"}}]}, "https:"),
        (
            {"text": [{"type": "image", "source": {"type": "data", "value": "!", "mimeType": "image/png"}}]},
            "base64",
        ),
        ({"text": [{"type": "image", "source": {"type": "file", "value": "file-1"}}]}, "file id"),
        ({"text": "Hi", "tools": [{"name": "adk_request_confirmation", "description": ""}]}, "cannot name"),
    ],
)
def test_what_cannot_be_taken_is_named(serve, fields, named):
    response = serve(agent("a")).post("agui", json=run_body(**fields))
    assert (response.status_code, named in response.json()["detail"]) == (422, True)

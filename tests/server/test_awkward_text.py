"""NUL, which PostgreSQL cannot hold as text, and lone surrogates, which UTF-8 cannot hold at all."""

import json

import pytest
from google.genai import types

from footlights import emit
from footlights.testing import Call, Thought, user_text
from tests.support.agents import agent
from tests.support.turns import PROTOCOLS, refusal, turn_body
from tests.support.wire import Stream, task_body

BAD = "a\0b\ud800c"
KEPT = "a\0b\ufffdc"


def post(client, path, body, method="POST"):
    return client.request(method, path, content=json.dumps(body))


def outcome(client, context):
    """The status of a conversation's last task, once every way to read it back has worked."""
    for path in ("contexts", f"agui/connect?threadId={context}", f"agui/message_snapshot/{context}"):
        assert client.get(path).is_success, path
    task = client.get(f"contexts/{context}/trace").json()["events"][-1]["taskId"]
    assert client.replay(f"tasks/{task}/stream")
    return client.get(f"tasks/{task}").json()["status"]


def test_from_a_client(serve, each_database):
    client = serve(agent("a", user_text), dev=True)
    tools = [{"name": "t", "description": BAD, "parameters": {"properties": {BAD: {"type": "string"}}}}]
    for protocol in PROTOCOLS:
        for _ in range(2):  # The second turn reads what the first stored.
            body = turn_body(protocol, BAD, protocol, state={BAD: BAD, f"user:{BAD}": 1}, tools=tools)
            if "messages" in body:
                body["messages"][0]["id"] += "\ud800"
            assert json.dumps(KEPT, ensure_ascii=False) in post(client, protocol, body).text
            assert outcome(client, protocol) == "completed"
        invalid = json.dumps(turn_body(protocol, "@")).encode().replace(b"@", b"\xff")
        assert "UTF-8" in client.post(protocol, content=invalid).text
        assert "control characters" in post(client, protocol, turn_body(protocol, context=BAD)).text
        assert post(client, protocol, turn_body(protocol, context="\ud800")).is_success
    assert refusal(post(client, "agui", turn_body("agui", runId=BAD))) == (422, "invalid_request")
    assert post(client, "agui", turn_body("agui", tools=[{"name": BAD}])).status_code == 422
    assert post(
        client, "agui/state/agui", [{"op": "add", "path": f"/{BAD}2", "value": 1}], "PATCH"
    ).is_success
    assert client.get("agui/state_snapshot/agui").json()["snapshot"] == {KEPT: KEPT, f"{KEPT}2": 1}

    call = {"id": BAD, "type": "function", "function": {"name": BAD, "arguments": json.dumps({BAD: BAD})}}
    history = [
        {"id": f"1{BAD}", "role": "assistant", "content": BAD, "toolCalls": [call]},
        {"id": f"2{BAD}", "role": "tool", "toolCallId": BAD, "content": json.dumps(BAD)},
        {"id": f"3{BAD}", "role": "user", "content": BAD},
    ]
    post(client, "agui", turn_body("agui", context="past", messages=history))
    assert outcome(client, "past") == "completed"


def test_in_a_url(serve, each_database):
    client = serve(agent("a"), dev=True)
    task = client.say(context="c")[0]["taskId"]
    paths = [
        "tasks/@",
        "contexts/@/stream?lastEventId=1",
        "contexts/c/artifacts/@",
        "agui/state_snapshot/@",
        "../@",
    ]
    paths += ["ai-sdk/@/stream", "agui/connect?threadId=@", "contexts/c/trace?user=@", "contexts?ticket=@"]
    for bad in ("%00", "%ff", "%ed%a0%80"):
        for path in paths:
            assert client.get(path.replace("@", bad)).status_code < 500, (path, bad)
        assert client.post(f"tasks/{task}/inputs/{bad}", json=1).status_code in (404, 409)


def test_in_an_answer(serve, each_database):
    client = serve(agent("a", *[Call("t"), "Done."] * 2), dev=True)
    for context, value in (("text", BAD), ("json", json.dumps({BAD: BAD}))):
        asked = Stream(post(client, "tasks", task_body("Hi", context) | {"tools": [{"name": "t"}]}))
        path = f"tasks/{asked[0]['taskId']}/inputs/{asked.of('input-required')[0]['inputId']}"
        assert Stream(post(client, path, {"value": value})).messages == ["Done."]
        assert outcome(client, context) == "completed"


async def act(how: str, extra: str, tool_context):
    """Do something awkward."""
    if how == "state":
        for prefix in ("", "user:", "app:"):
            tool_context.state[prefix + BAD] = {BAD: BAD}
    if how == "artifact":
        await tool_context.save_artifact(BAD, types.Part(text=BAD))
        assert (await tool_context.load_artifact(BAD)).text == KEPT
        assert await tool_context.list_artifacts() == [KEPT]
    if how == "emit":
        emit.progress(0.5, BAD, **{BAD: BAD})
        emit.thought(BAD)
        emit.data(BAD, {BAD: BAD}, description=BAD)
        await emit.file(BAD, BAD, mime_type=BAD, description=BAD)
        await emit.dataset(BAD, [{BAD: BAD}])
    if how == "raise":
        raise ValueError(BAD)
    return {BAD: BAD}


@pytest.mark.parametrize("how", ["state", "artifact", "emit", "raise", "unknown"])
def test_from_a_model_or_a_tool(serve, each_database, how):
    call = Call(BAD if how == "unknown" else "act", how=how, extra=BAD)

    def reply(request):
        return [Thought(BAD), BAD] if request.contents[-1].parts[0].function_response else [BAD, call]

    client = serve(agent("a", reply, tools=[act], output_key="said"), dev=True)
    for protocol in PROTOCOLS:
        assert (
            json.dumps(KEPT, ensure_ascii=False)
            in post(client, protocol, turn_body(protocol, "Hi", "c")).text
        )
        assert outcome(client, "c") == ("failed" if how == "raise" else "completed")
    made = {frame["artifactId"] for frame in client.say(context="c") if "artifactId" in frame.data}
    assert len(made) == {"artifact": 1, "emit": 3}.get(how, 0)
    for artifact in made:
        assert client.get(f"contexts/c/artifacts/{artifact}").is_success

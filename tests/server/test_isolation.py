"""Every route, found by asking the app, as a stranger and as another user."""

import pytest
from fastapi.routing import iter_route_contexts
from google.adk.tools import FunctionTool
from google.genai import types

from footlights import Gateway, emit
from footlights.testing import Call, user_text
from tests.support import a2a
from tests.support.agents import agent
from tests.support.turns import ADA, BOB, KEYS, PROTOCOLS, bearer, refusal, turn_body

SECRET = "marmalade"
BASE = "/pipelines/{name}"
OPEN = ("/", "/healthz", "/readyz", "/docs", "/openapi.json", "/health", "/version")
ADK = "/apps/{app_name}/users/{user_id}"
NOT_404 = {
    f"{BASE}/contexts/{{context_id}}/trace": 403,
    f"{BASE}/ai-sdk/{{chat_id}}/stream": 204,  # The SDK asks this of every new chat.
    f"{BASE}/ai-sdk/{{chat_id}}/messages": 200,  # A new chat has an empty history.
}


ADK_BODY = {
    "appName": "main",
    "sessionId": "ours",
    "newMessage": {"parts": [{"text": "Hi"}]},
    "stateDelta": {"note": 1},
    "rewindBeforeInvocationId": "e-1",
    "filename": "note.txt",
    "artifact": {"text": "toast"},
}


def routes():
    for route in iter_route_contexts(Gateway({"main": agent("a")})._app.routes):
        yield from ((method, route.path_format) for method in sorted(route.methods or ["GET"]))


async def note(tool_context):
    """Make a note."""
    tool_context.state["note"] = tool_context.state["user:note"] = SECRET
    emit.file("note.txt", SECRET)
    for name in ("note.txt", "user:note.txt"):
        await tool_context.save_artifact(name, types.Part(text=SECRET))


def pay():
    """Pay."""


@pytest.fixture
def owned(serve):
    """A server on which Ada has a task that waits, with text, state and a file; and the ids of all that."""
    tools = [note, FunctionTool(pay, require_confirmation=True)]
    root = agent("a", Call("note"), [SECRET, Call("pay")], "Done.", tools=tools)
    client = serve(root, api_keys=KEYS)
    said = client.say(SECRET, "ours", headers=ADA)
    ids = dict.fromkeys(("context_id", "thread_id", "chat_id", "session_id"), "ours") | {
        "app_name": "main",
        "user_id": "ada",
        "artifact_name": "user:note.txt",
        "version_id": "0",
        "task_id": said[0]["taskId"],
        "input_id": said.of("input-required")[0]["inputId"],
        "artifact_id": next(frame["artifactId"] for frame in said if "artifactId" in frame.data),
    }
    return client, ids


def belongings(client, ids):
    paths = ["contexts", "tasks/{task_id}", "tasks/{task_id}/stream", "agui/message_snapshot/ours"]
    paths += ["agui/state_snapshot/ours", "contexts/ours/artifacts/{artifact_id}"]
    session = f"{client.origin}{ADK}/sessions/ours"
    paths += [session, f"{session}/artifacts/note.txt", f"{session}/artifacts/user:note.txt"]
    found = [client.get(path.format(**ids), headers=ADA).text for path in paths]
    assert all(SECRET in each for each in found), found
    return found


def attempt(client, ids, method, path, headers):
    """A request that would work for Ada, and that names her wherever it can."""
    below = path.removeprefix(f"{BASE}/")
    body = turn_body(below, context="ours") if below in PROTOCOLS else {"threadId": "ours", "value": True}
    body = [{"op": "add", "path": "/note", "value": 1}] if method == "PATCH" else body | {"userId": "ada"}
    if path.startswith(("/apps/", "/run")):
        body = ADK_BODY | {"userId": ids["user_id"]}
    url = client.origin + path.format(name="main", path="x", **ids)
    # Looopy's streams refuse a parameter that they do not know.
    strict = below.startswith("tasks") or below.endswith("/stream")
    query = {} if strict else {"threadId": "ours", "user": "ada"}
    if below == "contexts/{context_id}/stream":  # Without this, it would wait for the caller's own.
        query["lastEventId"] = 1
    return client.request(method, url, json=body, params=query, headers=headers | {"X-User-Id": "ada"})


def test_every_route_as_a_stranger_and_as_another_user(owned, each_database):
    client, ids = owned
    before = belongings(client, ids)
    closed = [(method, path) for method, path in routes() if path not in OPEN and "/console/" not in path]
    hers = [(method, path) for method, path in closed if "{" in path.removeprefix(BASE)]
    hers += [("POST", "/run"), ("POST", "/run_sse")]
    assert len(hers) >= 13

    for method, path in closed:
        for headers in ({}, bearer("wrong")):
            assert attempt(client, ids, method, path, headers).status_code == 401, (method, path)
    for method, path in hers:
        response = attempt(client, ids, method, path, BOB)
        names_her = path.startswith((ADK, "/run")) and "/events/" not in path
        assert response.status_code == NOT_404.get(path, 403 if names_her else 404), (method, path)
        assert SECRET not in response.text + str(response.headers)

    task = {"id": ids["task_id"]}
    reply = {"message": a2a.message("yes", taskId=ids["task_id"], contextId="ours")}
    calls = dict.fromkeys(("GetTask", "CancelTask", "SubscribeToTask"), task)
    for method, params in (calls | dict.fromkeys(("SendMessage", "SendStreamingMessage"), reply)).items():
        response = client.post("a2a", json=a2a.envelope(method, **params), headers=BOB)
        assert response.json()["error"]["code"] == -32001, method
        assert SECRET not in response.text

    # These come last, because some give Bob a conversation of the same name.
    for method, path in (route for route in routes() if route not in hers):
        response = attempt(client, ids, method, path, BOB)
        assert response.status_code < 500, (method, path)
        for private in (SECRET, ids["task_id"], ids["input_id"], ids["artifact_id"]):
            assert private not in response.text + str(response.headers), (method, path)
    download = client.get("contexts/ours/artifacts/{artifact_id}".format(**ids), headers=BOB)
    assert refusal(download) == (404, "artifact_not_found")
    assert client.delete("agui/thread/ours", headers=BOB).is_success

    for method, path in (route for route in hers if route[1].startswith((ADK, "/run"))):
        response = attempt(client, ids | {"user_id": "bob"}, method, path, BOB)
        assert response.status_code < 500, (method, path)
        assert SECRET not in response.text + str(response.headers), (method, path)

    assert belongings(client, ids) == before
    answer = client.post("tasks/{task_id}/inputs/{input_id}".format(**ids), json=True, headers=ADA)
    assert "task-complete" in answer.text


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_two_users_with_the_same_ids_do_not_meet(serve, protocol):
    root = agent("a", user_text)
    client = serve(root, api_keys=KEYS)
    first = client.build_request("POST", protocol, json=turn_body(protocol, SECRET, "same")).content
    assert SECRET in client.post(protocol, content=first, headers=ADA).text
    # The same thread, run and message ids, which for Ada would join her run or rewind to it.
    answer = client.post(protocol, content=first.replace(SECRET.encode(), b"toast"), headers=BOB).text
    assert "toast" in answer
    assert SECRET not in answer + str(root.model.requests[-1].contents)
    client.post(protocol, json=turn_body(protocol, "More", "same"), headers=ADA)
    heard = str(root.model.requests[-1].contents)
    assert (SECRET in heard, "More" in heard, "toast" in heard) == (True, True, False)

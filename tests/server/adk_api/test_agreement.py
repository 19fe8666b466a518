"""The same requests go to ADK's own server and to ours, and the replies must agree, ids and times aside."""

import difflib
import json
import re
from contextlib import ExitStack
from itertools import groupby

import pytest
from google.adk.tools import FunctionTool, LongRunningFunctionTool
from google.genai import types

from footlights import Gateway, Settings
from footlights.testing import Call, Finish, Thought, tool_results, user_text
from tests.support.adk_api import Session, adk_server, parts_of, respond
from tests.support.agents import agent
from tests.support.servers import running
from tests.support.wire import Client, Stream

_ID = re.compile(r"\b(?:adk-|[ep]-)?(?:[0-9a-f]{32}|[0-9a-f]{8}-[0-9a-f-]{27}|\d{13})(?:-\d+|-call|-result)?")
_DIFFERENT = {"timestamp", "lastUpdateTime", "createTime", "canonicalUri"}
PICTURE = {"inlineData": {"mimeType": "image/png", "data": "-_-_AA=="}}


async def note(text: str, tool_context, name: str = "note.txt"):
    """Keep a note."""
    tool_context.state["note"] = text
    await tool_context.save_artifact(name, types.Part(text=text))
    return {"saved": True}


def look(tool_context):
    """Say what the request brought."""
    keys = ("theme", "user:name", "temp:token")
    return {
        "seen": [tool_context.state.get(key) for key in keys],
        "metadata": tool_context.run_config.custom_metadata,
    }


def pay(amount: int):
    """Pay."""
    return f"Paid {amount}."


def export():
    """Begin an export."""


def build():
    """Begin a build."""
    return {"status": "pending"}


def reply(request):
    if results := tool_results(request):
        return f"Got {json.dumps(results, sort_keys=True)}"
    word, _, rest = user_text(request).partition(" ")
    return {
        "note": [Thought("Let me see."), "One moment.", Call("note", text=rest)],
        "share": Call("note", text=rest, name="user:note.txt"),
        "look": Call("look"),
        "pay": Call("pay", amount=5),
        "both": [Call("pay", amount=1), Call("pay", amount=2)],
        "export": Call("export"),
        "build": Call("build"),
        "draw": ["Here.", types.Part.from_bytes(data=b"\xfb\xff\xbf\0", mime_type="image/png")],
        "block": Finish("SAFETY"),
        "fail": ValueError("No."),
        "recall": " / ".join(part.text for each in request.contents for part in each.parts if part.text),
    }.get(word, "Hello there.")


def roots():
    tools = [
        note,
        look,
        FunctionTool(pay, require_confirmation=True),
        *map(LongRunningFunctionTool, (export, build)),
    ]
    return {"main": agent("a", reply, tools=tools), "keyed": agent("k", reply, output_key="last")}


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("agreement")
    ours = Gateway(roots(), settings=Settings(database_url=f"sqlite:///{folder}/log.db"))
    with ExitStack() as stack:
        yield [
            stack.enter_context(Client(stack.enter_context(running(app))))
            for app in (adk_server(roots(), folder), ours)
        ]


def plain(value):
    """Without times. ADK's partial events share their actions with the whole one, which alone counts."""
    if isinstance(value, list):
        return [plain(each) for each in value]
    if not isinstance(value, dict):
        return value
    dropped = _DIFFERENT | ({"actions"} if value.get("partial") else set())
    return {key: ... if key in dropped else plain(each) for key, each in sorted(value.items())}


def comparable(replies):
    """Each id becomes its number in order of appearance, so that the links between events are compared."""
    seen = {}
    text = json.dumps(plain(replies), default=str, indent=1)
    return _ID.sub(lambda found: f"#{seen.setdefault(found[0], len(seen))}", text)


@pytest.fixture
def agree(servers, request):
    """Run a conversation on both servers. It yields responses, or anything else to compare."""

    def check(conversation, app="main"):
        user = re.sub(r"\W", "", request.node.name)
        theirs, ours = ([*map(seen_in, conversation(Session(each, app, user, "s")))] for each in servers)
        lines = (comparable(each).splitlines() for each in (theirs, ours))
        difference = "\n".join(difflib.unified_diff(*lines, "ADK", "Footlights", lineterm=""))
        assert not difference, difference
        return ours

    return check


def joined(events):
    """Footlights merges the pieces that come close together, so only their sum is compared."""
    found = []
    for kind, group in groupby(events, lambda each: each.get("partial") and [*each["content"]["parts"][0]]):
        same = list(group)
        if kind:
            same[0]["content"]["parts"][0]["text"] = "".join(parts_of(same, "text"))
        found += same[:1] if kind else same
    return found


def seen_in(response):
    if isinstance(response, Stream):
        return joined([frame.data for frame in response])
    if not hasattr(response, "status_code"):
        return response
    body = response.json()
    return [response.status_code, body if response.is_success else body["detail"]]


@pytest.mark.parametrize("app", ["main", "keyed"])
@pytest.mark.parametrize("how", ["run", "whole", "streaming"])
def test_turns(agree, how, app):
    def conversation(session):
        session.create()
        for text in ("Hi", "draw", *["note milk"] * (app == "main")):
            sent = (
                session.run(text)
                if how == "run"
                else seen_in(session.stream(text, streaming=how == "streaming"))
            )
            # ADK sends an artifact's delta as a second event with the same id and the same state.
            yield [each["actions"]["artifactDelta"] if "content" not in each else each for each in sent]
        yield session.get()

    assert "Hello there." in json.dumps(agree(conversation, app))


def test_state_files_and_metadata_in_a_request(agree):
    def conversation(session):
        session.create({"theme": "dark"})
        yield session.run("look", stateDelta={"theme": "light", "user:name": "Ada", "temp:token": "t"})
        yield session.run("look", PICTURE)
        yield session.get()
        yield session.run("look", customMetadata={"page": 3})
        other = Session(session.client, user=session.names["userId"], name="other")
        yield other.send("POST")
        yield session.client.get(f"{session.user_url}/sessions")

    assert parts_of(agree(conversation)[0], "functionResponse")[0]["response"]["seen"] == [
        "light",
        "Ada",
        "t",
    ]


@pytest.mark.parametrize("confirmed", [True, False])
def test_an_approval(agree, confirmed):
    def conversation(session):
        yield (asked := session.create().run("pay"))
        yield session.stream(respond(parts_of(asked, "functionCall")[-1], {"confirmed": confirmed}))
        yield session.get()

    assert ("Paid 5." in json.dumps(agree(conversation)[1])) == confirmed


def test_two_approvals_at_once(agree):
    def conversation(session):
        calls = parts_of(session.create().run("both"), "functionCall")
        yield calls
        yield session.run(*(respond(call, {"confirmed": True}) for call in calls[2:]))

    agree(conversation)


@pytest.mark.parametrize("tool", ["export", "build"])
def test_a_long_running_call(agree, tool):
    def conversation(session):
        yield (asked := session.create().run(tool))
        [call] = parts_of(asked, "functionCall")
        yield session.run(respond(call, {"status": "done"}))
        yield session.get()

    assert "done" in parts_of(agree(conversation)[1], "text")[0]


def test_sessions(agree):
    call = {"id": "c1", "name": "look", "args": {}}
    events = [
        {"author": "user", "content": {"role": "user", "parts": [{"text": "I am Ada."}]}},
        {"author": "a", "content": {"role": "model", "parts": [{"functionCall": call}]}},
        {"author": "a", "content": {"role": "user", "parts": [respond(call, {"seen": []})]}},
        {"author": "a", "content": {"role": "model", "parts": [{"text": "Noted."}]}},
    ]
    events = [each | {"id": f"ev{nth}", "invocationId": "old"} for nth, each in enumerate(events)]

    def conversation(session):
        client, listing = session.client, f"{session.user_url}/sessions"
        yield from (client.get(listing), session.send("GET"), session.post_run("Hi"))
        yield session.post_run("Hi", path="/run_sse")
        yield session.send("PATCH", body={"stateDelta": {}})
        for bad in ({"actions": {"stateDelta": {"a": 1}}}, {"longRunningToolIds": ["c"]}):
            yield client.post(listing, json={"sessionId": "s", "events": [events[0] | bad]})
        yield client.post(listing, json={"session_id": "s", "state": {"n": 1}, "events": events})
        yield from (session.send("POST"), client.post(listing))
        yield session.send("PATCH", body={"state_delta": {"n": 2, "m": None}})
        yield parts_of(session.run("recall"), "text")
        yield client.patch(f"{session.user_url}/memory", json={"sessionId": "s"})
        yield client.get(listing)
        yield from (session.send("DELETE"), session.send("DELETE"), session.send("GET"), session.send("POST"))

    assert ["I am Ada. / Noted. / recall"] in agree(conversation)


def test_rewind(agree):
    def conversation(session):
        session.create().run("note one")
        second = session.run("note two", stateDelta={"theme": "dark"})[0]["invocationId"]
        session.run("pay")
        for invocation in ("unknown", second):
            yield session.send("POST", "/rewind", {"rewindBeforeInvocationId": invocation}).status_code
        after = session.get()
        # ADK leaves a key that it takes back as null.
        yield after | {"state": {key: value for key, value in after["state"].items() if value is not None}}
        yield from (session.get("/artifacts/note.txt"), session.get("/artifacts/note.txt/versions"))
        yield parts_of(session.run("recall"), "text")

    assert {"text": "one"} in agree(conversation)


def test_artifacts(agree):
    def conversation(session):
        session.create().run("note one")
        session.run("share all")
        for name, part in (("note.txt", {"text": "two"}), ("a/b.png", PICTURE), ("user:c", {"text": "c"})):
            yield session.send(
                "POST", "/artifacts", {"filename": name, "artifact": part, "customMetadata": {"k": 1}}
            )
        paths = ["", "?version=0", "?version=7", "/versions", "/versions/metadata"]
        paths += [f"/versions/{n}{end}" for n in (0, 7, "latest", "x") for end in ("", "/metadata")]
        for name in ("note.txt", "a/b.png", "none"):
            yield from (session.send("GET", f"/artifacts/{name}{path}") for path in paths)
        yield session.get("/artifacts")
        yield from (session.send("DELETE", f"/artifacts/{name}") for name in ("note.txt", "none"))
        yield session.get("/artifacts")
        other = Session(session.client, user=session.names["userId"]).create()
        yield from (other.get("/artifacts"), other.get("/artifacts/user:note.txt"))

    assert agree(conversation)[-1] == {"text": "all"}


def test_the_server_and_its_refusals(agree):
    def conversation(session):
        client = session.create().client
        yield from (client.get(client.origin + path) for path in ("/health", "/version", "/list-apps"))
        yield session.post_run("Hi", appName=None)
        for wrong in ({"appName": "none"}, {"userId": None}, {"newMessage": "Hi"}, {"streaming": "maybe"}):
            yield session.post_run("Hi", **wrong).status_code
        yield ["errorCode" in each for each in session.run("block")]
        yield [sorted(frame.data.keys() & {"errorCode", "error"}) for frame in session.stream("fail")]
        session.options["headers"] = {"Connection": "close"}  # ADK's server drops the connection after a 500.
        yield session.post_run("fail").status_code

    agree(conversation)

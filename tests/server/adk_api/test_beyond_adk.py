"""Where this server does more than ADK's, or refuses what that one takes."""

import json
import threading
from contextlib import closing
from http.client import HTTPConnection

from google.adk.artifacts import InMemoryArtifactService
from google.adk.events import RequestInput
from google.adk.sessions import InMemorySessionService
from google.adk.tools import FunctionTool
from google.genai import types

from footlights import Pipeline
from footlights.hooks import Hooks
from footlights.testing import Call, Pause, user_text
from tests.support.adk_api import Session, adk_server, parts_of, respond
from tests.support.agents import agent, asks_for_key, chain, sequence
from tests.support.servers import eventually, running
from tests.support.turns import refusal
from tests.support.wire import Client, read_frames


async def keep(text: str, tool_context):
    """Save a text under names that are its own and names that are shared."""
    for name in (text, f"user:{text}", "report"):
        await tool_context.save_artifact(name, types.Part(text=text))
    tool_context.state.update({text: text, f"user:{text}": text, f"app:{text}": "secret"})


def keeper(name, text):
    def reply(request):
        return f"{text}." if request.contents[-1].parts[0].function_response else Call("keep", text=text)

    return agent(name, reply, tools=[keep])


def test_hidden_text_state_and_files_are_nowhere(serve, each_database):
    client = serve(sequence(keeper("drafter", "secret"), keeper("writer", "open")))
    session, later = Session(client).create(), Session(client).create()
    sent = [session.stream("Hi", streaming=True).raw, second := session.run("Again")]
    assert session.get("/artifacts") == ["open", "report", "user:open"]
    assert session.get("/artifacts/report/versions") == [1, 3]
    assert (later.get()["state"], later.get("/artifacts")) == ({"user:open": "open"}, ["user:open"])

    rewound = session.send("POST", "/rewind", {"rewindBeforeInvocationId": second[0]["invocationId"]})
    assert session.get("/artifacts/report/versions") == [1, 3, 4]
    sent += [rewound.json(), client.get(f"{session.user_url}/sessions").json()]
    assert "secret" not in json.dumps(sent)
    for path in (
        "secret",
        "user:secret",
        "report?version=0",
        "report/versions/2",
        "secret/versions/0/metadata",
    ):
        assert session.send("GET", f"/artifacts/{path}").status_code == 404, path

    upload = {"filename": "secret", "artifact": {"text": "mine"}}
    assert refusal(session.send("POST", "/artifacts", upload)) == (403, "artifact_not_writable")
    assert refusal(session.send("DELETE", "/artifacts/report")) == (403, "artifact_not_writable")
    for key in ("secret", "user:secret", "app:any", "_adk_x"):
        change = {"stateDelta": {key: 1}}
        assert refusal(session.send("PATCH", body=change)) == (403, "state_not_writable")
        assert refusal(session.post_run("Hi", **change)) == (403, "state_not_writable")
    assert refusal(Session(client).send("POST", body={"user:secret": 1})) == (403, "state_not_writable")


def test_a_deleted_file_does_not_vouch_for_a_later_one_of_its_name(serve):
    async def save(tool_context):
        await tool_context.save_artifact("report", types.Part(text=user_text_of(tool_context)))
        if user_text_of(tool_context) == "secret":
            raise ValueError

    def user_text_of(context):
        return context.user_content.parts[0].text

    session = Session(serve(agent("a", Call("save"), "Saved.", Call("save"), tools=[save]))).create()
    session.run("open")
    assert session.get("/artifacts/report") == {"text": "open"}
    session.send("DELETE", "/artifacts/report")
    session.post_run("secret")
    assert session.get("/artifacts") == []


def test_users_are_kept_apart_and_user_is_the_other_protocols_one(serve):
    client = serve(agent("a", user_text))
    ada, bob, anonymous = (Session(client, user=name, name="same") for name in ("ada", "bob", "user"))
    ada.create({"user:name": "Ada"}).run("marmalade")
    assert bob.send("GET").status_code == 404
    assert client.get("contexts").json() == []
    assert bob.create().get()["state"] == {}
    client.say("toast", "same")
    anonymous.run("jam")
    assert parts_of(anonymous.get()["events"], "text") == ["toast", "toast", "jam", "jam"]
    assert "jam" in client.get("agui/message_snapshot/same").text


def test_a_temporary_key_is_never_stored(serve):
    client = serve(agent("a"), dev=True)
    session = Session(client).create({"temp:a": "secret"})
    session.run("Hi", stateDelta={"temp:b": "secret"})
    assert "secret" not in client.get(f"contexts/{session.id}/trace").raise_for_status().text


def test_a_dropped_stream_can_be_joined_again_and_a_failure_retried(serve):
    go = threading.Event()
    root = Pipeline(agent("a", ["One ", Pause(go.is_set), "two."], ValueError("secret"), "Mended."))
    client = serve(root)
    session = Session(client).create()
    body = session.names | {"newMessage": {"parts": [{"text": "Hi"}]}, "streaming": True}
    with client.live("POST", f"{client.origin}/run_sse?on_disconnect=continue", json=body) as frames:
        invocation = next(frames)["invocationId"]
    assert refusal(session.send("PATCH", body={"stateDelta": {"a": 1}})) == (409, "context_busy")
    with client.stream(
        "POST", f"{client.origin}/run_sse", json=session.names | {"invocationId": invocation}
    ) as again:
        go.set()
        assert parts_of([each.data for each in read_frames(again.iter_lines())], "text") == ["One two."]
    assert session.run(invocationId=invocation) == []

    failed = session.stream("Again")
    assert "secret" not in failed.raw + json.dumps(session.get())
    assert parts_of(session.run(invocationId=failed[0]["invocationId"]), "text") == ["Mended."]


def test_a_call_is_sent_while_its_tool_runs_and_a_rewind_stops_it(serve):
    go = threading.Event()

    def slow():
        go.wait(20)

    client = serve(agent("a", Call("slow"), "Done.", tools=[slow]))
    session = Session(client).create()
    with client.live(
        "POST", f"{client.origin}/run_sse", json=session.names | {"newMessage": {"parts": [{"text": "Hi"}]}}
    ) as frames:
        call = next(frames).data
        assert parts_of([call], "functionCall")[0]["name"] == "slow"
        rewound = session.send("POST", "/rewind", {"rewindBeforeInvocationId": call["invocationId"]})
        go.set()
    assert rewound.json()["events"][-1]["actions"]["rewindBeforeInvocationId"] == call["invocationId"]
    assert parts_of(session.run("Hi"), "text") == ["Done."]


def test_leaving_run_stops_the_task(serve):
    root = agent("a", Pause(600))
    client = serve(root)
    session = Session(client).create()
    with closing(HTTPConnection(client.origin.removeprefix("http://"))) as connection:
        connection.request(
            "POST", "/run", json.dumps(session.names | {"newMessage": {"parts": [{"text": "Hi"}]}})
        )
        eventually(lambda: root.model.requests)
    eventually(lambda: session.send("PATCH", body={"stateDelta": {}}).is_success)


def test_a_file_is_served_from_a_store_whose_clock_is_ahead(serve):
    class Ahead(InMemoryArtifactService):
        async def list_artifact_versions(self, **names):
            found = await super().list_artifact_versions(**names)
            return [each.model_copy(update={"create_time": each.create_time + 60}) for each in found]

    root = sequence(keeper("drafter", "secret"), keeper("writer", "open"))
    session = Session(serve(root, {"artifact_service": Ahead()})).create()
    session.run("Hi")
    assert session.get("/artifacts") == ["open", "report", "user:open"]
    assert session.get("/artifacts/report/versions") == [1]


def test_a_hidden_agents_approval_a_question_and_a_sign_in(serve):
    def pay():
        return "secret"

    def ask():
        yield RequestInput(message="How many?", response_schema=int)

    payer = agent("payer", Call("pay"), "secret", tools=[FunctionTool(pay, require_confirmation=True)])
    session = Session(serve(chain(payer, agent("teller", "Paid."), ask, asks_for_key()))).create()
    key = {"exchangedAuthCredential": {"authType": "apiKey", "apiKey": "secret"}}
    events, names = session.run("Hi"), []
    for response in ({"confirmed": True}, {"result": 3}, key):
        call = parts_of(events, "functionCall")[-1]
        names.append(call["name"].removeprefix("adk_request_"))
        events = session.run(respond(call, response))
    assert names == ["confirmation", "input", "credential"]
    assert parts_of(events, "text") == ["The key has 6 letters."]
    assert "secret" not in json.dumps(session.get())


def test_hooks_apply(serve):
    hooks = Hooks(
        initial_state=lambda scope: {"plan": "gold"},
        on_frame=lambda scope, frame: json.loads(json.dumps(frame).replace("gold", "****")),
    )
    root = agent(
        "a", lambda request: request.config.system_instruction[:4], instruction="{plan}", output_key="said"
    )
    client = serve(root, {"hooks": hooks})
    session = Session(client)
    earlier = [{"author": "user", "content": {"parts": [{"text": "Earlier."}]}}]
    client.post(f"{session.user_url}/sessions", json={"sessionId": session.id, "events": earlier})
    assert parts_of(session.run("Hi", stateDelta={"plan": "free"}), "text") == ["****"]
    assert "gold" not in session.stream("Hi").raw + json.dumps(session.get())
    assert session.get()["state"] == {"said": "****"}


def test_what_cannot_be_used_is_refused_by_name(serve):
    client = serve(agent("a"))
    session = Session(client).create()
    result = respond({"id": "c", "name": "t"}, {})
    for response, named in (
        (session.post_run(), "newMessage"),
        (session.post_run(" "), "empty"),
        (session.post_run("Hi", result), "either"),
        (session.post_run(result), "no input"),
        (session.post_run({"executableCode": {"code": "1"}}), "executableCode"),
        (session.post_run({"fileData": {"fileUri": "gs://b/a.png"}}), "FILE_PREFIXES"),
        (session.post_run("Hi", serviceTier="priority"), "run_config"),
        (session.send("POST", "/artifacts", {"filename": "a", "artifact": {}}), "inlineData"),
        (client.post(f"{session.user_url}/sessions", json={"options": {"ttl": 1}}), "options"),
    ):
        assert response.is_client_error
        assert named in response.json()["detail"]
    assert session.get()["events"] == []

    unserved = ("run_live", "dev-ui/", "debug/trace/1", "dev/apps/main/eval-sets", "apps/main/eval_sets")
    for path in (*unserved, "apps/main/app-info"):
        assert refusal(client.get(f"{client.origin}/{path}")) == (404, "not_served")
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "A" * 22 + "=="
    assert "not_served" in client.get(f"{client.origin}/run_live", headers=upgrade).text


def test_a_session_that_adks_server_wrote_goes_on_here(serve, tmp_path):
    def pipeline():
        return sequence(keeper("drafter", "secret"), keeper("writer", "open"))

    services = {"session_service": InMemorySessionService(), "artifact_service": InMemoryArtifactService()}
    with running(adk_server({"main": pipeline()}, tmp_path, **services)) as origin, Client(origin) as old:
        Session(old, user="ada", name="s").create().run("Hi")
    session = Session(serve(pipeline(), services), user="ada", name="s")

    assert [each["id"] for each in session.client.get(f"{session.user_url}/sessions").json()] == ["s"]
    assert session.get("/artifacts") == ["open", "report", "user:open"]
    assert session.get("/artifacts/report/versions") == [1]
    assert session.send("POST").status_code == 409
    session.run("Again")
    stored = session.get()
    assert parts_of(stored["events"], "text") == ["Hi", "open.", "Again", "open."]
    assert "secret" not in json.dumps(stored)

    back = {"rewindBeforeInvocationId": stored["events"][0]["invocationId"]}
    assert "open" not in session.send("POST", "/rewind", back).json()["state"]
    session.send("DELETE")
    assert session.send("GET").status_code == 404


def test_the_limits_hold(serve):
    client = serve(agent("a"), max_body_bytes=2000, max_state_bytes=100, max_messages=1)
    session, large = Session(client).create(), {"stateDelta": {"a": "x" * 100}}
    assert refusal(session.post_run("x" * 2000)) == (413, "body_too_large")
    assert refusal(session.post_run("Hi", **large)) == (413, "state_too_large")
    assert refusal(session.send("PATCH", body=large)) == (413, "state_too_large")
    assert refusal(Session(client, name="x" * 257).send("POST")) == (422, "id_too_long")
    assert (
        refusal(client.post(f"{session.user_url}/sessions", json={"events": [{}, {}]}))[1]
        == "too_many_messages"
    )

"""A2A's methods on the wire."""

import base64
import json
import threading

import httpx
import pytest
from a2a import types
from fastapi import FastAPI
from google.adk.events import RequestInput
from google.protobuf.json_format import ParseDict

import footlights
from footlights import Pipeline, emit
from footlights.testing import Call, Pause, Thought, tool_results, user_text
from tests.support.a2a import Peer, envelope, inputs, message, state, texts
from tests.support.agents import agent, asks_for_key, chain, parallel, sequence
from tests.support.servers import eventually, running
from tests.support.wire import Stream, read_frames
from tests.tasks.conversations.support import YES, Tally, Thread, answer

AT_ONCE = {"returnImmediately": True}


def recalling():
    """Says all that the user has said."""

    def script(request):
        return " ".join(each.parts[0].text for each in request.contents if each.role == "user")

    return agent("a", script)


def test_the_card_is_valid_and_its_url_is_right_when_mounted(database_url):
    settings = footlights.Settings(database_url=database_url)
    gateway = footlights.Gateway({"my café": agent("a", description="Chats.")}, settings=settings)
    app = FastAPI(lifespan=gateway.lifespan)
    app.mount("/api/v1", gateway)
    with running(app) as origin, httpx.Client(trust_env=False) as client:
        url = f"{origin}/api/v1/pipelines/my%20caf%C3%A9/a2a"
        card = ParseDict(
            client.get(f"{url}/.well-known/agent-card.json", headers={"A2A-Version": "1.0"}).json(),
            types.AgentCard(),
        )
        sent = client.post(url, json=envelope("SendMessage", message=message())).json()

    assert (card.supported_interfaces[0].url, card.description) == (url, "Chats.")
    assert not card.security_schemes
    assert texts(sent["result"]["task"]) == ["a speaks."]


def test_with_api_keys_the_card_names_them_and_tasks_are_private(serve):
    client = serve(agent("a"), api_keys="ann:key-a,bob:key-b")
    peer = Peer(client)
    assert peer.post("SendMessage", message=message()).status_code == 401
    client.headers["Authorization"] = "Bearer key-a"
    card = ParseDict(
        client.get("a2a/.well-known/agent-card.json", headers={"A2A-Version": "1.0"}).json(),
        types.AgentCard(),
    )
    task = peer.send(messageId="m")
    client.headers["Authorization"] = "Bearer key-b"

    assert card.security_schemes["bearer"].http_auth_security_scheme.scheme == "Bearer"
    assert [list(each.schemes) for each in card.security_requirements] == [["bearer"]]
    assert peer.refused("GetTask", id=task["id"]) == (-32001, "task_not_found")
    assert peer.send(messageId="m")["id"] != task["id"]


def test_one_reply_is_one_artifact_and_all_else_is_a_note(serve):
    def look():
        emit.progress(0.5, "Half way.")
        return {"found": 1}

    def script(request):
        return "It is here." if tool_results(request) else [Thought("Hmm."), Call("look")]

    peer = Peer(serve(sequence(agent("drafter", "SECRET"), agent("editor", script, tools=[look]))))
    stream = peer.stream()
    task = peer.get(stream.task["id"])

    assert stream.messages == texts(task) == ["It is here."]
    assert stream.artifacts == task["artifacts"]
    assert stream.results[-1]["statusUpdate"]["status"] == task["status"]
    assert (state(stream.task), state(task)) == ("WORKING", "COMPLETED")
    kinds = ["step", "step", "step", "thought", "tool-start", "progress", "tool-complete", "step"]
    assert [note["kind"] for note in stream.notes] == kinds
    assert not any("message" in each["status"] for each in stream.all("statusUpdate"))
    assert "SECRET" not in stream.raw


@pytest.mark.parametrize("policy", ["annotated", "progressive"])
def test_internal_text_that_is_shown_stays_out_of_the_answer(serve, policy):
    peer = Peer(serve(Pipeline(sequence(agent("drafter", "Draft."), agent("editor")), policy=policy)))
    stream = peer.stream()

    assert "Draft." in str(stream.notes)
    assert texts(peer.get(stream.task["id"])) == ["editor speaks."]


def test_files_and_data_come_in(serve):
    root = agent("a")
    parts = [
        {"text": "Look."},
        {"raw": base64.b64encode(b"PNG").decode(), "filename": "a.png", "mediaType": "image/png"},
        {"url": "http://127.0.0.1/b.pdf", "mediaType": "application/pdf"},
    ]
    task = Peer(serve(root)).send(*parts, {"data": {"seats": 2}}, messageId="m")

    text, raw, linked, data = root.model.requests[0].contents[-1].parts
    assert (text.text, raw.inline_data.data, data.text) == ("Look.", b"PNG", '{"seats":2}')
    assert linked.file_data.file_uri == parts[2]["url"]
    assert [(each["messageId"], each["parts"][:3]) for each in task["history"]] == [("m", parts)]


def test_files_and_data_go_out(serve):
    def report():
        emit.file("report.txt", "All is well.")
        emit.dataset("rows", [{"n": 1}, {"n": 2}])
        return {"total": 3}

    client = serve(chain(report))
    file, rows, data = (each["parts"][0] for each in Peer(client).send()["artifacts"])

    assert file["url"].startswith(client.origin)
    assert (file["filename"], client.get(file["url"]).text) == ("report.txt", "All is well.")
    assert len(client.get(rows["url"]).text.splitlines()) == 2
    assert data["data"] == {"total": 3}


def test_a_running_task_can_be_read_and_joined(serve):
    go = threading.Event()
    client = serve(agent("a", ["One two ", Pause(go.is_set), "three."]))
    peer = Peer(client)
    task = peer.send(configuration=AT_ONCE)
    assert state(task) == "WORKING"
    eventually(lambda: texts(peer.get(task["id"])) == ["One two "])
    for ids in ({"taskId": task["id"]}, {"contextId": task["contextId"]}):
        assert peer.refused("SendMessage", message=message(**ids)) == (-32004, "context_busy")

    with client.stream("POST", "a2a", json=envelope("SubscribeToTask", id=task["id"])) as response:
        frames = read_frames(response.iter_lines())
        first = next(frames)
        go.set()
        rest = list(frames)

    assert texts(first["result"]["task"]) == ["One two "]
    assert rest[0]["result"]["artifactUpdate"]["artifact"]["parts"] == [{"text": "three."}]
    assert peer.subscribe(task["id"], first.id) == [first, *rest]


def test_a_stream_resumes_after_any_frame(serve):
    peer = Peer(serve(sequence(agent("a"), agent("b", "One two three."))))
    live = peer.stream()

    assert peer.subscribe(live.task["id"], "0") == live
    for index, frame in enumerate(live):
        resumed = peer.subscribe(live.task["id"], frame.id)
        assert (resumed[0].id, resumed[1:]) == (frame.id, live[index + 1 :])
        if resumed.messages:
            assert "".join(texts(resumed.task) + resumed.messages) == "One two three."


def test_leaving_does_not_cancel_but_cancel_does(serve):
    client = serve(agent("a", ["Part ", Pause(60)]))
    peer = Peer(client)
    with client.live("POST", "a2a", json=envelope("SendStreamingMessage", message=message())) as frames:
        task_id = next(frames)["result"]["task"]["id"]
    eventually(lambda: texts(peer.get(task_id)) == ["Part "])
    assert state(peer.get(task_id)) == "WORKING"

    canceled = peer.cancel(task_id)

    assert (state(canceled), texts(canceled)) == ("CANCELED", ["Part "])
    assert peer.cancel(task_id) == canceled


def test_a_failure_is_a_failed_task_without_the_exception(serve):
    task = Peer(serve(agent("a", OSError("SECRET")))).send()

    assert state(task) == "FAILED"
    assert task["status"]["message"]["metadata"]["footlights"].keys() == {"code", "retryable", "errorId"}
    assert "SECRET" not in str(task)


def test_a_repeated_message_joins_and_never_rewinds(serve):
    root = recalling()
    peer = Peer(serve(root))
    first = peer.stream("one", messageId="m")
    context = first.task["contextId"]
    peer.send("two", contextId=context)

    assert peer.stream("one", messageId="m") == first
    assert peer.send("changed", messageId="m", contextId=context)["id"] == first.task["id"]
    assert texts(peer.send("three", contextId=context)) == ["one two three"]
    assert len(root.model.requests) == 3


@pytest.mark.parametrize(
    ("reply", "said"), [(" Yes\n", "booker: ok"), ("no", "booker: no"), ({"data": YES}, "booker: ok")]
)
def test_an_approval_is_answered_by_a_message_with_the_task_id(serve, reply, said):
    tally = Tally()
    peer = Peer(serve(tally.asker()))
    task = peer.send()
    [asked] = inputs(task)
    assert (state(task), asked["type"], asked["args"]) == ("INPUT_REQUIRED", "approval", {"seat": "12A"})
    assert peer.subscribe(task["id"]).results == [{"task": task}]
    unclear = message("perhaps", taskId=task["id"])
    assert peer.refused("SendMessage", message=unclear) == (-32602, "invalid_answer")

    resumed = peer.stream(reply, taskId=task["id"], messageId="reply")

    assert (state(resumed.task), resumed.messages, state(resumed.end)) == ("WORKING", [said], "COMPLETED")
    assert peer.stream(reply, taskId=task["id"], messageId="reply") == resumed
    assert tally["booker.book"] == said.endswith("ok")
    history = peer.get(task["id"])["history"]
    assert [each["role"] for each in history] == ["ROLE_USER", "ROLE_AGENT", "ROLE_USER"]
    assert history[-1]["messageId"] == "reply"
    assert peer.get(task["id"], historyLength=1)["history"] == history[-1:]
    assert "history" not in peer.get(task["id"], historyLength=0)


def test_several_inputs_are_answered_at_once_or_in_turn(serve):
    tally = Tally()
    peer = Peer(serve(parallel(tally.asker("a"), tally.asker("b"))))
    task = peer.send()
    parts = [{"data": {"inputId": each["inputId"], "approved": each["node"] == "a"}} for each in inputs(task)]
    assert sorted(texts(peer.send(*parts, taskId=task["id"]))) == ["a: ok", "b: no"]

    task = peer.send()
    for _ in range(2):  # The repeat must not answer the second.
        assert inputs(peer.send("yes", taskId=task["id"], messageId="m")) == inputs(task)[1:]
    assert sorted(texts(peer.send("yes", taskId=task["id"]))) == ["a: ok", "b: ok"]


def test_a_question_takes_data_or_can_be_cancelled(serve):
    def ask():
        return RequestInput(message="Which seat?", response_schema={"type": "object"})

    def echo(node_input):
        return f"Row {node_input['row']}."

    peer = Peer(serve(chain(ask, echo)))
    task = peer.send()
    assert task["status"]["message"]["parts"][0] == {"text": "Which seat?"}
    assert texts(peer.send({"data": {"row": 3}}, taskId=task["id"])) == ["Row 3."]

    task = peer.send()
    refusal = {"data": {"inputId": inputs(task)[0]["inputId"], "cancelled": True}}
    assert state(peer.send(refusal, taskId=task["id"])) == "CANCELED"


def test_a_sign_in_is_auth_required_and_its_secret_is_never_sent_back(serve):
    peer = Peer(serve(chain(asks_for_key())))
    task = peer.send()
    done = peer.send("SECRET", taskId=task["id"])

    assert (state(task), inputs(task)[0]["authType"], texts(done)) == (
        "AUTH_REQUIRED",
        "api-key",
        ["The key has 6 letters."],
    )
    assert "SECRET" not in str(done) + peer.subscribe(task["id"], "0").raw


def test_a_conversation_moves_between_protocols(serve):
    client = serve(recalling())
    peer, thread = Peer(client), Thread(client)
    thread.say("one")
    second = client.say("two", thread.id)
    known_id = thread.messages[0]["id"]

    assert texts(peer.send("three", contextId=thread.id, messageId=known_id)) == ["one two three"]
    assert texts(peer.get(second[0]["taskId"])) == ["one two"]
    assert client.say("four", thread.id).messages == ["one two three four"]


def test_a_pause_moves_between_protocols(serve):
    client = serve(Tally().asker())
    peer = Peer(client)
    for task_id in (client.say()[0]["taskId"], client.agui()[0]["metadata"]["taskId"]):
        assert state(peer.get(task_id)) == "INPUT_REQUIRED"
        assert texts(peer.send("yes", taskId=task_id)) == ["booker: ok"]

    task = peer.send()
    assert Stream(answer(client, inputs(task)[0] | {"taskId": task["id"]}, YES)).messages == ["booker: ok"]
    assert texts(peer.get(task["id"])) == ["booker: ok"]


def test_refusals_have_the_standard_codes(serve):
    root = agent("a", user_text)
    client = serve(root)
    peer = Peer(client)
    done = peer.send()["id"]
    push = {"taskPushNotificationConfig": {"url": client.origin}}
    cases = [
        (-32001, "GetTask", {"id": "nope"}),
        (-32001, "SendMessage", {"message": message(taskId="nope")}),
        (-32002, "CancelTask", {"id": done}),
        (-32003, "CreateTaskPushNotificationConfig", {}),
        (-32003, "SendMessage", {"message": message(), "configuration": push}),
        (-32004, "SubscribeToTask", {"id": done}),
        (-32004, "SendStreamingMessage", {"message": message(taskId=done)}),
        (-32004, "GetExtendedAgentCard", {}),
        (-32602, "ListTasks", {"pageSize": 101}),
        (-32602, "ListTasks", {"pageToken": "x"}),
        (-32602, "ListTasks", {"status": "asleep"}),
        (-32009, "message/send", {}),
        (-32009, "GetTask", {"id": done, "headers": {"A2A-Version": "0.3"}}),
        (-32601, "Dance", {}),
        (-32602, "GetTask", {"id": done, "historyLength": -1}),
        (-32602, "SendMessage", {}),
        (-32602, "SendMessage", {"message": message(" ")}),
        (-32602, "SendMessage", {"message": message({})}),
        (-32602, "SendMessage", {"message": message(role="ROLE_AGENT")}),
        (-32602, "SendMessage", {"message": message({"raw": "?", "mediaType": "image/png"})}),
        (-32602, "SendMessage", {"message": message(taskId=done, contextId="other")}),
        (-32602, "SendStreamingMessage", {"message": message(), "headers": {"Last-Event-ID": "x"}}),
    ]
    assert [peer.refused(method, **params)[0] for _, method, params in cases] == [code for code, *_ in cases]

    bodies = [b"{", b"[]", b'{"id": "x", "method": "GetTask"}', b'{"jsonrpc": "2.0", "method": "GetTask"}']
    errors = [client.post("a2a", content=body).json() for body in bodies]
    expected = [(None, -32700), (None, -32600), ("x", -32600), (None, -32600)]
    assert [(each["id"], each["error"]["code"]) for each in errors] == expected
    assert len(root.model.requests) == 1


def test_the_frame_hook_also_edits_tasks(serve):
    def redact(_, frame):
        return json.loads(json.dumps(frame).replace("speaks", "hums"))

    peer = Peer(serve(agent("a"), {"hooks": footlights.Hooks(on_frame=redact)}))
    live = peer.stream()
    task_id = live.task["id"]

    assert texts(peer.get(task_id)) == texts(peer.subscribe(task_id, live[-1].id).task) == ["a hums."]

"""`on_busy = "enqueue"`."""

import httpx
import pytest
from google.adk.tools import FunctionTool

from footlights import Hooks, request_values
from footlights.testing import Call, Pause, user_text
from tests.support.adk_api import Session
from tests.support.agents import agent, asks_for_key, chain
from tests.support.servers import eventually
from tests.support.turns import PROTOCOLS, refusal, turn_body
from tests.support.wire import Client, Stream, run_body, task_body, user_message
from tests.tasks.cluster.servers import replica
from tests.tasks.cluster.support import AGENTS
from tests.tasks.conversations.support import YES, answer
from tests.tasks.queueing.support import JSON, tasks_of

TOKENS = Hooks(request_values=lambda request: {"token": request.headers.get("x-token")})


def in_each_protocol(client):
    """A path and a body for each, whose text is the protocol's name."""
    message = {"role": "user", "parts": [{"text": "adk"}]}
    adk = Session(client, name="c").names | {"newMessage": message}
    return [*((each, turn_body(each, each, "c")) for each in PROTOCOLS), ("/run_sse", adk)]


def test_messages_start_in_order_whichever_replica_and_protocol_took_them(line, each_database):
    with line.replica() as one, line.replica() as other:
        line.occupy(one)
        waiting = [line.send((other, one)[at % 2], *each) for at, each in enumerate(in_each_protocol(one))]
        line.go.set()
        for text, response in zip([*PROTOCOLS, "adk"], waiting, strict=True):
            assert text in response.result().text.partition("Re:")[2]
    assert line.heard == ["First", *PROTOCOLS, "adk"]
    assert line.rows() == []


@pytest.mark.parametrize(
    ("comes_back", "each_database"), [("while waiting", "sqlite"), ("afterwards", "postgresql")]
)
def test_a_deploy_keeps_them_and_a_client_that_sends_again_joins(line, each_database, comes_back):
    with line.replica() as new:
        line.occupy(new)
        with line.replica() as old:
            requests = in_each_protocol(old)
            cut = [line.send(old, *each) for each in requests]
        assert [each.result().status_code for each in cut] == [503] * 5
        if comes_back == "afterwards":
            line.go.set()
            tasks_of(new, 6)
            again = [new.post(new.base_url.join(path), json=body) for path, body in requests]
        else:
            waiting = [line.send(new, *each) for each in reversed(requests)]
            line.go.set()
            again = [each.result() for each in reversed(waiting)]
        for text, response in zip([*PROTOCOLS, "adk"], again, strict=True):
            assert text in response.text.partition("Re:")[2]
        assert new.say("tasks", "c").messages == ["Re: tasks"]  # This time it is meant.
    assert line.heard == ["First", *PROTOCOLS, "adk", "tasks"]


def test_they_outlive_a_kill(line, tmp_path):
    with (
        replica(AGENTS, tmp_path, database_url=line.database_url, on_busy="enqueue") as server,
        Client(server.origin) as client,
    ):
        client.post("tasks", json=task_body(str(tmp_path / "never"), "c"), headers=JSON)
        cut = [line.say(client, text) for text in ("Two", "Three", "Two")]
    assert all(isinstance(each.exception(), httpx.TransportError) for each in cut)
    with line.replica() as client:
        assert [task["content"] for _, task in tasks_of(client, 4)[1:]] == ["Re: Two", "Re: Three", "Re: Two"]
    assert line.heard[-3:] == ["Two", "Three", "Two"]


def test_a_repeat_joins_but_the_same_words_twice_are_two_messages(line):
    with line.replica() as client:
        line.occupy(client)
        run, key = run_body("Run", "c"), {"Idempotency-Key": "k"}
        responses = [
            *(line.say(client, "Yes") for _ in range(2)),
            *(line.say(client, "Keyed", key) for _ in range(2)),
            *(line.send(client, "agui", run | {"runId": name}) for name in ("r", "r", "another")),
        ]
        line.go.set()
        answers = [Stream(each.result()).messages for each in responses]
    assert answers == [["Re: Yes"]] * 2 + [["Re: Keyed"]] * 2 + [["Re: Run"]] * 3
    assert line.heard == ["First", "Yes", "Yes", "Keyed", "Run"]


def test_cancelling_the_task_lets_the_next_start_though_its_client_has_gone(line):
    with line.replica(max_tasks=1) as client:
        task = line.occupy(client)
        line.send_and_leave(client, "tasks", task_body("Two", "c"))
        client.post(f"tasks/{task}/cancel")
        assert [task["status"] for _, task in tasks_of(client, 2)] == ["canceled", "completed"]


def test_the_line_has_a_length_and_a_request_a_time_limit(line):
    with line.replica() as one, line.replica(max_queued=1, task_seconds=0.3) as other:
        line.occupy(one)
        assert refusal(other.post("tasks", json=task_body("Late", "c"))) == (409, "context_busy")
        kept = line.say(one, "Kept")
        full = other.post("tasks", json=task_body("Extra", "c"))
        assert (refusal(full), full.headers["retry-after"]) == ((429, "too_many_queued"), "1")
        line.go.set()
        kept.result()
    assert line.heard == ["First", "Kept"]


def test_deleting_the_context_refuses_those_that_wait(line, each_database):
    with line.replica() as client:
        line.occupy(client)
        waiting = line.say(client, "Two")
        assert client.delete("agui/thread/c").is_success
        assert refusal(waiting.result()) == (409, "message_withdrawn")
        assert (client.get("contexts").json(), line.rows(), line.heard) == ([], [], ["First"])


def test_a_message_waits_for_room_and_retention_spares_its_context(line):
    with line.replica(retention_days=1e-7) as one, line.replica(max_tasks=1) as full:
        task = line.occupy(one)
        full.post("tasks", json=task_body("First", "other"), headers=JSON)
        waiting = line.say(full, "Two")
        one.post(f"tasks/{task}/cancel")
        one.post("tasks", json=task_body("Hi", "idle"), headers=JSON)
        eventually(lambda: "idle" not in [each["contextId"] for each in one.get("contexts").json()])
        line.go.set()
        assert Stream(waiting.result()).messages == ["Re: Two"]


def test_an_edit_waits_like_any_message(line):
    with line.replica() as client:
        line.occupy(client)
        bodies = [run_body(thread="c", messages=[user_message(text, "m")]) for text in ("Tow", "Two")]
        waiting = [line.send(client, "agui", body) for body in bodies]
        line.go.set()
        assert [Stream(each.result()).messages for each in waiting] == [["Re: Tow"], ["Re: Two"]]
        history = client.get("agui/message_snapshot/c").json()["messages"]
    assert [each["content"] for each in history] == ["First", "Done.", "Two", "Re: Two"]


def test_a_pause_refuses_a_client_that_is_there_and_holds_back_the_message_of_one_that_is_not(line):
    def pay():
        return "paid"

    def reply(request):
        line.heard.append(user_text(request))
        return [Pause(line.go.is_set), Call("pay")] if len(line.heard) == 1 else "Done."

    with line.replica(agent("a", reply, tools=[FunctionTool(pay, require_confirmation=True)])) as client:
        task = line.occupy(client)
        line.send_and_leave(client, "agui?on_disconnect=continue", run_body("Gone", "c"))
        there = line.send(client, "agui", run_body("There", "c"))
        line.go.set()
        assert Stream(there.result())[-1]["code"] == "input_pending"
        [asked] = client.get(f"tasks/{task}").json()["inputs"]
        answer(client, asked, {"value": YES})
        ended = [(text, task["status"]) for text, task in tasks_of(client, 2)]
    assert ended == [("First", "completed"), ("Gone", "completed")]


def test_one_that_has_become_invalid_is_refused_or_else_fails_in_the_conversation(line):
    with line.replica(max_state_bytes=100) as client:
        line.occupy(client)
        fits, there, gone = (
            run_body(name, "c", state={name: "x" * 60}) for name in ("Fits", "There", "Gone")
        )
        line.send(client, "agui", fits)
        refused = line.send(client, "agui", there)
        line.send_and_leave(client, "agui?on_disconnect=continue", gone)
        line.say(client, "Last")
        line.go.set()
        assert refusal(refused.result()) == (413, "state_too_large")
        ended = [(text, task.get("error", {}).get("code")) for text, task in tasks_of(client, 4)]
    assert ended == [("First", None), ("Fits", None), ("Gone", "state_too_large"), ("Last", None)]


def test_values_from_hooks_are_never_stored_so_only_a_client_can_bring_them_again(line):
    def reply(request):
        return line.reply(request) if user_text(request) == "First" else request_values()["token"]

    with line.replica(agent("a", reply), TOKENS, lease_seconds=2) as new:
        line.occupy(new)
        with line.replica(hooks=TOKENS) as old:
            for text in ("Back", "Gone"):
                line.say(old, text, {"X-Token": "SECRET"})
        assert "SECRET" not in str(line.rows("*"))
        back = line.say(new, "Back", {"X-Token": "second"})
        line.go.set()
        assert Stream(back.result()).messages == ["second"]
        text, failed = tasks_of(new, 3)[-1]
        assert (text, failed["error"]["code"]) == ("Gone", "request_lost")
        retried = new.post(f"tasks/{failed['taskId']}/retry", headers={"X-Token": "third"})
        assert Stream(retried).messages == ["third"]


def test_a_sign_in_that_comes_again_with_a_message_is_not_stored(line):
    with line.replica(chain(asks_for_key(), agent("a", [Pause(line.go.is_set), "Done."]))) as client:
        [asked] = client.agui("First", "c")[-1]["outcome"]["interrupts"]
        resume = [{"interruptId": asked["id"], "status": "resolved", "payload": "SECRET"}]
        with client.live("POST", "agui", json=run_body(None, "c", resume=resume)):
            copy = {"id": "t", "role": "tool", "toolCallId": asked["id"], "content": "SECRET"}
            line.send(
                client, "agui", run_body(None, "c", resume=resume, messages=[copy, user_message("Two")])
            )
            stored = str(line.rows("*"))
            line.go.set()
    assert "Two" in stored
    assert "SECRET" not in stored

"""Old conversations are listed, read, continued and deleted like any other."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from google.adk.sessions import InMemorySessionService
from google.adk.sessions.sqlite_session_service import SqliteSessionService
from google.adk.tools import FunctionTool, LongRunningFunctionTool
from google.genai import types

from footlights.testing import Call
from tests.support.agents import agent, sequence
from tests.support.turns import ADA, KEYS, PROTOCOLS, refusal, turn_body
from tests.support.wire import user_message
from tests.tasks.adopting.support import converse, history, listed, said, stored


def pipeline():
    return sequence(agent("drafter", "SECRET"), agent("editor", "Edited."))


def texts(session):
    return [part.text for event in session.events if event.content for part in event.content.parts]


@pytest.fixture
def sessions(tmp_path):
    service = SqliteSessionService(str(tmp_path / "old.db"))
    converse(pipeline(), service, "One", "Two")
    return service


def test_it_goes_on_in_every_protocol(serve, sessions):
    client = serve(pipeline(), {"session_service": sessions})
    for protocol in PROTOCOLS:
        converse(pipeline(), sessions, "One", name=protocol)
        reply = client.post(
            protocol, json=turn_body(protocol, "Two", protocol), headers={"A2A-Version": "1.0"}
        )
        assert "Edited." in reply.text
        assert said(client, protocol) == ["One", "Edited.", "Two", "Edited."]
        assert texts(stored(sessions, protocol)) == ["One", "SECRET", "Edited.", "Two", "SECRET", "Edited."]


def test_adks_api_reaches_it_by_its_old_user_id(serve, sessions):
    converse(pipeline(), sessions, "One", name="s", user="u_123")
    client = serve(pipeline(), {"session_service": sessions})
    url = f"{client.origin}/apps/main/users/u_123/sessions"
    assert [each["id"] for each in client.get(url).json()] == ["s"]
    assert client.post(f"{url}/s").status_code == 409

    message = {"role": "user", "parts": [{"text": "Two"}]}
    turn = {"appName": "main", "userId": "u_123", "sessionId": "s", "newMessage": message}
    assert client.post(f"{client.origin}/run", json=turn).is_success
    events = [each for each in client.get(f"{url}/s").json()["events"] if "content" in each]
    assert [each["content"]["parts"][0]["text"] for each in events] == ["One", "Edited.", "Two", "Edited."]

    target = {"rewindBeforeInvocationId": events[0]["invocationId"]}
    assert (
        client.post(f"{url}/s/rewind", json=target).json()["events"][-1]["actions"].items() >= target.items()
    )
    old = stored(sessions, "s", "u_123").events
    assert old[-1].actions.rewind_before_invocation_id == old[0].invocation_id

    assert client.delete(f"{url}/s").is_success
    assert (client.get(url).json(), stored(sessions, "s", "u_123")) == ([], None)


def test_a_history_that_is_sent_again_is_written_once(serve, sessions):
    converse(agent("editor", ConnectionError()), sessions, "Unanswered", name="cut")
    client = serve(pipeline(), {"session_service": sessions})
    reply = {"id": "r", "role": "assistant", "content": "Edited."}
    earlier = [user_message("One"), reply, user_message("Two")]
    client.agui(None, "old", messages=[*earlier, reply | {"id": "s"}, user_message("Three")])
    assert texts(stored(sessions))[::3] == said(client)[::2] == ["One", "Two", "Three"]

    client.agui(None, "old", messages=earlier)  # The client regenerates its second turn.
    assert said(client) == ["One", "Edited.", "Two", "Edited."]

    client.agui(None, "cut", messages=[user_message("Unanswered"), user_message("Again")])
    assert texts(stored(sessions, "cut")) == ["Unanswered", "Again", "SECRET", "Edited."]


def test_opening_changes_neither_the_store_nor_the_list(serve, sessions):
    converse(pipeline(), sessions, "Later", name="later")
    before = stored(sessions)
    client = serve(pipeline(), {"session_service": sessions})
    assert listed(client) == [("later", "Later"), ("old", "One")]
    assert said(client) == ["One", "Edited.", "Two", "Edited."]
    assert (stored(sessions), listed(client)) == (before, [("later", "Later"), ("old", "One")])

    assert client.delete("agui/thread/later").is_success
    assert (stored(sessions, "later"), listed(client)) == (None, [("old", "One")])
    assert client.get("agui/message_snapshot/later").status_code == 404


def test_two_replicas_adopt_it_once(each_database, serve, sessions):
    replicas = [serve(pipeline(), {"session_service": sessions}) for _ in range(2)]
    with ThreadPoolExecutor(6) as pool:
        first, *others = pool.map(history, replicas * 3)
    assert len(first) == 4
    assert others == [first] * 5


def test_a_long_list_reads_only_the_sessions_on_its_page(serve, tmp_path):
    class Counting(SqliteSessionService):
        reads = lists = 0

        async def get_session(self, **key):
            self.reads += 1
            return await super().get_session(**key)

        async def list_sessions(self, **key):
            self.lists += 1
            return await super().list_sessions(**key)

    sessions = Counting(str(tmp_path / "many.db"))
    asyncio.run(sessions.create_session(app_name="main", user_id="another"))
    with closing(sqlite3.connect(tmp_path / "many.db")) as database, database:
        database.executemany(
            "INSERT INTO sessions (app_name, user_id, id, state, create_time, update_time) "
            "VALUES ('main', 'user', ?, '{}', ?, ?)",
            [(f"s{n}", n, n) for n in range(10_000)],
        )
    client = serve(pipeline(), {"session_service": sessions})
    assert listed(client, limit=2) == [("s9999", ""), ("s9998", "")]
    assert listed(client, limit=2, offset=9999) == [("s0", "")]
    assert (sessions.reads, sessions.lists) == (3, 1)


def test_it_is_only_its_owners(serve, sessions):
    converse(pipeline(), sessions, "Mine", name="hers", user="ada")
    converse(pipeline(), sessions, "Hi", user="thread_user_t", state={"_ag_ui_thread_id": "t"})
    client = serve(pipeline(), {"session_service": sessions}, api_keys=KEYS)
    client.headers.update(ADA)
    assert listed(client) == [("hers", "Mine")]
    assert [client.get(f"agui/message_snapshot/{name}").status_code for name in ("old", "t")] == [404, 404]


@pytest.mark.parametrize("user", ["user", "thread_user_t"])
def test_a_thread_of_ag_ui_adk_goes_on_in_its_own_session(serve, user):
    sessions = InMemorySessionService()
    converse(pipeline(), sessions, "One", name="made-up", user=user, state={"_ag_ui_thread_id": "t"})
    client = serve(pipeline(), {"session_service": sessions})
    client.agui("Two", "t")
    assert said(client, "t") == ["One", "Edited.", "Two", "Edited."]
    assert texts(stored(sessions, "made-up", user))[::3] == ["One", "Two"]
    assert listed(client) == [("t", "One")]
    assert client.delete("agui/thread/t").is_success
    assert asyncio.run(sessions.list_sessions(app_name="main")).sessions == []


def test_an_approval_that_was_open_can_still_be_given(serve, sessions):
    paid = []

    def pay():
        paid.append(True)
        return {"paid": True}

    tools = [FunctionTool(pay, require_confirmation=True)]
    converse(agent("a", Call("pay"), tools=tools), sessions, "Pay", name="open")
    client = serve(agent("a", "Paid.", tools=tools), {"session_service": sessions})
    [asked] = client.replay("agui/connect?threadId=open")[-1]["outcome"]["interrupts"]
    answer = {"interruptId": asked["id"], "status": "resolved", "payload": {"approved": True}}
    assert client.agui(None, "open", resume=[answer]).messages == ["Paid."]
    assert paid == [True]


def test_an_approval_that_was_given_is_not_asked_for_again(serve, sessions):
    def pay():
        return {"paid": True}

    tools = [FunctionTool(pay, require_confirmation=True)]
    runner = converse(agent("a", Call("pay"), "Paid.", tools=tools), sessions, "Pay", name="paid")
    [asked] = (
        call
        for event in stored(sessions, "paid").events
        for call in event.get_function_calls()
        if call.name != "pay"
    )
    answer = types.FunctionResponse(id=asked.id, name=asked.name, response={"confirmed": True})
    message = types.Content(role="user", parts=[types.Part(function_response=answer)])
    list(runner.run(user_id="user", session_id="paid", new_message=message))
    client = serve(agent("a", tools=tools), {"session_service": sessions})
    assert [each.get("content") for each in history(client, "paid")] == [
        "Pay",
        None,
        '{"paid":true}',
        "Paid.",
    ]
    assert client.agui("More", "paid").messages == ["a speaks."]


def test_a_page_answers_an_open_call_by_the_id_that_it_knows(serve, sessions):
    def pick():
        return None

    tools = [LongRunningFunctionTool(pick)]
    converse(agent("a", Call("pick"), tools=tools), sessions, "Pick", name="open")
    [call] = stored(sessions, "open").events[-1].get_function_calls()
    client = serve(agent("a", "Red it is.", tools=tools), {"session_service": sessions})
    result = {"id": "r", "role": "tool", "toolCallId": call.id, "content": "red"}
    assert client.agui(None, "open", messages=[user_message("Pick"), result]).messages == ["Red it is."]


def test_a_store_that_fails_does_not_pass_for_an_empty_one(serve):
    class Down(InMemorySessionService):
        async def get_session(self, **key):
            raise OSError("SECRET")

    reply = serve(pipeline(), {"session_service": Down()}).post("agui", json=turn_body("agui"))
    assert refusal(reply) == (503, "store_unavailable")
    assert "SECRET" not in reply.text

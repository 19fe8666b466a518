"""A2A's `ListTasks`, and what its compatibility kit asks of the card and the endpoint."""

import json

import pytest
from a2a import types
from google.adk.tools import FunctionTool

from footlights import Hooks
from footlights.testing import Call, user_text
from tests.support.a2a import Peer, checked, envelope, message, state, texts
from tests.support.agents import agent, asks_for_key, chain, sequence
from tests.support.turns import ADA, BOB, KEYS
from tests.support.wire import Stream

CARD = "a2a/.well-known/agent-card.json"


def listed(peer, **params):
    return checked(peer.post("ListTasks", **params).json(), types.ListTasksResponse)


def test_it_pages_and_filters_the_callers_own_tasks(serve, each_database):
    def pay():
        """Pay."""

    def reply(request):
        return Call("pay") if user_text(request) == "pay" else "Done."

    last = agent("b", reply, tools=[FunctionTool(pay, require_confirmation=True)])
    client = serve(sequence(agent("a", "A secret."), last), api_keys=KEYS)
    client.headers.update(ADA)
    peer = Peer(client)
    made = [peer.send("pay" if nth == 4 else "Hi", contextId=f"c{nth % 2}") for nth in range(5)]
    made.sort(key=lambda task: (task["status"]["timestamp"], task["id"]), reverse=True)

    first = listed(peer, pageSize=3)
    second = listed(peer, pageSize=3, pageToken=first["nextPageToken"], includeArtifacts=True)
    assert [task["id"] for task in first["tasks"] + second["tasks"]] == [task["id"] for task in made]
    assert (first["totalSize"], second["totalSize"], second["nextPageToken"]) == (5, 5, "")
    assert ("artifacts" in first["tasks"][0], texts(second["tasks"][0])) == (False, ["Done."])
    assert "secret" not in json.dumps([first, second])
    assert listed(peer, contextId="c1")["totalSize"] == 2
    assert list(map(state, listed(peer, status="TASK_STATE_INPUT_REQUIRED")["tasks"])) == ["INPUT_REQUIRED"]
    assert [listed(peer, status=each)["totalSize"] for each in (3, "auth_required", "REJECTED")] == [4, 0, 0]
    assert listed(peer, statusTimestampAfter=made[-1]["status"]["timestamp"])["totalSize"] == 5
    assert listed(peer, statusTimestampAfter="2999-01-01T00:00:00Z")["totalSize"] == 0
    client.headers.update(BOB)
    assert (
        listed(peer)
        == listed(peer, contextId="c1")
        == {"tasks": [], "nextPageToken": "", "pageSize": 50, "totalSize": 0}
    )


def test_a_sign_in_is_its_own_state(serve):

    peer = Peer(serve(chain(asks_for_key())))
    peer.send()
    assert [listed(peer, status=each)["totalSize"] for each in ("AUTH_REQUIRED", "INPUT_REQUIRED")] == [1, 0]


def test_a_listed_task_goes_through_on_frame(serve):
    hooks = Hooks(on_frame=lambda scope, frame: json.loads(json.dumps(frame).replace("4242", "****")))
    peer = Peer(serve(agent("a", "Card 4242."), {"hooks": hooks}))
    peer.send()
    assert texts(listed(peer, includeArtifacts=True)["tasks"][0]) == ["Card ****."]


def test_the_card_can_be_cached_and_read_by_an_older_client(serve):
    client = serve(agent("a"))
    card = client.get(CARD)

    assert "max-age" in card.headers["cache-control"]
    assert client.get(CARD, headers={"If-None-Match": card.headers["etag"]}).status_code == 304
    assert client.get(CARD, headers={"If-None-Match": '"old"'}).status_code == 200
    assert card.json()["url"] == card.json()["supportedInterfaces"][0]["url"]
    (refusal,) = Stream(Peer(client).post("message/stream"))
    assert "speaks A2A 1.0" in refusal["error"]["message"]


@pytest.mark.parametrize(
    ("content_type", "code"),
    [("Application/JSON; charset=utf-8", None), ("application/a2a+json", None), ("text/plain", -32005)],
)
def test_the_endpoint_takes_a_last_slash_and_only_json(serve, content_type, code):
    body = json.dumps(envelope("SendMessage", message=message()))
    reply = serve(agent("a")).post("a2a/", content=body, headers={"Content-Type": content_type}).json()
    assert reply.get("error", {}).get("code") == code

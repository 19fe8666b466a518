"""What the console needs of the server: who the caller is, a chat's history, and modes to try out."""

import threading
import tomllib

import pytest

from footlights import Pipeline
from footlights.testing import Pause
from tests.support.agents import agent, chain
from tests.support.wire import until, user_message


def pair(*first):
    return chain(agent("first", *first), agent("last"))


def test_an_override_applies_to_the_next_turn_and_can_be_reset(serve):
    client = serve(pair(), dev=True)
    client.put("overrides", json={"nodes": {"flow/first": " Full"}}).raise_for_status()
    assert client.say().messages == ["first speaks.", "last speaks."]
    client.put("overrides", json={"policy": "progressive"})
    assert "data-agent-node-text-delta" in client.say().kinds
    assert client.put("overrides", json={}).json() == {"policy": None, "nodes": {}, "toml": ""}
    assert "first speaks" not in client.say().raw


def test_a_running_task_keeps_its_modes(serve):
    go = threading.Event()
    client = serve(pair([Pause(go.is_set), "Secret."]), dev=True)
    with client.live("POST", "tasks", json={"message": {"content": "Hi"}}) as frames:
        until(frames, "subtask-created")
        client.put("overrides", json={"nodes": {"first": "full", "last": "silent"}}).raise_for_status()
        go.set()
        assert list(frames)[-1]["content"] == "last speaks."


def test_the_toml_keeps_the_folders_settings_and_gives_the_same_pipeline(serve):
    written = {
        "task_seconds": 5,
        "nodes": {"first": {"private": ["thoughts"]}},
        "state": {"writable": []},
        "predict_state": [{"state_key": "a", "tool": "b"}],
    }
    client = serve(Pipeline(pair(), **written), dev=True)
    client.put("overrides", json={"policy": "annotated", "nodes": {"first": "silent", "flow/last": "full"}})
    kept = tomllib.loads(client.get("overrides").json()["toml"])
    nodes = {"first": {"mode": "silent", "private": ["thoughts"]}, "flow/last": "full"}
    assert kept == written | {"policy": "annotated", "nodes": nodes}
    assert serve(Pipeline(pair(), **kept), dev=True).get("graph").text == client.get("graph").text


@pytest.mark.parametrize("body", [{"nodes": {"frist": "full"}}, {"nodes": {"first": "loud"}}, {"polcy": "x"}])
def test_a_bad_override_changes_nothing(serve, body):
    client = serve(pair(), dev=True)
    assert client.put("overrides", json=body).status_code == 422
    assert client.get("overrides").json()["toml"] == ""


@pytest.mark.parametrize(
    ("settings", "operator", "dev"),
    [({}, False, False), ({"operators": ["ada"]}, True, False), ({"dev": True}, True, True)],
)
def test_only_dev_has_overrides_and_the_description_says_so(serve, settings, operator, dev):
    client = serve(pair(), api_keys="ada:ada-0123456789abcdef", **settings)
    client.headers["Authorization"] = "Bearer ada-0123456789abcdef"
    about = client.get(f"{client.origin}/pipelines/main").json()
    assert (about["operator"], about["dev"]) == (operator, dev)
    assert client.put("overrides", json={}).status_code == (200 if dev else 404)


def test_a_chat_can_be_rebuilt_from_a_contexts_stream(serve):
    client = serve(pair())
    for run, message_id, text in [("r1", "m1", "One"), ("r2", "m2", "Two"), ("r3", "m2", "Too")]:
        client.agui(None, "c", runId=run, messages=[user_message(text, message_id)])
    with client.live("GET", "contexts/c/stream", params={"kind": "task-created,context-rewound"}) as frames:
        *earlier, rewound = until(frames, "context-rewound")
        edited = next(frames)
    kept = [frame for frame in earlier if frame["initiator"] == "user" and int(frame.id) < rewound["to"]]
    assert [frame["metadata"] for frame in (*kept, edited)] == [
        {"agentId": "main", "runId": "r1", "message": {"id": "m1", "content": "One"}},
        {"agentId": "main", "runId": "r3", "message": {"id": "m2", "content": "Too"}},
    ]

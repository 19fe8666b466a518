"""Holds what a protocol sent against what the oracle expects. A new one is an entry in `PROTOCOLS`."""

import json
import re
from dataclasses import dataclass, replace
from uuid import uuid4

from tests.protocols.clients.ai_sdk import chat_body, chunks
from tests.support.a2a import Peer, state
from tests.support.adk_api import Session
from tests.support.wire import Frame, Stream, run_body

from .shapes import MARKER, kind_of

SPOKEN = {"aside", "text"}
FILTERED = {"view": "filtered"}
STEP_NAME = re.compile(r'"(?:stepName|agentId|node_id|node)": ?"(\w+)')


@dataclass
class Turn:
    """`other` is the text of every other response that tells of the turn."""

    live: Stream
    replay: Stream
    filtered: Stream
    failure: str | None
    other: str = ""


def looopy(client):
    live = client.say()
    path = f"tasks/{live[0]['taskId']}"
    failure = None if live[-1].kind == "task-complete" else live[-1]["metadata"]["code"]
    replay, filtered = (client.replay(f"{path}/stream", params=view) for view in (None, FILTERED))
    return Turn(live, replay, filtered, failure, client.get(path).raise_for_status().text)


def agui(client):
    body = run_body("Hi", uuid4().hex)
    live, replay, filtered = (
        Stream(client.post("agui", json=body, params=view)) for view in (None, None, FILTERED)
    )
    return Turn(live, replay, filtered, None if live[-1].kind == "RUN_FINISHED" else live[-1]["code"])


def ai_sdk(client):
    body = chat_body()
    live = chunks(client.post("ai-sdk", json=body))
    replay, filtered = (
        chunks(client.get(f"ai-sdk/{body['id']}/stream", params=view, headers={"Last-Event-ID": "0"}))
        for view in (None, FILTERED)
    )
    failure = live[-3]["messageMetadata"]["error"]["code"] if live.of("error") else None
    for stream in (live, replay, filtered):
        marks = {start["id"]: start["providerMetadata"]["footlights"] for start in stream.of("text-start")}
        for delta in stream.of("text-delta"):
            delta.data.update(kind="content-delta", messageId=delta["id"], metadata=marks[delta["id"]])
    return Turn(live, replay, filtered, failure)


def a2a(client):
    peer = Peer(client)
    live = peer.stream()
    task = peer.get(live.task["id"])
    replay, filtered = (each.subscribe(task["id"], "0") for each in (peer, Peer(client, **FILTERED)))
    failure = None if state(task) == "COMPLETED" else _a2a_marks(task["status"]["message"])["code"]
    for stream in (live, replay, filtered):
        stream[:] = [replace(frame, data=frame.data | _a2a_labels(frame["result"])) for frame in stream]
    return Turn(live, replay, filtered, failure, json.dumps(task))


def _a2a_labels(result):
    """A frame's kind, and its piece of text, in Looopy's words."""
    match result:
        case {"artifactUpdate": {"append": True, "artifact": artifact}}:
            marks, message_id, delta = (
                _a2a_marks(artifact),
                artifact["artifactId"],
                artifact["parts"][0]["text"],
            )
        case {"statusUpdate": {"metadata": {"footlights": {"kind": "text"} as marks}}}:
            message_id, delta = marks["id"], marks["delta"]
        case _:
            return {"kind": _a2a_marks(result.get("statusUpdate", {})).get("kind", "update")}
    return {"kind": "content-delta", "messageId": message_id, "delta": delta, "metadata": marks}


def _a2a_marks(holder):
    return holder.get("metadata", {}).get("footlights", {})


def adk_api(client):
    session = Session(client, app=client.base_url.path.split("/")[-2]).create()
    live = session.stream("Hi", streaming=True)
    stored = session.get()
    again = {"invocationId": stored["events"][0]["invocationId"], "streaming": True}
    replay, filtered = (session.stream(params={"replay": True} | view, **again) for view in ({}, FILTERED))
    failure = live[-1]["error_details"]["error_type"] if live and "error" in live[-1].data else None
    for stream in (live, replay, filtered):
        stream[:] = [replace(frame, data=frame.data | _adk_labels(frame.data)) for frame in stream]
        stream += [] if failure else [Frame(None, None, {"kind": "task-complete"})]  # Its stream just ends.
    files = {name: session.get(f"/artifacts/{name}") for name in session.get("/artifacts")}
    whole = session.post_run(params={"replay": True}, **again).text
    listed = client.get(f"{session.user_url}/sessions").text
    return Turn(live, replay, filtered, failure, json.dumps([stored, files]) + whole + listed)


def _adk_labels(event):
    marks = event.get("customMetadata", {}).get("footlights", {})
    match event:
        case {"partial": True, "content": {"parts": [{"text": delta, **rest}]}} if not rest:
            return {"kind": "content-delta", "messageId": event["id"], "delta": delta, "metadata": marks}
    return {"kind": marks.get("kind", "event")}


PROTOCOLS = {"looopy": looopy, "agui": agui, "ai_sdk": ai_sdk, "a2a": a2a, "adk_api": adk_api}


def is_transient(frame):
    return re.match(r"data-\w+-node-", frame["name"] if frame.kind == "CUSTOM" else frame.kind)


def markers(frames):
    return set(MARKER.findall(json.dumps([frame.data for frame in frames])))


def messages(stream, user_facing):
    texts = {}
    for frame in stream.of("content-delta", "TEXT_MESSAGE_CONTENT"):
        if frame.data.get("metadata", {}).get("isUserFacing", True) == user_facing:
            texts[frame["messageId"]] = texts.get(frame["messageId"], "") + frame["delta"]
    return list(texts.values())


def stream_faults(stream, sent, ordered, other=""):
    lasting = markers(frame for frame in stream if not is_transient(frame)) | set(MARKER.findall(other))
    transient = markers(filter(is_transient, stream))
    passing = {word for word in sent.transient if kind_of(word) != "state"}  # State is never transient.
    full = {*sent.chat, *sent.noted}
    arrange = list if ordered else sorted

    def differ(got, words):
        wanted = [word for word in words if kind_of(word) in SPOKEN]
        return arrange(got) != arrange(wanted) and (got, wanted)

    return {
        "leaked": sorted(set(MARKER.findall(stream.raw + other)) - full - passing - sent.allowed),
        "not transient": sorted(lasting & passing - full),
        "missing": sorted(full - markers(frame for frame in stream if not is_transient(frame))),
        "missing transient": sorted(passing - transient),
        "messages": differ(messages(stream, user_facing=True), sent.chat),
        "internal messages": differ(messages(stream, user_facing=False), sent.noted),
    }


def faults(turn, expected):
    """All that is wrong with a turn, by kind."""
    answered = any(kind_of(word) in {*SPOKEN, "data"} for word in expected.sent.chat)
    steps, filtered_steps = (set(STEP_NAME.findall(stream.raw)) for stream in (turn.live, turn.filtered))
    filtered = stream_faults(turn.filtered, expected.filtered, expected.ordered)
    found = {
        **stream_faults(turn.live, expected.sent, expected.ordered, turn.other),
        **{f"filtered: {kind}": fault for kind, fault in filtered.items()},
        "filtered: wider": sorted(markers(turn.filtered) - markers(turn.live)),
        "silent steps": sorted((steps | filtered_steps) & expected.silent),
        "replay differs": turn.replay != turn.live,
        "failed": turn.failure if answered or turn.failure != "no_answer" else None,
    }
    return {kind: fault for kind, fault in found.items() if fault}

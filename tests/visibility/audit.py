"""Holds what a protocol sent against what the oracle expects. A new one is an entry in `PROTOCOLS`."""

import json
import re
from dataclasses import dataclass
from uuid import uuid4

from tests.support.wire import Stream, run_body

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


PROTOCOLS = {"looopy": looopy, "agui": agui}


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

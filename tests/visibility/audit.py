"""Holds what a protocol sent against what the oracle expects. A new one is an entry in `PROTOCOLS`."""

from dataclasses import dataclass
from uuid import uuid4

from tests.support.wire import Stream, run_body

from .shapes import MARKER, kind_of

SPOKEN = {"aside", "text"}


@dataclass
class Turn:
    """`other` is the text of every other response that tells of the turn."""

    live: Stream
    replay: Stream
    failure: str | None
    other: str = ""


def looopy(client):
    live = client.say()
    path = f"tasks/{live[0]['taskId']}"
    failure = None if live[-1].kind == "task-complete" else live[-1]["metadata"]["code"]
    return Turn(live, client.replay(f"{path}/stream"), failure, client.get(path).raise_for_status().text)


def agui(client):
    body = run_body("Hi", uuid4().hex)
    live, replay = (Stream(client.post("agui", json=body)) for _ in range(2))
    return Turn(live, replay, None if live[-1].kind == "RUN_FINISHED" else live[-1]["code"])


PROTOCOLS = {"looopy": looopy, "agui": agui}


def faults(turn, expected):
    """All that is wrong with a turn, by kind."""
    sent = set(MARKER.findall(turn.live.raw + turn.replay.raw + turn.other))
    answers = [word for word in expected.shown if kind_of(word) in SPOKEN]
    arrange = list if expected.ordered else sorted
    answered = any(kind_of(word) in {*SPOKEN, "data"} for word in expected.shown)
    found = {
        "leaked": sorted(sent - set(expected.shown)),
        "missing": sorted(set(expected.shown) - set(MARKER.findall(turn.live.raw))),
        "messages": arrange(turn.live.messages) != arrange(answers) and (turn.live.messages, answers),
        "replay differs": turn.replay != turn.live,
        "failed": turn.failure if answered or turn.failure != "no_answer" else None,
    }
    return {kind: fault for kind, fault in found.items() if fault}

"""Judges each order by its client's frames and the pipelines' own record. It trusts no server's word."""

from collections import Counter
from datetime import datetime

from bench.soak.script import CODE, ONCE_ONLY, answer
from tests.support.services import execute
from tests.tasks.cluster.support import outcomes

CHECKS = (
    "tasks failed without cause",
    "side effects repeated",
    "side effects missing",
    "finished steps repeated",
    "frames lost",
    "frames repeated",
    "streams unlike their replay",
    "tasks without one outcome",
    "wrong answers",
    "tasks that nobody asked for",
    "unexpected replies",
)
"""The counts that must be zero."""

_LOSSES = ("kill", "cut")
"""The faults in which a replica loses its leases."""


def check_frames(order):
    got, kept = ({(frame.id, repr(frame.data)) for frame in each} for each in (order.frames, order.replay))
    counts = Counter({"frames repeated": len(order.frames) - len({frame.id for frame in order.frames})})
    counts["tasks without one outcome"] = int(len(outcomes(order.frames)) != 1)
    if outcomes(order.frames):  # A task that never ended has no replay to compare with.
        # Either way round: stored and never received, or received and no longer stored.
        counts["frames lost"] = len(got ^ kept)
        counts["streams unlike their replay"] = int(order.frames != order.replay)
        counts["wrong answers"] = int(not _has_answer(order))
    return counts


def _has_answer(order):
    """Whether the chat is left with the answer once, or after a failure with no more than its start."""
    messages, expected = {}, answer(order.name, CODE[order.pipeline])
    for frame in order.frames:
        if frame.kind == "content-delta":
            messages[frame["messageId"]] = messages.get(frame["messageId"], "") + frame["delta"]
        elif frame.kind == "content-complete" and frame.data.get("metadata", {}).get("replaced"):
            messages[frame["messageId"]] = frame["content"]
    said = "".join(messages.values())
    if outcomes(order.frames) == ["completed"]:
        return said == expected == order.frames[-1].data.get("content")
    return expected.startswith(said)


def check_steps(order, attempts, faults, margin):
    """`margin` is how long a step's result may take to be stored, in seconds."""
    counts, latest = Counter(), {}
    for attempt in (each for each in attempts if each.began):
        if earlier := latest.get(attempt.step):
            if attempt.step in ONCE_ONLY:
                counts["side effects repeated"] += 1
            elif _was_cut_short(earlier, attempts, faults, margin):
                counts["cut steps run again"] += 1
            else:
                counts["finished steps repeated"] += 1
        latest[attempt.step] = attempt
    counts["side effects"] = len(latest.keys() & ONCE_ONLY)
    if outcomes(order.frames) == ["completed"]:
        counts["side effects missing"] = len(
            CODE[order.pipeline] - {each.step for each in attempts if each.ended}
        )
        counts["tasks completed"] = 1
        counts["tasks completed after a move"] = int(len({each.pid for each in attempts}) > 1)
    elif outcomes(order.frames):
        counts[f"tasks failed {_cause(order, attempts, faults, margin)}"] = 1
    return counts


def _was_cut_short(attempt, attempts, faults, margin):
    for fault in faults:
        if fault.pid == attempt.pid and fault.kind != "blink":
            # A stopping replica works on, until it hands the task over.
            last = max(each.ended or each.began or each.due for each in attempts if each.pid == fault.pid)
            if not attempt.ended or attempt.ended + margin > (last if fault.kind == "deploy" else fault.at):
                return True
    return False


def _cause(order, attempts, faults, margin):
    """Code counts as running from when its start is stored until its result is, which no tool can see."""
    finished = {frame["toolName"] for frame in order.frames if frame.data.get("success")}
    caught = [
        each.began and each.began < fault.at < (each.ended or float("inf"))
        for fault in faults
        for each in attempts
        if fault.kind in _LOSSES and each.pid == fault.pid and each.step in ONCE_ONLY - finished
        if (each.due or each.began) < fault.at and (not each.ended or fault.at < each.ended + margin)
    ]
    if not caught or outcomes(order.frames) != ["worker_lost"]:
        return "without cause"
    return "inside a tool" if any(caught) else "at a tool's edge"


def silence(order, attempts, kill):
    """The seconds from a kill to the first new frame, if the order was running in that replica."""
    if any(each.pid == kill.pid for each in attempts):
        for frame, arrival in zip(order.frames, order.arrivals, strict=True):
            if datetime.fromisoformat(frame["timestamp"]).timestamp() > kill.at:
                return arrival - kill.at
    return None


def unasked_tasks(database_url, orders):
    """Asks the database, which also knows the tasks whose frames reached nobody."""
    stored = {row["id"] for row in execute(database_url, "SELECT id FROM footlights_tasks")}
    return len(stored - {order.frames[0]["taskId"] for order in orders if order.frames})

"""What the pipelines did, in a file that they write themselves and that Footlights never sees."""

import json
import os
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path


def note(order, step, what):
    """`what` is `due`, `began` or `ended`. One write in append mode, so replicas can share the file."""
    with Path("record.jsonl").open("a") as file:
        file.write(json.dumps([order, step, what, os.getpid(), time.time()]) + "\n")


@dataclass
class Attempt:
    """One process's go at a tool, a function or a model call."""

    step: str
    pid: int
    due: float | None = None
    """When the step before it ended, for code that is not repeatable."""
    began: float | None = None
    ended: float | None = None


def read(folder):
    """Each order's attempts, oldest first."""
    attempts, latest = defaultdict(list), {}
    for line in (folder / "record.jsonl").read_text().splitlines():
        order, step, what, pid, at = json.loads(line)
        attempt = latest.get((order, step, pid))
        if attempt is None or (what != "ended" and attempt.began):
            attempt = latest[order, step, pid] = Attempt(step, pid)
            attempts[order].append(attempt)
        setattr(attempt, what, at)
    return attempts

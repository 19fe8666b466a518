"""What one user's largest requests cost other users, and what it costs to refuse a larger one."""

import asyncio
import json
import re
import time
from itertools import pairwise
from pathlib import Path
from statistics import median
from uuid import uuid4

from bench import loads
from bench.bulk import rows
from bench.client import request
from bench.report import VERDICT, table, verdict
from bench.servers import OURS, order

_INTERVAL = 0.025
_LARGEST = {
    "a state of 3.8 MB": (loads.state_rows, 95_000),
    "a tool's result of 5 MB": (loads.from_agent("rows"), 125_000),
    "a new thread of 10,000 messages": (loads.messages, 10_000),
    "an upload of 30 MB": (loads.upload, 30_000_000),
}


async def _beside_a_stream(server, steps):
    """The stream's usual gap while the server is idle, and its longest during each step, in ms."""
    body = loads.agui(uuid4().hex, order(10_000, _INTERVAL)).body
    stream = await request(server.port, "/pipelines/one/agui", body, until=b"TEXT_MESSAGE_CONTENT", hold=True)
    await asyncio.sleep(0.3)
    spans, replies = {None: (stream.began, time.monotonic())}, []
    for step in steps:
        replies.append(await step.send(server))
        spans[step.name] = (replies[-1].began, time.monotonic())
        await asyncio.sleep(4 * _INTERVAL)
    stream.transport.close()
    for step, reply in zip(steps, replies, strict=True):
        step.check(server, reply)
    # The end counts as a token, so that a stream which has died cannot pass for a smooth one.
    times = [*sorted({at for at, _ in stream.deltas}), spans[steps[-1].name][1] + _INTERVAL]
    gaps = {
        name: [(late - early) * 1e3 for early, late in pairwise(times) if late > began and early < ended]
        for name, (began, ended) in spans.items()
    }
    return median(gaps.pop(None)), {name: max(each) for name, each in gaps.items()}


async def gaps(servers, size):
    """The longest gap in another user's stream, in ms"""
    server, lines = await servers.get(OURS), []
    for kind, (make, count) in _LARGEST.items():
        steps = make(int(count * size.bulk))
        idle, longest = await _beside_a_stream(server, steps)
        for how, is_read in (("made", False), ("read back", True)):
            worst = max((step.name for step in steps if (step.body is None) == is_read), key=longest.get)
            ratio = longest[worst] / idle
            judged = ["at most 5x", "", f"{ratio:.1f}x", verdict(ratio <= 5)]
            lines.append([f"{kind}, {how}", worst, idle, longest[worst], *judged])
    note = (
        f"The other user's tokens are {_INTERVAL * 1e3:.0f} ms apart, and the idle gap is longer because the "
        "server merges them as it does by default. A row has its worst request."
    )
    return table(["during", "request", "idle", "longest", *VERDICT], lines, note)


def _oversized(thread, state):
    """One at a time, since each is 29 MB."""
    session, patch = f"{loads.SESSIONS}/{thread}", [{"op": "add", "path": "/all", "value": state}]
    yield loads.agui(uuid4().hex, state=state)
    yield loads.ai_sdk(uuid4().hex, state=state)
    yield loads.Step("JSON Patch", f"{loads.BASE}/agui/state/{thread}", patch, method="PATCH")
    yield loads.adk_session(uuid4().hex, state=state)
    yield loads.Step("ADK session by id", f"{session}-new", state)
    yield loads.Step("ADK patch", session, {"stateDelta": state}, method="PATCH")
    yield loads.adk_run(thread, stateDelta=state)


def _peak_mb(server):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1]) / 1024


async def refusal(servers, size):
    """Refusing a state of 29 MB in small rows: CPU, in ms"""
    limit = str(int(4 * 2**20 * size.bulk))
    server, thread, lines = await servers.get("Footlights, refusing", max_state_bytes=limit), uuid4().hex, []
    await loads.agui(thread).send(server)
    state, before_mb = {"rows": rows(int(725_000 * size.bulk))}, _peak_mb(server)
    text, began = json.dumps(state, separators=(",", ":")), time.process_time()
    parsed = json.loads(text)
    parsing = (time.process_time() - began) * 1e3
    for step in _oversized(thread, parsed):
        before = server.cpu_ms()
        reply = await step.send(server)
        spent = server.cpu_ms() - before
        server.wrong += reply.status != 413
        judged = ["at most 2x", "", f"{spent / parsing:.2f}x", verdict(spent <= 2 * parsing)]
        lines.append([step.name, parsing, spent, *judged])
    note = f"The server's peak memory grew by {_peak_mb(server) - before_mb:.0f} MB."
    servers.stop(server)
    return table(["route", "json.loads", "refusal", *VERDICT], lines, note)

"""How Footlights grows with tasks, streams, readers and turns."""

import asyncio
import json
import re
from functools import cache, partial, wraps
from statistics import median
from uuid import uuid4

from bench.client import at_most, request
from bench.report import VERDICT, interleaved, table, verdict
from bench.servers import CORES, OURS, order

BASE = "/pipelines/one"


def _once(build):
    """Start a slow preparation on the first call, and give every caller the same task."""
    return cache(wraps(build)(lambda *args: asyncio.create_task(build(*args))))


async def prepare(servers, size):
    """Preparing `context` and `memory`"""
    await asyncio.gather(_conversations(servers, size), _filled(servers, size))
    return "Neither's preparation is timed, so they ran together, on a core each."


@_once
async def _filled(servers, size):
    """A server that has run many tasks, their contexts, and its memory on the way."""
    # A process apart, because memory that other sections have freed would hide growth.
    server = await servers.get("Footlights, fresh")
    server.pin(CORES[-1])
    contexts, marks = [], {}
    for _ in range(5):
        new = [uuid4().hex for _ in range(size.tasks // 5)]
        server.right(await at_most(16, (server.run("one", order(1), each) for each in new)), 1)
        contexts += new
        marks[f"MB at {len(contexts):,}"] = server.memory_kb() / 1024
    server.pin(CORES[0])
    return server, contexts, marks


async def memory(servers, size):
    """Memory over many tasks"""
    *_, marks = await _filled(servers, size)
    warm, *_, last = marks.values()
    growth = last / warm - 1
    result = f"{growth:+.1%}, {(last - warm) * 2**20 / (size.tasks * 0.8):,.0f} bytes a task"
    row = [*marks.values(), "flat (within 5%)", "", result, verdict(growth < 0.05)]
    return table([*marks, *VERDICT], [row], "Resident memory. The first fifth is the warm-up.")


async def _statements(server, seconds):
    await asyncio.sleep(2.5)  # A stream that is new, or on a context just written, is still catching up.
    before = await server.probe("statements")
    await asyncio.sleep(seconds)
    return await server.probe("statements") - before


async def idle(servers, size):
    """Idle streams, each on a context of its own"""
    server, contexts, _ = await _filled(servers, size)
    follow = partial(request, server.port, until=b"event: task-complete", hold=True)
    streams = [await follow(f"{BASE}/contexts/{contexts[0]}/stream")]
    quiet = await _statements(server, size.idle_seconds)
    if not quiet:
        raise RuntimeError("The probe counted no statements, not even those of its own task.")
    before, rows = server.memory_kb(), []
    for count in (size.tasks // 2, size.tasks):
        paths = [f"{BASE}/contexts/{each}/stream" for each in contexts[len(streams) : count]]
        streams += await at_most(16, map(follow, paths))
        statements = await _statements(server, size.idle_seconds)
        each = (server.memory_kb() - before) / count
        still_open = sum(not stream.transport.is_closing() for stream in streams)
        # Commits batch differently from one probe to the next, so the count wavers by a few.
        met = still_open == count and each < 100 and statements < quiet * 1.5
        result = f"{each:.1f} KB each; {statements} statements, against {quiet} with one stream"
        goal = "under 100 KB each, no query per stream"
        rows.append([f"{still_open:,} of {count:,}", goal, "10,000", result, verdict(met, count >= 10_000)])
    server.right(streams, 1)
    for stream in streams:
        stream.transport.close()
    servers.stop(server)
    note = f"SQL statements are counted in the server for {size.idle_seconds} s, and include the probe's own."
    return table(["streams open", *VERDICT], rows, note)


def _task(text, context=None):
    return {"contextId": context or uuid4().hex, "message": {"role": "user", "content": text}}


async def readers(servers, size):
    """Many readers of one task: server CPU, in ms"""
    server = await servers.get(OURS)

    async def measure(count):
        before = server.cpu_ms()
        body = _task(order(size.tokens, 0.005, wait=0.5))  # The wait lets every reader join before the text.
        created = await request(server.port, f"{BASE}/tasks", body, headers={"Accept": "application/json"})
        path = f"{BASE}/tasks/{json.loads(created.body)['taskId']}/stream"
        replies = await asyncio.gather(*(request(server.port, path) for _ in range(count)))
        spent = server.cpu_ms() - before
        server.right(replies, size.tokens)
        return spent

    one, many = map(median, await interleaved(size.rounds, [1, 100], measure))
    row = [one, many, "at most 2x", "", f"{many / one:.2f}x", verdict(many <= 2 * one)]
    note = f"{size.tokens} tokens 5 ms apart. The cost includes the task, and opening each stream."
    return table(["1 reader", "100 readers", *VERDICT], [row], note)


class _Conversation:
    """Each action gives its reply, and whether that was right."""

    TOKENS = 5

    def __init__(self, port):
        self._request = partial(request, port)
        self._id = uuid4().hex
        self.turns = 0

    async def turn(self):
        reply = await self._request(f"{BASE}/tasks", _task(order(self.TOKENS), self._id))
        self._frame_ids = re.findall(r"^id: ?(.+)$", reply.body.decode(), re.MULTILINE)
        self.turns += 1
        return reply, reply.says("c", self.TOKENS)

    async def history(self):
        reply = await self._request(f"{BASE}/agui/message_snapshot/{self._id}")
        return reply, reply.body.count(f" c{self.TOKENS - 1}@".encode()) == self.turns

    async def replay(self):
        reply = await self._follow({})
        return reply, reply.says("c", self.TOKENS, self.turns)

    async def resume(self):
        reply = await self._follow({"Last-Event-ID": self._frame_ids[0]})
        return reply, reply.says("c", self.TOKENS)

    def _follow(self, headers):
        last = f"id: {self._frame_ids[-1]}\n".encode()
        return self._request(f"{BASE}/contexts/{self._id}/stream", headers=headers, until=last)


async def _timed(server, action):
    reply, right = await action()
    server.wrong += not right
    return reply.seconds * 1e3


@_once
async def _conversations(servers, size):
    server = await servers.get(OURS)
    by_length = {length: _Conversation(server.port) for length in (size.turns // 10, size.turns)}
    for length, conversation in by_length.items():
        for _ in range(length):
            await _timed(server, conversation.turn)
    return server, by_length


async def context(servers, size):
    """A long context against a short one"""
    server, by_length = await _conversations(servers, size)
    timed = partial(_timed, server)

    async def traced(action):
        await server.probe("trace")
        await timed(action)
        return await server.probe("peak") / 1024

    rows = []
    for name, limit in (("history", 12), ("replay", 12), ("resume", 1.5), ("turn", 12)):
        actions = [getattr(conversation, name) for conversation in by_length.values()]
        for unit, rounds, measure in (("ms", size.rounds + 2, timed), ("peak KB", 1, traced)):
            short, long = map(median, await interleaved(rounds, actions, measure))
            judged = [f"at most {limit}x", "", f"{long / short:.2f}x", verdict(long <= limit * short)]
            rows.append([f"{name}, {unit}", short, long, *judged])
    note = (
        "Memory is the server's peak of Python allocations, in a pass of its own, with the probe's included."
    )
    return table(["measure", *(f"{length:,} turns" for length in by_length), *VERDICT], rows, note)

"""A light HTTP client. It only notes when bytes arrive, and parses them once the measuring is over."""

import asyncio
import json
import re
import time
from bisect import bisect_left
from functools import cached_property
from itertools import accumulate

_STAMP = re.compile(r"@(\d+) ")


class Reply(asyncio.Protocol):
    def __init__(self, until):
        self.began = time.monotonic()
        self.done = asyncio.get_running_loop().create_future()
        self._until = until
        self._times, self._pieces = [], []

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self._times.append(time.monotonic())
        self._pieces.append(data)
        if self._until and self._until in b"".join(self._pieces[-2:]):
            self._finish()

    def connection_lost(self, _):
        self._finish()

    def _finish(self):
        if not self.done.done():
            self.done.set_result(None)

    @property
    def status(self):
        return int(self._pieces[0].split()[1]) if self._pieces else None

    @property
    def seconds(self):
        return self._times[-1] - self.began

    @cached_property
    def chunks(self):
        """The body's pieces, each with the time at which it was whole. A refusal has none."""
        raw = b"".join(self._pieces)
        head, _, body = raw.partition(b"\r\n\r\n")
        if not head.startswith(b"HTTP/1.1 2"):
            return []
        if b"transfer-encoding: chunked" not in head.lower():
            return [(self._times[-1], body)]
        ends = list(accumulate(map(len, self._pieces)))
        chunks, at = [], len(head) + 4
        while (line := raw.find(b"\r\n", at)) > 0:
            end = line + 2 + int(raw[at:line], 16)
            if end > len(raw):
                break
            chunks.append((self._times[bisect_left(ends, end)], raw[line + 2 : end]))
            at = end + 2
        return chunks

    @property
    def body(self):
        return b"".join(chunk for _, chunk in self.chunks)

    @cached_property
    def frames(self):
        frames, rest = [], b""
        for at, chunk in self.chunks:
            *lines, rest = (rest + chunk).split(b"\n")
            frames += [(at, json.loads(line[5:])) for line in lines if line.startswith(b"data:")]
        return frames

    @cached_property
    def deltas(self):
        return [(at, text) for at, frame in self.frames if (text := _delta(frame))]

    @property
    def text(self):
        return "".join(text for _, text in self.deltas)

    @property
    def delays(self):
        """For each token, the milliseconds from when it was due to when it arrived."""
        return [at * 1e3 - int(due) / 1e3 for at, text in self.deltas for due in _STAMP.findall(text)]

    def says(self, speakers, tokens, turns=1):
        """Whether the text is every token of these speakers, in order, and the run did not then fail."""
        expected = "".join(f"{speaker}{index} " for speaker in speakers for index in range(tokens))
        failed = any("error" in frame or frame.get("type") == "RUN_ERROR" for _, frame in self.frames)
        return not failed and _STAMP.sub(" ", self.text) == expected * turns


def _delta(frame):
    match frame:
        case {"type": "TEXT_MESSAGE_CONTENT", "delta": text} | {"kind": "content-delta", "delta": text}:
            return text
        case {"partial": True, "content": {"parts": [{"text": text}]}}:
            return text
    return ""


async def request(port, path, body=None, *, headers=None, until=None, hold=False, method=None):
    """Read to the reply's end, or to the bytes `until`. With `hold`, the connection is then left open."""
    content = b"" if body is None else body if isinstance(body, bytes) else json.dumps(body).encode()
    fields = {
        "Host": f"127.0.0.1:{port}",
        "Connection": "close",
        "Content-Type": "application/json",
        "Content-Length": len(content),
        **(headers or {}),
    }
    lines = [
        f"{method or ('POST' if content else 'GET')} {path} HTTP/1.1",
        *(f"{k}: {v}" for k, v in fields.items()),
    ]
    reply = Reply(until)
    await asyncio.get_running_loop().create_connection(lambda: reply, "127.0.0.1", port)
    reply.transport.write("\r\n".join(lines).encode() + b"\r\n\r\n" + content)
    await asyncio.wait([reply.done], timeout=60)  # What has come by then will fail its check.
    if not hold:
        reply.transport.close()
    return reply


async def at_most(count, jobs):
    """Await a lazy series of jobs, so many at a time."""
    results = []

    async def work():
        for job in jobs:
            results.append(await job)

    await asyncio.gather(*(work() for _ in range(count)))
    return results

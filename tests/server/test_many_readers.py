"""Readers of one task share its frames only if they are due the same."""

import asyncio
import random
import threading
from contextlib import ExitStack, aclosing

import pytest

from footlights import Hooks
from footlights.hooks import Caller
from footlights.server.broadcasts import Broadcasts
from footlights.server.frames import FrameId, frame_bytes
from footlights.testing import Pause
from tests.support.agents import agent, sequence
from tests.support.wire import Stream, task_body


class Log:
    """A source of frames that counts how many it has made."""

    def __init__(self, length, size=10):
        self.frames = [frame_bytes({"text": "x" * size}, FrameId(at)) for at in range(1, length + 1)]
        self.made = self.open = 0

    async def __call__(self, after):
        self.open += 1
        try:
            for start in range(after.position if after else 0, len(self.frames), 2):
                await asyncio.sleep(0)
                self.made += len(chunk := self.frames[start : start + 2])
                yield b"".join(chunk)
        finally:
            self.open -= 1


async def read(broadcasts, log, rest=0):
    got = b""
    async with aclosing(broadcasts.read("key", log, None)) as chunks:
        async for chunk in chunks:
            got += chunk
            for _ in range(rest):
                await asyncio.sleep(0)
    return got


async def test_a_hundred_readers_cost_two_encodings_at_most():
    broadcasts, log = Broadcasts(), Log(50)
    first = asyncio.create_task(read(broadcasts, log))
    for _ in range(5):
        await asyncio.sleep(0)
    streams = await asyncio.gather(first, *(read(broadcasts, log) for _ in range(99)))
    assert set(streams) == {b"".join(log.frames)}
    assert (log.made, log.open) == (100, 0)


@pytest.mark.parametrize("seed", range(20))
async def test_late_slow_and_leaving_readers_cause_no_gap_or_repeat(seed):
    chance = random.Random(seed)
    broadcasts, log, readers = Broadcasts(), Log(60, chance.choice([10, 5_000, 70_000])), []
    for _ in range(12):
        readers.append(asyncio.create_task(read(broadcasts, log, chance.choice([0, 0, 1, 20]))))
        for _ in range(chance.randrange(4)):
            await asyncio.sleep(0)
        if chance.random() < 0.3:
            chance.choice(readers[-3:]).cancel()
    await asyncio.wait(readers)
    assert {each.result() for each in readers if not each.cancelled()} == {b"".join(log.frames)}
    assert log.open == 0


@pytest.mark.parametrize("path", ["tasks/{task}/stream", "contexts/c/stream"])
def test_readers_with_other_rights_or_filters_get_frames_of_their_own(serve, path):
    gate = threading.Event()
    hooks = Hooks(identify=lambda request: Caller("ada", operator="x-operator" in request.headers))
    client = serve(
        sequence(agent("a", [Pause(gate.is_set), "Secret."]), agent("b", "Public.")), {"hooks": hooks}
    )
    created = client.post("tasks", json=task_body("Hi", "c"), headers={"Accept": "application/json"})
    task, operator = created.json()["taskId"], {"X-Operator": "1"}
    asks = [
        ("?view=annotated", operator),
        ("", {}),
        ("?internal=true", operator),
        ("?kind=task-complete", {}),
    ]

    with ExitStack() as stack:
        streams = [
            stack.enter_context(client.live("GET", path.format(task=task) + query, headers=headers))
            for query, headers in asks * 3
        ]
        gate.set()
        live = [list(until_end(frames, task)) for frames in streams]

    alone = [client.get(f"tasks/{task}/stream{query}", headers=headers).text for query, headers in asks]
    assert len(set(alone)) == len(asks)
    assert live == [list(Stream(client.get(f"tasks/{task}/stream{q}", headers=h))) for q, h in asks] * 3
    assert ["Secret." in text for text in alone[:2]] == [True, False]


def test_readers_of_a_chat_share_nothing_with_another_view_or_protocol(serve):
    gate = threading.Event()
    root = sequence(agent("a", [Pause(gate.is_set), "Secret."]), agent("b", "Public."))
    client = serve(root, dev=True)
    created = client.post("tasks", json=task_body("Hi", "c"), headers={"Accept": "application/json"})
    paths = ["ai-sdk/c/stream?view=annotated", "ai-sdk/c/stream", f"tasks/{created.json()['taskId']}/stream"]

    with ExitStack() as stack:
        responses = [stack.enter_context(client.stream("GET", path)) for path in paths * 3]
        gate.set()
        live = [response.read() for response in responses]

    assert live == live[:3] * 3
    assert [b"Secret." in each for each in live[:3]] == [True, False, False]
    assert [b'"text-delta"' in each for each in live[:3]] == [True, True, False]
    assert all(b"Public." in each for each in live)


@pytest.mark.parametrize(("word", "status"), [("1", 403), ("Yes", 403), ("false", 200), ("maybe", 422)])
def test_internal_is_read_as_a_boolean(serve, word, status):
    response = serve(agent("a")).post(f"tasks?internal={word}", json=task_body("Hi"))
    assert response.status_code == status
    assert ("query.internal: Input should be a valid boolean" in response.text) == (status == 422)


def until_end(frames, task):
    for frame in frames:
        yield frame
        if (frame.kind, frame["taskId"]) == ("task-complete", task):
            return

"""A task that is cut at any commit ends as one that was not. FOOTLIGHTS_TEST_CUTS=1000 tries them all."""

import asyncio
import os
import random
from collections import Counter

import pytest

from footlights import Pipeline
from tests.support.wire import run_body
from tests.tasks.cuts.shapes import SHAPES, World
from tests.tasks.cuts.support import Dawdler, assert_in_order, conversation, cutting, server, stream

CUTS = int(os.environ.get("FOOTLIGHTS_TEST_CUTS", "2"))
BODY = run_body("Hi", "t")


def built(shape, *, repeatable=False):
    world = World()
    root = SHAPES[shape](world)
    return world, Pipeline(root, repeatable=sorted(world.names) if repeatable else [])


def open_code(cut):
    """The names of the code that had begun, and whose step or call has not ended since."""
    running = {}
    for kind, data in cut.log:
        if kind == "CodeBegan":
            running[data["visit"], data.get("call_id")] = data["name"]
        elif kind in ("CodeEnded", "ToolReturned", "NodeFinished"):
            running.pop((data.get("visit", data.get("voice", {}).get("visit", 0)), data.get("call_id")), None)
    return set(running.values())


async def check(shape, folder):
    world, root = built(shape)
    async with server(root, folder / "whole.db", gateway={"plugins": [Dawdler("dawdler")]}) as client:
        with cutting(world) as cuts:
            assert (await stream(client, "agui", BODY))[-1].kind == "RUN_FINISHED"
        expected = await conversation(client)
    chosen = random.Random(shape).sample(range(len(cuts)), min(CUTS, len(cuts)))
    for nth in sorted(chosen):
        cut = cuts[nth]
        for way in ("repeatable", "retry") if open_code(cut) else ("plain",):
            try:
                await go_on(shape, folder / f"{nth}-{way}.db", cut, way, world, expected)
            except AssertionError as error:
                error.add_note(f"Cut {nth}, {way}, after {[kind for kind, _ in cut.log[-6:]]}")
                raise


async def go_on(shape, path, cut, way, whole, expected):
    world, root = built(shape, repeatable=way == "repeatable")
    async with server(root, path, cut) as client:
        frames = await stream(client, "agui", BODY)
        assert_in_order(frames)
        if way == "retry":
            assert frames[-1].data.get("code") == "worker_lost"
            assert world.effects + world.prompts == []
            retried = await stream(client, f"tasks/{frames[0]['metadata']['taskId']}/retry")
            assert retried.kinds[-1] == "task-complete"
        else:
            assert frames[-1].kind == "RUN_FINISHED", frames[-1].data
        messages, state = await conversation(client)

    again = Counter(cut.latest.effects + world.effects) - Counter(whole.effects)
    assert {effect.split()[0] for effect in again} <= open_code(cut)
    assert not Counter(whole.effects) - Counter(cut.latest.effects + world.effects)
    assert not Counter(world.prompts) - Counter(whole.prompts)
    assert len(world.prompts) <= len(whole.prompts) - cut.replies
    assert state == expected[1]
    assert len(world.callbacks) <= len(whole.callbacks) * all(kind != "ModelCalled" for kind, _ in cut.log)
    if way == "retry":
        assert [each for each in messages if each[1] and each[0] != "tool"] == [
            each for each in expected[0] if each[1] and each[0] != "tool"
        ]
    else:
        assert messages == expected[0]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_cut_task_ends_like_a_whole_one(shape, tmp_path):
    asyncio.run(check(shape, tmp_path))

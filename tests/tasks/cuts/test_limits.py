"""When a cut task may go on, and how it fails when it may not."""

import asyncio
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest
from google.adk.agents import RunConfig
from google.adk.sessions import InMemorySessionService
from google.adk.tools import FunctionTool

from footlights import Gateway, Hooks, Pipeline, Settings
from footlights.testing import Call
from tests.support.agents import agent, chain, sequence
from tests.support.wire import run_body
from tests.tasks.cuts.shapes import World
from tests.tasks.cuts.support import Dawdler, assert_in_order, conversation, cutting, server, stream

BODY = run_body("Hi", "t")


def two_steps(world, **options):
    return sequence(world.agent("a", "pay"), world.agent("b", **options))


async def cuts_of(root, world, path, body=BODY, cut=None, **gateway):
    with cutting(world) as cuts:
        async with server(root, path, cut, {"plugins": [Dawdler("dawdler")], **gateway}) as client:
            await stream(client, "agui", body)
    return cuts


def in_last_reply(cuts):
    return [cut for cut in cuts if cut.log[-1][0] == "TextDelta"][-1]


def changed(cut, statement):
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
        copy.deserialize(cut.database[:18] + b"\1\1" + cut.database[20:])
        copy.execute(statement)
        return replace(cut, database=copy.serialize())


async def ending(root, path, cut, **options):
    async with server(root, path, cut, **options) as client:
        frames = await stream(client, "agui", BODY)
    assert_in_order(frames)
    return frames[-1].data.get("code") or frames[-1]["outcome"]["type"]


@pytest.fixture(scope="module")
def cuts(tmp_path_factory):
    world = World()
    return asyncio.run(cuts_of(two_steps(world), world, tmp_path_factory.mktemp("cuts") / "whole.db"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cut.db"


@pytest.mark.parametrize(
    ("deployed", "end"),
    [
        (lambda w: two_steps(w, instruction="Be brief."), "success"),
        (lambda w: sequence(w.agent("a", "pay"), w.agent("renamed")), "pipeline_changed"),
        (lambda w: sequence(w.agent("new"), w.agent("a", "pay"), w.agent("b")), "pipeline_changed"),
        (lambda w: chain(w.agent("a", "pay"), w.agent("b"), name="sequence"), "pipeline_changed"),
        (lambda w: Pipeline(two_steps(w), nodes={"b": "hide"}), "pipeline_changed"),
    ],
)
async def test_a_deploy_may_change_only_what_is_safe(cuts, path, deployed, end):
    world = World()
    assert await ending(deployed(world), path, in_last_reply(cuts)) == end
    assert world.effects == []


@pytest.mark.parametrize(
    ("statement", "end"),
    [
        ("UPDATE footlights_contexts SET cancel = true", "cancelled"),
        ("UPDATE footlights_events SET at = at - 601000", "timeout"),
        ("UPDATE footlights_events SET data = json_remove(data, '$.revision')", "worker_lost"),
    ],
    ids=["a cancel is pending", "its time is up", "0.1.0 began it"],
)
async def test_a_task_that_must_not_go_on_ends(cuts, path, statement, end):
    assert await ending(two_steps(World()), path, changed(in_last_reply(cuts), statement)) == end


async def test_time_with_no_server_does_not_count(cuts, path):
    cut = changed(in_last_reply(cuts), "UPDATE footlights_events SET at = at - 3600000")
    cut = changed(cut, "UPDATE footlights_contexts SET updated_at = updated_at - 3600000")
    assert await ending(two_steps(World()), path, cut) == "success"


async def test_a_task_is_taken_up_three_times_but_handed_over_any_number(cuts, tmp_path):
    cut = in_last_reply(cuts)
    for nth in range(3):
        world = World()
        cut = in_last_reply(await cuts_of(two_steps(world), world, tmp_path / f"{nth}.db", cut=cut))
    assert await ending(two_steps(World()), tmp_path / "lost.db", cut) == "worker_lost"
    handed = changed(cut, "UPDATE footlights_contexts SET worker = 'nobody'")
    assert await ending(two_steps(World()), tmp_path / "handed.db", handed) == "success"


@pytest.mark.parametrize(
    "hooks",
    [Hooks(request_values=lambda request: {"token": "x"}), Hooks(run_config=lambda *_: RunConfig())],
    ids=["values", "config"],
)
async def test_what_a_hook_gave_is_gone_with_its_process(hooks, tmp_path, path):
    world = World()
    cut = in_last_reply(await cuts_of(two_steps(world), world, tmp_path / "whole.db", hooks=hooks))
    assert await ending(two_steps(World()), path, cut) == "worker_lost"


async def test_so_is_temp_state(tmp_path, path):
    def shape(world):
        return sequence(world.agent("a", output_key="temp:draft"), world.agent("b"))

    world = World()
    cut = in_last_reply(await cuts_of(shape(world), world, tmp_path / "whole.db"))
    assert await ending(shape(World()), path, cut) == "worker_lost"


async def test_retry_lost_runs_a_cut_tool_again(cuts, path):
    world, cut = World(), next(cut for cut in cuts if cut.log[-1][0] == "CodeBegan")
    async with server(two_steps(world), path, cut, retry_lost=True) as client:
        assert (await stream(client, "agui", BODY))[-1]["code"] == "worker_lost"
        while (await conversation(client))[0][-1][1] != "b has the last word.":  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    assert world.effects == ["pay by a0"]


async def test_a_server_without_the_pipeline_leaves_its_task_alone(cuts, path):
    await asyncio.to_thread(path.write_bytes, in_last_reply(cuts).database)
    settings = Settings(database_url=f"sqlite:///{path}", lease_seconds=3600)
    async with Gateway({"other": agent("other")}, settings=settings).lifespan():
        pass
    assert await ending(two_steps(World()), path, None) == "success"


@pytest.mark.parametrize("group", [sequence, chain])
async def test_a_task_that_had_paused_goes_on_with_its_answer(group, tmp_path):
    def shape(world):
        pay = FunctionTool(world.tool("pay"), require_confirmation=True)
        return Pipeline(
            group(world.agent("a", Call("pay", by="a"), tools=[pay]), world.agent("b")), repeatable="pay"
        )

    def approving(frames):
        [asked] = frames[-1]["outcome"]["interrupts"]
        return run_body(
            None,
            "t",
            resume=[{"interruptId": asked["id"], "status": "resolved", "payload": {"approved": True}}],
        )

    whole = World()
    async with server(
        shape(whole), tmp_path / "whole.db", gateway={"plugins": [Dawdler("dawdler")]}
    ) as client:
        body = approving(await stream(client, "agui", BODY))
        with cutting(whole) as cuts:
            await stream(client, "agui", body)
        expected = await conversation(client)
    for nth, cut in enumerate(cuts):
        world, kinds = World(), [kind for kind, _ in cut.log]
        async with server(shape(world), tmp_path / f"{nth}.db", cut) as client:
            frames = await stream(client, "agui", body)
            if "InputAnswered" not in kinds:  # The answer had not been stored, so it is asked for again.
                frames = await stream(client, "agui", approving(frames))
            assert frames[-1].data.get("outcome") == {"type": "success"}, kinds
            assert await conversation(client) == expected, kinds
        assert world.effects == ([] if "ToolReturned" in kinds else ["pay by a"]), kinds
        assert set(world.prompts) <= set(whole.prompts[1:]), kinds


async def test_a_session_service_of_the_users_may_be_ahead_of_the_log(tmp_path):
    whole, sessions = World(), InMemorySessionService()
    whole.callbacks = sessions.sessions  # So that each cut has a copy.
    cuts = await cuts_of(two_steps(whole), whole, tmp_path / "whole.db", session_service=sessions)
    for nth, cut in list(enumerate(cuts))[-6:]:
        world, sessions = World(), InMemorySessionService()
        sessions.sessions = cut.latest.callbacks
        async with server(
            two_steps(world), tmp_path / f"{nth}.db", cut, {"session_service": sessions}
        ) as client:
            assert_in_order(await stream(client, "agui", BODY))
            messages, _ = await conversation(client)
        assert [text for role, text, _ in messages if role == "assistant"] == ["b has the last word."]
        assert world.effects == []


async def test_a_reload_shows_a_failure_and_a_retry_takes_its_half_back(path):
    root = sequence(agent("a", ["Half of ", RuntimeError("down")], "The whole."))
    async with server(root, path) as client:
        failed = await stream(client, "agui", BODY)
        reloaded = await stream(client, "agui/connect", {"threadId": "t"})
        assert (reloaded[-1].kind, reloaded[-1]["metadata"]) == ("RUN_ERROR", failed[-1]["metadata"])
        assert "Half of" in reloaded.raw
        assert "error" in (await client.get("ai-sdk/t/messages")).json()[-1]["metadata"]

        await stream(client, f"tasks/{reloaded[0]['metadata']['taskId']}/retry")
        reloaded = await stream(client, "agui/connect", {"threadId": "t"})
        assert reloaded[-1].kind == "RUN_FINISHED"
        session = await client.get("http://localhost/apps/main/users/user/sessions/t")
        for history in (reloaded.raw, (await client.get("ai-sdk/t/messages")).text, session.text):
            assert ("Half of" in history, history.count("The whole.")) == (False, 1), history


def test_an_unknown_repeatable_name_is_warned_of():
    root = two_steps(World())
    assert not any("repeatable" in each for each in Pipeline(root, repeatable="pay").warnings)
    assert any("'pya'" in each for each in Pipeline(root, repeatable=["pya"]).warnings)

"""The client behind a relay that cuts its connections."""

import random
import socket
import threading
from types import SimpleNamespace

import pytest

from footlights import Gateway, Settings, emit
from footlights.client import DeliveryUnknownError, UnreachableError, events
from footlights.testing import Call, Pause
from tests.support.agents import agent
from tests.support.relay import relay
from tests.support.servers import eventually, running


def test_a_stream_cut_again_and_again_has_no_gap_and_no_repeat(serve, connect):
    root, sizes = agent("a", "é€😀 " * 20, delay=0.002), random.Random(1)
    server = serve(root)
    with relay(server.origin, lambda line: sizes.randrange(1500) if "stream" in line else None) as wire:
        task = connect(wire).send("Hi")
        seen = list(task)
    assert wire.cuts > 3
    assert seen == list(connect(server).task(task.id))
    assert (task.status, len(root.model.requests)) == ("completed", 1)


def test_a_message_whose_reply_is_lost_is_sent_again_and_answered_once(serve, connect):
    root, losses = agent("a"), iter([0, 0])
    with relay(serve(root).origin, lambda line: next(losses, None)) as wire:
        assert connect(wire).send("Hi").wait().content == "a speaks."
    assert wire.requests[:3] == ["POST /pipelines/main/tasks"] * 3
    assert len(root.model.requests) == 1


def test_a_message_waits_for_room_as_the_server_asks(serve, connect):
    with relay(None) as wire:
        wire.to = serve(
            agent("a", [Pause(lambda: len(wire.requests) > 2), "One."], "Two."), max_tasks=1
        ).origin
        client = connect(wire)
        client.send("One")
        assert client.send("Two").wait().content == "Two."


def test_a_message_that_never_gets_a_reply_may_have_arrived(serve, connect):
    server = serve(agent("a"))
    with relay(server.origin, lambda line: 0) as wire, pytest.raises(DeliveryUnknownError) as lost:
        connect(wire, reconnect_seconds=0.2).send("Hi")
    assert next(connect(server).follow(lost.value.context_id)).kind == "task-created"


def test_a_tool_runs_once_though_the_reply_to_its_answer_is_lost(serve, connect):
    runs, losses = [], iter([0, 0])

    def ring():
        runs.append("ring")

    server = serve(agent("a", Call("ring"), "Rung."))
    with relay(server.origin, lambda line: next(losses, None) if "/inputs/" in line else None) as wire:
        assert connect(wire, tools=[ring]).send("Hi").wait().content == "Rung."
    assert (runs, wire.cuts) == (["ring"], 2)


def test_a_cut_download_goes_on(serve, connect):
    content, limits = random.Random(2).randbytes(200_000), iter([50_000, 20_000, 120_000])

    def save():
        emit.file("a.bin", content)

    server = serve(agent("a", Call("save"), "Saved.", tools=[save]))
    with relay(server.origin, lambda line: next(limits, None) if "artifacts" in line else None) as wire:
        client = connect(wire)
        task = client.send("Hi")
        [artifact] = list(task)[-1].artifacts
        assert b"".join(client.download(task.context_id, artifact)) == content
    assert wire.cuts == 3


def test_a_reader_outlasts_a_restart_and_gets_the_answer_once(database_url, connect):
    def gateway(reply):
        settings = Settings(database_url=database_url, shutdown_seconds=0)
        return Gateway({"main": agent("a", reply)}, settings=settings)

    seen = []
    with relay(None) as wire:
        with running(gateway(["Half ", Pause(60)])) as wire.to:
            task = connect(wire).send("Hi")
            reader = threading.Thread(target=lambda: seen.extend(task), daemon=True)
            reader.start()
            eventually(lambda: any(isinstance(each, events.ContentDelta) for each in seen))
        assert reader.is_alive()
        with running(gateway("Whole.")) as wire.to:
            reader.join()
            assert (task.status, task.wait().content) == ("completed", "Whole.")
            assert seen == list(connect(wire).task(task.id))


def test_it_gives_up_in_the_end_and_can_go_on_later(serve, connect):
    with relay(serve(agent("a")).origin, lambda line: 0 if "stream" in line else None) as wire:
        task = connect(wire, reconnect_seconds=0.5).send("Hi")
        with pytest.raises(UnreachableError):
            task.wait()
        assert wire.cuts <= 6
        wire.allow = lambda line: None
        assert task.wait().content == "a speaks."


def test_a_server_that_was_never_reached_is_not_waited_for(connect):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        nowhere = SimpleNamespace(url=f"http://127.0.0.1:{deaf.getsockname()[1]}/pipelines/main")
        with pytest.raises(UnreachableError):
            connect(nowhere, reconnect_seconds=1000).send("Hi")

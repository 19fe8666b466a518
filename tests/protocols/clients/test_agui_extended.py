"""The published @ag-ui/client, with `final_snapshots` and with a hook that gives several frames."""

import itertools

from footlights import Hooks, Pipeline
from footlights.testing import Call, Thought, tool_results
from tests.protocols.clients.agui import Chat
from tests.protocols.clients.shapes import HIDDEN, hidden
from tests.protocols.clients.test_agui import CONTINUE, weather
from tests.support.agents import agent, sequence
from tests.support.wire import Stream
from tests.tasks.conversations.support import YES, Tally, Thread, interrupts

SNAPSHOTS = ["STATE_SNAPSHOT", "MESSAGES_SNAPSHOT"]


def guide():
    def script(request):
        return "Clear." if tool_results(request) else [Thought("Hm."), Call("weather", city="Oslo")]

    return sequence(hidden("clerk"), agent("guide", script, tools=[weather]))


def test_final_snapshots_leave_the_client_with_what_the_stream_gave_it(node, serve):
    left = []
    for is_on in (False, True):
        chat = Chat(node, serve(Pipeline(guide(), final_snapshots=is_on)))
        run = [chat.say(), chat.say("Again")][-1]
        assert ([frame.kind for frame in run.frames[-3:-1]] == SNAPSHOTS) is is_on
        assert HIDDEN not in run.raw
        left.append(([(each["role"], each.get("content")) for each in run.messages], run.calls, run.state))
    assert left[0] == left[1]


def test_final_snapshots_precede_every_ending_and_replay_as_they_were(node, serve):
    last = agent("last", "Done.", RuntimeError("Broken."), output_key="said")
    client = serve(Pipeline(sequence(Tally().asker(), last), final_snapshots=True))
    thread = Thread(client, runId="first")
    thread.messages.append({"id": "rules", "role": "system", "content": "Be brief."})
    paused = thread.say("Book")
    body = thread.body(messages=thread.messages[:2])
    thread.fields = {}
    done = thread.resume((*interrupts(paused), YES))
    assert thread.messages == [thread.messages[0] | {"id": "rules"}, *thread.stored()]
    idle = thread.run()
    failed = thread.resume((*interrupts(thread.edit(1, "Book again")), YES))
    assert [stream.kinds[-3:] for stream in (paused, done, idle, failed)] == [
        *[[*SNAPSHOTS, "RUN_FINISHED"]] * 3,
        [*SNAPSHOTS, "RUN_ERROR"],
    ]
    assert (paused[-3]["snapshot"], done[-3]["snapshot"]) == ({}, {"said": "Done."})
    replay = Stream(client.post("agui", json=body))
    assert replay.raw == paused.raw
    assert client.agui(None).kinds == ["RUN_STARTED", *SNAPSHOTS, "RUN_FINISHED"]
    for count in (-4, -3, -2):
        rest = Stream(client.post("agui", json=body, headers={"Last-Event-ID": replay[count].id}))
        assert rest == replay[count + 1 :]
    assert Chat(node, serve(Pipeline(agent("a", RuntimeError("x")), final_snapshots=True))).say().errors


def test_rejoining_after_a_drop_among_a_hooks_frames_and_the_snapshots(node, serve):
    async def with_notice(scope, frame):
        yield frame
        if frame["type"] == "RUN_STARTED":
            yield {"type": "CUSTOM", "name": "hello", "value": 1}
        if frame["type"] == "TEXT_MESSAGE_START":
            yield {"type": "TEXT_MESSAGE_CONTENT", "messageId": frame["messageId"], "delta": "Bot: "}

    client = serve(Pipeline(agent("a", "Hi."), final_snapshots=True), {"hooks": Hooks(on_frame=with_notice)})
    for frames in itertools.count(3):
        chat = Chat(node, client, CONTINUE)
        cut = chat.say(dropAfter=frames)
        if cut.frames[-1].kind == "RUN_FINISHED":
            break
        run = chat.rejoin(cut.last_event_id)
        both = cut.frames + run.frames
        assert [frame["delta"] for frame in both if "delta" in frame.data] == ["Bot: ", "Hi."]
        assert [frame.kind for frame in both if frame.kind in ("CUSTOM", *SNAPSHOTS)] == [
            "CUSTOM",
            *SNAPSHOTS,
        ]
        assert (run.outcome, run.texts) == ("success", ["Hi."])
    assert frames > 7

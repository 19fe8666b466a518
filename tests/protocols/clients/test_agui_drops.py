"""Wherever the connection is lost, running the same `runId` again leaves the client with everything once."""

import itertools

import pytest

from footlights.testing import Call, Thought, tool_results
from tests.protocols.clients.agui import Chat
from tests.protocols.clients.shapes import hidden, slow
from tests.protocols.clients.test_agui import CONTINUE, weather
from tests.support.agents import agent, parallel, sequence


@pytest.mark.parametrize("send_id", [True, False], ids=["last_event_id", "no_header"])
def test_rejoining_after_a_drop_at_any_frame(node, serve, send_id):
    def script(request):
        return "It is clear." if tool_results(request) else [Thought("Hm, hm."), Call("weather", city="Oslo")]

    speakers = parallel(
        agent("guide", script, tools=[weather], delay=0.01), slow("greeter", "Good day to you.")
    )
    client = serve(sequence(hidden("clerk"), speakers))
    for frames in itertools.count(1):
        conversation = Chat(node, client, CONTINUE)
        cut = conversation.say(dropAfter=frames)
        if cut.frames[-1].kind == "RUN_FINISHED":
            break
        # Until it holds a message, a new run cannot be told from a retry of the connection.
        has_message = any(frame.kind.endswith("MESSAGE_START") for frame in cut.frames)
        run = conversation.rejoin(cut.last_event_id if send_id and has_message else None)
        where = f"after {cut.frames[-1].kind}, frame {frames}"
        assert run.outcome == "success", where
        assert sorted(run.texts) == ["Good day to you.", "It is clear."], where
        assert run.content("reasoning")[:2] == ["Clerk\n\nGuide, Greeter", "Hm, hm."], where
        stored = client.get(f"agui/message_snapshot/{cut.frames[0]['threadId']}").json()["messages"]
        thoughts = [each["content"] for each in stored if each["role"] == "reasoning"]
        assert run.content("reasoning") == thoughts, where
        assert [call[:2] for call in run.calls] == [("weather", {"city": "Oslo"})], where
        assert (run.state, run.content("user")) == ({"city": "Oslo"}, ["Hi"]), where

"""From a frame to ADK's invocation and event. The oracle is ADK's own session."""

import asyncio
import json

import pytest
from google.adk.plugins import BasePlugin
from google.adk.tools import AgentTool

from footlights import Hooks, Pipeline, emit, step
from footlights.testing import Call, Thought
from tests.support.agents import agent, asks_for_key, chain, loop
from tests.support.turns import ADA, KEYS, PROTOCOLS, refusal, turn_body
from tests.support.wire import Stream, read_frames


def behind(client, frame):
    response = client.get("contexts/c/trace", params={"frame": frame.id})
    assert response.status_code == 200, response.text
    return response.json()


def words(record):
    return "".join(part.get("text", "") for part in record["adkEvent"]["content"]["parts"])


def look():
    emit.progress(0.5)
    return "Found."


class Witness(BasePlugin):
    def __init__(self):
        super().__init__("witness")
        self.events = []

    async def after_run_callback(self, *, invocation_context):
        self.events += [event for event in invocation_context.session.events if event.author != "user"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_frame_leads_to_the_invocation_and_pieces_to_their_final_event(serve, protocol):
    root = agent("a", [Thought("Alpha beta."), Call("look")], "Gamma delta.", tools=[look], delay=0.002)
    client = serve(root, dev=True, merge_seconds=0.001)
    raw = client.post(protocol, json=turn_body(protocol, context="c")).text
    frames = [frame for frame in read_frames(raw.replace("[DONE]", "{}").split("\n")) if frame.id]
    records = [behind(client, frame) for frame in frames]
    [invocation] = {record["invocationId"] for record in records}
    assert invocation not in raw
    texts = [record for record in records if record["type"].startswith("Text")]
    assert "TextDelta" in {record["type"] for record in texts}
    for record in texts:
        assert words(record) == ("Alpha beta." if record["event"]["thought"] else "Gamma delta.")
    for record in records:
        assert record["eventId"] or record["type"].startswith("Task"), record
        if record["eventId"]:
            assert record["eventId"] not in raw
            assert (record["adkEvent"]["id"], record["adkEvent"]["invocationId"]) == (
                record["eventId"],
                invocation,
            )


def test_the_trace_has_the_ids_that_adk_gave(serve, each_database):
    witness = Witness()
    tools = [AgentTool(agent("helper", "Inner.", output_key="help"))]
    root = agent("a", Call("helper", request="Go."), "Done.", tools=tools)

    async def show_state(scope, values):  # Later events queue up behind it.
        await asyncio.sleep(0.05)
        return values

    options = {"plugins": [witness], "hooks": Hooks(show_state=show_state)}
    client = serve(Pipeline(root, state={"public": "help"}), options, dev=True)
    client.say(context="c")
    records = client.get("contexts/c/trace").json()["events"]
    found = [
        (record["invocationId"], record["eventId"])
        for record in records
        if record["type"] in ("ToolCalled", "ToolReturned", "TextEnded")
    ]
    assert sorted(found) == sorted((each.invocation_id, each.id) for each in witness.events if each.content)
    assert len({invocation for invocation, _ in found}) == 2


@pytest.mark.parametrize(
    "root",
    [
        lambda: Pipeline(loop(agent("a", "One.", "Two."), agent("critic")), result="a"),
        lambda: step(agent("a", "Two.")) // agent("b"),
    ],
)
def test_words_that_are_said_again_lead_to_the_event_that_first_had_them(serve, root):
    client = serve(root(), dev=True)
    pieces = client.say(context="c").of("content-delta", "content-complete")
    assert [words(behind(client, frame)) for frame in pieces] == ["Two.", "Two."]


def test_a_sign_in_leads_to_its_event_without_the_credentials(serve):
    client = serve(chain(asks_for_key()), dev=True)
    [asked] = client.say(context="c").of("auth-required")
    answered = Stream(client.post(f"tasks/{asked['taskId']}/inputs/{asked['inputId']}", json="SECRET"))
    records = [behind(client, frame) for frame in (asked, *answered)]
    assert records[0]["adkEvent"]["content"]["parts"][0]["functionCall"]["name"] == "adk_request_credential"
    assert behind(client, answered.of("auth-completed")[0])["eventId"] == records[0]["eventId"]
    assert "SECRET" not in json.dumps(records)
    assert "none yet" not in json.dumps(records)


def test_only_an_operator_may_ask_and_a_bad_id_is_refused(serve):
    closed = serve(agent("a"), api_keys=KEYS)
    closed.say(context="c", headers=ADA)
    assert refusal(closed.get("contexts/c/trace?frame=1", headers=ADA)) == (403, "operators_only")
    client = serve(agent("a"), dev=True)
    client.say(context="c")
    for frame, refused in [("x", "invalid_request"), ("", "invalid_request"), ("999", "frame_not_found")]:
        assert client.get("contexts/c/trace", params={"frame": frame}).json()["code"] == refused

"""Every kind of Looopy event has a source, and fits the published schema."""

import pytest
from google.adk.tools import FunctionTool
from jsonschema import Draft202012Validator
from pydantic import ValidationError

from footlights import Hooks, checkpoint, emit, step
from footlights.protocols.looopy import models
from footlights.testing import Call, Thought
from tests.support.agents import agent, asks_for_key
from tests.support.wire import Stream, until

LOOOPY = """
    task-created task-status task-complete subtask-created content-delta content-complete thought-stream
    tool-start tool-progress tool-complete input-required input-received auth-required auth-completed
    file-write data-write dataset-write internal:thought-process internal:llm-call internal:checkpoint
"""
KINDS = {*LOOOPY.split(), "state-delta", "custom", "context-rewound"}
BASE = {"contextId": "c", "taskId": "t", "timestamp": "2026-01-01T00:00:00.000Z"}


def everything():
    def export(tool_context):
        tool_context.state["exported"] = True
        emit.progress(0.5, "Half", step="one")
        emit.thought("A plan.", "planning", "brief", confidence=0.9)
        emit.file("a.txt", "text", description="Text")
        emit.file("a.bin", b"\xff" * 300_000)
        emit.data("totals", {"sum": 1})
        emit.dataset("rows", [{"n": 1}], schema={"type": "object"})
        return {"ok": True}

    tools = [FunctionTool(export, require_confirmation=True)]
    return (
        step(asks_for_key())
        >> step(agent("aside")).event_mode("transient_events")
        >> checkpoint("saved")
        >> agent("writer", [Thought("Hmm."), Call("export")], "Done.", tools=tools)
    ).build("everything")


def test_a_pipeline_makes_every_kind_and_each_frame_fits_the_schema(serve):
    hooks = Hooks(translate=lambda scope, event: [("seen", {"by": event.author})])
    client = serve(everything(), {"hooks": hooks}, dev=True)
    schema = client.get(f"{client.origin}/schemas/looopy.json").json()
    Draft202012Validator.check_schema(schema)
    # The published schema allows further fields, for later servers. This server must send none.
    for name, definition in schema["$defs"].items():
        definition["additionalProperties"] = name == "Transient"
    validator = Draft202012Validator(schema)

    task = f"tasks/{client.say()[0]['taskId']}"
    for value in ("key", True):
        [asked] = client.get(task).json()["inputs"]
        Stream(client.post(f"{task}/inputs/{asked['inputId']}", json={"value": value}))
    frames = client.replay(f"{task}/stream", params={"internal": True})
    context, message = frames[0]["contextId"], frames[0]["metadata"]["message"]
    client.agui(None, context, messages=[message | {"role": "user"}])
    with client.live("GET", f"contexts/{context}/stream") as live:
        frames.insert(0, until(live, "context-rewound")[-1])

    for frame in frames:
        validator.validate(frame.data)
    parsed = [models.parse_event(frame.data) for frame in frames]
    assert {type(event) for event in parsed} == {*models.KINDS.values(), models.Transient}
    assert {event.kind for event in parsed if not isinstance(event, models.Transient)} == KINDS
    last = frames[-1].data
    assert not any(map(validator.is_valid, [last | {"content": None}, last | {"x": 1}, last | {"kind": "x"}]))


@pytest.mark.parametrize(
    ("frame", "model"),
    [
        ({"kind": "audio-delta", "x": 1}, models.Event),
        ({"kind": "task-status", "status": "dozing", "x": 1}, models.Event),
        ({"kind": "task-status", "status": "working", "x": 1}, models.TaskStatus),
    ],
)
def test_what_a_later_server_adds_still_parses(frame, model):
    event = models.parse_event(BASE | frame)
    assert (type(event), event.kind, event.x) == (model, frame["kind"], 1)


def test_a_malformed_frame_does_not_parse():
    with pytest.raises(ValidationError):
        models.parse_event(BASE | {"kind": "content-delta"})

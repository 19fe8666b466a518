"""Lists of events as AG-UI frames."""

from dataclasses import replace

import pytest

from footlights import events
from footlights.protocols.agui.encoder import AguiEncoder
from footlights.topology.config import Config
from tests.support import events as given

RUN = {"threadId": "x", "runId": "r"}
BEGUN = ("RUN_STARTED", {**RUN, "protocolVersion": "1.0", "metadata": {"taskId": "t"}})
MESSAGE, CALL = {"messageId": "m"}, {"toolCallId": "c"}
STEP = events.NodeStarted(given.HIDDEN, 0, label="Checking")
STEP_FRAME = ("STEP_STARTED", {"stepName": "critic", "metadata": {"label": "Checking"}})


def finished(kind, **outcome):
    return "RUN_FINISHED", {**RUN, "outcome": {"type": kind, **outcome}}


def custom(name, value):
    return "CUSTOM", {"name": name, "value": value}


CASES = {
    "a run": ([given.STARTED, events.TaskCompleted()], [BEGUN, finished("success")]),
    "canceled": ([events.TaskResumed("r"), events.TaskCanceled()], [BEGUN, finished("cancelled")]),
    "failed, with usage": (
        [given.USED, given.USED, given.FAILED],
        [("RUN_ERROR", {
            "message": "It broke.", "code": "model_error", "metadata": given.FAILURE,
            "usage": [{"inputTokens": 2, "outputTokens": 4, "totalTokens": 6}],
        })],
    ),
    "a question": (
        [events.InputRequested(given.QUESTION), events.TaskWaiting((given.QUESTION,))],
        [finished("interrupt", interrupts=[{"id": "i", "reason": "input_required", "message": "Where?"}])],
    ),
    "a client's tool": (
        [events.TaskWaiting((replace(given.QUESTION, kind="client_tool", call_id="c"),))],
        [finished("success", pendingToolCallIds=["c"])],
    ),
    "text": (given.TEXT, [
        ("TEXT_MESSAGE_START", {**MESSAGE, "role": "assistant", "name": "writer"}),
        ("TEXT_MESSAGE_CONTENT", {**MESSAGE, "delta": "Yes."}),
        ("TEXT_MESSAGE_END", MESSAGE),
    ]),
    "a thought": (given.THOUGHT, [
        ("REASONING_START", MESSAGE),
        ("REASONING_MESSAGE_START", {**MESSAGE, "role": "reasoning"}),
        ("REASONING_MESSAGE_CONTENT", {**MESSAGE, "delta": "Yes."}),
        ("REASONING_MESSAGE_END", MESSAGE),
        ("REASONING_END", MESSAGE),
    ]),
    "a streamed call": ([given.ARGS, given.CALLED, given.RETURNED], [
        ("TOOL_CALL_START", {**CALL, "toolCallName": "find", "parentMessageId": "m"}),
        ("TOOL_CALL_ARGS", {**CALL, "delta": '{"q":"a'}),
        ("TOOL_CALL_ARGS", {**CALL, "delta": 'b"}'}),
        ("TOOL_CALL_END", CALL),
        ("TOOL_CALL_RESULT", {**CALL, "messageId": "c-result", "role": "tool", "content": "7"}),
    ]),
    "open steps have distinct names": (
        [STEP, events.NodeStarted(replace(given.HIDDEN, visit=3), 0),
         events.NodeFinished(given.HIDDEN, "failed")],
        [STEP_FRAME, ("STEP_STARTED", {"stepName": "critic #2"}), ("STEP_FINISHED", {"stepName": "critic"})],
    ),
    "state": ([events.StateShown({"a": 1}), given.CHANGED], [
        ("STATE_SNAPSHOT", {"snapshot": {"a": 1}}),
        ("STATE_DELTA", {"delta": [{"op": "add", "path": "/a~1b", "value": 1}]}),
    ]),
    "custom events": ([given.PROGRESS, given.DATA, given.STORED, given.CUSTOM, given.TRANSIENT], [
        custom("tool-progress", {**CALL, "progress": 0.5, "message": "Half"}),
        custom("data-write", {"artifactId": "d", "name": "totals", "data": {"sum": 1}, "version": 1}),
        custom("artifact", {
            "artifactId": "f", "name": "a.txt", "mimeType": "text/plain", "size": 3, "url": "/files/f",
        }),
        custom("seen", 1),
        custom("data-agent-node-start", {"node_id": "critic"}),
    ]),
    "annotated": (
        [events.TextDelta(given.NOTED, "m", "No.")],
        [("TEXT_MESSAGE_CONTENT", {**MESSAGE, "delta": "No.", "metadata": given.NOTE})],
    ),
    "ignored": ([
        *given.FROM_CLIENT, replace(given.RETURNED, message_id="theirs"), events.InputAnswered("i", "ann"),
        events.Rewound(1), given.CHUNK, given.INTERNAL,
    ], []),
}  # fmt: skip


def check(shown, frames, version="1.0", steps="none"):
    encoder = AguiEncoder("x", "r", Config.parse({}), version, given.link, steps)
    expected = [{"type": kind, **fields, "timestamp": 0} for kind, fields in frames]
    assert given.encoded(encoder, shown) == expected


@pytest.mark.parametrize(("shown", "frames"), CASES.values(), ids=CASES)
def test_frames(shown, frames):
    check(shown, frames)


def test_an_old_client_gets_no_outcome():
    check([events.TaskCanceled()], [("RUN_FINISHED", RUN)], version=None)


def test_steps_as_an_activity():
    activity = {"messageId": "t-steps-1", "activityType": "steps", "content": {"working": ["Checking"]}}
    check([STEP], [STEP_FRAME, ("ACTIVITY_SNAPSHOT", activity)], steps="activity")

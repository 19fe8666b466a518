"""Lists of events as the AI SDK's chunks."""

from dataclasses import replace

import pytest

from footlights import events
from footlights.protocols.ai_sdk.encoder import AiSdkEncoder
from tests.support import events as given

START = ("start", {"messageId": "t", "messageMetadata": {"taskId": "t"}})
OPEN, CLOSE = ("start-step", {}), ("finish-step", {})
CALL = {"toolCallId": "c"}
FIND = {**CALL, "toolName": "find", "providerExecuted": True}
STEP = {"node_id": "critic", "path": "root/critic", "visit": 2}


def ours(**facts):
    return {"providerMetadata": {"footlights": facts}}


def finish(reason, **fields):
    return "finish", {"finishReason": reason, **fields}


def transient(kind, **data):
    return kind, {"data": data, "transient": True}


def metadata(**values):
    return "message-metadata", {"messageMetadata": values}


def message(channel):
    return [
        (f"{channel}-start", {"id": "m", **ours(speaker="writer")}),
        (f"{channel}-delta", {"id": "m", "delta": "Yes."}),
        (f"{channel}-end", {"id": "m"}),
    ]


CASES = {
    "a run is one step": (
        [given.STARTED, *given.THOUGHT, *given.TEXT, events.TaskCompleted()],
        [START, OPEN, *message("reasoning"), *message("text"), CLOSE, finish("stop")],
    ),
    "the last reply's reason, and usage": (
        [replace(given.TEXT[2], finish_reason="content_filter"), given.USED, events.TaskCompleted()],
        [("text-end", {"id": "m"}), finish("content-filter", messageMetadata={
            "usage": {"inputTokens": 1, "outputTokens": 2, "totalTokens": 3},
        })],
    ),
    "canceled": ([events.TaskResumed("r"), events.TaskCanceled()], [START, ("abort", {}), finish("other")]),
    "failed": (
        [given.FAILED],
        [metadata(error=given.FAILURE), ("error", {"errorText": "It broke."}), finish("error")],
    ),
    "a streamed call": ([given.ARGS, given.CALLED, given.RETURNED], [
        OPEN,
        ("tool-input-start", FIND),
        ("tool-input-delta", {**CALL, "inputTextDelta": '{"q":"a'}),
        ("tool-input-available", {**FIND, "input": {"q": "ab"}}),
        ("tool-output-available", {**CALL, "providerExecuted": True, "output": 7}),
    ]),
    "a sign-in is a call, and its secret is overwritten": (
        [events.TaskWaiting((given.SIGN_IN,)), events.InputAnswered("i", "ann")],
        [
            OPEN,
            ("tool-input-available", {
                "toolCallId": "i", "toolName": "footlights_sign_in", "input": {"prompt": "Sign in."},
                "providerExecuted": False,
            }),
            CLOSE,
            finish("tool-calls"),
            ("tool-output-available",
             {"toolCallId": "i", "providerExecuted": True, "output": {"signedIn": True}}),
        ],
    ),
    "a step": (
        [events.NodeStarted(given.HIDDEN, 0, label="Checking"), events.NodeFinished(given.HIDDEN, "failed")],
        [
            transient("data-step", **STEP, status="working", label="Checking"),
            metadata(working=["Checking"]),
            transient("data-step", **STEP, status="failed"),
            metadata(working=[]),
        ],
    ),
    "artifacts": (
        [given.DATA, given.STORED, replace(given.DATA, origin="sources", data={"sources": [{"url": "u"}]})],
        [
            OPEN,
            ("data-artifact", {"id": "d", "data": {"name": "totals", "data": {"sum": 1}, "version": 1}}),
            ("file", {"url": "/files/f", "mediaType": "text/plain", **ours(name="a.txt", size=3)}),
            ("source-url", {"sourceId": "d-0", "url": "u"}),
        ],
    ),
    "transient data": (
        [given.PROGRESS, events.StateShown({}), given.CHANGED, given.CUSTOM, given.TRANSIENT],
        [
            transient("data-progress", **CALL, progress=0.5, message="Half"),
            transient("data-state", values={}, whole=True),
            transient("data-state", values={"a/b": 1}, whole=False),
            transient("data-custom", name="seen", value=1),
            transient("data-agent-node-start", node_id="critic"),
        ],
    ),
    "annotated": (
        [events.TextStarted(given.NOTED, "m")],
        [OPEN, ("text-start", {"id": "m", **ours(speaker="critic", **given.NOTE)})],
    ),
    "the result of an earlier attempt's call": ([given.RETURNED], []),
    "ignored": ([
        *given.FROM_CLIENT, events.InputRequested(given.QUESTION), events.Rewound(1), given.CHUNK,
        given.INTERNAL,
    ], []),
}  # fmt: skip


@pytest.mark.parametrize(("shown", "chunks"), CASES.values(), ids=CASES)
def test_chunks(shown, chunks):
    expected = [{"type": kind, **fields} for kind, fields in chunks]
    assert given.encoded(AiSdkEncoder(given.link), shown) == expected

"""Lists of events as Looopy's frames, each written as its kind, its task and its own fields."""

from dataclasses import replace

import pytest

from footlights import events
from footlights.protocols.looopy.encoder import LooopyEncoder
from tests.support import events as given

CALL = {"toolCallId": "c", "toolName": "find"}
STEP = events.NodeStarted(given.HEARD, 0)
WORKING = {"status": "working"}
FILE = {
    "artifactId": "f", "index": 0, "complete": True, "name": "a.txt", "mimeType": "text/plain",
    "encoding": "utf-8", "metadata": {"url": "/files/f"},
}  # fmt: skip

CASES = {
    "a whole task": ([given.STARTED, *given.TEXT, given.STORED, given.USED, events.TaskCompleted()], [
        ("task-created", "t", {"initiator": "user", "metadata": {
            "agentId": "main", "runId": "r", "message": {"id": "u", "content": "Hi"},
        }}),
        ("task-status", "t", WORKING),
        ("content-delta", "t", {"messageId": "m", "delta": "Yes.", "index": 0}),
        ("content-complete", "t", {"messageId": "m", "content": "Yes.", "finishReason": "stop"}),
        ("task-complete", "t", {
            "content": "Yes.", "artifacts": ["f"],
            "metadata": {"duration": 0, "iterations": 1, "tokensUsed": 3},
        }),
    ]),
    "other statuses": ([events.TaskResumed("r"), events.TaskCanceled(), given.FAILED], [
        ("task-status", "t", {**WORKING, "metadata": {"runId": "r"}}),
        ("task-status", "t", {"status": "canceled"}),
        ("task-status", "t", {
            "status": "failed", "message": "It broke.",
            "metadata": {"reason": "model_error", **given.FAILURE},
        }),
    ]),
    "a node that pauses keeps its subtask": (
        [STEP, events.NodeFinished(given.HEARD, "waiting"), STEP, given.CUSTOM,
         events.NodeFinished(given.HEARD, "completed")],
        [
            ("subtask-created", "t", {"subtaskId": "t.1", "agentId": "writer", "prompt": ""}),
            ("task-created", "t.1", {
                "parentTaskId": "t", "initiator": "agent",
                "metadata": {"agentId": "writer", "path": "root/writer"},
            }),
            ("task-status", "t.1", WORKING),
            ("task-status", "t.1", {"status": "waiting-input", "metadata": {"blockedBy": "user"}}),
            ("task-status", "t.1", WORKING),
            ("custom", "t.1", {"name": "seen", "value": 1}),
            ("task-complete", "t.1", {"metadata": {"duration": 0}}),
        ],
    ),
    "a question and its answer": (
        [events.InputRequested(given.QUESTION), events.TaskWaiting((given.QUESTION,)),
         events.InputAnswered("i", "ann")],
        [
            ("input-required", "t", {
                "inputId": "i", "prompt": "Where?", "metadata": {}, "requireUser": False,
                "inputType": "clarification",
            }),
            ("task-status", "t",
             {"status": "waiting-input", "metadata": {"blockedBy": "user", "inputIds": ["i"]}}),
            ("input-received", "t", {
                "inputId": "i", "providedBy": "user", "userId": "ann",
                "metadata": {"duration": 0, "declined": False},
            }),
        ],
    ),
    "a thought": (given.THOUGHT, [("thought-stream", "t", {
        "thoughtId": "m", "thoughtType": "reasoning", "verbosity": "normal", "content": "Yes.", "index": 0,
    })]),
    "the thoughts of a task from 0.1.0 are counted apart": (
        [given.THOUGHT[1], replace(given.THOUGHT[1], message_id="n")],
        [("thought-stream", "t", {
            "thoughtId": each, "thoughtType": "reasoning", "verbosity": "normal", "content": "Yes.",
            "index": 0,
        }) for each in "mn"],
    ),
    "a task from 0.1.0 gains no stages": ([replace(given.INTERNAL, is_stage=True)], []),
    "a call that fails": ([given.CALLED, given.PROGRESS, replace(given.RETURNED, result=None, error="No.")], [
        ("tool-start", "t", {**CALL, "arguments": {"q": "ab"}}),
        ("tool-progress", "t", {"toolCallId": "c", "progress": 0.5, "message": "Half"}),
        ("tool-complete", "t", {
            **CALL, "success": False, "result": None, "error": "No.",
            "metadata": {"duration": 0, "retries": 0},
        }),
    ]),
    "data and files": ([given.DATA, given.CHUNK], [
        ("data-write", "t",
         {"artifactId": "d", "name": "totals", "data": {"sum": 1}, "metadata": {"version": 1}}),
        ("file-write", "t", {**FILE, "data": "abc"}),
    ]),
    "a file that was held is only a link": (
        [replace(given.STORED, voice=replace(given.HEARD, released=True))],
        [("file-write", "t", {**FILE, "data": "", "metadata": {"url": "/files/f", "totalSize": 3}})],
    ),
    "additions to Looopy": ([given.CHANGED, events.Rewound(4), given.TRANSIENT], [
        ("state-delta", "t", {"values": {"a/b": 1}}),
        ("context-rewound", "t", {"to": 4}),
        ("data-agent-node-start", "t", {"node_id": "critic", "transient": True}),
    ]),
    "internal": ([given.INTERNAL], [
        ("internal:llm-call", "t", {"model": "small", "iteration": 1, "metadata": {"path": "root/writer"}}),
    ]),
    "annotated": ([replace(given.CUSTOM, voice=given.NOTED)], [
        ("custom", "t", {"name": "seen", "value": 1, "metadata": given.NOTE}),
    ]),
    "ignored": ([*given.FROM_CLIENT, given.ARGS, events.StateShown({"a": 1})], []),
}  # fmt: skip


@pytest.mark.parametrize(("shown", "frames"), CASES.values(), ids=CASES)
def test_frames(shown, frames):
    shared = {"contextId": "x", "timestamp": given.EPOCH}
    expected = [{"kind": kind, "taskId": task, **fields, **shared} for kind, task, fields in frames]
    assert given.encoded(LooopyEncoder("x", "main", given.link), shown) == expected


@pytest.mark.parametrize("then", [given.RETURNED, given.FAILED, events.TaskWaiting((given.QUESTION,))])
def test_a_sign_in_completes_once_though_no_expiry_is_learnt(then):
    oauth = replace(given.SIGN_IN, details={"authType": "oauth2", "authUrl": "https://id.example/"})
    shown = [
        replace(given.STARTED, revision=1),
        events.InputRequested(oauth),
        events.InputAnswered("i", "ann"),
    ]
    frames = given.encoded(LooopyEncoder("x", "main", given.link), [*shown, then, events.SignedIn("i", 1)])
    assert [frame["kind"] for frame in frames[2:-1]] == ["auth-required", "auth-completed"]

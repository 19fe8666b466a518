"""Lists of events as A2A updates."""

import pytest

from footlights import events
from footlights.protocols.a2a.encoder import A2aEncoder
from tests.support import events as given

IDS = {"taskId": "t", "contextId": "x"}
CALL = {"toolCallId": "c", "toolName": "find"}
STEP = {"node": "critic", "path": "root/critic", "visit": 2}


def ours(values):
    return {"metadata": {"footlights": values}} if values else {}


def status(name):
    return {"state": f"TASK_STATE_{name}", "timestamp": given.EPOCH}


def state(name, *parts, **about):
    message = {"messageId": "t.1", **IDS, "role": "ROLE_AGENT", "parts": list(parts), **ours(about)}
    return {"statusUpdate": {**IDS, "status": status(name) | ({"message": message} if parts else {})}}


def note(kind, **fields):
    return {"statusUpdate": {**IDS, "status": status("WORKING"), **ours({"kind": kind, **fields})}}


def artifact(about, part, append=False, last=True, **metadata):
    whole = {**about, "parts": [part], **ours(metadata)}
    return {"artifactUpdate": {**IDS, "artifact": whole, "append": append, "lastChunk": last}}


CASES = {
    "a task": ([given.STARTED, events.TaskCompleted()], [
        {"task": {"id": "t", "contextId": "x", "status": status("WORKING"), "history": [
            {"messageId": "u", **IDS, "role": "ROLE_USER", "parts": [{"text": "Hi"}]},
        ]}},
        state("COMPLETED"),
    ]),
    "canceled": ([events.TaskCanceled()], [state("CANCELED")]),
    "failed": ([given.FAILED], [state("FAILED", {"text": "It broke."}, **given.FAILURE)]),
    "a question and its answer": (
        [events.TaskWaiting((given.QUESTION,)), events.TaskResumed("a2a:theirs"),
         events.InputAnswered("i", "ann", value="Oslo")],
        [
            state("INPUT_REQUIRED", {"text": "Where?"},
                  {"data": {"inputs": [{"inputId": "i", "type": "question", "prompt": "Where?"}]}}),
            state("WORKING"),
            note("input-received", messageId="theirs",
                 answer={"inputId": "i", "value": "Oslo", "declined": False}),
        ],
    ),
    "text is an artifact": (given.TEXT, [
        artifact({"artifactId": "m", "name": "writer"}, {"text": ""}, last=False),
        artifact({"artifactId": "m"}, {"text": "Yes."}, append=True, last=False),
        artifact({"artifactId": "m", "name": "writer"}, {"text": "Yes."}, finishReason="stop"),
    ]),
    "a thought is a note": (given.THOUGHT, [note("thought", id="m", node="writer", delta="Yes.")]),
    "internal text is a note": (
        events.whole_text(given.NOTED, "m", "No."), [note("text", id="m", delta="No.", **given.NOTE)],
    ),
    "data and files": ([given.DATA, given.STORED], [
        artifact({"artifactId": "d", "name": "totals"}, {"data": {"sum": 1}, "mediaType": "application/json"},
                 origin="output", version=1),
        artifact({"artifactId": "f", "name": "a.txt"},
                 {"url": "/files/f", "filename": "a.txt", "mediaType": "text/plain"}, bytes=3),
    ]),
    "a call": ([given.ARGS, given.CALLED, given.PROGRESS, given.RETURNED], [
        note("tool-start", **CALL, arguments={"q": "ab"}),
        note("progress", toolCallId="c", progress=0.5, message="Half", metadata={}),
        note("tool-complete", **CALL, result=7),
    ]),
    "a step": (
        [events.NodeStarted(given.HIDDEN, 0, label="Checking"), events.NodeFinished(given.HIDDEN, "failed")],
        [note("step", **STEP, status="working", label="Checking"), note("step", **STEP, status="failed")],
    ),
    "other notes": ([given.CHANGED, given.CUSTOM, given.TRANSIENT], [
        note("state-delta", values={"a/b": 1}),
        note("custom", name="seen", value=1),
        note("data-agent-node-start", data={"node_id": "critic"}, transient=True),
    ]),
    "ignored": ([
        *given.FROM_CLIENT, events.InputRequested(given.QUESTION), events.Rewound(1), events.StateShown({}),
        events.InputAnswered("i", "", by_coordinator=True), given.CHUNK, given.USED, given.INTERNAL,
    ], []),
}  # fmt: skip


@pytest.mark.parametrize(("shown", "results"), CASES.values(), ids=CASES)
def test_updates(shown, results):
    expected = [{"jsonrpc": "2.0", "id": 9, "result": result} for result in results]
    assert given.encoded(A2aEncoder(9, "x", given.link), shown) == expected

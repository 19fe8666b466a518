"""Events for the tests that need no server, and a way to put a list of them through an encoder."""

from dataclasses import replace

from footlights import events
from footlights.view.internals import Internal
from footlights.view.transients import Transient

HEARD = events.Voice("root/writer", "agent", "user", "full", visit=1)
HIDDEN = events.Voice("root/critic", "agent", "internal", "status_only", visit=2)
NOTED = replace(HIDDEN, mode="full", policy="annotated")
NOTE = {"node": "critic", "path": "root/critic", "visibility": "internal", "isUserFacing": False}
EPOCH = "1970-01-01T00:00:00.000Z"

STARTED = events.TaskStarted("r", events.UserMessage("u", ("Hi",)))
FAILED = events.TaskFailed("model_error", "It broke.", True, "e")
FAILURE = {"code": "model_error", "retryable": True, "errorId": "e"}
USED = events.ModelUsed(None, 1, 2, 3)
QUESTION = events.Input("i", "question", "Where?", None, ("event", "call"))
SIGN_IN = replace(QUESTION, kind="sign_in", prompt="Sign in.")

TEXT = events.whole_text(HEARD, "m", "Yes.")
THOUGHT = [replace(event, thought=True) for event in TEXT]
ARGS = events.ArgsDelta(HEARD, "c", "find", "m", '{"q":"a')
CALLED = events.ToolCalled(HEARD, "c", "find", {"q": "ab"}, "m")
RETURNED = events.ToolReturned(HEARD, "c", "find", 7)
PROGRESS = events.Progress(HEARD, "c", 0.5, "Half")
DATA = events.DataWritten(HEARD, "d", "totals", {"sum": 1})
FILE = events.Artifact("f", "a.txt", "text/plain", "utf-8")
CHUNK = events.ArtifactChunk(HEARD, FILE, 0, "abc", True)
STORED = events.ArtifactStored(HEARD, FILE, 3)
CUSTOM = events.Custom(HEARD, "seen", 1)
CHANGED = events.StateChanged(HEARD, {"a/b": 1})
TRANSIENT = Transient(HIDDEN, "data-agent-node-start", {"node_id": "critic"})
INTERNAL = Internal(HEARD, "llm-call", {"model": "small"})
FROM_CLIENT = [events.Recalled("old", "user"), events.StateSet({"a": 1})]


def link(artifact_id):
    return f"/files/{artifact_id}"


def encoded(encoder, shown):
    """The frames for these events, as if task `t` had stored them all at the epoch."""
    entries = [events.Entry(position, "t", 0, event) for position, event in enumerate(shown, 1)]
    return [frame for entry in entries for frame in encoder.encode(entry, entry.event)]

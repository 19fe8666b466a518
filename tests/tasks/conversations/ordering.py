"""AG-UI's rules for the order of events, and a thread that holds every run to them."""

from tests.tasks.conversations.support import Thread

ENDS = ("RUN_FINISHED", "RUN_ERROR")
_SPANS = [  # The field that names a span, then what opens it, fills it and closes it.
    ("stepName", "STEP_STARTED", None, "STEP_FINISHED"),
    ("messageId", "TEXT_MESSAGE_START", "TEXT_MESSAGE_CONTENT", "TEXT_MESSAGE_END"),
    ("messageId", "REASONING_START", None, "REASONING_END"),
    ("messageId", "REASONING_MESSAGE_START", "REASONING_MESSAGE_CONTENT", "REASONING_MESSAGE_END"),
    ("toolCallId", "TOOL_CALL_START", "TOOL_CALL_ARGS", "TOOL_CALL_END"),
]


def assert_in_order(frames, held=()):
    """Check one whole run. `held` is the messages that the client had before it."""
    kinds = [frame.kind for frame in frames]
    assert kinds[-1] in ENDS, "the run has no end"
    assert not set(kinds[:-1]) & set(ENDS), "a frame follows the end"
    assert kinds[0] == "RUN_STARTED" or kinds == ["RUN_ERROR"], "the run has no start"
    assert "RUN_STARTED" not in kinds[1:], "the run starts twice"
    ids = [tuple(map(int, frame.id.split("."))) for frame in frames if frame.id]
    assert ids == sorted(set(ids)), "ids do not rise"
    for span in _SPANS:
        _assert_spans(frames, *span)
    _assert_results(frames, held)


def _assert_spans(frames, field, opens, fills, closes):
    still_open, used = set(), set()
    for frame in frames:
        name = frame.data.get(field)
        if frame.kind == opens:
            assert name not in (still_open if field == "stepName" else used), f"{opens} twice"
            still_open.add(name)
            used.add(name)
        elif frame.kind in (fills, closes):
            assert name in still_open, f"{frame.kind} outside its span"
            still_open -= {name} if frame.kind == closes else set()
    assert not still_open, f"no {closes}"


def _assert_results(frames, held):
    awaited = _awaited(held)
    for frame in frames:
        match frame.kind:
            case "MESSAGES_SNAPSHOT":
                awaited = _awaited(frame["messages"])
            case "TOOL_CALL_END":
                assert frame["toolCallId"] not in awaited, "a call is made twice"
                awaited.add(frame["toolCallId"])
            case "TOOL_CALL_RESULT":
                assert frame["toolCallId"] in awaited, "a result has no call that awaits it"
                awaited.remove(frame["toolCallId"])
    outcome = frames[-1].data.get("outcome", {})
    named = [each["toolCallId"] for each in outcome.get("interrupts", []) if "toolCallId" in each]
    assert awaited >= {*named, *outcome.get("pendingToolCallIds", [])}, "the run waits for no open call"


def _awaited(messages):
    calls = {call["id"] for message in messages for call in message.get("toolCalls", [])}
    return calls - {message.get("toolCallId") for message in messages}


class StrictThread(Thread):
    def run(self, **fields):
        held = list(self.messages)
        stream = super().run(**fields)
        assert_in_order(stream, held)
        return stream

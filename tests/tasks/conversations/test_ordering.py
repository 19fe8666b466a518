"""The checker that other tests rely on can fail."""

import pytest

from tests.support.wire import Frame
from tests.tasks.conversations.ordering import assert_in_order


@pytest.mark.parametrize(
    ("kinds", "fault"),
    [
        ("RUN_STARTED", "no end"),
        ("RUN_FINISHED", "no start"),
        ("RUN_STARTED RUN_ERROR RUN_FINISHED", "follows the end"),
        ("RUN_STARTED RUN_STARTED RUN_FINISHED", "starts twice"),
        ("RUN_STARTED STEP_STARTED RUN_FINISHED", "no STEP_FINISHED"),
        ("RUN_STARTED TEXT_MESSAGE_CONTENT RUN_FINISHED", "outside its span"),
        ("RUN_STARTED TOOL_CALL_START TOOL_CALL_END TOOL_CALL_START RUN_FINISHED", "START twice"),
        ("RUN_STARTED TOOL_CALL_RESULT RUN_FINISHED", "no call"),
    ],
)
def test_a_broken_stream_is_refused(kinds, fault):
    names = dict.fromkeys(["stepName", "messageId", "toolCallId"], "x")
    with pytest.raises(AssertionError, match=fault):
        assert_in_order([Frame(None, None, {"type": kind, **names}) for kind in kinds.split()])

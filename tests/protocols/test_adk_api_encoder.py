from footlights.events import (
    Entry,
    Origin,
    TaskCompleted,
    TextDelta,
    TextEnded,
    TextReplaced,
    TextStarted,
    Voice,
    whole_text,
)
from footlights.protocols.adk_api.encoder import AdkEncoder
from footlights.protocols.adk_api.history import settled
from tests.support.adk_api import parts_of

VOICE = Voice("a", "agent", "user", "full")


def sent(*events):
    """Each frame's text as it was when it went out, and the events as a session has them."""
    encoder, frames, texts = AdkEncoder(str, partials=True), [], []
    for position, event in enumerate([*events, TaskCompleted()], 1):
        origin = Origin(f"adk-{position}") if isinstance(event, TextEnded) else None
        made = [*encoder.encode(Entry(position, "t", 0, event, origin), event), *encoder.flush()]
        texts += parts_of(made, "text")
        frames += made
    assert "adk-" not in str(frames)
    assert len({each["id"] for each in frames}) == 1
    return texts, parts_of(settled(frames), "text")


def test_the_whole_event_replaces_a_preview():
    preview = TextStarted(VOICE, "m"), TextDelta(VOICE, "m", "Draft")
    for text in ("Final", ""):
        taken_back = TextReplaced(VOICE, "m", text), TextEnded(VOICE, "m", text)
        assert sent(*preview, *taken_back) == (["Draft", text], [text] if text else [])


def test_a_message_that_had_ended_is_sent_again_under_its_id():
    for text in ("Final", ""):
        events = *whole_text(VOICE, "m", "Draft"), TextReplaced(VOICE, "m", text, ended=True)
        assert sent(*events) == (["Draft", "Draft", text], [text] if text else [])

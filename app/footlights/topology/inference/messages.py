"""The cases in which a node's words go out in another voice than the rest of what it does."""

from dataclasses import replace

from footlights.events import Voice
from footlights.topology.nodes import SPEAKING_KINDS
from footlights.topology.places import Place
from footlights.topology.policies import mode_under, without_thinking


def speaking(place: Place, voice: Voice) -> Voice:
    """The voice for the content of a node's event."""
    if voice.pinned or voice.muted:
        return voice
    if voice.kind == "function":
        # ADK defines a function's content as a message to the user, and its output as the next node's input.
        return voice if place.in_tool else heard(voice)
    # A group has no words of its own, but its callbacks may have, and at the end they are the answer.
    speaks_up = voice.kind not in SPEAKING_KINDS and (place.closing or voice.mark == "show")
    return heard(voice) if speaks_up else voice


def prompting(place: Place, voice: Voice) -> Voice:
    """The voice for a prompt that a custom agent adds to the session for its children to read."""
    if place.is_marked or not place.children:
        return voice
    hidden = replace(voice, visibility="internal", policy=without_thinking(voice.policy))
    return replace(hidden, mode=mode_under(hidden, voice.policy))


def heard(voice: Voice) -> Voice:
    return replace(voice, visibility="user", mode=voice.mode if voice.pinned else "full", withheld=False)


def afterwards(place: Place, voice: Voice) -> Voice:
    """The voice for what a node's `after_agent_callback` returns."""
    if place.replaceable:
        return heard(voice)
    if not voice.withheld or (place.parent and place.parent.voice.withheld):
        return speaking(place, voice)
    voice = replace(voice, withheld=False, policy=without_thinking(voice.policy))
    return replace(voice, mode=mode_under(voice, voice.policy))

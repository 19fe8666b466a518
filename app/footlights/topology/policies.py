"""Turns visibility into modes."""

from footlights.events import Mode, Policy, Voice
from footlights.topology.nodes import SPEAKING_KINDS

_BACKSTAGE: dict[Policy, Mode] = {
    "filtered": "status_only",
    "progressive": "transient_events",
    "annotated": "full",
    "transparent": "status_only",
}


def faces_user(voice: Voice, policy: Policy) -> bool:
    if policy == "transparent" and not voice.pinned and voice.mark != "hide":
        return voice.visibility == "user" or voice.kind in SPEAKING_KINDS
    return voice.visibility == "user"


def mode_under(voice: Voice, policy: Policy) -> Mode:
    if voice.pinned:
        return voice.mode
    return "full" if faces_user(voice, policy) else _BACKSTAGE[policy]

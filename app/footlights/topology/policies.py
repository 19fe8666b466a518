"""Turns visibility into modes."""

from footlights.events import Mode, Policy, Voice
from footlights.topology.nodes import SPEAKING_KINDS

_BACKSTAGE: dict[Policy, Mode] = {
    "filtered": "status_only",
    "thinking": "status_only",
    "progressive": "transient_events",
    "annotated": "full",
    "transparent": "status_only",
}


def faces_user(voice: Voice, policy: Policy) -> bool:
    if policy == "transparent" and not (voice.pinned or voice.withheld) and voice.mark != "hide":
        return voice.visibility == "user" or voice.kind in SPEAKING_KINDS
    return voice.visibility == "user"


def mode_under(voice: Voice, policy: Policy) -> Mode:
    if voice.pinned:
        return voice.mode
    if voice.withheld:
        return "status_only"
    return "full" if faces_user(voice, policy) else _BACKSTAGE[policy]


def thinks_aloud(voice: Voice, policy: Policy) -> bool:
    """Whether a hidden agent's words are sent as reasoning. Its mode still hides all else that it does."""
    if policy != "thinking" or voice.kind not in ("agent", "custom") or faces_user(voice, policy):
        return False
    # A tool's result may be another agent's words, and that agent inherits what its caller keeps private.
    is_private = not {"thoughts", "tools", "tool_results"}.isdisjoint(voice.private)
    return not (voice.pinned or voice.muted or voice.withheld or is_private) and voice.held is None


def without_thinking(policy: Policy) -> Policy:
    """The policy for words that must not be shown even as reasoning."""
    return "filtered" if policy == "thinking" else policy

"""Scripted replies: a stiff draft, and two rounds of notes."""

import re

from google.adk.models import LlmRequest

from footlights.demo.scripted import LABEL, quoted
from footlights.testing import user_text

_ASKS = "Please let us know if you can make it."


def draft(request: LlmRequest) -> str:
    return f"Notice is hereby given of {_event(request)}. Attendance is permitted."


def criticise(request: LlmRequest) -> str:
    text = quoted(request, "draft")
    if text.startswith("Notice"):
        return "It reads like a parking fine. Make it warm."
    return "APPROVED" if _ASKS in text else "Much better. Now ask for a reply."


def revise(request: LlmRequest) -> str:
    warm = f"You're invited to {_event(request)}! Come as you are: it won't be the same without you."
    return f"{warm} {_ASKS} {LABEL}" if "reply" in quoted(request, "notes") else warm


def _event(request: LlmRequest) -> str:
    named = re.findall(r"\b((?:my|our|the|an?) (?!invit)[^.!?\n]{1,80})", user_text(request), re.IGNORECASE)
    last = re.split(r"\b(?:to|for) (?=(?:my|our|the|an?) )", named[0])[-1] if named else "our summer picnic"
    return last[0].lower() + last[1:].rstrip()

"""Scripted replies, which take each review's first sentence for its point."""

import ast
import re

from google.adk.models import LlmRequest

from footlights.demo.scripted import LABEL, quoted


def read(request: LlmRequest) -> str:
    return re.split(r"(?<=[.!?])\s", quoted(request, "review"))[0]


def digest(request: LlmRequest) -> str:
    # ADK writes a list into an instruction as Python would.
    bullets = "\n".join(f"- {point}" for point in ast.literal_eval(quoted(request, "points")))
    return f"Here is what stands out in {quoted(request, 'origin')}:\n\n{bullets}\n\n{LABEL}"

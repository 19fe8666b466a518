"""Names what went wrong in a run, in words that are safe to show."""

import re

from google.adk.events import Event as AdkEvent
from google.adk.workflow import NodeTimeoutError

from footlights.adk.reading.credentials import missing_credentials
from footlights.errors import TaskError, causes
from footlights.visits.tracker import Visit

BLOCKED = frozenset(
    {"SAFETY", "RECITATION", "BLOCKLIST", "PROHIBITED_CONTENT", "SPII", "MODEL_ARMOR", "JAILBREAK"}
    | {"IMAGE_SAFETY", "IMAGE_PROHIBITED_CONTENT", "IMAGE_RECITATION"}
)
_EMPTY = "MODEL_RETURNED_NO_CONTENT"
_BUSY = (408, 429, 500, 502, 503, 504, 529)


def of_reply(event: AdkEvent, visit: Visit, *, has_spoken: bool) -> TaskError | None:
    """The failure that an error event with no content stands for, unless something recovers from it."""
    place = visit.place
    if place.node.kind not in ("agent", "custom") or place.in_tool:
        return None  # An exception follows, or a calling model is told and may cope.
    if event.error_code == _EMPTY and (has_spoken or not (place.closing or place.replaceable)):
        return None  # Models often have nothing to add after a tool call.
    detail = f"The model of {place.path} gave no reply: {event.error_code} {event.error_message or ''}"
    if event.error_code in BLOCKED:
        return TaskError("model_blocked", "The model declined to answer this.", detail)
    return TaskError("model_error", "The model gave no usable reply.", detail, retryable=True)


def of_exception(error: BaseException) -> TaskError:
    for cause in causes(error):
        if isinstance(cause, TaskError):
            return cause
    failure = _classify(error)
    failure.__cause__ = error
    return failure


def _classify(error: BaseException) -> TaskError:
    if advice := missing_credentials(error):
        return TaskError("model_credentials", "The server cannot sign in to its model provider.", advice)
    detail = f"The pipeline raised {type(error).__name__}"
    for cause in causes(error):
        if isinstance(cause, ValueError) and re.match(r"Model \S+ not found\.", str(cause)):
            return TaskError("model_unknown", "ADK does not know an agent's model. Check its name.", detail)
        if isinstance(cause, NodeTimeoutError):
            return TaskError("timeout", "A step took too long.", detail, retryable=True)
        if getattr(cause, "status_code", None) in _BUSY or getattr(cause, "code", None) in _BUSY:
            return TaskError("model_unavailable", "The model is busy or unavailable.", detail, retryable=True)
    return TaskError("pipeline_error", "Something went wrong while answering.", detail, retryable=True)

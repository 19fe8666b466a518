"""Names what went wrong in a run, in words that are safe to show."""

import re
from typing import Any

from google.adk.agents.invocation_context import LlmCallsLimitExceededError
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
_SUB_AGENT_ERRORS = ("Error running sub-agent: ", "Error validating input: ")
_TOO_MANY_CALLS = (
    "The pipeline reached its limit of model calls. "
    "The server's ADK_MAX_LLM_CALLS, or max_llm_calls in its RunConfig, sets that."
)


def is_error(event: AdkEvent) -> bool:
    """A reply that ran out of tokens, or was empty, has an error code too. What it has is still a reply."""
    return event.error_code not in ("MAX_TOKENS", _EMPTY) and bool(event.error_code or event.error_message)


def is_exception(event: AdkEvent, visit: Visit) -> bool:
    """Whether this is a workflow's report that a node raised, and not what the node itself yielded."""
    return event.content is None and event.author != visit.voice.name and visit.voice.kind != "custom"


def is_failure(result: Any, *, of_agent: bool) -> bool:
    """Whether a tool's result is an error in the form of ADK's own tools or of MCP, with any text in it."""
    if not isinstance(result, dict):
        return False
    if of_agent and str(result.get("result")).startswith(_SUB_AGENT_ERRORS):
        return True
    # A number under `error` is a measurement.
    said = (result.get(key) for key in ("error", "error_details", "isError", "is_error"))
    return any(each is True or (each and isinstance(each, str | dict | list)) for each in said)


def reports_failure(result: Any) -> bool:
    """Whether a tool says that it failed, in the form that ADK's manual recommends to authors."""
    return isinstance(result, dict) and str(result.get("status")).strip().lower() == "error"


def of_tool(visit: Visit, tool: str, text: str) -> TaskError:
    """The failure of a tool whose result was to be the answer."""
    detail = f"The tool {tool} of {visit.place.path} failed: {text}"
    return TaskError("pipeline_error", "Something went wrong while answering.", detail, retryable=True)


def of_reply(event: AdkEvent, visit: Visit, *, has_spoken: bool) -> TaskError | None:
    """The failure that an error event stands for, unless something recovers from it."""
    place = visit.place
    if place.node.kind not in ("agent", "custom", "function") or place.in_tool:
        return None  # An exception follows, or a calling model is told and may cope.
    if event.error_code == _EMPTY and (has_spoken or not (place.closing or place.replaceable)):
        return None  # Models often have nothing to add after a tool call.
    if place.node.kind != "agent" and event.error_code not in BLOCKED:
        return _of_node(event, visit)
    detail = f"The model of {place.path} gave no reply: {event.error_code} {event.error_message or ''}"
    if event.error_code in BLOCKED:
        return TaskError("model_blocked", "The model declined to answer this.", detail)
    return TaskError("model_error", "The model gave no usable reply.", detail, retryable=True)


def _of_node(event: AdkEvent, visit: Visit) -> TaskError:
    said = "".join(part.text or "" for part in event.content.parts or []) if event.content else ""
    detail = f"{visit.place.path} reported an error: {event.error_code or ''} {event.error_message or said}"
    if visit.voice.kind == "custom" and visit.place.node.stock:  # ADK's own stand for a remote agent.
        return TaskError("remote_error", "An agent on another server failed.", detail, retryable=True)
    return TaskError("pipeline_error", "Something went wrong while answering.", detail, retryable=True)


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
        if isinstance(cause, LlmCallsLimitExceededError):
            return TaskError("model_call_limit", _TOO_MANY_CALLS, str(cause))
        if isinstance(cause, NodeTimeoutError):
            return TaskError("timeout", "A step took too long.", detail, retryable=True)
        if getattr(cause, "status_code", None) in _BUSY or getattr(cause, "code", None) in _BUSY:
            return TaskError("model_unavailable", "The model is busy or unavailable.", detail, retryable=True)
    return TaskError("pipeline_error", "Something went wrong while answering.", detail, retryable=True)

"""ADK's event as JSON, and the parts of its content."""

import json
from contextlib import suppress
from typing import Any

from footlights.events import Attachment, Entry, Json, ToolCalled, ToolReturned
from footlights.protocols.base import present

_CODE = "code_execution"


def invocation_of(task_id: str) -> str:
    """A client's invocation is our task, which likewise goes on through its pauses."""
    return f"e-{task_id}"


def new_event(entry: Entry, event_id: str, author: str, invocation_id: str = "") -> Json:
    actions = ("stateDelta", "artifactDelta", "requestedAuthConfigs", "requestedToolConfirmations")
    return {
        "id": event_id,
        "invocationId": invocation_id or invocation_of(entry.task_id),
        "author": author,
        "actions": {name: {} for name in actions},
        "nodeInfo": {"path": ""},
        "timestamp": entry.at / 1000,
    }


def add_parts(event: Json, role: str, *parts: Json) -> Json:
    event.setdefault("content", {"parts": [], "role": role})["parts"] += parts
    return event


def text(words: str, thought: bool = False) -> Json:
    return present(text=words, thought=thought or None)


def said(part: str | Attachment) -> Json:
    if isinstance(part, str):
        return text(part)
    about = present(mimeType=part.mime_type, displayName=part.name)
    if part.url:
        return {"fileData": about | {"fileUri": part.url}}
    # ADK writes bytes in base64's alphabet for URLs.
    return {"inlineData": about | {"data": (part.data or "").replace("+", "-").replace("/", "_")}}


def call(called: ToolCalled) -> Json:
    if called.ref == _CODE:
        language = str(called.args.get("language", "python")).upper()
        return {"executableCode": {"code": called.args.get("code", ""), "language": language}}
    return {"functionCall": {"id": called.call_id, "name": called.name, "args": called.args}}


def code_result(returned: ToolReturned) -> Json:
    output = returned.result.get("output") if isinstance(returned.result, dict) else None
    outcome = "OUTCOME_FAILED" if returned.error else "OUTCOME_OK"
    return {"codeExecutionResult": present(outcome=outcome, output=output)}


def response(call_id: str | None, name: str | None, result: Any) -> Json:
    body = result if isinstance(result, dict) else {"result": result}
    return {"functionResponse": {"id": call_id, "name": name, "response": body}}


def parsed(result: str) -> Any:
    with suppress(ValueError, RecursionError):
        value = json.loads(result)
        json.dumps(value, allow_nan=False, ensure_ascii=False).encode()
        return value
    return result

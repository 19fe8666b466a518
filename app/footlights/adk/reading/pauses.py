"""ADK's ways of pausing, as inputs, and answers in the form that each of them takes."""

import copy
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from google.adk.events import Event as AdkEvent
from google.genai import types

from footlights.adk.private import NODE_APPROVAL
from footlights.errors import TaskError
from footlights.events import Input, Json, ToolCalled, Voice
from footlights.text import json_safe, redacted
from footlights.turns import new_id

_CONFIRMATION = "adk_request_confirmation"
_INPUT = "adk_request_input"
_CREDENTIAL = "adk_request_credential"
REQUESTS = frozenset({_CONFIRMATION, _INPUT, _CREDENTIAL})
UNSEEN = frozenset({_CONFIRMATION, _CREDENTIAL})
"""The requests whose answers no model is shown."""

_STOCK_HINT = "Please approve or reject the tool call"
_VERDICT: Json = {"approved": {"type": "boolean"}}
_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}


def cannot_resume(detail: str) -> TaskError:
    return TaskError("cannot_resume", "A step needs an answer, but cannot take one where it runs.", detail)


def of_request(
    event: AdkEvent,
    request: types.FunctionCall,
    voice: Voice,
    called: Callable[[str | None], ToolCalled | None],
) -> Input:
    args: Json = json_safe(request.args or {})
    common: Json = {"id": new_id(), "voice": voice, "ref": (event.id, request.id or "")}
    if request.name == _CREDENTIAL:
        return _sign_in(args, common)
    if request.name == _CONFIRMATION:
        original, asked = args.get("originalFunctionCall", {}), args.get("toolConfirmation", {})
        call = called(original.get("id"))
        common["call_id"] = call.call_id if call else None
        return _approval(
            original.get("name"), original.get("args"), asked.get("hint"), asked.get("payload"), common
        )
    payload = args.get("payload")
    if (request.id or "").startswith(NODE_APPROVAL) and payload:
        extra = payload.get("confirmation_payload")
        return _approval(payload["tool_name"], payload["args"], args.get("message"), extra, common)
    schema = args.get("response_schema") or args.get("responseSchema")
    return Input(
        kind="question",
        prompt=str(args.get("message") or "Your input is needed."),
        schema=schema if isinstance(schema, dict) else None,
        details={} if payload is None else {"payload": redacted(payload)},
        **common,
    )


def of_long_call(event: AdkEvent, call: ToolCalled) -> Input:
    return Input(
        id=new_id(),
        kind="client_tool" if call.for_client else "result",
        prompt=f"Waiting for the result of {call.name}.",
        voice=call.voice,
        ref=(event.id, call.ref),
        call_id=call.call_id,
        tool=call.name,
        args=call.args,
    )


def _approval(tool: str, args: Json | None, hint: str | None, payload: Any, common: Json) -> Input:
    # ADK's own hint is addressed to a programmer.
    prompt = hint if hint and not hint.startswith(_STOCK_HINT) else f"Allow {tool}?"
    details = {} if payload is None else {"payload": redacted(payload)}
    offered = {key: _schema_like(value) | {"default": value} for key, value in details.items()}
    return Input(
        kind="approval",
        prompt=prompt,
        schema={"type": "object", "properties": _VERDICT | offered, "required": ["approved"]},
        tool=tool,
        args=args or {},
        details=details,
        **common,
    )


def _schema_like(value: Any) -> Json:
    """Enough for a client to draw a form. ADK takes any payload, so no answer is held to it."""
    schema: Json = {"type": _TYPES[type(value)]} if type(value) in _TYPES else {}
    if isinstance(value, dict):
        schema["properties"] = {key: _schema_like(each) for key, each in value.items()}
    return schema


def _sign_in(args: Json, common: Json) -> Input:
    """Only named fields are taken, because the request also holds the client's secret."""
    config = args.get("authConfig", {})
    scheme = config.get("authScheme", {})
    url = config.get("exchangedAuthCredential", {}).get("oauth2", {}).get("authUri")
    if not url:
        kind = "password" if scheme.get("scheme") == "basic" else "api-key"
        return Input(kind="sign_in", prompt="A credential is needed.", details={"authType": kind}, **common)
    flows = (flow for flow in scheme.get("flows", {}).values() if isinstance(flow, dict))
    scopes = [scope for holder in (scheme, *flows) for scope in holder.get("scopes") or ()]
    details = {"authType": "oauth2", "authUrl": url, "scopes": list(dict.fromkeys(scopes))}
    return Input(kind="sign_in", prompt="Sign in to go on.", details=details, **common)


def response(wanted: Input, value: Any, request: types.FunctionCall) -> types.Part:
    """`value` has been checked, and is in the form that `tasks.answers` gives."""
    body: Json
    match wanted.kind:
        case "approval":
            # A refusal gets no default, since a tool may read the payload and not the verdict.
            payload = value.get("payload", _proposed(request) if value["approved"] else None)
            body = {"confirmed": value["approved"]} | ({} if payload is None else {"payload": payload})
        case "question" if "interruptId" not in (request.args or {}):
            # A model asked. It reads the response as it is, where ADK unwraps and parses a node's.
            body = value if isinstance(value, dict) else {"result": value}
        case "question":
            body = {"result": _kept_as_text(value) if wanted.schema is None else value}
        case "sign_in":
            body = _signed_in(copy.deepcopy((request.args or {})["authConfig"]), value)
        case "client_tool" | "result":
            body = value if isinstance(value, dict) and value else {"result": value}
    return types.Part(
        function_response=types.FunctionResponse(id=request.id, name=request.name, response=body)
    )


def _proposed(request: types.FunctionCall) -> Any:
    """Read from ADK's request, because the copy that the user saw has its secrets redacted."""
    args = request.args or {}
    if request.name == _CONFIRMATION:
        return args.get("toolConfirmation", {}).get("payload")
    return args["payload"].get("confirmation_payload")


def _kept_as_text(value: Any) -> Any:
    """With no schema, ADK parses an answer that looks like JSON, so "007" would fail and "12" be a number."""
    with suppress(TypeError, ValueError):
        json.loads(value)
        return json.dumps(value)
    return value


def _signed_in(config: Json, value: Any) -> Json:
    exchanged = config.get("exchangedAuthCredential", {})
    if "authUri" in exchanged.get("oauth2", {}):
        exchanged["oauth2"]["authResponseUri"] = value
    elif config["authScheme"].get("type") == "apiKey":
        exchanged = {"authType": "apiKey", "apiKey": value}
    else:
        secret = value if isinstance(value, dict) else {"token": value}
        scheme = config["authScheme"].get("scheme", "bearer")
        exchanged = {"authType": "http", "http": {"scheme": scheme, "credentials": secret}}
    return config | {"exchangedAuthCredential": exchanged}

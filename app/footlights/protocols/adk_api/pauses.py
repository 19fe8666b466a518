"""Inputs as the function calls by which ADK asks for them, and a client's function responses as answers."""

from typing import Any

from footlights.events import Input, Json
from footlights.protocols.base import present
from footlights.turns import Answer

_CONFIRMATION = "adk_request_confirmation"
_INPUT = "adk_request_input"
_CREDENTIAL = "adk_request_credential"
REQUESTS = frozenset({_CONFIRMATION, _INPUT, _CREDENTIAL})
NEEDS_CONFIRMATION = {"error": "This tool call requires confirmation, please approve or reject."}
"""What stands for the result of a call until it is approved."""

_NAMES = {"approval": _CONFIRMATION, "question": _INPUT, "sign_in": _CREDENTIAL}


def call_of(wanted: Input) -> Json:
    """The id and name of the call that a client must respond to."""
    if name := _NAMES.get(wanted.kind):
        return {"id": wanted.id, "name": name}
    return {"id": wanted.call_id, "name": wanted.tool}


def arguments(wanted: Input) -> Json | None:
    """Of ADK's own call. `None` for a long-running tool, whose call is the request."""
    match wanted.kind:
        case "approval":
            original = {"id": wanted.call_id or wanted.id, "name": wanted.tool, "args": wanted.args}
            return {"originalFunctionCall": original, "toolConfirmation": confirmation(wanted)}
        case "question":
            asked = {"interruptId": wanted.id, "message": wanted.prompt}
            return asked | {"payload": wanted.details.get("payload"), "response_schema": wanted.schema}
        case "sign_in":
            return {"functionCallId": wanted.call_id or wanted.id, "authConfig": _auth_config(wanted.details)}
    return None


def confirmation(wanted: Input) -> Json:
    hint = wanted.prompt
    if hint == f"Allow {wanted.tool}?":  # It took the place of ADK's stock hint.
        hint = (
            f"Please approve or reject the tool call {wanted.tool}() by responding with a FunctionResponse "
            "with an expected ToolConfirmation payload."
        )
    return present(hint=hint, confirmed=False, payload=wanted.details.get("payload"))


def _auth_config(details: Json) -> Json:
    match details["authType"]:
        case "oauth2":
            flow = {"scopes": dict.fromkeys(details["scopes"], "")}
            return {
                "authScheme": {"type": "oauth2", "flows": {"authorizationCode": flow}},
                "exchangedAuthCredential": {"authType": "oauth2", "oauth2": {"authUri": details["authUrl"]}},
            }
        case "password":
            return {"authScheme": {"type": "http", "scheme": "basic"}}
    return {"authScheme": {"type": "apiKey"}}


def answer(call_id: str, name: str | None, response: Json | None) -> Answer:
    value: Any = response or {}
    if name == _INPUT and value.keys() == {"result"}:
        value = value["result"]
    elif name == _CREDENTIAL:
        given = _field(value, "exchangedAuthCredential", "exchanged_auth_credential") or value
        value = (
            _field(_field(given, "oauth2"), "authResponseUri", "auth_response_uri")
            or _field(_field(given, "http"), "credentials")
            or _field(given, "apiKey", "api_key", "result")
        )
    return Answer(call_id, value)


def _field(holder: Any, *spellings: str) -> Any:
    return next(filter(None, map(holder.get, spellings)), None) if isinstance(holder, dict) else None


def response(wanted: Input, value: Any) -> Json:
    """An answer as the client sent it. That of a sign-in is never stored, so it is empty."""
    if wanted.kind == "approval":
        return present(confirmed=value["approved"], payload=value.get("payload"))
    if wanted.kind == "sign_in":
        return {}
    return value if isinstance(value, dict) else {"result": value}

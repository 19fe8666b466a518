"""Pauses in Looopy's words. They belong to the root task, which is where they are answered."""

from urllib.parse import urlsplit

from footlights.events import Input, InputAnswered, Json
from footlights.protocols.base import compact, input_details, iso_time

_TYPES = {
    "approval": "confirmation",
    "question": "clarification",
    "client_tool": "tool-execution",
    "result": "custom",
}


def requested(wanted: Input, now: int) -> tuple[str, int, Json]:
    metadata = input_details(wanted)
    seconds = round((wanted.expires_at - now) / 1000) if wanted.expires_at else None
    metadata |= {"expiresAt": iso_time(wanted.expires_at)} if wanted.expires_at else {}
    frame: Json = {"inputId": wanted.id, "prompt": wanted.prompt, "metadata": metadata}
    if wanted.kind == "sign_in":
        frame |= {"authId": wanted.id} | {key: metadata.pop(key) for key in wanted.details}
        frame |= {"provider": urlsplit(frame["authUrl"]).hostname} if "authUrl" in frame else {}
        metadata |= {} if seconds is None else {"expiresIn": seconds}
        return "auth-required", 0, frame

    options = (wanted.schema or {}).get("enum") or (
        wanted.tool == "get_user_choice" and (wanted.args or {}).get("options")
    )
    frame |= {
        "requireUser": wanted.is_for_user,
        "inputType": "selection" if options else _TYPES[wanted.kind],
    }
    frame |= {key: value for key, value in (("schema", wanted.schema), ("options", options)) if value}
    metadata |= {} if seconds is None else {"timeout": seconds}
    if wanted.tool:
        function = {"name": wanted.tool, "arguments": compact(wanted.args)}
        metadata["toolCall"] = {"id": wanted.call_id or wanted.id, "type": "function", "function": function}
    return "input-required", 0, frame


def answered(event: InputAnswered, wanted: Input, asked_at: int, now: int) -> tuple[str, int, Json]:
    if wanted.kind == "sign_in" and not event.declined:
        return "auth-completed", 0, {"authId": wanted.id, "inputId": wanted.id, "userId": event.by}
    coordinator = {"providedBy": "agent", "agentId": "coordinator"}
    who = coordinator if event.by_coordinator else {"providedBy": "user", "userId": event.by}
    metadata = {"duration": now - asked_at, "declined": event.declined}
    return "input-received", 0, {"inputId": wanted.id, **who, "metadata": metadata}

"""The interfaces of Looopy's specification, written apart from our models. `?` marks an optional field."""

import re
from numbers import Real


def one_of(words):
    return lambda value: value in words.split()


def list_of(kind):
    return lambda value: isinstance(value, list) and all(isinstance(each, kind) for each in value)


def number(value):
    return isinstance(value, Real) and not isinstance(value, bool) and value >= 0


def fraction(value):
    return number(value) and value <= 1


def iso(value):
    return isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z", value)


COMMON = {"kind": str, "contextId": str, "taskId": str, "timestamp": iso}
_CALL = {"toolCallId": str, "toolName": str}
_ARTIFACT = {"artifactId": str, "name?": str, "description?": str}
_CHUNK = {"index": number, "complete": bool}

INTERFACES = {
    "task-created": {
        "parentTaskId?": str, "initiator": one_of("user agent"),
        "metadata?": {"agentId?": str, "model?": str},
    },
    "task-status": {
        "status": one_of("working waiting-input waiting-auth waiting-subtask completed failed canceled"),
        "message?": str, "metadata?": {"reason?": str, "blockedBy?": str},
    },
    "task-complete": {
        "content?": str, "artifacts?": list_of(str),
        "metadata?": {"duration?": number, "iterations?": number, "tokensUsed?": number},
    },
    "content-delta": {"delta": str, "index": number},
    "content-complete": {"content": str},
    "tool-start": {**_CALL, "arguments": dict, "metadata?": {"provider?": str, "concurrent?": bool}},
    "tool-progress": {
        "toolCallId": str, "progress": fraction, "message?": str,
        "metadata?": {"step?": str, "stepsCompleted?": number, "stepsTotal?": number},
    },
    "tool-complete": {
        **_CALL, "success": bool, "result?": object, "error?": str,
        "metadata?": {"duration?": number, "cached?": bool, "retries?": number},
    },
    "input-required": {
        "inputId": str, "requireUser?": bool, "prompt": str, "schema?": dict, "options?": list,
        "inputType": one_of("tool-execution confirmation clarification selection custom"),
        "metadata?": {
            "toolCall?": {"id": str, "function": {"name": str, "arguments": str}},
            "urgency?": one_of("low medium high"), "timeout?": number,
        },
    },
    "input-received": {
        "inputId": str, "providedBy": one_of("user agent"), "userId?": str, "agentId?": str,
        "metadata?": {"duration?": number},
    },
    "auth-required": {
        "authId": str, "authType": one_of("oauth2 api-key password biometric custom"), "provider?": str,
        "scopes?": list_of(str), "prompt": str, "authUrl?": str, "metadata?": {"expiresIn?": number},
    },
    "auth-completed": {"authId": str, "userId": str, "metadata?": {"expiresAt?": iso}},
    "file-write": {
        **_ARTIFACT, **_CHUNK, "data": str, "mimeType?": str, "encoding?": one_of("utf-8 base64"),
        "metadata?": {"toolCallId?": str, "totalSize?": number},
    },
    "data-write": {**_ARTIFACT, "data": dict, "metadata?": {"toolCallId?": str, "version?": number}},
    "dataset-write": {
        **_ARTIFACT, **_CHUNK, "rows": list_of(dict), "schema?": dict,
        "metadata?": {"toolCallId?": str, "totalRows?": number, "batchSize?": number},
    },
    "subtask-created": {"subtaskId": str, "agentId?": str, "prompt": str},
    "thought-stream": {
        "thoughtId": str, "content": str, "index": number, "verbosity": one_of("brief normal detailed"),
        "thoughtType": one_of("planning reasoning reflection decision observation strategy"),
        "metadata?": {"confidence?": fraction, "alternatives?": list_of(str), "relatedTo?": str},
    },
    "internal:thought-process": {
        "iteration": number, "stage": one_of("pre-llm post-llm pre-tool post-tool"), "reasoning": str,
        "state": dict,
    },
    "internal:llm-call": {"iteration": number, "model": str, "messageCount": number, "toolCount": number},
    "internal:checkpoint": {"iteration": number},
}  # fmt: skip

FIRST_CHUNK_ONLY = {"name", "description", "mimeType", "encoding", "schema"}


def faults(frame):
    """How a frame breaks its interface. As in TypeScript, it may have further fields."""
    yield from _faults(frame, COMMON | INTERFACES[frame["kind"]], frame["kind"])
    if frame["kind"] in ("file-write", "dataset-write") and frame["index"]:
        yield from (f"{name} is on a later chunk" for name in FIRST_CHUNK_ONLY & frame.keys())


def _faults(value, wanted, where):
    if not isinstance(wanted, dict):
        if not (isinstance(value, wanted) if isinstance(wanted, type) else wanted(value)):
            yield f"{where} is {value!r}"
        return
    for field, kind in wanted.items():
        name = field.removesuffix("?")
        if name in value:
            yield from _faults(value[name], kind, f"{where}.{name}")
        elif name == field:
            yield f"{where}.{name} is missing"

"""JSON-RPC: the envelope, and our refusals as the errors that A2A defines."""

from enum import IntEnum
from typing import Any, Literal, TypeAlias

from pydantic import StrictFloat, StrictInt, StrictStr

from footlights.errors import LimitError, RequestError
from footlights.events import Json
from footlights.protocols.base import Body
from footlights.text import well_formed

VERSION = "1.0"

RequestId: TypeAlias = StrictStr | StrictInt | StrictFloat | None


class Envelope(Body):
    jsonrpc: Literal["2.0"]
    id: RequestId
    method: str
    params: Any = None


class _Error(IntEnum):
    JSON_PARSE = -32700
    INVALID_REQUEST = -32600
    METHOD_NOT_FOUND = -32601
    INVALID_PARAMS = -32602
    TASK_NOT_FOUND = -32001
    TASK_NOT_CANCELABLE = -32002
    PUSH_NOTIFICATION_NOT_SUPPORTED = -32003
    UNSUPPORTED_OPERATION = -32004
    CONTENT_TYPE_NOT_SUPPORTED = -32005
    VERSION_NOT_SUPPORTED = -32009


_BY_CODE = {error.name.lower(): error for error in _Error} | {
    "invalid_json": _Error.JSON_PARSE,
    "invalid_envelope": _Error.INVALID_REQUEST,
    "invalid_request": _Error.INVALID_PARAMS,
}
_BY_STATUS = {**dict.fromkeys((400, 404, 422), _Error.INVALID_PARAMS), 409: _Error.UNSUPPORTED_OPERATION}


def id_of(body: Any) -> RequestId:
    """Even a request that is otherwise wrong gets its id back."""
    found = body.get("id") if isinstance(body, dict) else None
    return found if type(found) in (str, int, float) else None


def success(request_id: RequestId, result: Json) -> Json:
    return {"jsonrpc": "2.0", "id": request_id, "result": result}


def refusal(request_id: RequestId, error: RequestError) -> Json | None:
    """`None` for what A2A leaves to HTTP, such as credentials, limits and an outage."""
    kind = _BY_CODE.get(error.code) or _BY_STATUS.get(error.status)
    if kind is None or isinstance(error, LimitError):
        return None
    info = {
        "@type": "type.googleapis.com/google.rpc.ErrorInfo",
        "reason": kind.name,
        "domain": "a2a-protocol.org",
        "metadata": {"code": error.code},
    }
    fault = {"code": kind.value, "message": well_formed(error.detail), "data": [info]}
    return {"jsonrpc": "2.0", "id": request_id, "error": fault}


def check_version(asked: str | None) -> None:
    """A request that names none is taken for 1.0, since 0.3's methods have other names."""
    if asked and asked.strip().split(".")[:2] != VERSION.split("."):
        raise _other_version(repr(asked[:20]))


def check_content_type(header: str | None) -> None:
    """A form's type passes too, because that is what `curl -d` sends when it is given none."""
    given = (header or "").partition(";")[0].strip().lower()
    if given not in ("", "application/json", "application/x-www-form-urlencoded") and not given.endswith(
        "+json"
    ):
        raise RequestError(415, "content_type_not_supported", f"Send application/json, not {given[:80]!r}.")


def no_push() -> RequestError:
    return RequestError(400, "push_notification_not_supported", "Use SubscribeToTask or GetTask instead.")


def no_method(method: str) -> RequestError:
    if "PushNotificationConfig" in method:
        return no_push()
    if method == "GetExtendedAgentCard":
        return RequestError(400, "unsupported_operation", f"This server does not offer {method}.")
    if method.startswith(("message/", "tasks/")):
        return _other_version(f"0.3, which {method[:80]!r} is from")
    return RequestError(404, "method_not_found", f"There is no method {method[:80]!r}.")


def _other_version(which: str) -> RequestError:
    return RequestError(400, "version_not_supported", f"This server speaks A2A {VERSION}, not {which}.")

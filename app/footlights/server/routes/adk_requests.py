"""Finds the pipeline and the user that a request to ADK's API names."""

import os
import secrets
from dataclasses import replace
from typing import Annotated, Any, TypeAlias

from fastapi import Depends, Request

from footlights.errors import RequestError
from footlights.events import Json
from footlights.protocols.base import invalid
from footlights.server.auth import unauthenticated
from footlights.server.bodies import read_json
from footlights.server.requests import PipelineRequest, pipeline_request, runtime_of
from footlights.server.runtime import Runtime
from footlights.tasks import limits
from footlights.tasks.sessions import state
from footlights.turns import Address

TAGS: list[Any] = ["ADK's API"]
STATE_DELTA = (("stateDelta",), ("state_delta",))


def _is_anonymous(runtime: Runtime) -> bool:
    return not runtime.settings.has_authentication and runtime.hooks.identify is None


async def check_token(request: Request) -> None:
    """A server that relied on `ADK_API_TOKEN` must not open these routes by moving here."""
    wanted = os.environ.get("ADK_API_TOKEN", "").strip()
    if wanted and _is_anonymous(await runtime_of(request)):
        scheme, _, token = request.headers.get("authorization", "").strip().partition(" ")
        is_right = secrets.compare_digest(token.strip().encode("latin-1"), os.fsencode(wanted))
        if not (scheme.lower() == "bearer" and is_right):
            raise unauthenticated()


def as_user(request: PipelineRequest, user: str) -> PipelineRequest:
    """With no authentication a client says who it is, as on ADK. The other protocols' user is `user`."""
    if not _is_anonymous(request.runtime) and user != request.user:
        raise RequestError(403, "user_mismatch", f"The user must be the caller, {request.user!r}.")
    if not (user.isprintable() and 0 < len(user) <= 256) or "/" in user:
        raise invalid("A user's id has 1 to 256 printable characters, and no slash.")
    return replace(request, user=user)


async def find_session(request: PipelineRequest, session_id: str, detail: str = "") -> tuple[Address, str]:
    address = await request.address(session_id)
    if (key := await request.contexts.find_key(address)) is None:
        raise RequestError(404, "session_not_found", detail or "Session not found")
    return address, key


async def check_state(request: PipelineRequest, address: Address, key: str | None, values: Json) -> None:
    """Refuse state that the client may not write."""
    if values:
        runtime = request.runtime
        now = await state.of_one(runtime.tasks, request.engine, address, key)
        state.check_writable(now, values, request.engine.plan, anonymous=_is_anonymous(runtime))
        limits.check_state(now.values | values, runtime.settings)


async def _user_request(app_name: str, user_id: str, http: Request) -> PipelineRequest:
    await check_token(http)
    request = as_user(await pipeline_request(app_name, http), user_id)
    has_body = http.headers.get("content-length", "0") != "0" or "transfer-encoding" in http.headers
    return request if has_body else replace(request, already_read={})


async def _run_request(http: Request) -> PipelineRequest:
    await check_token(http)
    runtime = await runtime_of(http)
    body = await read_json(http, runtime.settings, () if runtime.hooks.on_request else STATE_DELTA)
    if not isinstance(body, dict):
        raise invalid("body: send a JSON object.")
    name = body.get("appName") or body.get("app_name") or os.environ.get("ADK_DEFAULT_APP_NAME")
    if not name:
        raise RequestError(
            400, "invalid_request", "app_name is required when ADK_DEFAULT_APP_NAME is not set"
        )
    if not isinstance(name, str):
        raise invalid("appName: send a string.")
    return replace(await pipeline_request(name, http), already_read=body)


UserRequest: TypeAlias = Annotated[PipelineRequest, Depends(_user_request)]
RunRequest: TypeAlias = Annotated[PipelineRequest, Depends(_run_request)]
"""Its pipeline is named in its body. So is its user, whom the route must pass to `as_user`."""

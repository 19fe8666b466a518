"""ADK's routes about the server itself, and the answer for those of its routes that are not served."""

import platform
from importlib.metadata import version
from typing import Annotated

from fastapi import APIRouter, Query, Request, WebSocket

from footlights.errors import RequestError
from footlights.events import Json
from footlights.server.problems import problem
from footlights.server.requests import runtime_of
from footlights.server.routes.adk_requests import TAGS, check_token

router = APIRouter(tags=TAGS)

_Detailed = Annotated[bool, Query(description="Give a record for each, in place of its name.")]
_NOT_SERVED = {
    "live audio and video": ["/run_live"],
    "development pages, evaluation, traces and tests": [
        *("/dev/{path:path}", "/dev-ui", "/dev-ui/{path:path}", "/debug/{path:path}", "/builder/{path:path}"),
        *("/config/telemetry", "/apps/{app_name}/eval{path:path}", "/apps/{app_name}/metrics-info"),
        "/apps/{app_name}/users/{user_id}/sessions/{session_id}/events/{path:path}",
    ],
    "`app-info`, which gives out every agent's instructions": ["/apps/{app_name}/app-info"],
    "triggers and Agent Identity": ["/apps/{app_name}/trigger/{path:path}", "/agent-identity/finalize"],
}


@router.get("/health")
async def adk_health() -> Json:
    """The process is alive."""
    return {"status": "ok"}


@router.get("/version")
async def adk_version() -> Json:
    """The versions of ADK and Python."""
    return {
        "version": version("google-adk"),
        "language": "python",
        "language_version": platform.python_version(),
    }


@router.get("/list-apps")
async def list_apps(request: Request, detailed: _Detailed = False) -> list[str] | Json:
    """The pipelines' names. With `detailed`, a record of each that has loaded."""
    await check_token(request)
    engines = (await runtime_of(request)).engines
    if not detailed:
        return sorted(engines)
    fixed = {"language": "python", "isComputerUse": False, "agents": None}
    return {
        "apps": [
            {"name": name, "rootAgentName": engine.plan.root.node.name, "description": engine.description}
            | fixed
            for name in sorted(engines)
            if (engine := engines[name])
        ]
    }


def _not_served(what: str) -> RequestError:
    detail = f"Footlights does not serve ADK's routes for {what}. Run `adk web` on the same folder for those."
    return RequestError(404, "not_served", detail)


@router.websocket("/run_live")
async def refuse_live(socket: WebSocket) -> None:
    await socket.send_denial_response(problem(_not_served("live audio and video")))


def _refuse(what: str, paths: list[str]) -> None:
    async def refuse() -> None:
        raise _not_served(what)

    for path in paths:
        router.add_api_route(path, refuse, methods=["GET", "POST", "PUT", "DELETE"], include_in_schema=False)


for _what, _paths in _NOT_SERVED.items():
    _refuse(_what, _paths)

"""Stands before every route, so that a new one is closed unless it is listed here as open."""

import ipaddress
import re
from fnmatch import fnmatch
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from footlights.errors import FootlightsError, RequestError
from footlights.hooks import Caller
from footlights.server import problems, tickets
from footlights.server.auth import Authenticator
from footlights.server.rate_limit import RateLimit
from footlights.settings import Settings
from footlights.tasks.tally import Tally

_PROBES = ("/healthz", "/readyz", "/health")
_PAGES = ("", "/", "/docs", "/openapi.json", "/version")


class Guard:
    """Middleware that checks a request's host and origin, identifies its caller and counts it."""

    def __init__(self, app: ASGIApp, settings: Settings, authenticator: Authenticator, tally: Tally) -> None:
        self._app = app
        self._settings = settings
        self._authenticator = authenticator
        self._rate_limit = RateLimit(settings, tally, by_user=authenticator.required)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (path := route_path(scope)) not in _PROBES:
            request = Request(scope)
            try:
                self._check_host(request)
                self._check_origin(request)
                if not is_open(path):
                    scope["footlights.caller"] = caller = await self._caller(request, path)
                    self._rate_limit.spend(caller.user, request)
            except FootlightsError as error:
                response = await problems.handle(request, error)
                await response(scope, receive, send)
                return
        await self._app(scope, receive, send)

    async def _caller(self, request: Request, path: str) -> Caller:
        if request.method == "GET" and "ticket" in request.query_params:
            return await tickets.redeem(request, path)
        return await self._authenticator.caller(request)

    def _check_host(self, request: Request) -> None:
        """With no authentication, a web page could reach a local server by pointing its own name at it."""
        name = _host_name(request.headers.get("host", ""))
        local = "." not in name or name.endswith(".localhost") or _is_address(name)
        allowed = any(
            fnmatch(name, _host_name(each.rpartition("//")[2])) for each in self._settings.allowed_hosts
        )
        if not (self._authenticator.required or local or allowed):
            detail = f"This server does not answer to {name[:80]!r}. Add it to FOOTLIGHTS_ALLOWED_HOSTS."
            raise RequestError(400, "host_not_allowed", detail)

    def _check_origin(self, request: Request) -> None:
        """CORS stops another site from reading an answer, but not from posting a form that starts a task."""
        headers = request.headers
        origin = headers.get("origin")
        if (
            origin is None
            or request.method in ("GET", "HEAD")
            or headers.get("sec-fetch-site") == "same-origin"
        ):
            return
        listed = {origin, "*"} & cors_origins(self._settings)
        pattern = cors_pattern(self._settings)
        if not (
            listed
            or (pattern and re.fullmatch(pattern, origin))
            or origin.partition("://")[2] == headers.get("host")
        ):
            detail = f"Pages from {origin[:80]!r} may not use this server. Add it to FOOTLIGHTS_CORS_ORIGINS."
            raise RequestError(403, "origin_not_allowed", detail)


def is_open(path: str) -> bool:
    """Probes, and pages that are the same on every server. A browser cannot send a key to load those."""
    return path in _PROBES or path in _PAGES or path.startswith("/console/")


def cors_origins(settings: Settings) -> set[str]:
    return {origin.lower().rstrip("/") for origin in settings.cors_origins}


def cors_pattern(settings: Settings) -> str | None:
    """The origins that are written `regex:PATTERN`, as ADK's server takes them."""
    patterns = (each.removeprefix("regex:") for each in settings.cors_origins if each.startswith("regex:"))
    return "|".join(f"(?:{each})" for each in patterns) or None


def route_path(scope: Scope) -> str:
    """The path below wherever the gateway is mounted."""
    path: str = scope["path"]
    root = scope.get("root_path", "")
    return path.removeprefix(root) if f"{path}/".startswith(f"{root}/") else path


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return "an.invalid.name"


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True

"""Works out who a request is from."""

import ipaddress
import logging
from contextlib import suppress

from starlette.requests import Request

from footlights.errors import RequestError
from footlights.hook_calls import call_for_one
from footlights.hooks import Caller, Hooks
from footlights.server.api_keys import ApiKeys
from footlights.server.tokens import Tokens
from footlights.settings import Settings, refuse_lost_protection

logger = logging.getLogger("footlights.server")

LOCAL_USER = "user"
"""Owns everything on a server with no authentication."""


def unauthenticated() -> RequestError:
    return RequestError(
        401, "unauthenticated", "This request needs a valid credential, such as a Bearer token."
    )


class Authenticator:
    """Tries each way that is configured, and takes the first that names a user."""

    def __init__(self, settings: Settings, hooks: Hooks) -> None:
        self.required = settings.has_authentication or hooks.identify is not None
        self._settings = settings
        self._identify = hooks.identify
        self._keys = ApiKeys(settings.api_keys.get_secret_value() if settings.api_keys else "")
        self._tokens = Tokens(settings) if settings.jwt_secret or settings.jwt_jwks_url else None
        refuse_lost_protection(settings, is_open=not self.required)
        for name in settings.operators:
            if " " in name:
                logger.warning("FOOTLIGHTS_OPERATORS: %r is one user. Put commas between several.", name)

    async def caller(self, request: Request) -> Caller:
        found = await self._find(request) if self.required else LOCAL_USER
        caller = found if isinstance(found, Caller) else Caller(found or "")
        if not (caller.user.isprintable() and 0 < len(caller.user) <= 256):
            raise unauthenticated()
        settings = self._settings
        return Caller(caller.user, caller.operator or settings.dev or caller.user in settings.operators)

    async def _find(self, request: Request) -> Caller | str | None:
        scheme, _, token = _utf8(request.headers.get("authorization", "")).partition(" ")
        token = token.strip() if scheme.lower() == "bearer" else ""
        try:
            user = await self._from_token(token) if token else None
        except RequestError:  # The issuer's keys cannot be had, but another way may still know the caller.
            if found := await self._without_token(request):
                return found
            raise
        return user or await self._without_token(request)

    async def _from_token(self, token: str) -> str | None:
        return self._keys.user(token) or (await self._tokens.user(token) if self._tokens else None)

    async def _without_token(self, request: Request) -> Caller | str | None:
        if user := self._from_proxy(request):
            return user
        if self._identify is None:
            return None
        found: Caller | str | None = await call_for_one(
            "identify", self._identify, request, kind=Caller | str, wanted="a str, a Caller or None"
        )
        return found

    def _from_proxy(self, request: Request) -> str | None:
        # Two such headers mean that the proxy added its own to one that the client sent.
        names = request.headers.getlist(self._settings.proxy_header or "")
        with suppress(ValueError):
            peer = ipaddress.ip_address(request.client.host if request.client else "")
            peer = getattr(peer, "ipv4_mapped", None) or peer
            if len(names) == 1 and any(peer in network for network in self._settings.trusted_proxies):
                return _utf8(names[0])
        return None


def _utf8(header: str) -> str:
    """Starlette reads a header as Latin-1, but most clients write UTF-8."""
    with suppress(UnicodeError):
        header = header.encode("latin-1").decode()
    return header.strip()

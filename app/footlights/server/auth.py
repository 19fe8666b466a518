"""Works out who a request is from."""

import asyncio
import hashlib
import ipaddress
import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import jwt
from starlette.requests import Request

from footlights.errors import ConfigError, RequestError
from footlights.hook_calls import call_for_one
from footlights.hooks import Caller, Hooks
from footlights.settings import Settings

logger = logging.getLogger("footlights.server")

LOCAL_USER = "user"
"""Owns everything on a server with no authentication."""

_SYMMETRIC = ["HS256", "HS384", "HS512"]
_ASYMMETRIC = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)] + ["EdDSA"]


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
        self._keys = _parse_keys(settings.api_keys.get_secret_value()) if settings.api_keys else {}
        self._jwks = _Jwks(settings.jwt_jwks_url) if settings.jwt_jwks_url else None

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
        # Keys are looked up by digest, so that timing does not reveal how close a guess is.
        if token and (user := self._keys.get(_digest(token)) or await self._from_jwt(token)):
            return user
        if user := self._from_proxy(request):
            return user
        if self._identify is None:
            return None
        found: Caller | str | None = await call_for_one(
            "identify", self._identify, request, kind=Caller | str, wanted="a str, a Caller or None"
        )
        return found

    async def _from_jwt(self, token: str) -> str | None:
        settings = self._settings
        try:
            if self._jwks:
                key = await self._jwks.key(jwt.get_unverified_header(token).get("kid"))
            else:
                key = settings.jwt_secret and settings.jwt_secret.get_secret_value()
            if key is None:
                return None
            claims = jwt.decode(
                token,
                key,
                _ASYMMETRIC if self._jwks else _SYMMETRIC,
                options={"require": ["exp", "iss", "aud"]},
                issuer=settings.jwt_issuer,
                audience=settings.jwt_audience,
                leeway=5,
            )
        except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError):
            return None
        user = claims.get(settings.jwt_user_claim)
        return str(user) if type(user) in (str, int) else None

    def _from_proxy(self, request: Request) -> str | None:
        # Two such headers mean that the proxy added its own to one that the client sent.
        names = request.headers.getlist(self._settings.proxy_header or "")
        with suppress(ValueError):
            peer = ipaddress.ip_address(request.client.host if request.client else "")
            peer = getattr(peer, "ipv4_mapped", None) or peer
            if len(names) == 1 and any(peer in network for network in self._settings.trusted_proxies):
                return _utf8(names[0])
        return None


class _Jwks:
    """The signing keys that a token issuer publishes."""

    def __init__(self, url: str) -> None:
        try:
            self._client = jwt.PyJWKClient(url, timeout=5)
        except jwt.PyJWTError as error:
            raise ConfigError(f"FOOTLIGHTS_JWT_JWKS_URL: {error}") from None
        # A thread of its own, so that strangers and a slow issuer cannot fill the pool that tools use.
        self._thread = ThreadPoolExecutor(1, "footlights-jwks")

    async def key(self, key_id: str | None) -> Any:
        if not key_id:
            return None
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._look_up, key_id)

    def _look_up(self, key_id: str) -> Any:
        try:
            self._client.get_signing_keys()  # Called first, to tell a broken issuer from an unknown key.
        except (jwt.PyJWTError, OSError, ValueError) as error:
            logger.error("Cannot read the JWKS: %s", error)
            detail = "The server cannot check credentials just now."
            raise RequestError(503, "keys_unavailable", detail) from None
        with suppress(jwt.PyJWTError, OSError):
            return self._client.get_signing_key(key_id).key
        return None


def _utf8(header: str) -> str:
    """Starlette reads a header as Latin-1, but most clients write UTF-8."""
    with suppress(UnicodeError):
        header = header.encode("latin-1").decode()
    return header.strip()


def _parse_keys(listing: str) -> dict[bytes, str]:
    keys: dict[bytes, str] = {}
    listing = listing.removeprefix("\ufeff")
    if listing.startswith(("'", '"')) and listing.endswith(listing[0]):  # `docker --env-file` keeps quotes.
        listing = listing[1:-1]
    for number, entry in enumerate(filter(str.strip, listing.replace("\n", ",").split(",")), 1):
        user, _, key = (part.strip() for part in entry.partition(":"))
        if not (user and key and user.isprintable()):
            raise ConfigError(f"FOOTLIGHTS_API_KEYS: entry {number} is not in the form user:key.")
        if keys.setdefault(_digest(key), user) != user:
            raise ConfigError(f"FOOTLIGHTS_API_KEYS: entry {number} has the same key as another user.")
    return keys


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode(errors="surrogateescape")).digest()

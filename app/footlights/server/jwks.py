"""The keys that an issuer of tokens publishes, and our copy of them."""

import asyncio
import json
import logging
import math
import ssl
import time
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import httpx
import jwt
from cryptography import x509

from footlights.errors import ConfigError, RequestError

logger = logging.getLogger("footlights.server")

_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)] + ["EdDSA"]
_EARLY = 0.8  # The share of its life after which a copy is renewed, so that a busy server never waits.
_FETCH_SECONDS = 5
_PATIENCE_SECONDS = 1  # How long a fetch may delay those whom an expired copy could serve.
_DOWN_SECONDS = 60  # For this long after a failure, it does not delay them at all.
_RETRY_SECONDS = 5
_BURST = 5  # Tokens that no key fits may cause this many fetches, and then one each `_RETRY_SECONDS`.
_MAX_BYTES = 1024 * 1024


class _Key(NamedTuple):
    id: object
    public: Any


class Jwks:
    """A copy is good for `seconds`, and for `grace` more while the issuer cannot be read."""

    def __init__(self, url: str, seconds: float, grace: float) -> None:
        if not url.lower().startswith(("https://", "http://")):
            raise ConfigError("FOOTLIGHTS_JWT_JWKS_URL must begin with https:// or http://.")
        self._url = url
        self._seconds = seconds
        self._grace = grace
        self._keys: list[_Key] = []
        self._fetch: asyncio.Task[None] | None = None
        self._began = self._fetched = self._failed = self._burst_restored = -math.inf

    async def has_signed(self, token: str) -> bool:
        """Raises `RequestError` if there are no keys to tell by."""
        arrived = time.monotonic()
        header = jwt.get_unverified_header(token)
        if header.get("alg") not in _ALGORITHMS:
            return False
        await self._renew()
        if self._fits(token, header):
            return True
        if running := self._running():
            await asyncio.wait([running])
        # The key may be new, and only a fetch that began after the token came is sure to have it.
        is_current = self._began >= arrived or self._failed >= arrived
        if not (is_current or self._fits(token, header)) and self._take_turn():
            self._start()
        if running := self._running():
            await asyncio.wait([running])
        if not self._usable():
            raise RequestError(503, "keys_unavailable", "The server cannot check credentials just now.")
        return self._fits(token, header)

    def _usable(self) -> list[_Key]:
        # A copy that has only just come is usable, however short its life is set.
        life = max(self._seconds + self._grace, _PATIENCE_SECONDS)
        return self._keys if time.monotonic() - self._fetched < life else []

    def _fits(self, token: str, header: dict[str, Any]) -> bool:
        keys = self._usable()
        for key in keys:
            if key.id == header.get("kid") or (len(keys) == 1 and None in (key.id, header.get("kid"))):
                with suppress(jwt.PyJWTError, ValueError, TypeError):
                    jwt.PyJWS().decode(token, key.public, _ALGORITHMS)
                    return True
        return False

    async def _renew(self) -> None:
        now = time.monotonic()
        age, since_failure = now - self._fetched, now - self._failed
        if not self._usable() or age < self._seconds * _EARLY:
            return
        if since_failure > min(_RETRY_SECONDS, self._seconds):
            self._start()
        # An idle server's copy may be old, and hold a key that has since been withdrawn.
        is_down = self._failed > self._fetched and since_failure < _DOWN_SECONDS
        if age > self._seconds and not is_down and (running := self._running()):
            await asyncio.wait([running], timeout=max(0, self._began + _PATIENCE_SECONDS - now))

    def _take_turn(self) -> bool:
        now = time.monotonic()
        restored = max(self._burst_restored, now) + _RETRY_SECONDS
        if restored - now > _BURST * _RETRY_SECONDS:
            return False
        self._burst_restored = restored
        return True

    def _running(self) -> asyncio.Task[None] | None:
        return self._fetch if self._fetch and not self._fetch.done() else None

    def _start(self) -> None:
        if not self._running():
            self._began = time.monotonic()
            self._fetch = asyncio.create_task(self._replace_keys())

    async def _replace_keys(self) -> None:
        try:
            async with asyncio.timeout(_FETCH_SECONDS):
                self._keys = _read_keys(await _download(self._url))
            self._fetched = time.monotonic()
        except (httpx.HTTPError, httpx.InvalidURL, ImportError, OSError, ValueError, RecursionError) as error:
            self._failed = time.monotonic()
            left = self._fetched + self._seconds + self._grace - self._failed
            outlook = f"The last keys serve for {left:.0f} s more" if left > 0 else "No token can be checked"
            logger.error("Cannot read the JWKS: %s. %s.", str(error) or type(error).__name__, outlook)


@cache
def _trust() -> ssl.SSLContext:
    """The system's authorities, which may include a company's own, and the public ones."""
    context = httpx.create_ssl_context()
    context.load_default_certs()
    return context


async def _download(url: str) -> bytes:
    body = b""
    client = httpx.AsyncClient(verify=_trust(), follow_redirects=True, timeout=None)
    async with client, client.stream("GET", url) as response:
        if not response.is_success:
            raise ValueError(f"its host answered {response.status_code}")
        if url.lower().startswith("https:") and response.url.scheme != "https":
            raise ValueError("its host redirects to a URL that is not https")
        async for chunk in response.aiter_bytes():
            if len(body := body + chunk) > _MAX_BYTES:
                raise ValueError("it is larger than 1 MiB")
    return body


def _read_keys(body: bytes) -> list[_Key]:
    try:
        document = json.loads(body)
    except ValueError:
        raise ValueError("it is not JSON") from None
    match document:
        case {"keys": list(members)}:
            keys = [_from_jwk(member) for member in members]
        case {"jwks_uri": _}:
            raise ValueError("this is the issuer's discovery document. Give the URL in its jwks_uri")
        case dict():  # Firebase publishes certificates, by key id.
            keys = [_from_certificate(name, text) for name, text in document.items()]
        case _:
            keys = []
    if not any(keys):
        raise ValueError("it holds no public key for signatures")
    return list(filter(None, keys))


def _from_jwk(member: object) -> _Key | None:
    # A shared or private key that has been published is one with which anyone could sign.
    if isinstance(member, dict) and member.get("use", "sig") == "sig" and not member.keys() & {"k", "d"}:
        with suppress(jwt.PyJWTError, ValueError, TypeError, KeyError, NotImplementedError):
            return _Key(member.get("kid"), jwt.PyJWK(member).key)
    return None


def _from_certificate(name: str, text: object) -> _Key | None:
    with suppress(ValueError):
        return _Key(name, x509.load_pem_x509_certificate(str(text).encode()).public_key())
    return None

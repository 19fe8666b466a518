"""Checks a JWT, and says whom it names."""

import logging
from typing import Any

import jwt

from footlights.lists import split_names
from footlights.server.jwks import Jwks
from footlights.settings import Settings

logger = logging.getLogger("footlights.server")

_SYMMETRIC = ["HS256", "HS384", "HS512"]
# The signature is checked after the claims, so that a token meant for others never causes a fetch.
_TIMES_ONLY: Any = {
    "verify_signature": False,
    "verify_exp": True,
    "verify_nbf": True,
    "verify_iat": True,
    "require": ["exp"],
}


class Tokens:
    """The JWTs that a server accepts."""

    def __init__(self, settings: Settings) -> None:
        self._issuers = _accepted(settings.jwt_issuer)
        self._audiences = _accepted(settings.jwt_audience)
        self._user_claim = settings.jwt_user_claim
        self._secret = settings.jwt_secret
        url = settings.jwt_jwks_url
        self._jwks = Jwks(url, settings.jwt_jwks_seconds, settings.jwt_jwks_grace_seconds) if url else None
        self._explained: set[str] = set()

    async def user(self, token: str) -> str | None:
        try:
            claims = jwt.decode(token, options=_TIMES_ONLY, leeway=5)
            if not (self._is_for_us(claims) and await self._is_signed(token)):
                return None
        except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError):
            return None
        user = claims.get(self._user_claim)
        if type(user) in (str, int):
            return str(user)
        self._explain("USER_CLAIM", f"it has no text or whole number as {self._user_claim!r}")
        return None

    def _is_for_us(self, claims: dict[str, Any]) -> bool:
        if (issuer := claims.get("iss")) not in self._issuers:
            self._explain("ISSUER", f"its issuer is {issuer!r:.200}, not one of {self._issuers}")
            return False
        # Cognito's access tokens and Clerk's have no audience, and name the app that they were made for.
        named = next((claims[name] for name in ("aud", "client_id", "azp") if name in claims), None)
        if not any(each in self._audiences for each in (named if isinstance(named, list) else [named])):
            self._explain("AUDIENCE", f"its audience is {named!r:.200}, not one of {self._audiences}")
            return False
        return True

    async def _is_signed(self, token: str) -> bool:
        if self._secret:
            return bool(jwt.PyJWS().decode(token, self._secret.get_secret_value(), _SYMMETRIC))
        return self._jwks is not None and await self._jwks.has_signed(token)

    def _explain(self, setting: str, why: str) -> None:
        """Once for each setting, since anyone can send a token."""
        if setting not in self._explained:
            self._explained.add(setting)
            logger.warning("A token was refused: %s. If it is good, change FOOTLIGHTS_JWT_%s.", why, setting)


def _accepted(setting: str | tuple[str, ...] | None) -> list[str]:
    if isinstance(setting, str):  # One name may itself have a comma in it.
        return list(dict.fromkeys([*split_names(setting), setting]))
    return list(filter(None, setting or ()))

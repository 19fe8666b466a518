"""Reads `FOOTLIGHTS_API_KEYS`, and says whose a key is."""

import hashlib
import json
import re
from contextlib import suppress

from footlights.errors import ConfigError
from footlights.lists import QUOTES, json_list, visible
from footlights.variables import is_placeholder

_SECOND_ENTRY = re.compile(r"[;\s\uff0c]\s*[\w.@-]+\s*:.")


class ApiKeys:
    """Keys are looked up by digest, so that timing does not reveal how close a guess is."""

    def __init__(self, listing: str) -> None:
        self._users: dict[bytes, str] = {}
        exact = _from_json(listing)
        for number, entry in enumerate(_entries(listing) if exact is None else exact, 1):
            user, _, key = map(visible, entry.partition(":"))
            fault = _fault(user, key, exact=exact is not None)
            if not fault and self._users.setdefault(_digest(key), user) != user:
                fault = "has the same key as another user"
            if fault:
                raise ConfigError(f"FOOTLIGHTS_API_KEYS: entry {number} {fault}.")

    def user(self, key: str) -> str | None:
        return self._users.get(_digest(key))


def _from_json(listing: str) -> list[str] | None:
    with suppress(ValueError):
        keys = json.loads(listing.strip("'"))
        if isinstance(keys, dict) and all(
            isinstance(key, str) and ":" not in user for user, key in keys.items()
        ):
            return [f"{user}:{key}" for user, key in keys.items()]
    return json_list(listing)


def _entries(listing: str) -> list[str]:
    listing = visible(listing)
    if listing and listing[0] in QUOTES and listing[-1] in QUOTES:  # `docker --env-file` keeps quotes.
        listing = listing[1:-1]
    return list(filter(visible, re.split(r"[,\r\n]", listing)))


def _fault(user: str, key: str, *, exact: bool) -> str | None:
    if not (user and key and user.isprintable()):
        return "is not in the form user:key"
    if is_placeholder(key):
        return "has the name of a variable where its key should be"
    if exact:
        return None
    if user[0] in f"{QUOTES}[{{" or user[-1] in QUOTES:
        return "has a stray quote or bracket"
    # To split it on a guess could make the first few characters of a key into a key.
    if _SECOND_ENTRY.search(key):
        return 'looks like two. Put a comma between them, or if it is one, write a JSON list: ["user:key"]'
    return None


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode(errors="surrogateescape")).digest()

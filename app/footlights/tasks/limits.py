"""The limits on what a client may send, and on how much may run at once."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic_core import to_json

from footlights.errors import LimitError
from footlights.settings import Settings
from footlights.store.names import MAX_ID_BYTES
from footlights.tasks.tally import Resource, Tally


def too_deep(settings: Settings) -> LimitError:
    return LimitError(422, "json_too_deep", f"The JSON is nested more than {settings.max_json_depth} deep.")


def check_depth(value: Any, settings: Settings, above: int = 0) -> None:
    """`above` is how many arrays and objects the value is inside."""
    level = [value]
    for _ in range(settings.max_json_depth + 1 - above):
        containers = [each for each in level if isinstance(each, (dict, list))]
        if not containers:
            return
        level = [
            inner for each in containers for inner in (each.values() if isinstance(each, dict) else each)
        ]
    raise too_deep(settings)


def check_counts(body: Any, settings: Settings) -> None:
    """Before a body is validated, which costs far more than counting."""
    for name, limit in (("messages", settings.max_messages), ("tools", settings.max_tools)):
        items = body.get(name) if isinstance(body, dict) else None
        if isinstance(items, list | dict) and len(items) > limit:
            raise LimitError(422, f"too_many_{name}", f"A request may have at most {limit} {name}.")


def check_id(value: str | None, settings: Settings) -> None:
    if value and len(value) > settings.max_id_length:
        raise LimitError(422, "id_too_long", f"An id may have at most {settings.max_id_length} characters.")
    if value and len(value.encode(errors="replace")) > MAX_ID_BYTES:
        raise LimitError(422, "id_too_long", f"An id may take at most {MAX_ID_BYTES} bytes of UTF-8.")


def check_state(state: Any, settings: Settings) -> None:
    check_state_bytes(len(to_json(state)), settings)


def check_state_bytes(size: int, settings: Settings) -> None:
    if size > settings.max_state_bytes:
        raise LimitError(
            413, "state_too_large", f"The state may take at most {settings.max_state_bytes} bytes."
        )


class Quota:
    """How many of something the server's workers have at once, in all and for each user."""

    def __init__(self, what: Resource, limit: int, user_limit: int | None, tally: Tally) -> None:
        self._tally = tally
        self._what = what
        self._limit = limit
        self._user_limit = user_limit
        self._by_user: Counter[str] = Counter()

    def check(self, user: str) -> None:
        if self._user_limit and self._held_by(user) >= self._user_limit:
            detail = f"You have {self._user_limit} {self._what} open already. Try again shortly."
            raise LimitError(429, f"too_many_user_{self._what}", detail)
        if self._tally.open_in_all(self._what) >= self._limit:
            raise LimitError(503, f"too_many_{self._what}", "The server is at its limit. Try again shortly.")

    def _held_by(self, user: str) -> int:
        return self._by_user[user] + self._tally.open_elsewhere(self._what, user)

    @contextmanager
    def hold(self, user: str) -> Iterator[None]:
        self._tally.add_open(self._what, user, 1)
        self._by_user[user] += 1
        try:
            yield
        finally:
            self._tally.add_open(self._what, user, -1)
            self._by_user[user] -= 1
            if not self._by_user[user]:
                del self._by_user[user]

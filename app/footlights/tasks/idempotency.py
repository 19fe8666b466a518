"""Makes every request that has the same `Idempotency-Key` ask for the same run."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from footlights.errors import RequestError
from footlights.store import idempotency_keys
from footlights.store.databases.base import Database
from footlights.store.idempotency_keys import KeyUse
from footlights.text import json_digest
from footlights.turns import Address, Turn, new_id

_SWEEP_SECONDS = 60


@dataclass(frozen=True, slots=True)
class IdempotencyKey:
    """A key, and the body that it came with."""

    text: str
    body_digest: str

    @classmethod
    def of(cls, headers: list[str], body: Any) -> Self | None:
        """A key may be bare, or in quotes as the IETF's draft writes it."""
        keys = {_unquoted(each.strip()) for each in headers}
        if len(keys) > 1 or "" in keys:
            detail = "Idempotency-Key: send one key that is not empty, such as a UUID, or leave it out."
            raise RequestError(400, "invalid_idempotency_key", detail)
        return cls(keys.pop(), json_digest(body)) if keys else None


def _unquoted(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].replace('\\"', '"').replace("\\\\", "\\").strip()
    return text


class IdempotencyKeys:
    """The keys that each user has sent to each pipeline in the last day."""

    def __init__(self, database: Database) -> None:
        self._write = database.write
        self._sweep_at = 0.0

    async def apply(self, key: IdempotencyKey, address: Address, turn: Turn) -> tuple[Address, Turn]:
        """Give a turn the context and the run of the first one with its key."""
        if time.monotonic() >= self._sweep_at:
            self._sweep_at = time.monotonic() + _SWEEP_SECONDS
            await self._write(idempotency_keys.drop_expired)
        digest = json_digest([address.pipeline, address.user, key.text])
        use = KeyUse(key.body_digest, address.context_id, new_id())
        first = await self._write(partial(idempotency_keys.first_use, digest=digest, use=use))
        if first.body_digest != key.body_digest:
            detail = "This Idempotency-Key came with another body before. Use a new key for a new message."
            raise RequestError(422, "idempotency_key_reused", detail)
        return replace(address, context_id=first.context_id), replace(turn, run_id=first.run_id)

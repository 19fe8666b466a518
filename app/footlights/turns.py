"""What a client asks for, in no protocol's words."""

from dataclasses import dataclass
from typing import Literal
from uuid import uuid4

from footlights.events import UserMessage


def new_id() -> str:
    return uuid4().hex


@dataclass(frozen=True, slots=True)
class Address:
    """Names one context. Two users who pick the same id have different addresses."""

    pipeline: str
    user: str
    context_id: str


@dataclass(frozen=True, slots=True)
class Turn:
    context_id: str
    run_id: str | None
    """The client's name for this run, by which it can join again."""
    message: UserMessage | None
    """The user's message, if the request ends with one."""


@dataclass(frozen=True, slots=True)
class Line:
    """A message of an earlier turn, as the user saw it."""

    role: Literal["user", "model"]
    text: str

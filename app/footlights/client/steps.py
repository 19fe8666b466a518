"""The I/O that the client's logic asks for.

That logic is written once, as generators that yield these steps. `Client` and `AsyncClient` each carry them
out in their own way, and send back the result or throw in the exception.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import httpx

from footlights.client.tools import Tool


@dataclass(frozen=True)
class Send:
    """Gives the response, and closes the one before. A successful stream is left for `Read`."""

    request: httpx.Request
    stream: bool = False


@dataclass(frozen=True)
class Read:
    """Gives the next bytes of the stream, or none at its end."""


@dataclass(frozen=True)
class Sleep:
    seconds: float


@dataclass(frozen=True)
class Run:
    """Gives what a tool returns."""

    tool: Tool
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Give:
    """Hands a value to the caller."""

    value: Any


T = TypeVar("T")
Step: TypeAlias = Send | Read | Sleep | Run | Give
Steps: TypeAlias = Generator[Step, Any, T]


def giving(steps: Steps[Any]) -> Steps[None]:
    """The same steps, with their result handed to the caller."""
    yield Give((yield from steps))

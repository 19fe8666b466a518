"""Tools that run in the client's process."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, cast

from pydantic import TypeAdapter, validate_call


@dataclass(frozen=True)
class Tool:
    """A tool with a JSON Schema of your own. A plain function will do in its place."""

    name: str
    description: str
    parameters: dict[str, Any]
    run: Callable[..., Any]
    """Called with the model's arguments as keywords."""

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Self:
        """Described by its docstring and type hints, against which the model's arguments are checked."""
        parameters = TypeAdapter(cast(Any, function)).json_schema()
        return cls(function.__name__, inspect.getdoc(function) or "", parameters, validate_call(function))

    @property
    def offer(self) -> dict[str, Any]:
        return {"name": self.name, "description": self.description, "parameters": self.parameters}

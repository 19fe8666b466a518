"""Plain callables that extend a gateway."""

import inspect
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from footlights.errors import TaskError

if TYPE_CHECKING:
    from starlette.requests import Request

T = TypeVar("T")
_MaybeAsync: TypeAlias = T | Awaitable[T]
_Json: TypeAlias = dict[str, Any]

current_values: ContextVar[Mapping[str, Any]] = ContextVar("current_values", default=MappingProxyType({}))


def request_values() -> Mapping[str, Any]:
    """Inside a tool or callback: what the `request_values` hook gave for the request that began this run."""
    return current_values.get()


@dataclass(frozen=True)
class Caller:
    """Who made a request."""

    user: str
    operator: bool = False


@dataclass(frozen=True)
class Scope:
    """The conversation that a hook is being called for."""

    pipeline: str
    user: str
    context_id: str


@dataclass(frozen=True)
class Question:
    """An input that a coordinator may answer: a request for input, or the result of a tool."""

    prompt: str
    node: str | None
    schema: _Json | None = None
    payload: Any = None
    tool: str | None = None
    args: _Json | None = None


@dataclass(frozen=True, kw_only=True)
class Hooks:
    """Each is optional. Those that are called for every event must be quick, and cannot be `async`."""

    identify: "Callable[[Request], _MaybeAsync[Caller | str | None]] | None" = None
    """Who the caller is. `None` gives 401."""
    request_values: "Callable[[Request], _MaybeAsync[Mapping[str, Any]]] | None" = None
    """Values for tools to read with `footlights.request_values()`, such as a token. They are never stored."""
    on_request: "Callable[[Request, Any], _MaybeAsync[Any]] | None" = None
    """Sees each JSON body before it is parsed. May return another."""
    initial_state: Callable[[Scope], _MaybeAsync[_Json]] | None = None
    """The state of a new conversation. It is private unless listed as `public`."""
    adk_event: Callable[[Scope, Any], Any] | None = None
    """Gets a copy of each ADK event. Returns it, changed or not, or `None` to drop it. ADK keeps its own."""
    translate: Callable[[Scope, Any], Iterable[tuple[str, Any]] | None] | None = None
    """Gives `(name, value)` pairs for an ADK event. They are sent as custom events if its node is heard."""
    show_state: Callable[[Scope, _Json], _Json] | None = None
    """Gets the values that a node has written and a client is about to be shown. Returns those to show."""
    on_frame: Callable[[Scope, _Json], _Json | None] | None = None
    """Gets each frame on its way out. Returns it, changed or not, or `None` to drop it."""
    coordinator: Callable[[Scope, Question], Any] | None = None
    """Is offered each input that need not go to the user. Returns the answer, or `None` to pass it on."""
    on_timeout: Callable[[Scope], _MaybeAsync[str | None]] | None = None
    """Called when a task passes its time limit. May return the message for the user."""


def call_hook(name: str, hook: Callable[..., T], *args: Any) -> T:
    try:
        return hook(*args)
    except Exception as error:
        raise _failed(name) from error


async def await_hook(name: str, hook: Callable[..., _MaybeAsync[T]], *args: Any) -> T:
    try:
        result = hook(*args)
        return await result if inspect.isawaitable(result) else result
    except Exception as error:
        raise _failed(name) from error


def _failed(name: str) -> TaskError:
    return TaskError("hook_error", "Something went wrong while answering.", f"The {name} hook raised")

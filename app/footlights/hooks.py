"""Plain callables that extend a gateway."""

from collections.abc import AsyncIterable, Awaitable, Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

if TYPE_CHECKING:
    from pydantic import BaseModel
    from starlette.requests import Request

T = TypeVar("T")
_One: TypeAlias = T | Awaitable[T] | Iterator[T] | AsyncIterable[T]
_Many: TypeAlias = _One[T | Iterable[T] | None]
_Json: TypeAlias = dict[str, Any]

current_values: ContextVar[Mapping[str, Any]] = ContextVar("current_values", default=MappingProxyType({}))
current_client_values: ContextVar[Mapping[str, Any]] = ContextVar(
    "current_client_values", default=MappingProxyType({})
)


def client_values() -> dict[str, Any]:
    """Inside a tool or callback: the rest of what the client sent for this task. None of it is checked.

    `body` has the request's own fields, such as `forwardedProps`, and `message` those of the user's message.
    """
    return {"body": {}, "message": {}, **deepcopy(dict(current_client_values.get()))}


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
    """Each is optional, and may be `async`. Each may also be a generator, and yield what it gives."""

    identify: "Callable[[Request], _One[Caller | str | None]] | None" = None
    """Who the caller is. `None` gives 401."""
    request_values: "Callable[[Request], _One[Mapping[str, Any]]] | None" = None
    """Values for tools to read with `footlights.request_values()`, such as a token. They are never stored."""
    on_request: "Callable[[Request, Any], Any] | None" = None
    """Sees each JSON body before it is parsed. May return another."""
    session_id: "Callable[[Request, Scope], _One[str | None]] | None" = None
    """The id under which to keep the conversation that a request names, among the caller's own."""
    run_config: "Callable[[Request, Scope, Any], Any] | None" = None
    """Gets the JSON body too. Gives a `RunConfig`, whose set fields replace the gateway's for this run."""
    initial_state: Callable[[Scope], _One[_Json]] | None = None
    """The state of a new conversation. It is private unless listed as `public`."""
    adk_event: Callable[[Scope, Any], Any] | None = None
    """Gets a copy of each ADK event. Gives none, one or several to read in its place. ADK keeps its own."""
    translate: Callable[[Scope, Any], _Many[tuple[str, Any]]] | None = None
    """Gives `(name, value)` pairs for an ADK event. They are sent as custom events if its node is heard."""
    show_state: Callable[[Scope, _Json], _One[_Json]] | None = None
    """Gets the values that a node has written and a client is about to be shown. Returns those to show."""
    on_frame: "Callable[[Scope, _Json], _Many[_Json | BaseModel]] | None" = None
    """Gets each frame on its way out. Gives none, one or several to send in its place."""
    coordinator: Callable[[Scope, Question], Any] | None = None
    """Is offered each input that need not go to the user. Returns the answer, or `None` to pass it on."""
    on_timeout: Callable[[Scope], _One[str | None]] | None = None
    """Called when a task passes its time limit. May return the message for the user."""

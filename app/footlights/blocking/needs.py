"""Reads from a callback's code what it needs if it is to behave in a thread as it does on the event loop."""

import ast
import asyncio
import inspect
import signal
import sqlite3
import threading
import weakref
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from types import FunctionType, MethodType
from typing import Any

from footlights import source
from footlights.blocking.reach import Reach

_MOST_FUNCTIONS = 50
_OF_ONE_THREAD = (
    threading.local,
    asyncio.Event,
    asyncio.Queue,
    asyncio.Condition,
    asyncio.Lock,
    asyncio.Semaphore,
    asyncio.Future,
)
_FOR_THE_LOOPS_THREAD = (signal, signal.signal, asyncio.current_task, asyncio.Future, asyncio.Task)


@dataclass
class Needs:
    """What one callback needs."""

    loop: bool
    """It must run on the event loop's own thread, or has nothing to gain from another."""
    turn: str | None = None
    """It reads a shared variable and later assigns it, so it takes turns with others of this module."""
    code: object = None
    """The same for all the closures of one function."""


_known: dict[tuple[int, int], Needs] = {}
_kept_alive: deque[object] = deque(maxlen=256)
"""Holders for the callables that can have no weak reference."""


def needs_of(function: Callable[..., Any]) -> Needs:
    """Read once for each callable. A bound method is a new object each time, so it goes by its parts."""
    owner, method = (
        (function.__self__, function.__func__) if type(function) is MethodType else (function, None)
    )
    if (needs := _known.get(key := (id(owner), id(method)))) is None:
        try:
            needs = _known[key] = _read(function)
        except Exception:  # noqa: BLE001 - the author's objects may do anything when they are looked at.
            needs = _known[key] = Needs(loop=True)
        _forget_with(owner, key)
    return needs


def _forget_with(owner: object, key: tuple[int, int]) -> None:
    """Its id may later be another's."""
    if not type(owner).__weakrefoffset__:
        _kept_alive.append(owner := partial(id, owner))
    weakref.finalize(owner, _known.pop, key, None)


def _read(callback: Callable[..., Any]) -> Needs:
    function = source.function_of(callback)
    is_async = inspect.iscoroutinefunction(function or callback) or inspect.isasyncgenfunction(function)
    if is_async or (function and _is_ours(function)):
        return Needs(loop=True)
    reach = Reach(callback)
    syntaxes = [
        (each, syntax) for each in reach.functions[:_MOST_FUNCTIONS] if (syntax := source.syntax_of(each))
    ]
    sharing = (each.__module__ for each, syntax in syntaxes if _updates_shared(each, syntax))
    # The function that a decorator returns has the same code for all that it decorates.
    inner = source.function_of(inspect.unwrap(function)) if function else None
    return Needs(_needs_the_loop(reach), next(sharing, None), inner and inner.__code__)


def _is_ours(function: FunctionType) -> bool:
    return str(function.__globals__.get("__name__")).startswith("footlights.")


def _needs_the_loop(reach: Reach) -> bool:
    values = reach.values
    has_variable = any(type(each) is ContextVar for each in values)
    return (
        any(issubclass(type(each), _OF_ONE_THREAD) for each in values)
        or any(each is special for each in values for special in _FOR_THE_LOOPS_THREAD)
        or ("asyncio" in reach.names and not reach.names.isdisjoint({"current_task", "Future", "Task"}))
        or any(map(_is_connection, [*values, *reach.within_libraries(depth=3)]))
        or any(map(_keeps_connection, reach.functions))
        or (has_variable and any(map(_handles_token, reach.functions)))
    )


def _is_connection(value: object) -> bool:
    """SQLite's refuses other threads, and two threads on any other would be in one transaction."""
    kind = type(value)
    has_transactions = hasattr(kind, "commit") and hasattr(kind, "rollback")
    # SQLAlchemy's pool for a database in memory gives each thread a database of its own.
    return has_transactions or kind is sqlite3.Cursor or kind.__name__ == "SingletonThreadPool"


def _keeps_connection(function: FunctionType) -> bool:
    """Whether it opens a SQLite connection that may outlive the call."""
    outer = source.outer_values(function).values()
    is_named = any(each is sqlite3 or each is sqlite3.connect for each in outer)
    if not (is_named or "sqlite3" in source.names_in(function)):
        return False
    syntax = source.syntax_of(function)
    return syntax is None or not all(_is_local(each, function, syntax) for each in _calls(syntax, "connect"))


def _is_local(value: ast.AST, function: FunctionType, syntax: source.Syntax) -> bool:
    match parent := syntax.parents[value]:
        case ast.Assign(targets=[ast.Name(id=name)]) if name in function.__code__.co_varnames:
            return all(
                isinstance(syntax.parents[use], ast.Attribute | ast.withitem) for use in syntax.loads(name)
            )
        case ast.Call(func=ast.Name(id="closing") | ast.Attribute(attr="closing")):
            return True
    return isinstance(parent, ast.withitem | ast.Attribute)


def _handles_token(function: FunctionType) -> bool:
    """A context variable's token may pass to or from `async` code, where a thread's would be refused."""
    syntax = source.syntax_of(function)
    if syntax is None or "reset" in source.names_in(function):
        return "reset" in source.names_in(function)
    return not all(isinstance(syntax.parents[each], ast.Expr | ast.Lambda) for each in _calls(syntax, "set"))


def _calls(syntax: source.Syntax, name: str) -> list[ast.Call]:
    calls = (node for node in syntax.parents if isinstance(node, ast.Call))
    return [call for call in calls if ast.unparse(call.func).rpartition(".")[2] == name]


def _updates_shared(function: FunctionType, syntax: source.Syntax) -> bool:
    """Whether it assigns a variable that other calls can see, after an earlier statement has read it."""
    is_shared = partial(_is_shared, local=set(function.__code__.co_varnames) - {"self", "cls"})
    for statement in (node for node in syntax.parents if isinstance(node, ast.Assign)):
        for target in filter(is_shared, statement.targets):
            variable = ast.unparse(target.value if isinstance(target, ast.Subscript) else target)
            earlier = (node for node in _reads(syntax) if node.lineno < statement.lineno)
            if variable in map(ast.unparse, earlier):
                return True
    return False


def _is_shared(target: ast.expr, local: set[str]) -> bool:
    while isinstance(target, ast.Attribute | ast.Subscript):
        target = target.value
    return isinstance(target, ast.Name) and target.id not in local


def _reads(syntax: source.Syntax) -> list[ast.expr]:
    """In `counts[key] = 1`, `counts` is loaded but not read."""
    named = (node for node in syntax.parents if isinstance(node, ast.Name | ast.Attribute))
    return [
        node
        for node in named
        if isinstance(node.ctx, ast.Load)
        and not isinstance(getattr(syntax.parents[node], "ctx", None), ast.Store)
    ]

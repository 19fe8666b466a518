"""Calls the user's hooks, however they are written, and checks what they give."""

import inspect
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterable, Iterator, Mapping
from contextlib import aclosing, nullcontext
from typing import Any

from footlights.blocking import moved
from footlights.errors import TaskError


def wrong_value(name: str, value: object, wanted: str) -> TaskError:
    """Names only the value's type, since the value itself may be a secret."""
    return _failed(f"The {name} hook gave a value of type {type(value).__name__}. It must give {wanted}.")


async def call_for_one(
    name: str, hook: Callable[..., Any], *args: Any, kind: Any = object, wanted: str = ""
) -> Any:
    """What a hook returns, or the one value that it yields. An empty value of another `kind` is `None`."""
    result = await _result(name, hook, args, is_series=inspect.isgenerator)
    if isinstance(result, _Yielded):
        if len(result) > 1:
            raise _failed(f"The {name} hook yielded {len(result)} values. It may yield only one.")
        result = result[0] if result else None
    if isinstance(result, kind):
        return result
    if result:
        raise wrong_value(name, result, wanted)
    return None


async def call_for_many(
    name: str, hook: Callable[..., Any], *args: Any, fits: Callable[[Any], bool], wanted: str
) -> list[Any]:
    """The none, one or several values that a hook returns or yields, each of which `fits`."""

    def is_series(value: object) -> bool:
        return isinstance(value, Iterable) and not (isinstance(value, str | bytes | Mapping) or fits(value))

    result = await _result(name, hook, args, is_series)
    values = [value for value in (result if isinstance(result, _Yielded) else [result]) if value]
    for value in values:
        if not fits(value):
            raise wrong_value(name, value, f"{wanted}, several of them, or None")
    return values


class _Yielded(list[Any]):
    """The values of a series, as opposed to one value that is a list."""


async def _result(
    name: str, hook: Callable[..., Any], args: tuple[Any, ...], is_series: Callable[[Any], bool]
) -> Any:
    def call() -> Any:
        given = hook(*args)
        return _Yielded(given) if inspect.isgenerator(given) and not inspect.isawaitable(given) else given

    try:
        result = await moved.run(hook, call)
        while inspect.isawaitable(result):
            result = await result
        if isinstance(result, AsyncIterable):
            async with aclosing(result) if isinstance(result, AsyncGenerator) else nullcontext():
                result = _Yielded([value async for value in result])
        elif is_series(result):
            result = _Yielded(result)
    except Exception as error:
        raise _failed(f"The {name} hook raised") from error
    # Made into JSON, such a value would reach the client as the text `<coroutine object ...>`.
    if name != "request_values" and (unfinished := next(_unfinished(result, set()), None)):
        kind = type(unfinished).__name__
        raise _failed(f"The {name} hook gave a value with a {kind} inside it. Is an await missing?")
    return result


def _unfinished(value: object, seen: set[int]) -> Iterator[object]:
    if isinstance(value, Mapping | list | tuple):
        if id(value) not in seen:
            seen.add(id(value))
            for item in value.values() if isinstance(value, Mapping) else value:
                if not isinstance(item, str | int):
                    yield from _unfinished(item, seen)
    elif inspect.isawaitable(value) or inspect.isasyncgen(value) or inspect.isgenerator(value):
        yield value


def _failed(detail: str) -> TaskError:
    return TaskError("hook_error", "Something went wrong while answering.", detail)

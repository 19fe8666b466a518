"""Threads for work that may block. A pool with a limit would let one user's code make all others wait."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Outcome: TypeAlias = Callable[[], T]
"""Returns what some work returned, or raises what it raised."""

_Job: TypeAlias = tuple[Callable[[], Any], Callable[[Outcome[Any]], None]]
_IDLE_SECONDS = 30

_idle: list[SimpleQueue[_Job]] = []
"""The inbox of each idle thread. The latest is used first, so that the others can end."""


async def in_thread(function: Callable[..., T], *args: Any) -> T:
    """As `asyncio.to_thread`, but it never waits for a free thread."""
    future: Future[Outcome[T]] = Future()
    future.set_running_or_notify_cancel()  # A thread cannot be cancelled.
    start(partial(copy_context().run, function, *args), future.set_result)
    return (await asyncio.wrap_future(future))()


def start(work: Callable[[], T], done: Callable[[Outcome[T]], None]) -> None:
    """Run `work` at once, and then `done` in the same thread."""
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="footlights-blocking", daemon=True).start()
    inbox.put((work, done))


def outcome_of(work: Callable[[], T]) -> Outcome[T]:
    try:
        value = work()
    except BaseException as error:  # noqa: BLE001 - it is raised again where the outcome is read.
        return partial(_raise, error)
    return lambda: value


def _raise(error: BaseException) -> Any:
    raise error


def _serve(inbox: SimpleQueue[_Job]) -> None:
    while True:
        try:
            _do(*inbox.get(timeout=_IDLE_SECONDS), inbox)
        except Empty:
            with suppress(ValueError):  # It has just been taken, and its job is on the way.
                _idle.remove(inbox)
                return


def _do(work: Callable[[], T], done: Callable[[Outcome[T]], None], inbox: SimpleQueue[_Job]) -> None:
    outcome = outcome_of(work)
    _idle.append(inbox)  # First, so that the caller's next job finds this thread.
    done(outcome)

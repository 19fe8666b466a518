"""Runs a synchronous callback in a thread, though it was written to run on the event loop.

The loop stands still for the first moment of a call. So a quick callback runs alone and in order, as on
plain ADK, and only one that would stall the server runs beside other code.
"""

import asyncio
import inspect
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context, copy_context
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar, cast
from weakref import WeakSet

from footlights.blocking import threads
from footlights.blocking.needs import Needs, needs_of
from footlights.blocking.threads import Outcome
from footlights.blocking.variables import Mirror

T = TypeVar("T")

_QUICK_SECONDS = 0.02
"""How long the loop stands still for a callback."""
_TURN_SECONDS = 1
"""How long a callback that updates a shared variable may keep the others of its module waiting."""


@dataclass
class _Pace:
    """What earlier calls say of a function. The loop does not stand still for one that is being slow."""

    was_slow: bool = False
    running: int = 0


_paces: defaultdict[object, _Pace] = defaultdict(_Pace)
_turns: dict[object, "_Call[Any]"] = {}
_mirrors: dict[asyncio.Task[Any], Mirror] = {}
_opted_out: WeakSet[asyncio.AbstractEventLoop] = WeakSet()


def move_nothing() -> None:
    """From now on, callbacks that are called on this event loop run on it."""
    _opted_out.add(asyncio.get_running_loop())


def is_movable(function: Callable[..., Any]) -> bool:
    return not (needs_of(function).loop or asyncio.get_running_loop() in _opted_out)


async def call(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call a function of the author's, whether it is `async`, returns an awaitable, or neither."""
    result = await run(function, partial(function, *args, **kwargs))
    return await result if inspect.isawaitable(result) else result


async def run(function: Callable[..., Any], work: Callable[[], T]) -> T:
    """Do some `work` whose time is spent in `function`."""
    if not (is_movable(function) and (task := asyncio.current_task())):
        return work()
    needs = needs_of(function)
    turn = needs.turn and (task.get_loop(), needs.turn)
    while (holder := _turns.get(turn)) and (left := holder.time_left(_TURN_SECONDS)):
        await asyncio.wait([holder.ended], timeout=left)
    # A cancelled call keeps its mirror, since the thread may still be in it.
    if (mirror := _mirrors.pop(task, None)) is None:
        mirror = Mirror()
        task.add_done_callback(lambda done: _mirrors.pop(done, None))
    with mirror.of_this_task() as context:
        moved = _Call(work, context, _paces[needs.code])
        if turn:
            _turns[turn] = moved
        outcome = await moved.outcome()
    _mirrors[task] = mirror
    if _turns.get(turn) is moved:
        del _turns[turn]
    try:
        return outcome()
    except sqlite3.ProgrammingError as error:
        _learn_from(error, needs)
        raise


def _learn_from(error: Exception, needs: Needs) -> None:
    """The call is not made again, since it may have had effects before it failed."""
    if "same thread" in str(error):
        needs.loop = True
        error.add_note(
            "Footlights ran this callback in a thread, and will run it on the event loop until it restarts. "
            "To keep it there, define it with `async def`, or set FOOTLIGHTS_CALLBACK_THREADS=false."
        )


def on_the_loop(work: Callable[[], T]) -> T:
    """From code that runs on the event loop, or was moved off it: do something there, and wait for it."""
    loop: object = asyncio.get_running_loop()
    return loop.moved.on_the_loop(work) if type(loop) is _LoopStandIn else work()


class _Call(Generic[T]):
    """One call in a thread. It posts what must be done on the loop, and at last its outcome."""

    def __init__(self, work: Callable[[], T], context: Context, pace: _Pace) -> None:
        self.loop = asyncio.get_running_loop()
        self._began = time.monotonic()
        self.ended: asyncio.Future[Outcome[T]] = self.loop.create_future()
        self._pace = pace
        self._posted: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._loop_stands = not (pace.was_slow or pace.running)
        threads.start(partial(context.run, self._work, work), lambda done: self._post(self._end, done))
        pace.running += 1

    async def outcome(self) -> Outcome[T]:
        with suppress(Empty):
            while self._loop_stands and (left := self.time_left(_QUICK_SECONDS)):
                self._posted.get(timeout=left)()
        self._loop_stands = False
        self._do_posted()
        return await asyncio.shield(self.ended)

    def time_left(self, seconds: float) -> float:
        """Of so many seconds from its start. None is left once it has ended."""
        return 0 if self.ended.done() else max(0, self._began + seconds - time.monotonic())

    def on_the_loop(self, work: Callable[[], Any]) -> Any:
        with suppress(RuntimeError):
            if asyncio.get_running_loop() is self.loop:
                return work()
        reply: SimpleQueue[Outcome[Any]] = SimpleQueue()
        self._post(copy_context().run, lambda: reply.put(threads.outcome_of(work)))
        while not self.loop.is_closed():
            with suppress(Empty):
                outcome = reply.get(timeout=1)
                break
        else:
            raise RuntimeError("Event loop is closed")
        return outcome()

    def _work(self, work: Callable[[], T]) -> T:
        asyncio._set_running_loop(cast(asyncio.AbstractEventLoop, _LoopStandIn(self)))
        try:
            return work()
        finally:
            asyncio._set_running_loop(None)
            self._pace.was_slow = time.monotonic() - self._began > _QUICK_SECONDS

    def _end(self, outcome: Outcome[T]) -> None:
        self._pace.running -= 1
        self.ended.set_result(outcome)

    def _post(self, job: Callable[..., None], *args: Any) -> None:
        self._posted.put(partial(job, *args))
        if not self._loop_stands:
            with suppress(RuntimeError):  # The loop has closed.
                self.loop.call_soon_threadsafe(self._do_posted)

    def _do_posted(self) -> None:
        while not self._posted.empty():
            self._posted.get()()


class _LoopStandIn:
    """The running loop, to a moved callback. Its methods, such as `create_task`, run on the real one."""

    def __init__(self, moved: _Call[Any]) -> None:
        self.moved = moved

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.moved.loop)

    def __eq__(self, other: object) -> bool:
        return other == self.moved.loop

    def __hash__(self) -> int:
        return hash(self.moved.loop)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.moved.loop, name)
        if not callable(found) or name in ("time", "call_soon_threadsafe"):
            return found
        return lambda *args, **kwargs: self.moved.on_the_loop(partial(found, *args, **kwargs))

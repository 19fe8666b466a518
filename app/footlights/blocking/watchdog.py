"""Notices from a thread when the event loop is blocked, and logs whose code is to blame."""

import asyncio
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile, takewhile
from types import FrameType

from footlights.blocking.reach import is_installed

logger = logging.getLogger("footlights.blocking")

_LOOK_SECONDS = 0.1
_FEWEST_LOOKS = 4
"""Counted in looks, so that nobody is blamed for the time that the whole process was frozen."""
_FEWEST_LOOKS_AT_A_LIBRARY = 30
"""ADK imports some modules when it first needs them, which the author can do nothing about."""
_STILL_BLOCKED_SECONDS = 10
_QUIET_SECONDS = 60
"""One function is reported at most this often."""
_ADVICE = "Nobody else is served meanwhile. Make the slow call with `await asyncio.to_thread(...)`."


@dataclass
class _Stall:
    """One call that the loop has been found in, look after look."""

    frame: FrameType
    since: float
    where: str = ""
    looks: int = 0
    is_announced: bool = False

    @property
    def name(self) -> str:
        return self.frame.f_code.co_qualname

    @property
    def counts(self) -> bool:
        is_library = is_installed(self.frame.f_code.co_filename)
        return self.looks >= (_FEWEST_LOOKS_AT_A_LIBRARY if is_library else _FEWEST_LOOKS)


class Watchdog:
    """Watches the running event loop until it is closed."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._loop_thread = threading.get_ident()
        self._below: set[FrameType] = set()
        """The frames that run the loop itself, such as the author's `main`."""
        self._answered = threading.Event()
        self._asked_at = time.monotonic()
        self._closed = threading.Event()
        self._reported: dict[object, tuple[float, int]] = {}
        """For each function: when it was last reported, and how often it has blocked since."""
        threading.Thread(target=self._watch, name="footlights-watchdog", daemon=True).start()

    @property
    def stuck_seconds(self) -> float:
        """How long the loop has left a callback waiting. It is given ten a second. Any thread may ask."""
        return 0 if self._answered.is_set() else time.monotonic() - self._asked_at

    def close(self) -> None:
        self._closed.set()
        self._answered.set()

    def _answer(self) -> None:
        self._below = self._below or set(_outwards(sys._getframe()))
        self._answered.set()

    def _watch(self) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            while not self._closed.is_set():
                self._asked_at = time.monotonic()
                self._answered.clear()
                self._loop.call_soon_threadsafe(self._answer)
                self._await_answer()

    def _await_answer(self) -> None:
        stall, last_look = None, time.monotonic()
        self._closed.wait(_LOOK_SECONDS)  # Not for the answer, which would wake this thread twice a look.
        while not (self._answered.is_set() or self._closed.is_set() or self._loop.is_closed()):
            frames = self._suspects()
            if stall and stall.frame not in frames:
                self._report(stall)
                stall = None
            if frames:
                stall = stall or _Stall(frames[-1], last_look)
                self._note(stall, frames[0])
            last_look = time.monotonic()
            self._answered.wait(_LOOK_SECONDS)
        if stall:
            self._report(stall)

    def _suspects(self) -> list[FrameType]:
        """The innermost stretch of the author's frames, or if there is none, the innermost frame."""
        innermost = sys._current_frames().get(self._loop_thread)
        frames = list(takewhile(lambda frame: frame not in self._below, _outwards(innermost)))
        from_authors = dropwhile(lambda frame: not _is_authors(frame), frames)
        return list(takewhile(_is_authors, from_authors)) or frames[:1]

    def _note(self, stall: _Stall, innermost: FrameType) -> None:
        stall.looks += 1
        if stall.looks <= _FEWEST_LOOKS:  # A last look may find it past the slow line.
            stall.where = f"{innermost.f_code.co_filename}:{innermost.f_lineno}"
        seconds = time.monotonic() - stall.since
        if seconds > _STILL_BLOCKED_SECONDS and stall.counts and not stall.is_announced:
            stall.is_announced = True  # It may never end.
            message = "%s has blocked the event loop for %.0f s so far, at %s."
            logger.warning(message, stall.name, seconds, stall.where)

    def _report(self, stall: _Stall) -> None:
        if not stall.counts:
            return
        now, code = time.monotonic(), stall.frame.f_code
        last, unreported = self._reported.get(code, (now - _QUIET_SECONDS - 1, 0))
        if now - last < _QUIET_SECONDS and not stall.is_announced:
            self._reported[code] = last, unreported + 1
            return
        self._reported[code] = now, 0
        more = f" Times that it has done so since it was last reported: {unreported}." if unreported else ""
        message = "%s blocked the event loop for %.1f s, at %s.%s %s"
        logger.warning(message, stall.name, now - stall.since, stall.where, more, _ADVICE)


def _outwards(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def _is_authors(frame: FrameType) -> bool:
    return not is_installed(frame.f_code.co_filename)

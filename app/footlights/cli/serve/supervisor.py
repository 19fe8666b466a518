"""Keeps worker processes running on one socket, and starts them afresh when a folder is edited."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TypeAlias

from footlights.tasks.tally import Tally

logger = logging.getLogger(__name__)

Serve: TypeAlias = Callable[[Tally | None, bool, Callable[[], None]], None]
"""A worker's job. It gets its tally, whether it is the first, and what to call once it takes requests."""

_TICK_SECONDS = 0.25
_REPLACE_SECONDS = 1  # So that a worker that cannot start does not spin.
_WATCHED = (".py", ".yaml", ".yml", ".toml", ".json", ".env")
_SPAWN = multiprocessing.get_context("spawn")


class Supervisor:
    """Starts the workers, replaces any that die, and stops them all on a signal."""

    def __init__(self, serve: Serve, count: int, stop_seconds: float, watched: Path | None) -> None:
        """A worker that has not stopped `stop_seconds` after it was asked to is killed."""
        self._serve = serve
        self._count = count
        self._tally = Tally.new(count) if count > 1 else None
        self._stop_seconds = stop_seconds
        self._watched = watched
        self._files = self._scan()
        self._workers: list[_Worker] = []
        self._stopping = False
        self._impatient = False

    def run(self) -> int:
        """Returns the command's exit status."""
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, self._on_signal)
        while not self._stopping:
            try:
                started = self._supervise()
            finally:
                self._stop_workers()
            if not started and not self._watched:
                return 1
            if not started:
                logger.error("The server did not start. Waiting for an edit.")
                while self._wait():
                    pass
        return 128 + signal.SIGINT if self._impatient else 0

    def _supervise(self) -> bool:
        """Until a signal or an edit. The first worker starts alone, so that a fault is reported once."""
        self._workers = [first := self._start(0, first=True)]
        while not first.is_ready():
            if not self._wait():
                return True
            if not first.process.is_alive():
                return False
        self._workers += [self._start(number) for number in range(1, self._count)]
        while self._wait():
            self._workers = [self._replaced(*each) for each in enumerate(self._workers)]
        return True

    def _start(self, number: int, *, first: bool = False) -> "_Worker":
        return _Worker(self._serve, self._tally and self._tally.for_new_worker(number), first=first)

    def _replaced(self, number: int, worker: "_Worker") -> "_Worker":
        process = worker.process
        if process.is_alive() or time.monotonic() - worker.born < _REPLACE_SECONDS:
            return worker
        logger.error("Worker %s ended with status %s. Starting another.", process.pid, process.exitcode)
        return self._start(number)

    def _wait(self) -> bool:
        """Let a moment pass. False if the workers are to stop."""
        time.sleep(_TICK_SECONDS)
        before, self._files = self._files, self._scan()
        if changed := before.items() ^ self._files.items():
            logger.info("%s changed. Restarting.", min(changed)[0])
        return not (changed or self._stopping)

    def _stop_workers(self) -> None:
        processes = [worker.process for worker in self._workers]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + self._stop_seconds
        for process in processes:
            while process.is_alive() and not self._impatient and time.monotonic() < deadline:
                process.join(_TICK_SECONDS)
            process.kill()
            process.join()

    def _on_signal(self, number: int, _: object) -> None:
        self._impatient |= self._stopping and number == signal.SIGINT
        self._stopping = True

    def _scan(self) -> dict[Path, tuple[int, int]]:
        """Polled, because a folder mounted into a container often gives no notifications."""
        # The nearest `.env` may be above the folder.
        found = [parent / ".env" for parent in self._watched.parents] if self._watched else []
        for folder, inner, names in os.walk(self._watched) if self._watched else ():
            inner[:] = [name for name in inner if _holds_sources(Path(folder, name))]
            found += [Path(folder, name) for name in names if name.lower().endswith(_WATCHED)]
        files = {}
        for file in found:
            with suppress(OSError):
                status = file.stat()
                files[file] = (status.st_mtime_ns, status.st_size)
        return files


def _holds_sources(folder: Path) -> bool:
    generated = folder.name.startswith(".") or folder.name in ("__pycache__", "node_modules")
    return not (generated or os.access(folder / "pyvenv.cfg", os.F_OK))


class _Worker:
    """A worker process, and the pipe on which it reports that it is ready."""

    def __init__(self, serve: Serve, tally: Tally | None, *, first: bool) -> None:
        self.born = time.monotonic()
        self._news, report = _SPAWN.Pipe(duplex=False)
        self.process = _SPAWN.Process(target=_work, args=(serve, tally, first, report))
        with report:
            self.process.start()

    def is_ready(self) -> bool:
        try:
            return self._news.poll() and bool(self._news.recv())
        except EOFError:
            return False


def _work(serve: Serve, tally: Tally | None, first: bool, report: Connection) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches every process, and is the supervisor's.
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    serve(tally, first, lambda: report.send(True))


def _stop_with_parent() -> None:
    """If the supervisor is killed, its workers must not keep the port."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

"""Tells at once whether another process on this machine has died, without waiting for its lease."""

from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from footlights.turns import new_id


class Worker:
    """This process. Beside a SQLite file it holds a lock, which the system drops however it ends."""

    def __init__(self, database_file: Path | None) -> None:
        self.id = new_id()
        self._folder = database_file and database_file.with_name(f"{database_file.name}-workers")
        self._lock = None
        if self._folder:
            self._folder.mkdir(exist_ok=True)
            self._lock = FileLock(self._folder / self.id, thread_local=False)
            self._lock.acquire()

    def knows_dead(self, other: str) -> bool:
        if self._folder is None:
            return False
        try:
            with FileLock(self._folder / other, blocking=False):
                pass
        except (Timeout, OSError):
            return False
        with suppress(OSError):
            (self._folder / other).unlink()
        return True

    def close(self) -> None:
        if self._lock:
            self._lock.release()
            self.knows_dead(self.id)

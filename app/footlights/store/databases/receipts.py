"""Tells whether a PostgreSQL commit went through, when its answer was lost.

Each thread has a row, and each of its transactions writes a new serial number there. So the number is stored
if and only if the transaction is, which also holds after a crash or a failover.
"""

import secrets
import threading

from sqlalchemy import Connection, func, select

from footlights.store.databases.libpq import run_script
from footlights.store.schema import receipts


class Receipt(threading.local):
    """The number of this thread's latest write."""

    def __init__(self) -> None:
        self._id = secrets.randbits(62)
        self._serial = 0

    def renew(self) -> None:
        self._serial += 1

    @property
    def script(self) -> str:
        """What a transaction begins with. By its lock, a later attempt finds its session."""
        return (
            f"SELECT pg_advisory_xact_lock({self._id}); "
            f"INSERT INTO {receipts.name} (id, serial, at) "
            f"VALUES ({self._id}, {self._serial}, extract(epoch FROM now()) * 1000) "
            "ON CONFLICT (id) DO UPDATE SET serial = excluded.serial, at = excluded.at"
        )

    def end_earlier_attempt(self, connection: Connection) -> None:
        """The server may not have noticed the cut, and would keep that attempt's rows locked."""
        run_script(
            connection,
            "SET LOCAL ROLE NONE; "  # Only the user who logged in may end its sessions.
            "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 1 "
            f"AND (classid::bigint << 32 | objid::bigint) = {self._id}",
        )

    def was_stored(self, connection: Connection) -> bool:
        """Waits until the earlier attempt has ended, one way or the other."""
        connection.execute(select(func.pg_advisory_xact_lock(self._id)))
        stored: int | None = connection.scalar(select(receipts.c.serial).where(receipts.c.id == self._id))
        return stored == self._serial

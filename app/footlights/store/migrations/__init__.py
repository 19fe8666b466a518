"""Brings a database up to this version's schema."""

from pathlib import Path

from alembic.operations import Operations
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from footlights.errors import ConfigError

VERSION_TABLE = "footlights_version"


def migrate(connection: Connection) -> None:
    """Run in one write transaction, so that processes which start together take turns."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
        connection.execute(select(func.pg_advisory_xact_lock(func.hashtext(VERSION_TABLE))))
    scripts = ScriptDirectory(Path(__file__).parent)
    revisions = list(scripts.walk_revisions())[::-1]
    names = [script.revision for script in revisions]
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    current = context.get_current_revision()
    if current is not None and current not in names:
        raise ConfigError(
            f"The database was written by a newer Footlights (schema {current}; this one knows {names[-1]}). "
            "Upgrade Footlights, or point FOOTLIGHTS_DATABASE_URL at another database."
        )
    due = revisions[names.index(current) + 1 if current else 0 :]
    for script in due:
        # Passed in, because `alembic.op` is one global that two gateways in a process would share.
        script.module.upgrade(Operations(context))
    if due:
        context.stamp(scripts, names[-1])

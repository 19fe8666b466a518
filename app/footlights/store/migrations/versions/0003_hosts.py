"""Heartbeats, the receipts of commits, and room for names that are too long for an index."""

import hashlib

import sqlalchemy as sa
from alembic.operations import Operations

revision = "0003"
down_revision = "0002"

_NAMES = {
    "footlights_answers": "input_id",
    "footlights_shared_state": "key",
    "footlights_artifacts": "name",
    "footlights_deleted_memories": "id",
}


def upgrade(op: Operations) -> None:
    op.create_table(
        "footlights_heartbeats",
        sa.Column("worker", sa.Text(), primary_key=True),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("leases", sa.Text(), nullable=False),
    )
    op.create_table(
        "footlights_receipts",
        sa.Column("id", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("serial", sa.BigInteger(), nullable=False),
        sa.Column("at", sa.BigInteger(), nullable=False),
    )
    for table, column in _NAMES.items():
        op.add_column(table, sa.Column("long_name", sa.Text()))
        _shorten(op.get_bind(), table, column, f', long_name = "{column}"')
    _shorten(op.get_bind(), "footlights_events", "artifact")


def _shorten(connection: sa.Connection, table: str, column: str, also: str = "") -> None:
    """As `store/names.py` did when this was written."""
    query = (
        f'SELECT DISTINCT "{column}" FROM {table} WHERE "{column}" IS NOT NULL AND length("{column}") > 100'
    )
    rename = sa.text(f'UPDATE {table} SET "{column}" = :short{also} WHERE "{column}" = :name')
    for name in connection.scalars(sa.text(query)).all():
        if len(name.encode()) > 400:
            short = f"{name[:80]}\x01#{hashlib.sha256(name.encode()).hexdigest()}"
            connection.execute(rename, {"short": short, "name": name})

"""Blobs, and columns for what is compressed. Rows that are already stored stay as they are."""

import sqlalchemy as sa
from alembic.operations import Operations

revision = "0005"
down_revision = "0004"


def upgrade(op: Operations) -> None:
    op.create_table(
        "footlights_blobs",
        sa.Column("digest", sa.Text(), primary_key=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "footlights_blob_holders",
        sa.Column("digest", sa.Text(), primary_key=True),
        sa.Column("holder", sa.Text(), primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_footlights_blob_holders_holder", "footlights_blob_holders", ["holder"])
    op.add_column("footlights_events", sa.Column("earlier", sa.LargeBinary()))
    op.add_column("footlights_session_events", sa.Column("compressed", sa.LargeBinary()))
    op.add_column("footlights_session_events", sa.Column("writes_state", sa.Boolean()))

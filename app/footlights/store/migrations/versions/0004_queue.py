"""Messages that wait for a busy context, and the `Idempotency-Key`s that are in use."""

import sqlalchemy as sa
from alembic.operations import Operations

revision = "0004"
down_revision = "0003"


def upgrade(op: Operations) -> None:
    op.create_table(
        "footlights_queue",
        sa.Column("context", sa.Text(), nullable=False),
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("turn", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("needs_request", sa.Boolean(), nullable=False),
        sa.Column("holder", sa.Text(), nullable=True),
        sa.Column("worker", sa.Text(), nullable=True),
        sa.Column("held_at", sa.BigInteger(), nullable=False),
        sa.Column("cut_off", sa.Boolean(), nullable=False),
        sa.Column("behind_pause", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("context", "run_id"),
    )
    op.create_table(
        "footlights_idempotency_keys",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("body_digest", sa.Text(), nullable=False),
        sa.Column("context_id", sa.Text(), nullable=False),
        sa.Column("run_id", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("digest"),
    )
    op.create_index(
        "ix_footlights_idempotency_keys_expires_at", "footlights_idempotency_keys", ["expires_at"]
    )

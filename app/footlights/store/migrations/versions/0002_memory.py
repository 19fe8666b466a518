"""ADK's memory, and what its sessions and artifacts need to be listed as ADK lists them."""

import sqlalchemy as sa
from alembic.operations import Operations

revision = "0002"
down_revision = "0001"


def upgrade(op: Operations) -> None:
    op.create_table(
        "footlights_memories",
        sa.Column("serial", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("app", sa.Text(), nullable=False),
        sa.Column("user_id", sa.Text(), nullable=False),
        sa.Column("session_id", sa.Text(), nullable=False),
        sa.Column("data", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("serial"),
        sa.UniqueConstraint("app", "user_id", "session_id", name="footlights_memories_session"),
    )
    op.create_table(
        "footlights_deleted_memories",
        sa.Column("app", sa.Text(), nullable=False),
        sa.Column("user_id", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("app", "user_id", "id"),
    )
    op.add_column("footlights_sessions", sa.Column("created_at", sa.Double(), nullable=True))
    op.execute(
        """
        UPDATE footlights_sessions AS s SET created_at = (
            SELECT c.created_at / 1000.0 FROM footlights_contexts AS c
            WHERE c.pipeline = s.app AND c.user_id = s.user_id AND c.id = s.session_id
        )
        """
    )
    # An event could be appended to a session that had been deleted.
    op.execute(
        """
        DELETE FROM footlights_session_events AS e WHERE NOT EXISTS (
            SELECT 1 FROM footlights_sessions AS s
            WHERE s.app = e.app AND s.user_id = e.user_id AND s.session_id = e.session_id
        )
        """
    )
    # An artifact saved with no session is the user's. If both names are taken, its versions go after.
    op.execute(
        """
        UPDATE footlights_artifacts AS a SET name = 'user:' || a.name, version = a.version + t.taken
        FROM (
            SELECT p.app, p.user_id, p.name, COALESCE(MAX(u.version) + 1, 0) AS taken
            FROM footlights_artifacts AS p LEFT JOIN footlights_artifacts AS u
                ON u.app = p.app AND u.user_id = p.user_id AND u.session_id = ''
                AND u.name = 'user:' || p.name
            WHERE p.session_id = '' AND substr(p.name, 1, 5) <> 'user:'
            GROUP BY p.app, p.user_id, p.name
        ) AS t
        WHERE a.session_id = '' AND a.app = t.app AND a.user_id = t.user_id AND a.name = t.name
        """
    )

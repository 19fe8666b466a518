"""The tables. A change here needs a migration, and a test compares the two."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    text,
)

from footlights.store.names import Name, long_name

metadata = MetaData()

contexts = Table(
    "footlights_contexts",
    metadata,
    Column("key", Text, primary_key=True),
    Column("pipeline", Text, nullable=False),
    Column("user_id", Text, nullable=False),
    Column("id", Text, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    # Claiming, renewing and releasing a lease set this, so it is also the lease's sign of life.
    Column("updated_at", BigInteger, nullable=False, index=True),
    Column("lease", Text),
    Column("worker", Text),
    Column("cancel", Boolean, nullable=False),
    UniqueConstraint("pipeline", "user_id", "id", name="footlights_contexts_address"),
    Index(
        "footlights_contexts_leased",
        "lease",
        sqlite_where=text("lease IS NOT NULL"),
        postgresql_where=text("lease IS NOT NULL"),
    ),
)

# The tokens, with spaces between, of what a living process holds but has not renewed lately.
heartbeats = Table(
    "footlights_heartbeats",
    metadata,
    Column("worker", Text, primary_key=True),
    Column("at", BigInteger, nullable=False),
    Column("leases", Text, nullable=False),
)

# The last transaction that each thread committed to PostgreSQL.
receipts = Table(
    "footlights_receipts",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    Column("serial", BigInteger, nullable=False),
    Column("at", BigInteger, nullable=False),
)

events = Table(
    "footlights_events",
    metadata,
    Column("context", Text, primary_key=True),
    Column("position", BigInteger, primary_key=True),
    Column("task_id", Text, nullable=False),
    Column("at", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("data", Text, nullable=False),
    Column("artifact", Name),
    Column("earlier", LargeBinary),  # The entries just before this one, if they have been folded into it.
    Index(
        "footlights_events_artifact",
        "context",
        "artifact",
        "kind",
        "position",
        sqlite_where=text("artifact IS NOT NULL"),
        postgresql_where=text("artifact IS NOT NULL"),
    ),
)

# `tasks` and `runs` are indexes into `events`, written in the same transactions.
tasks = Table(
    "footlights_tasks",
    metadata,
    Column("id", Text, primary_key=True),
    Column("context", Text, nullable=False),
    Column("position", BigInteger, nullable=False),
    Column("status", Text, nullable=False),
    Column("status_position", BigInteger, nullable=False),
    Column("expires_at", BigInteger),
    Index("footlights_tasks_order", "context", "position"),
    Index(
        "footlights_tasks_expiry",
        "expires_at",
        sqlite_where=text("expires_at IS NOT NULL"),
        postgresql_where=text("expires_at IS NOT NULL"),
    ),
)

runs = Table(
    "footlights_runs",
    metadata,
    Column("context", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("task_id", Text, nullable=False),
    Column("position", BigInteger, nullable=False),
)


# Answers held until all of a task's inputs have one. They may hold secrets, so they are not in the log.
answers = Table(
    "footlights_answers",
    metadata,
    Column("context", Text, primary_key=True),
    Column("input_id", Name, primary_key=True),
    long_name("input_id"),
    Column("value", Text, nullable=False),
)

# Messages that wait for their context to be free.
queue = Table(
    "footlights_queue",
    metadata,
    Column("context", Text, primary_key=True),
    Column("run_id", Text, primary_key=True),
    Column("number", BigInteger, nullable=False),
    Column("turn", Text, nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("needs_request", Boolean, nullable=False),  # A hook gave it values that are never stored.
    Column("holder", Text),
    Column("worker", Text),
    Column("held_at", BigInteger, nullable=False),
    Column("cut_off", Boolean, nullable=False),  # Its request got no answer, so it may be sent again.
    Column("behind_pause", Boolean, nullable=False),  # It is out of line while a task waits for input.
)

idempotency_keys = Table(
    "footlights_idempotency_keys",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("body_digest", Text, nullable=False),
    Column("context_id", Text, nullable=False),
    Column("run_id", Text, nullable=False),
    Column("expires_at", BigInteger, nullable=False, index=True),
)

tickets = Table(
    "footlights_tickets",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("user_id", Text, nullable=False),
    Column("operator", Boolean, nullable=False),
    Column("expires_at", BigInteger, nullable=False, index=True),
)


def _session_key() -> list[Column[str]]:
    return [Column(name, Text, primary_key=True) for name in ("app", "user_id", "session_id")]


sessions = Table(
    "footlights_sessions",
    metadata,
    *_session_key(),
    Column("initial_state", Text, nullable=False),
    Column("created_at", Double),  # In seconds, as ADK's times are.
)

session_events = Table(
    "footlights_session_events",
    metadata,
    Column("serial", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("app", Text, nullable=False),
    Column("user_id", Text, nullable=False),
    Column("session_id", Text, nullable=False),
    Column("data", Text, nullable=False),
    Column("compressed", LargeBinary),  # In place of `data`, which is then empty.
    Column("writes_state", Boolean),  # Unknown for what 0.1.0 stored.
    Index("footlights_session_events_order", "app", "user_id", "session_id", "serial"),
)

# ADK's `user:` keys, and its `app:` keys under an empty user id.
shared_state = Table(
    "footlights_shared_state",
    metadata,
    Column("app", Text, primary_key=True),
    Column("user_id", Text, primary_key=True),
    Column("key", Name, primary_key=True),
    long_name("key"),
    Column("value", Text, nullable=False),
)

artifacts = Table(
    "footlights_artifacts",
    metadata,
    *_session_key(),
    Column("name", Name, primary_key=True),
    long_name("name"),
    Column("version", Integer, primary_key=True),
    Column("details", Text, nullable=False),
    Column("part", LargeBinary, nullable=False),
)

# Files and other big values, which the log, session events and artifacts refer to by digest.
blobs = Table(
    "footlights_blobs",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

blob_holders = Table(
    "footlights_blob_holders",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("holder", Text, primary_key=True, index=True),
    sqlite_with_rowid=False,
)

# What was added to ADK's memory with no session is under an empty session id.
memories = Table(
    "footlights_memories",
    metadata,
    Column("serial", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("app", Text, nullable=False),
    Column("user_id", Text, nullable=False),
    Column("session_id", Text, nullable=False),
    Column("data", Text, nullable=False),
    UniqueConstraint("app", "user_id", "session_id", name="footlights_memories_session"),
)

# These ids are kept so that adding a session again does not bring their memories back.
deleted_memories = Table(
    "footlights_deleted_memories",
    metadata,
    Column("app", Text, primary_key=True),
    Column("user_id", Text, primary_key=True),
    Column("id", Name, primary_key=True),
    long_name("id"),
)

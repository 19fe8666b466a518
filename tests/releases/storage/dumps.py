"""A database as SQL: a schema for each kind of database, and one set of rows for both."""

import asyncio
import re
import sqlite3
import subprocess
from contextlib import closing

import asyncpg

# Rows come with their serial numbers, so each sequence must be moved past them, as `pg_dump` would have it.
_ADVANCE_SEQUENCES = """
DO $$ DECLARE c record; BEGIN
  FOR c IN SELECT table_name t, column_name n FROM information_schema.columns
           WHERE table_schema = current_schema AND (column_default LIKE 'nextval%' OR is_identity = 'YES')
  LOOP EXECUTE format('SELECT setval(pg_get_serial_sequence(%L, %L), max(%I)) FROM %I', c.t, c.n, c.n, c.t);
  END LOOP;
END $$;
"""


def sqlite_schema(path):
    with closing(sqlite3.connect(path)) as database:
        statements = database.execute("SELECT sql FROM sqlite_master WHERE sql IS NOT NULL")
        return "".join(" ".join(sql.split()) + ";\n" for (sql,) in statements)


def postgresql_schema(url):
    server, schema = re.split(r"[?&]search_path=", url)
    command = ["pg_dump", "--schema-only", "--no-owner", "--no-privileges", "--schema", schema, server]
    dump = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    statements = re.findall(
        r"^(?:CREATE|ALTER) (?!SCHEMA)[^;]+;", dump.replace(f"{schema}.", ""), re.MULTILINE
    )
    return "".join(" ".join(sql.split()) + "\n" for sql in statements)


def rows(path):
    statements = []
    with closing(sqlite3.connect(path)) as database:
        for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            _, names, kinds, *_ = zip(*database.execute(f"PRAGMA table_info({table})"), strict=True)
            found = [
                ", ".join(map(_literal, row, kinds)) for row in database.execute(f"SELECT * FROM {table}")
            ]
            if found:
                columns = ", ".join(f'"{name}"' for name in names)
                statements.append(f"INSERT INTO {table} ({columns}) VALUES\n(" + "),\n(".join(found) + ");\n")
    return "".join(statements)


def _literal(value, kind):
    match value:
        case None:
            return "NULL"
        case bytes():
            return f"X'{value.hex()}'"
        case str():
            return "'" + value.replace("'", "''") + "'"
        case _:
            return str(bool(value)).upper() if kind == "BOOLEAN" else str(value)


def restore(release, url, more_sql=""):
    """Make the database at `url` as the release left it. None of today's code has a part in that."""
    kind = "sqlite" if url.startswith("sqlite") else "postgresql"
    sql = "".join((release / name).read_text("utf-8") for name in (f"schema.{kind}.sql", "rows.sql"))
    sql += more_sql
    if kind == "sqlite":
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as database:
            database.executescript(f"BEGIN; {sql} COMMIT;")
    else:
        asyncio.run(_execute(url, re.sub(r", X'(?=[0-9a-f]*'[,)])", r", '\\x", sql) + _ADVANCE_SEQUENCES))


async def _execute(url, script):
    connection = await asyncpg.connect(url)
    try:
        await connection.execute(script)
    finally:
        await connection.close()

"""Statements that every run or token needs, built and compiled once.

SQLite answers these in a few microseconds, and SQLAlchemy takes tens to pass one on and hundreds to build
it. So they go straight to the driver, unless something listens to SQLAlchemy's statements.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

from sqlalchemy import JSON, ColumnElement, Connection, Dialect, Table, bindparam, func, insert, select
from sqlalchemy.sql.expression import Select, UpdateBase

Statement: TypeAlias = Select[*tuple[Any, ...]] | UpdateBase
Values: TypeAlias = Mapping[str, Any]


class Prepared:
    """A statement whose values are `bindparam`s, or the columns that it sets.

    Give a function of the connection for one that differs between the databases.
    """

    def __init__(self, statement: Statement | Callable[[Connection], Statement]) -> None:
        self._build = statement if callable(statement) else lambda _: statement
        self._built: dict[str, Statement] = {}
        self._compiled: dict[tuple[str, ...], _ForSqlite] = {}

    def rows(self, connection: Connection, /, **values: Any) -> Sequence[Sequence[Any]]:
        if direct := self._direct(connection, values):
            return direct.results(_driver(connection).execute(direct.sql, direct.bind(values)).fetchall())
        result = connection.execute(self._statement(connection), values)
        return result.all() if result.returns_rows else []

    def scalar(self, connection: Connection, /, **values: Any) -> Any:
        rows = self.rows(connection, **values)
        return rows[0][0] if rows else None

    def for_each(self, connection: Connection, rows: Sequence[Values]) -> None:
        """There must be at least one row, and all must have the same keys."""
        if direct := self._direct(connection, rows[0]):
            _driver(connection).executemany(direct.sql, map(direct.bind, rows))
        else:
            connection.execute(self._statement(connection), rows)

    def _statement(self, connection: Connection) -> Statement:
        name = connection.dialect.name
        if name not in self._built:
            self._built[name] = self._build(connection)
        return self._built[name]

    def _direct(self, connection: Connection, values: Values) -> "_ForSqlite | None":
        if connection.dialect.name != "sqlite" or connection.dispatch.before_cursor_execute:
            return None
        names = tuple(values)
        if names not in self._compiled:
            self._compiled[names] = _ForSqlite(self._statement(connection), connection.dialect, names)
        return self._compiled[names] if self._compiled[names].is_complete else None


class _ForSqlite:
    """A statement's SQL, and the conversions that its types make on the way in and out."""

    def __init__(self, statement: Statement, dialect: Dialect, names: Sequence[str]) -> None:
        compiled = statement.compile(dialect=dialect, column_keys=list(names))
        self.sql = compiled.string
        self.is_complete = not (compiled.prefetch or compiled.post_compile_params)
        """False if SQLAlchemy has more to do at each execution, such as working out a column's default."""
        binds = [(name, compiled.binds[name]) for name in compiled.positiontup or ()]
        self._names = [name for name, _ in binds]
        self._constants = {name: bind.value for name, bind in binds if not bind.required}
        self._inward = _numbered(
            [bind.type.dialect_impl(dialect).bind_processor(dialect) for _, bind in binds]
        )
        types = [column.type.dialect_impl(dialect) for column in statement.exported_columns]
        self._outward = _numbered([each.result_processor(dialect, None) for each in types])

    def bind(self, values: Values) -> list[Any]:
        values = {**self._constants, **values} if self._constants else values
        return _converted([values[name] for name in self._names], self._inward)

    def results(self, rows: list[Sequence[Any]]) -> list[Sequence[Any]]:
        return [_converted(list(row), self._outward) for row in rows] if self._outward else rows


@cache
def inserting(table: Table) -> Prepared:
    return Prepared(insert(table))


def among(connection: Connection, column: ColumnElement[Any], name: str) -> ColumnElement[bool]:
    """`column IN` the list that is given as `name`. SQLite takes it as JSON, so its SQL never changes."""
    if connection.dialect.name != "sqlite":
        return column.in_(bindparam(name, expanding=True))
    return column.in_(select(func.json_each(bindparam(name, type_=JSON)).table_valued("value").c.value))


def _driver(connection: Connection) -> Any:
    return connection.connection.dbapi_connection


def _numbered(conversions: Sequence[Any]) -> list[tuple[int, Callable[[Any], Any]]]:
    return [(index, convert) for index, convert in enumerate(conversions) if convert]


def _converted(row: list[Any], conversions: list[tuple[int, Callable[[Any], Any]]]) -> list[Any]:
    for index, convert in conversions:
        row[index] = convert(row[index])
    return row

"""Columns for names that a client, a tool or a model chooses, which may hold anything and be of any length.

An entry in a PostgreSQL index holds about 2,700 bytes. A user and a context may take 1,024 each,
so a name that takes more than 400 is indexed by its digest and kept whole beside that.
"""

import hashlib
import re
from typing import Any

from sqlalchemy import Column, ColumnElement, Dialect, Text, TypeDecorator, func

from footlights.text import well_formed

MAX_ID_BYTES = 1024
_INDEXED_BYTES = 400


class _Whole(TypeDecorator[str]):
    """PostgreSQL's text cannot hold NUL, so that is escaped."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and _escaped(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return value and re.sub("\x01([01])", lambda found: chr(int(found[1])), value)


class Name(_Whole):
    """Write and compare it as any text, but read it through `whole`."""

    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if value and _is_long(value):
            name = _escaped(value)
            return (
                f"{name[:80]}\x01#{hashlib.sha256(name.encode()).hexdigest()}"  # No escaped name has \x01#.
            )
        return super().process_bind_param(value, dialect)


def long_name(column: str) -> Column[str]:
    """Fills itself, in each row whose `Name` is too long."""

    def default(context: Any) -> str | None:
        name: str = context.get_current_parameters()[column]
        return name if _is_long(name) else None

    return Column("long_name", _Whole, default=default)


def whole(name: Column[str]) -> ColumnElement[str]:
    return func.coalesce(name.table.c.long_name, name)


def _escaped(name: str) -> str:
    return well_formed(name).translate({0: "\x010", 1: "\x011"})


def _is_long(name: str) -> bool:
    return len(_escaped(name).encode()) > _INDEXED_BYTES

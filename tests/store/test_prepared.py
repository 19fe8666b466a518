"""A prepared statement does what SQLAlchemy would have done with it."""

import pytest
from sqlalchemy import bindparam, create_engine, event, select

from footlights.store import schema
from footlights.store.databases.prepared import Prepared, among, inserting
from footlights.store.names import whole

NAMES = ["plain", "with \0 and \1", "long" * 500]


@pytest.fixture(params=["direct", "listened to"])
def connection(request):
    engine, heard = create_engine("sqlite://"), []
    with engine.connect() as connection:
        schema.metadata.create_all(connection)
        if request.param == "listened to":
            event.listen(connection, "before_cursor_execute", lambda *_: heard.append(True))
        yield connection
    engine.dispose()
    assert bool(heard) == (request.param == "listened to")


def test_types_convert_both_ways_and_defaults_are_worked_out(connection):
    table = schema.answers
    rows = [{"context": "c", "input_id": name, "value": "1"} for name in NAMES]
    inserting(table).for_each(connection, rows)
    named = Prepared(select(whole(table.c.input_id)).where(table.c.input_id == bindparam("name")))
    assert [named.scalar(connection, name=name) for name in [*NAMES, "other"]] == [*NAMES, None]


@pytest.mark.parametrize("wanted", [[], ["a"], ["b", 'it\'s "é"', "none"]])
def test_a_list_may_have_any_length(connection, wanted):
    table, stored = schema.tickets, ["a", "b", 'it\'s "é"']
    rows = [{"digest": each, "user_id": "u", "operator": True, "expires_at": 0} for each in stored]
    inserting(table).for_each(connection, rows)
    query = Prepared(
        lambda on: select(table.c.digest, table.c.operator).where(among(on, table.c.digest, "all"))
    )
    found = query.rows(connection, all=wanted)
    assert {digest for digest, operator in found if operator is True} == {*wanted} & {*stored}

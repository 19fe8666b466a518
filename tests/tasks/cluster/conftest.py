from contextlib import ExitStack

import pytest

from tests.tasks.cluster.servers import NotInstalledError, PostgresServer, RedisServer
from tests.tasks.cluster.support import Gate


def _own(server):
    with ExitStack() as stack:
        try:
            stack.enter_context(server)
        except NotInstalledError as error:
            pytest.skip(str(error))
        yield server


@pytest.fixture(scope="session")
def own_postgres():
    yield from _own(PostgresServer())


@pytest.fixture(scope="module")
def own_redis():
    yield from _own(RedisServer())


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path)

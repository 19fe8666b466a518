import pytest

from tests.tasks.queueing.support import Line


@pytest.fixture
def line(database_url):
    line = Line(database_url)
    with line.pool:
        yield line
        line.go.set()

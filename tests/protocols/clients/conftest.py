from contextlib import closing

import pytest

from tests.protocols.clients.node import Node
from tests.support.browser import browser, page

__all__ = ["browser", "page"]


@pytest.fixture(scope="session")
def node():
    with closing(Node()) as process:
        yield process

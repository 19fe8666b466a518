from contextlib import ExitStack

import pytest

import footlights
from tests.support.servers import running
from tests.support.wire import Client


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/footlights.db"


@pytest.fixture
def serve(database_url):
    """`serve(root, gateway_options, **settings)` serves a root as `main`, and gives a `Client` for it."""
    with ExitStack() as stack:

        def start(root, gateway=None, **settings):
            settings = footlights.Settings(**{"database_url": database_url} | settings)
            origin = stack.enter_context(
                running(footlights.Gateway({"main": root}, settings=settings, **gateway or {}))
            )
            return stack.enter_context(Client(origin))

        yield start

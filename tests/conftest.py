import gc
import os
import shutil
from contextlib import ExitStack

import pytest

import footlights
from tests.support import services
from tests.support.servers import running
from tests.support.wire import Client


def pytest_xdist_auto_num_workers():
    """One more than there are cores, because tests spend a good part of their time waiting for servers."""
    return (os.cpu_count() or 1) + 1


def pytest_collection_finish():
    """All that was imported lives to the end, and each full collection would walk through it again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A lone surrogate in a captured log would crash the xdist worker that sends it."""
    report = yield
    report.sections = [(name, text.encode(errors="replace").decode()) for name, text in report.sections]
    return report


@pytest.fixture(params=["sqlite", "postgresql"])
def each_database(request):
    """Use this fixture to run a test on both databases."""
    return request.param


@pytest.fixture
def database_url(request, tmp_path):
    """SQLite, unless the test uses `each_database` or FOOTLIGHTS_TEST_ON is `postgresql`."""
    both = "each_database" in request.fixturenames
    kind = request.getfixturevalue("each_database") if both else os.environ.get("FOOTLIGHTS_TEST_ON")
    return (
        request.getfixturevalue("postgres_url")
        if kind == "postgresql"
        else f"sqlite:///{tmp_path}/footlights.db"
    )


@pytest.fixture
def postgres_url():
    with services.empty_postgres() as url:
        yield url


@pytest.fixture
def redis_url():
    return services.redis()


@pytest.fixture(scope="session")
def migrated_sqlite(tmp_path_factory):
    """An empty database. Copying it is quicker than running the migrations for each test."""
    path = tmp_path_factory.mktemp("migrated") / "footlights.db"
    with running(footlights.Gateway({}, settings=footlights.Settings(database_url=f"sqlite:///{path}"))):
        pass
    return path


@pytest.fixture
def serve(database_url, migrated_sqlite, tmp_path):
    """`serve(root, gateway_options, **settings)` serves a root as `main`, and gives a `Client` for it."""
    file = tmp_path / "footlights.db"
    with ExitStack() as stack:

        def start(root, gateway=None, **settings):
            settings = footlights.Settings(**{"database_url": database_url} | settings)
            if settings.database_url == f"sqlite:///{file}" and not file.exists():
                shutil.copy(migrated_sqlite, file)
            origin = stack.enter_context(
                running(footlights.Gateway({"main": root}, settings=settings, **gateway or {}))
            )
            return stack.enter_context(Client(origin))

        yield start

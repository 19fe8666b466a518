import pytest

from footlights import Settings
from footlights.store.service import Store


@pytest.fixture
async def open_log(database_url):
    logs = []

    async def make(**settings):
        logs.append(await Store.open(Settings(**{"database_url": database_url} | settings)))
        return logs[-1]

    yield make
    for log in logs:
        await log.close()

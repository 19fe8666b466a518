import asyncio
import inspect
from contextlib import ExitStack

import pytest

from footlights.client import AsyncClient, AsyncTask, Client


class Blocking:
    """An async client or task behind the sync one's interface, so that each test runs against both."""

    def __init__(self, inner, runner):
        self._inner, self._runner = inner, runner

    def __getattr__(self, name):
        found = getattr(self._inner, name)
        return (lambda *args, **kw: self._settled(found(*args, **kw))) if callable(found) else found

    def __iter__(self):
        return self._settled(aiter(self._inner))

    def _settled(self, value):
        if inspect.iscoroutine(value):
            value = self._runner.run(value)
        if inspect.isasyncgen(value):
            return self._drained(value)
        return Blocking(value, self._runner) if isinstance(value, AsyncTask) else value

    def _drained(self, values):
        async def step():
            return await anext(values, None)

        while (value := self._runner.run(step())) is not None:
            yield value


@pytest.fixture(params=["sync", "async"])
def connect(request):
    """`connect(server_or_relay, **options)` gives a client."""
    with asyncio.Runner() as runner, ExitStack() as stack:

        def make(to, **options):
            url = getattr(to, "url", None) or str(to.base_url)
            if request.param == "sync":
                return stack.enter_context(Client(url, trust_env=False, **options))
            client = Blocking(AsyncClient(url, trust_env=False, **options), runner)
            stack.callback(client.close)
            return client

        yield make

"""The client for asyncio."""

import asyncio
import inspect
from collections.abc import AsyncGenerator, AsyncIterator
from typing import Any, Self, assert_never

import httpx

from footlights.client.link import Link
from footlights.client.session import Input, Session, TaskState, Tools, answer_body, http_options
from footlights.client.steps import Give, Read, Run, Send, Sleep, Steps, giving
from footlights.protocols.looopy.models import Event


class AsyncClient:
    """`Client` for asyncio, with the same options. Its tools may be async too."""

    def __init__(
        self,
        url: str,
        *,
        api_key: str | None = None,
        tools: Tools = (),
        reconnect_seconds: float = 60,
        **options: Any,
    ) -> None:
        self._http = httpx.AsyncClient(**http_options(url, api_key, options))
        self._session = Session(Link(self._http, reconnect_seconds), tools)

    async def send(self, text: str, *, context_id: str | None = None) -> "AsyncTask":
        """Start a task, in a new conversation unless one is named. It runs whether or not you read it."""
        return AsyncTask(self, await self._result(self._session.send(text, context_id)))

    async def task(self, task_id: str, *, after: str | None = None) -> "AsyncTask":
        """A task as it is now. Its events are read from the start, or `after` a `last_event_id`."""
        return AsyncTask(self, await self._result(self._session.summary(task_id)), after)

    def follow(
        self, context_id: str, *, after: str | None = None, **query: Any
    ) -> AsyncGenerator[Event, None]:
        """Every event of a conversation, past and future. Keywords are the server's filters."""
        return self._values(self._session.follow(context_id, after, query))

    def download(self, context_id: str, artifact_id: str, **query: Any) -> AsyncGenerator[bytes, None]:
        """An artifact's content, a chunk at a time."""
        return self._values(self._session.download(context_id, artifact_id, query))

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _result(self, steps: Steps[Any]) -> Any:
        [result] = [value async for value in self._values(giving(steps))]
        return result

    async def _values(self, steps: Steps[None]) -> AsyncGenerator[Any, None]:
        response: httpx.Response | None = None
        chunks: AsyncIterator[bytes] | None = None
        result: Any = None
        error: Exception | None = None
        try:
            while True:
                try:
                    step = steps.throw(error) if error else steps.send(result)
                except StopIteration:
                    return
                result = error = None
                try:
                    match step:
                        case Give(value):
                            yield value
                        case Read():
                            result = await anext(chunks, b"") if chunks else b""
                        case Send(request, stream):
                            if response:
                                await response.aclose()
                            result = response = await self._http.send(request, stream=stream)
                            if not response.is_success:
                                await response.aread()
                            chunks = response.aiter_bytes()
                        case Sleep(seconds):
                            await asyncio.sleep(seconds)
                        case Run(tool, arguments):
                            # In a thread, since it may block. An async tool only makes its coroutine there.
                            result = await asyncio.to_thread(tool.run, **arguments)
                            result = await result if inspect.isawaitable(result) else result
                        case _:
                            assert_never(step)
                except Exception as caught:  # noqa: BLE001 - the steps decide what it means.
                    error = caught
        finally:
            if response:
                await response.aclose()


class AsyncTask(TaskState):
    """One turn. Iterate it for the events that you have not had yet, until it ends or waits."""

    def __init__(self, client: AsyncClient, summary: Any, after: str | None = None) -> None:
        super().__init__(summary, after)
        self._client = client
        self._session = client._session

    def __aiter__(self) -> AsyncIterator[Event]:
        return self.events()

    def events(self, **query: Any) -> AsyncGenerator[Event, None]:
        """As iterating does. Keywords are the server's filters."""
        return self._client._values(self._session.events(self, query))

    async def wait(self) -> Self:
        """Skip to where it ends or waits. Raises `TaskFailedError` if it fails."""
        async for _ in self:
            pass
        self._outcome()
        return self

    async def answer(
        self, to: Input | str, value: Any = None, *, cancelled: bool = False, error: str | None = None
    ) -> Self:
        """Answer one of `inputs`. Iterate again for what follows."""
        await self._client._result(self._session.answer(self, to, answer_body(value, cancelled, error)))
        return self

    async def cancel(self) -> Self:
        """Stop it. Raises `ConflictError` if it has already completed or failed."""
        await self._client._result(self._session.cancel(self))
        return self

    async def retry(self) -> "AsyncTask":
        """A new task, which goes on from the node where this one failed."""
        return AsyncTask(self._client, await self._client._result(self._session.retry(self)))

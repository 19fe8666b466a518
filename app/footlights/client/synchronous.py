"""The client for ordinary code."""

import inspect
import time
from collections.abc import Generator, Iterator
from typing import Any, Self, assert_never

import httpx

from footlights.client.errors import ClientError
from footlights.client.link import Link
from footlights.client.session import Input, Session, TaskState, Tools, answer_body, http_options
from footlights.client.steps import Give, Read, Run, Send, Sleep, Steps, giving
from footlights.protocols.looopy.models import Event


class Client:
    """Talks to the pipeline at `url`, such as `http://localhost:8000/pipelines/travel`.

    `tools` are offered with each message, and run here when they are called. A server that goes away is
    tried for `reconnect_seconds`. Other options are those of `httpx.Client`.
    """

    def __init__(
        self,
        url: str,
        *,
        api_key: str | None = None,
        tools: Tools = (),
        reconnect_seconds: float = 60,
        **options: Any,
    ) -> None:
        self._http = httpx.Client(**http_options(url, api_key, options))
        self._session = Session(Link(self._http, reconnect_seconds), tools)
        for tool in self._session.tools.values():
            if inspect.iscoroutinefunction(tool.run):
                raise ClientError(f"The tool {tool.name} is async, so it needs an AsyncClient.")

    def send(self, text: str, *, context_id: str | None = None) -> "Task":
        """Start a task, in a new conversation unless one is named. It runs whether or not you read it."""
        return Task(self, self._result(self._session.send(text, context_id)))

    def task(self, task_id: str, *, after: str | None = None) -> "Task":
        """A task as it is now. Its events are read from the start, or `after` a `last_event_id`."""
        return Task(self, self._result(self._session.summary(task_id)), after)

    def follow(
        self, context_id: str, *, after: str | None = None, **query: Any
    ) -> Generator[Event, None, None]:
        """Every event of a conversation, past and future. Keywords are the server's filters."""
        return self._values(self._session.follow(context_id, after, query))

    def download(self, context_id: str, artifact_id: str, **query: Any) -> Generator[bytes, None, None]:
        """An artifact's content, a chunk at a time."""
        return self._values(self._session.download(context_id, artifact_id, query))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _result(self, steps: Steps[Any]) -> Any:
        [result] = self._values(giving(steps))
        return result

    def _values(self, steps: Steps[None]) -> Generator[Any, None, None]:
        response: httpx.Response | None = None
        chunks: Iterator[bytes] = iter(())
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
                            result = next(chunks, b"")
                        case Send(request, stream):
                            if response:
                                response.close()
                            result = response = self._http.send(request, stream=stream)
                            if not response.is_success:
                                response.read()
                            chunks = response.iter_bytes()
                        case Sleep(seconds):
                            time.sleep(seconds)
                        case Run(tool, arguments):
                            result = tool.run(**arguments)
                        case _:
                            assert_never(step)
                except Exception as caught:  # noqa: BLE001 - the steps decide what it means.
                    error = caught
        finally:
            if response:
                response.close()


class Task(TaskState):
    """One turn. Iterate it for the events that you have not had yet, until it ends or waits."""

    def __init__(self, client: Client, summary: Any, after: str | None = None) -> None:
        super().__init__(summary, after)
        self._client = client
        self._session = client._session

    def __iter__(self) -> Iterator[Event]:
        return self.events()

    def events(self, **query: Any) -> Generator[Event, None, None]:
        """As iterating does. Keywords are the server's filters."""
        return self._client._values(self._session.events(self, query))

    def wait(self) -> Self:
        """Skip to where it ends or waits. Raises `TaskFailedError` if it fails."""
        for _ in self:
            pass
        self._outcome()
        return self

    def answer(
        self, to: Input | str, value: Any = None, *, cancelled: bool = False, error: str | None = None
    ) -> Self:
        """Answer one of `inputs`. Iterate again for what follows."""
        self._client._result(self._session.answer(self, to, answer_body(value, cancelled, error)))
        return self

    def cancel(self) -> Self:
        """Stop it. Raises `ConflictError` if it has already completed or failed."""
        self._client._result(self._session.cancel(self))
        return self

    def retry(self) -> "Task":
        """A new task, which goes on from the node where this one failed."""
        return Task(self._client, self._client._result(self._session.retry(self)))


def pipeline_names(root: str, api_key: str | None) -> list[str]:
    """What the server at this URL serves."""
    with Client(root, api_key=api_key) as server:
        names: list[str] = server._result(server._session.pipelines())
    return names

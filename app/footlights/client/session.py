"""What the sync and async clients share: their options, a task's state, and what each method does."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias
from uuid import uuid4

import httpx
from pydantic_core import to_jsonable_python

from footlights.client.errors import ClientError, ProtocolError, TaskFailedError
from footlights.client.link import Cursor, Link, path
from footlights.client.steps import Run, Steps
from footlights.client.tools import Tool
from footlights.protocols.looopy import models
from footlights.protocols.looopy.models import AuthRequired, Event, InputRequired

Input: TypeAlias = InputRequired | AuthRequired
Tools: TypeAlias = Iterable[Tool | Callable[..., Any]]
Query: TypeAlias = Mapping[str, Any]

_ENDED = ("completed", "failed", "canceled")


def http_options(url: str, api_key: str | None, options: dict[str, Any]) -> dict[str, Any]:
    try:
        base = httpx.URL(url.strip())
    except httpx.InvalidURL:
        base = httpx.URL()
    if base.scheme not in ("http", "https") or not base.host or base.query:
        raise ClientError(f"{url!r} is not a pipeline's URL, such as http://localhost:8000/pipelines/travel.")
    headers = httpx.Headers(options.get("headers"))
    if key := (api_key or "").strip():
        if not (key.isascii() and key.isprintable()):
            raise ClientError("An API key can hold only printable ASCII.")
        headers["Authorization"] = f"Bearer {key}"
    defaults = {
        # The server pings an idle stream every 15 seconds, so a longer silence is a dead connection.
        "timeout": httpx.Timeout(60, connect=10),
        # Less than uvicorn's five seconds, or a message could be written to a connection as it closes.
        "limits": httpx.Limits(max_connections=None, keepalive_expiry=2),
    }
    return defaults | options | {"base_url": base, "headers": headers}


class TaskState(Cursor):
    """A task as the client last heard of it."""

    def __init__(self, summary: Any, last_event_id: str | None = None) -> None:
        super().__init__(last_event_id)
        self._inputs: dict[str, Input] = {}
        self._tool_answers: dict[str, Any] = {}
        self._take(summary)

    @property
    def inputs(self) -> list[Input]:
        """What it is waiting for."""
        return [] if self.ended else list(self._inputs.values())

    @property
    def ended(self) -> bool:
        return self.status in _ENDED

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id} {self.status}>"

    def _take(self, summary: Any) -> None:
        try:
            self.id: str = summary["taskId"]
            self.context_id: str = summary["contextId"]
            self.status: models.Status = summary["status"]
            self.content: str = summary.get("content", "")
            self.error = _failure(summary["error"]) if "error" in summary else None
            inputs = list(map(models.parse_event, summary.get("inputs", ())))
        except (KeyError, TypeError, ValueError) as error:
            raise ProtocolError("The server's reply does not describe a task.") from error
        self._inputs = {each.input_id: each for each in inputs if isinstance(each, Input)}

    def _note(self, event: Event) -> None:
        if event.task_id != self.id:
            return
        match event:
            case InputRequired() | AuthRequired():
                self._inputs[event.input_id] = event
            case models.InputReceived() | models.AuthCompleted():
                self._inputs.pop(event.input_id, None)
            case models.TaskComplete():
                self.status, self.content = "completed", event.content or ""
            case models.TaskStatus():
                self.status = event.status
                if event.status == "failed":
                    self.error = _failure({"message": event.message, **event.metadata})

    def _outcome(self) -> None:
        if self.error:
            raise self.error


def _failure(error: dict[str, Any]) -> TaskFailedError:
    message = error.get("message") or "The task failed."
    return TaskFailedError(
        message, error.get("code", ""), bool(error.get("retryable")), error.get("errorId", "")
    )


def answer_body(value: Any, cancelled: bool, error: str | None) -> dict[str, Any]:
    if cancelled:
        return {"cancelled": True}
    return {"error": error} if error else {"value": _json(value)}


def _json(value: Any) -> Any:
    return to_jsonable_python(value, inf_nan_mode="null")


class Session:
    """The logic of each client method, written as steps for either client to carry out."""

    def __init__(self, link: Link, tools: Tools) -> None:
        self._link = link
        given = [each if isinstance(each, Tool) else Tool.of(each) for each in tools]
        self.tools = {tool.name: tool for tool in given}
        if len(self.tools) < len(given):
            raise ClientError("Two tools have the same name.")

    def send(self, text: str, context_id: str | None) -> Steps[Any]:
        # The client picks the context's id, so that it can find the conversation if the reply is lost.
        # Starting and streaming are separate requests, so a broken stream never resends the message.
        context_id = context_id or uuid4().hex
        body = {"contextId": context_id, "message": {"role": "user", "content": text}}
        offer = {"tools": [tool.offer for tool in self.tools.values()]} if self.tools else {}
        return self._link.ask("POST", "tasks", body | offer, starts_in=context_id, key=uuid4().hex)

    def pipelines(self) -> Steps[list[str]]:
        listed = yield from self._link.ask("GET", "pipelines")
        try:
            return [str(each["name"]) for each in listed]
        except (KeyError, TypeError):
            raise ProtocolError("The server's reply is not a list of pipelines.") from None

    def summary(self, task_id: str) -> Steps[Any]:
        return self._link.ask("GET", path("tasks", task_id))

    def retry(self, task: TaskState) -> Steps[Any]:
        return self._link.ask("POST", path("tasks", task.id, "retry"), starts_in=task.context_id)

    def cancel(self, task: TaskState) -> Steps[None]:
        task._take((yield from self._link.ask("POST", path("tasks", task.id, "cancel"))))

    def answer(self, task: TaskState, to: Input | str, body: Any) -> Steps[None]:
        input_id = to if isinstance(to, str) else to.input_id
        # Safe to send again, because the server ignores a repeat.
        yield from self._link.ask("POST", path("tasks", task.id, "inputs", input_id), body)
        task._inputs.pop(input_id, None)
        if not task._inputs and not task.ended:
            task.status = "working"

    def events(self, task: TaskState, query: Query) -> Steps[None]:
        """Until the task ends, or waits for something other than the client's tools."""
        while True:
            yield from self._until_still(task, query)
            calls = [(each, tool) for each in task.inputs if (tool := self._tool_for(each))]
            if not calls:
                return
            for wanted, tool in calls:
                # Kept, so that the tool does not run again if its answer cannot be delivered just now.
                if wanted.input_id not in task._tool_answers:
                    task._tool_answers[wanted.input_id] = yield from _run(tool, wanted)
                yield from self.answer(task, wanted, task._tool_answers[wanted.input_id])
                del task._tool_answers[wanted.input_id]

    def follow(self, context_id: str, after: str | None, query: Query) -> Steps[None]:
        url, cursor, patience = path("contexts", context_id, "stream"), Cursor(after), self._link.patience()
        while True:
            yield from self._link.events(url, query, cursor, lambda _: None, patience)
            yield from patience.wait(self._link.unreachable("the stream keeps ending"))

    def download(self, context_id: str, artifact_id: str, query: Query) -> Steps[None]:
        return self._link.download(path("contexts", context_id, "artifacts", artifact_id), query)

    def _until_still(self, task: TaskState, query: Query) -> Steps[None]:
        url, patience = path("tasks", task.id, "stream"), self._link.patience()
        closing = False

        def note(event: Event) -> None:
            nonlocal closing
            task._note(event)
            outcome = isinstance(event, models.TaskStatus | models.TaskComplete) and event.task_id == task.id
            closing = outcome and task.status != "working"

        while True:
            status = yield from self._link.events(url, query, task, note, patience)
            # Trust a wait only on a whole, unfiltered stream. Otherwise it may be old, or lack its inputs.
            if closing and (task.ended or (status and not query)):
                return
            if status == 204:
                task._take((yield from self.summary(task.id)))
                if task.status != "working":
                    return
            yield from patience.wait(self._link.unreachable("the stream keeps ending"))

    def _tool_for(self, wanted: Input) -> Tool | None:
        if isinstance(wanted, InputRequired) and wanted.input_type == "tool-execution":
            return self.tools.get(wanted.metadata["toolCall"]["function"]["name"])
        return None


def _run(tool: Tool, wanted: Input) -> Steps[Any]:
    try:
        arguments = json.loads(wanted.metadata["toolCall"]["function"]["arguments"]) or {}
        return {"value": _json((yield Run(tool, arguments)))}
    except Exception as error:  # noqa: BLE001 - the model is told, and may try something else.
        return {"error": f"{type(error).__name__}: {error}"}

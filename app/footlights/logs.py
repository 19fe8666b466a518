"""The ids that go with a log line. They follow a task into all that it calls, ADK and tools included."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from footlights.turns import Address

_ids: ContextVar[dict[str, str]] = ContextVar("log_ids")


def current_ids() -> dict[str, str]:
    """`pipeline`, `context_id` and `task_id` inside a task, and nothing outside one."""
    return dict(_ids.get({}))


@contextmanager
def about(address: Address, task_id: str | None = None) -> Iterator[None]:
    ids = {"pipeline": address.pipeline, "context_id": address.context_id}
    token = _ids.set(ids | {"task_id": task_id} if task_id else ids)
    try:
        yield
    finally:
        _ids.reset(token)


def name_task(task_id: str) -> None:
    """Add the task's id once the run knows it. The first id stays, even if the run ends an older task."""
    _ids.get({}).setdefault("task_id", task_id)

"""Filters on a Looopy stream. They keep or drop whole frames, so ids and resuming are unaffected."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

from footlights.errors import RequestError
from footlights.events import Json, ThoughtType, Verbosity
from footlights.text import choose, keyword, suggest

_Kind: TypeAlias = Literal[
    "task_created", "task_status", "task_complete", "subtask_created", "content_delta", "content_complete",
    "tool_start", "tool_progress", "tool_complete", "input_required", "input_received", "auth_required",
    "auth_completed", "file_write", "data_write", "dataset_write", "thought_stream", "state_delta", "custom",
    "internal:llm_call", "internal:checkpoint", "internal:thought_process", "context_rewound",
]  # fmt: skip
_TRANSIENT = re.compile(r"data_(agent|tool|condition|loop|foreach|start)_node_\w+")
_NAMES = {
    "kind": "kind",
    "task": "taskId",
    "taskid": "taskId",
    "thoughttype": "thoughtType",
    "verbosity": "verbosity",
}
_NOT_FILTERS = ("view", "internal", "ticket", "lastEventId")


@dataclass(frozen=True)
class Filters:
    wanted: dict[str, set[str]]
    """By the field of a frame, the values that let it through."""

    @classmethod
    def parse(cls, query: Iterable[tuple[str, str]]) -> Self:
        wanted: dict[str, set[str]] = {}
        for name, values in query:
            if name in _NOT_FILTERS:
                continue
            field = _NAMES.get(keyword(name).replace("_", "").removesuffix("s"))
            if field is None:
                known = ["kind", "taskId", "thoughtType", "verbosity", *_NOT_FILTERS]
                raise _refuse(f"There is no filter {name[:80]!r}. {suggest(name[:80], known)}")
            wanted.setdefault(field, set()).update(_value(field, value[:256]) for value in values.split(","))
        return cls(wanted)

    @property
    def asks_for_internal(self) -> bool:
        return any(kind.startswith("internal:") for kind in self.wanted.get("kind", ()))

    def __call__(self, frame: Json) -> bool:
        """Only thoughts have a type and a verbosity, so those two filters let all else through."""
        return all(frame[field] in values for field, values in self.wanted.items() if field in frame)


def _value(field: str, word: str) -> str:
    if field == "taskId":
        return word.strip()
    if field == "kind" and _TRANSIENT.fullmatch(keyword(word)):
        return keyword(word).replace("_", "-")
    choices: Any = {"kind": _Kind, "thoughtType": ThoughtType, "verbosity": Verbosity}[field]
    try:
        return str(choose(word, choices)).replace("_", "-")
    except ValueError as error:
        raise _refuse(f"{field}: {error}".replace("_", "-")) from None


def _refuse(detail: str) -> RequestError:
    return RequestError(422, "invalid_filter", detail)

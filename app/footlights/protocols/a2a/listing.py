"""The parameters of `ListTasks`, and the token that leads from one page to the next."""

import re
from typing import Annotated, Any

from pydantic import AwareDatetime, BeforeValidator, Field, NonNegativeInt

from footlights.protocols.base import Body, invalid
from footlights.text import suggest
from footlights.turns import TaskFilter

_STATES = (
    "UNSPECIFIED", "SUBMITTED", "WORKING", "COMPLETED", "FAILED",
    "CANCELED", "INPUT_REQUIRED", "REJECTED", "AUTH_REQUIRED",
)  # fmt: skip
"""In the order of their numbers, which protobuf's JSON also allows."""


def _state(given: Any) -> str:
    if type(given) is int and 0 <= given < len(_STATES):
        return _STATES[given]
    word = str(given or "unspecified").strip().upper().removeprefix("TASK_STATE_")
    if word not in _STATES:
        raise ValueError(f"there is no state {word[:40]!r}. {suggest(word[:40], _STATES)}")
    return word


class ListParams(Body):
    context_id: str | None = None
    status: Annotated[str, BeforeValidator(_state)] = "UNSPECIFIED"
    page_size: Annotated[int, Field(ge=1, le=100)] = 50
    page_token: str | None = None
    history_length: NonNegativeInt | None = None
    status_timestamp_after: AwareDatetime | None = None
    include_artifacts: bool = False

    def filter(self, context_id: str | None) -> TaskFilter:
        since = round(self.status_timestamp_after.timestamp() * 1000) if self.status_timestamp_after else 0
        if self.status in ("INPUT_REQUIRED", "AUTH_REQUIRED"):
            return TaskFilter(context_id, "waiting", since, for_sign_in=self.status == "AUTH_REQUIRED")
        # No task of ours is ever submitted or rejected, so those two match nothing.
        return TaskFilter(context_id, None if self.status == "UNSPECIFIED" else self.status.lower(), since)

    def after(self) -> tuple[int, str] | None:
        """The time and id of the last task on the page before."""
        if not self.page_token:
            return None
        if found := re.fullmatch(r"([0-9]{1,15})-([0-9a-f]{32})", self.page_token):
            return int(found[1]), found[2]
        raise invalid("pageToken: give the nextPageToken of the page before.")


def page_token(changed_at: int, task_id: str) -> str:
    return f"{changed_at}-{task_id}"

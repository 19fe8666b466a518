"""Passes frames through the user's `on_frame` hook."""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import BaseModel

from footlights.events import Json
from footlights.hook_calls import call_for_many
from footlights.hooks import Scope
from footlights.text import json_safe


async def edited(hook: Callable[[Scope, Json], Any], scope: Scope, frame: Json) -> list[Json]:
    # `json_safe` also copies, so that a hook cannot change what other readers get.
    wanted = "a frame (a dict whose `kind`, if it has one, is a line of text)"
    made = await call_for_many("on_frame", hook, scope, json_safe(frame), fits=_is_frame, wanted=wanted)
    return [json_safe(_fields(each)) for each in made]


def counterpart(frame: Json, made: list[Json]) -> Json | None:
    """Where only one frame can be sent: the first that is of the original's type, or else the first."""
    alike = (each for each in made if all(each.get(key) == frame.get(key) for key in ("type", "kind")))
    return next(alike, made[0] if made else None)


def _fields(frame: object) -> object:
    """An event of the `ag_ui` package is sent as that package would send it."""
    return frame.model_dump(by_alias=True, exclude_none=True) if isinstance(frame, BaseModel) else frame


def _is_frame(value: object) -> bool:
    if isinstance(value, BaseModel):
        return hasattr(value, "type")
    kind = value.get("kind", "") if isinstance(value, Mapping) else None
    return isinstance(kind, str) and kind.isprintable()  # It is written as the SSE event's name.

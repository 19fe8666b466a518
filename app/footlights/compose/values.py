"""Reads the values that models write, which are rarely tidy."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

_FENCE = re.compile(r"\A\s*```\w*[^\S\n]*\n(.*?)```\s*\Z", re.DOTALL)
_DRESSING = " \t\r\n\u00a0\ufeff\"'`*\u201c\u201d\u2018\u2019"


def look_up(state: Mapping[str, Any], key: str) -> Any:
    """The value at `key`, or at `key.field.field` inside it. `None` if there is none."""
    if key in state:
        return state[key]
    first, *fields = key.split(".")
    value = state.get(first)
    for field in fields:
        value = value.model_dump() if isinstance(value, BaseModel) else parsed(value)
        value = value.get(field) if isinstance(value, Mapping) else None
    return value


def same(found: object, wanted: object) -> bool:
    found, wanted = getattr(found, "value", found), getattr(wanted, "value", wanted)  # Enums.
    if found is None or wanted is None:
        return found is wanted
    if not isinstance(wanted, str) and (target := number(wanted)) is not None:
        return number(found) == target
    return found == wanted or bare(str(found)).casefold() == bare(str(wanted)).casefold()


def number(value: object) -> float | None:
    if isinstance(value, bool):
        return None
    try:
        result = float(bare(str(value)))
    except ValueError:
        return None
    return None if math.isnan(result) else result


def as_list(value: object) -> list[Any] | None:
    value = parsed(value)
    return list(value) if isinstance(value, list | tuple) else None


def parsed(value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        return json.loads(_FENCE.sub(r"\1", value))
    except (ValueError, RecursionError):
        return value


def bare(text: str) -> str:
    return " ".join(_FENCE.sub(r"\1", text).lstrip(_DRESSING).rstrip(_DRESSING + ".!").split())

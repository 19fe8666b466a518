"""Applies a client's JSON Patch, which a few `copy` operations could make astronomically large."""

import copy
from typing import Any

import jsonpatch
from jsonpointer import JsonPointerException, resolve_pointer
from pydantic_core import to_json

from footlights.errors import LimitError, RequestError
from footlights.events import Json
from footlights.settings import Settings
from footlights.tasks import limits


def patched(state: Json, patch: list[Json], settings: Settings) -> Json:
    if len(patch) > settings.max_patch_operations:
        raise _too_large(f"A patch may have at most {settings.max_patch_operations} operations.")
    try:
        after = _apply(copy.deepcopy(state), patch, settings)
    except jsonpatch.JsonPatchTestFailed:
        raise RequestError(409, "patch_test_failed", "A `test` in the patch does not hold.") from None
    except (jsonpatch.JsonPatchException, JsonPointerException, TypeError, LookupError, ValueError) as error:
        raise RequestError(422, "invalid_patch", f"The patch cannot be applied: {str(error)[:200]}") from None
    except RecursionError:
        raise limits.too_deep(settings) from None
    if not isinstance(after, dict):
        raise RequestError(422, "invalid_patch", "The state must stay an object.")
    limits.check_depth(after, settings)
    limits.check_state(after, settings)
    return after


def _apply(document: Any, patch: list[Json], settings: Settings) -> Any:
    copied = 0
    for operation in patch:
        if operation.get("op") == "copy" and isinstance(operation.get("from"), str):
            source = resolve_pointer(document, operation["from"])
            limits.check_depth(source, settings)
            copied += len(to_json(source))
            if copied > settings.max_state_bytes:
                raise _too_large(f"A patch may copy at most {settings.max_state_bytes} bytes.")
        document = jsonpatch.apply_patch(document, [operation], in_place=True)
    return document


def _too_large(detail: str) -> LimitError:
    return LimitError(413, "patch_too_large", detail)

"""Reads a request's JSON, whatever its encoding or declared type."""

from collections.abc import Collection
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from footlights.blocking.large import LARGE_BYTES, aside_if
from footlights.errors import LimitError, RequestError
from footlights.server.json_slices import SLICE, Path, parse
from footlights.server.problems import invalid_fields
from footlights.settings import Settings
from footlights.tasks import limits
from footlights.text import decode

M = TypeVar("M", bound=BaseModel)

_LARGE = "footlights.large_body"


async def read_json(request: Request, settings: Settings, states: Collection[Path] = ()) -> Any:
    """`states` says where the body holds state, so that too much of it is refused before it is all parsed."""
    data = await _read(request, settings.max_body_bytes)
    request.scope[_LARGE] = len(data) > LARGE_BYTES
    return await aside_if(had_large_body(request), _parse, data, settings, states)


def had_large_body(request: Request) -> bool:
    return bool(request.scope.get(_LARGE))


def validate(value: Any, model: type[M]) -> M:
    try:
        return model.model_validate(value)
    except ValidationError as error:
        raise invalid_fields(error.errors()) from None


async def _read(request: Request, limit: int) -> bytearray:
    too_large = LimitError(413, "body_too_large", f"A request's body may have at most {limit} bytes.")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and (len(declared) > 18 or int(declared) > limit):
        raise too_large
    data = bytearray()
    try:
        async for chunk in request.stream():
            data += chunk
            if len(data) > limit:
                raise too_large
    except ClientDisconnect:
        raise RequestError(400, "invalid_json", "The body was cut short.") from None
    return data


def _parse(data: bytearray, settings: Settings, states: Collection[Path]) -> Any:
    try:
        text = decode(data)
        data.clear()
        # A small body is parsed on the event loop, where slices would let nobody else run.
        value = parse(text, settings, states, SLICE if len(text) > LARGE_BYTES else LARGE_BYTES)
    except ValueError as error:
        raise RequestError(400, "invalid_json", f"The body is not valid JSON: {error}") from None
    limits.check_counts(value, settings)
    return value

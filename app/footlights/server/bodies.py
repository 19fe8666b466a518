"""Reads a request's JSON, whatever its encoding or declared type."""

import json
from typing import Any, NoReturn, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from footlights.errors import RequestError
from footlights.server.problems import invalid_fields
from footlights.text import decode, json_safe

M = TypeVar("M", bound=BaseModel)


async def read_json(request: Request) -> Any:
    try:
        return json_safe(json.loads(decode(await request.body()), parse_constant=_refuse))
    except (ValueError, RecursionError, ClientDisconnect) as error:
        raise RequestError(400, "invalid_json", f"The body is not valid JSON: {error}") from None


def validate(value: Any, model: type[M]) -> M:
    try:
        return model.model_validate(value)
    except ValidationError as error:
        raise invalid_fields(error.errors()) from None


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a JSON value")

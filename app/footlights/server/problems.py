"""Every refusal as `application/problem+json`, with a stable `code`."""

import logging
from collections.abc import Iterable, Mapping
from http.client import responses
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from footlights.errors import LimitError, RequestError, StoreError, TaskError
from footlights.text import keyword, well_formed

logger = logging.getLogger("footlights.server")


_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


class Problem(BaseModel):
    """RFC 9457. Programs should go by `code`; `detail` is for people."""

    type: str = "about:blank"
    title: str
    status: int
    code: str
    detail: str


def problem(error: RequestError, headers: Mapping[str, str] | None = None) -> Response:
    status = error.status
    body = Problem(title=_phrase(status), status=status, code=error.code, detail=well_formed(error.detail))
    return JSONResponse(
        body.model_dump(), status, headers or _HEADERS.get(status), "application/problem+json"
    )


def _phrase(status: int) -> str:
    return responses.get(status, "Refused")


def invalid_fields(faults: Iterable[Mapping[str, Any]]) -> RequestError:
    """Names the first few of pydantic's complaints, without repeating the input."""
    lines = [
        f"{'.'.join(map(str, fault['loc'])) or 'body'}: {fault['msg'].removeprefix('Value error, ')}"[:300]
        for fault in list(faults)[:5]
    ]
    return RequestError(422, "invalid_request", "; ".join(lines))


def install(app: FastAPI) -> None:
    for kind in (RequestError, TaskError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, handle)


async def handle(request: Request, error: Exception) -> Response:
    match error:
        case LimitError(retry_after=int(seconds)):
            return problem(error, {"Retry-After": str(seconds)})
        case RequestError():
            if isinstance(error, StoreError) and error.__cause__:
                logger.error("The database failed: %s", error.__cause__)
            return problem(error)
        case TaskError(__cause__=HTTPException() | RequestError() as refusal):
            return await handle(request, refusal)  # A hook's way to refuse a request.
        case TaskError():
            logger.error("%s", error, exc_info=error.__cause__)
            return problem(RequestError(500, error.code, error.message))
        case RequestValidationError():
            return problem(invalid_fields(error.errors()))
        case HTTPException():
            phrase = _phrase(error.status_code)
            where = f"{phrase}: {request.method} {request.scope['path'][:200]}"
            if error.status_code == 404:
                where += ". See /docs for the routes, most of which are under /pipelines/{name}."
            detail = where if error.detail == phrase else str(error.detail)
            return problem(RequestError(error.status_code, keyword(phrase), detail), error.headers)
        case _:
            return problem(RequestError(500, "internal_error", "The server failed. Its log has the cause."))

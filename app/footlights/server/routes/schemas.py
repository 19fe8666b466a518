"""The JSON Schemas that the server publishes."""

from functools import cache

from fastapi import APIRouter
from fastapi.responses import JSONResponse

from footlights.protocols.looopy.models import json_schema

router = APIRouter(prefix="/schemas", tags=["Service"])

_looopy = cache(json_schema)


class _SchemaResponse(JSONResponse):
    media_type = "application/schema+json"


@router.get("/looopy.json", response_class=_SchemaResponse)
def looopy_schema() -> JSONResponse:
    """The JSON Schema of Looopy's events."""
    return _SchemaResponse(_looopy())

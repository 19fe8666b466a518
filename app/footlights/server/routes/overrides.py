"""Trying out modes and policies. These routes exist only under `--dev`."""

from fastapi import APIRouter

from footlights.errors import ConfigError
from footlights.events import Json
from footlights.protocols.base import invalid
from footlights.server.requests import ThisRequest
from footlights.topology.overrides import Overrides, as_toml

router = APIRouter(prefix="/pipelines/{name}/overrides", tags=["Operators"])


@router.get("")
async def get_overrides(request: ThisRequest) -> Json:
    """The overrides in force, and the `footlights.toml` that would keep them."""
    return request.engine.overrides.model_dump() | {"toml": as_toml(request.engine.plan.config)}


@router.put("")
async def put_overrides(request: ThisRequest) -> Json:
    """Set the policy and nodes' modes for the runs that follow, until the server stops. `{}` resets them."""
    overrides = await request.body(Overrides)
    try:
        request.engine.override(overrides)
    except ConfigError as error:
        raise invalid(str(error)) from None
    return await get_overrides(request)

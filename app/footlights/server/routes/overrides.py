"""Trying out modes and policies. These routes exist only under `--dev`."""

from fastapi import APIRouter

from footlights.errors import ConfigError
from footlights.events import Json
from footlights.protocols.base import invalid
from footlights.server.calls import ThisCall
from footlights.topology.overrides import Overrides, as_toml

router = APIRouter(prefix="/pipelines/{name}/overrides", tags=["Operators"])


@router.get("")
async def get_overrides(call: ThisCall) -> Json:
    """The overrides in force, and the `footlights.toml` that would keep them."""
    return call.engine.overrides.model_dump() | {"toml": as_toml(call.engine.plan.config)}


@router.put("")
async def put_overrides(call: ThisCall) -> Json:
    """Set the policy and nodes' modes for the runs that follow, until the server stops. `{}` resets them."""
    overrides = await call.body(Overrides)
    try:
        call.engine.override(overrides)
    except ConfigError as error:
        raise invalid(str(error)) from None
    return await get_overrides(call)

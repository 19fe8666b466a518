"""ADK's routes for artifacts. A name may hold slashes, so the longer paths come first."""

import re

from fastapi import APIRouter

from footlights.errors import RequestError
from footlights.events import Json
from footlights.protocols.adk_api.request import SaveArtifactRequest
from footlights.protocols.base import invalid
from footlights.server.requests import PipelineRequest
from footlights.server.routes.adk_requests import TAGS, UserRequest
from footlights.tasks import limits
from footlights.tasks.sessions.artifacts import Artifacts

router = APIRouter(prefix="/apps/{app_name}/users/{user_id}/sessions/{session_id}/artifacts", tags=TAGS)


@router.get("")
async def list_artifact_names(request: UserRequest, session_id: str) -> list[str]:
    """The artifacts that the user was shown or has saved."""
    return await (await _artifacts(request, session_id)).names()


@router.post("")
async def save_artifact(request: UserRequest, session_id: str) -> Json:
    """Save a new version, which the agents can load."""
    body, settings = await request.body(SaveArtifactRequest), request.runtime.settings
    limits.check_id(body.filename, settings)
    content = body.content(settings.file_prefixes)
    return await (await _artifacts(request, session_id)).save(
        body.filename, content, body.custom_metadata or {}
    )


@router.get("/{artifact_name:path}/versions/{version_id}/metadata")
async def get_version_metadata(
    request: UserRequest, session_id: str, artifact_name: str, version_id: str
) -> Json:
    """The record of one version, or of `latest`."""
    versions = await (await _artifacts(request, session_id)).versions(artifact_name)
    if found := _chosen(versions, version_id):
        return found
    raise RequestError(404, "artifact_not_found", "Artifact version not found")


@router.get("/{artifact_name:path}/versions/metadata")
async def list_versions_metadata(request: UserRequest, session_id: str, artifact_name: str) -> list[Json]:
    """The record of each version."""
    return await (await _artifacts(request, session_id)).versions(artifact_name)


@router.get("/{artifact_name:path}/versions/{version_id}")
async def load_version(request: UserRequest, session_id: str, artifact_name: str, version_id: str) -> Json:
    """One version, or `latest`, as a part."""
    artifacts = await _artifacts(request, session_id)
    found = _chosen(await artifacts.versions(artifact_name), version_id)
    if found and (part := await artifacts.load(artifact_name, found["version"])):
        return part
    raise RequestError(404, "artifact_not_found", "Artifact not found")


@router.get("/{artifact_name:path}/versions")
async def list_versions(request: UserRequest, session_id: str, artifact_name: str) -> list[int]:
    """The number of each version."""
    return [each["version"] for each in await list_versions_metadata(request, session_id, artifact_name)]


@router.get("/{artifact_name:path}")
async def load_artifact(
    request: UserRequest, session_id: str, artifact_name: str, version: int | None = None
) -> Json:
    """An artifact as a part."""
    return await load_version(
        request, session_id, artifact_name, "latest" if version is None else str(version)
    )


@router.delete("/{artifact_name:path}")
async def delete_artifact(request: UserRequest, session_id: str, artifact_name: str) -> None:
    """Delete every version. The artifact need not exist."""
    await (await _artifacts(request, session_id)).delete(artifact_name)


async def _artifacts(request: PipelineRequest, session_id: str) -> Artifacts:
    return Artifacts(request.runtime.tasks, request.engine, await request.address(session_id), request.view)


def _chosen(versions: list[Json], version_id: str) -> Json | None:
    if version_id == "latest":
        return versions[-1] if versions else None
    if not re.fullmatch(r"-?[0-9]{1,18}", version_id):
        raise invalid("Invalid version ID")
    return next((each for each in versions if each["version"] == int(version_id)), None)

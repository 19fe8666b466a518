"""ADK's artifacts, kept in our database so that every replica has them."""

import json
import time
from functools import partial
from itertools import count
from urllib.parse import quote

from google.adk.artifacts import BaseArtifactService, artifact_util
from google.adk.artifacts.base_artifact_service import ArtifactVersion, ensure_part
from google.adk.errors.input_validation_error import InputValidationError
from google.genai import types
from pydantic_core import PydanticSerializationError

from footlights.adk.services.writing import cut, write, write_with_file
from footlights.events import Json
from footlights.store import adk_data
from footlights.store.adk_data import SessionKey
from footlights.store.compact.blobs import Holder
from footlights.store.databases.base import Database
from footlights.text import json_safe

_MAX_REFERENCES = 5  # As in ADK's own services.


class StoredArtifacts(BaseArtifactService):
    """ADK's artifact service, on the gateway's database."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def save_artifact(
        self,
        *,
        app_name: str,
        user_id: str,
        filename: str,
        artifact: types.Part | Json,
        session_id: str | None = None,
        custom_metadata: Json | None = None,
    ) -> int:
        part = ensure_part(artifact)
        _target(part, app_name, user_id, session_id, _MAX_REFERENCES)
        details = {
            "mime_type": json_safe(_mime_type(part)),
            "create_time": time.time(),
            "custom_metadata": json_safe(custom_metadata or {}),
        }
        key, name = _locate(app_name, user_id, session_id, filename)
        holder = Holder.artifact(*key, name)
        data, file = await cut(holder, _dump(part))
        save = partial(
            adk_data.save_artifact, key=key, name=name, details=json.dumps(details), part=data, its_blobs=file
        )
        return await write_with_file(self._database, save, holder, file)

    async def load_artifact(
        self,
        *,
        app_name: str,
        user_id: str,
        filename: str,
        session_id: str | None = None,
        version: int | None = None,
    ) -> types.Part | None:
        for hops_left in count(_MAX_REFERENCES, -1):
            key, name = _locate(app_name, user_id, session_id, filename)
            data = await self._database.read(partial(adk_data.artifact, key=key, name=name, version=version))
            part = types.Part.model_validate_json(data) if data else None
            if not (part and (target := _target(part, app_name, user_id, session_id, hops_left))):
                break
            session_id, filename, version = target.session_id, target.filename, target.version
        # ADK's rewind saves an empty blob over an artifact that did not exist yet.
        blob = part.inline_data if part else None
        return None if blob and not blob.data and blob.mime_type == "application/octet-stream" else part

    async def list_artifact_keys(
        self, *, app_name: str, user_id: str, session_id: str | None = None
    ) -> list[str]:
        key = SessionKey(app_name, user_id, session_id or "")
        return await self._database.read(partial(adk_data.artifact_names, key=key))

    async def delete_artifact(
        self, *, app_name: str, user_id: str, filename: str, session_id: str | None = None
    ) -> None:
        key, name = _locate(app_name, user_id, session_id, filename)
        await write(self._database, partial(adk_data.delete_artifact, key=key, name=name))

    async def list_versions(
        self, *, app_name: str, user_id: str, filename: str, session_id: str | None = None
    ) -> list[int]:
        return list(await self._versions(*_locate(app_name, user_id, session_id, filename)))

    async def list_artifact_versions(
        self, *, app_name: str, user_id: str, filename: str, session_id: str | None = None
    ) -> list[ArtifactVersion]:
        return list((await self._versions(*_locate(app_name, user_id, session_id, filename))).values())

    async def get_artifact_version(
        self,
        *,
        app_name: str,
        user_id: str,
        filename: str,
        session_id: str | None = None,
        version: int | None = None,
    ) -> ArtifactVersion | None:
        versions = await self._versions(*_locate(app_name, user_id, session_id, filename))
        return versions.get(max(versions, default=0) if version is None else version)

    async def _versions(self, key: SessionKey, name: str) -> dict[int, ArtifactVersion]:
        found = await self._database.read(partial(adk_data.artifact_versions, key=key, name=name))
        uri = "footlights://" + "/".join(quote(part, safe="", errors="replace") for part in (*key, name))
        return {
            version: ArtifactVersion(version=version, canonical_uri=f"{uri}/{version}", **json.loads(details))
            for version, details in found.items()
        }


def _mime_type(part: types.Part) -> str | None:
    """A reference has none, because its target is not read until it is loaded."""
    if part.inline_data:
        return part.inline_data.mime_type
    if part.text is not None:
        return "text/plain"
    if part.file_data:
        return None if artifact_util.is_artifact_ref(part) else part.file_data.mime_type
    raise InputValidationError("An artifact must have text, inline_data or file_data.")


def _target(
    part: types.Part, app_name: str, user_id: str, session_id: str | None, hops_left: int
) -> artifact_util.ParsedArtifactUri | None:
    """What an `artifact://` reference points at. Raises if that is not the caller's to read."""
    if not (part.file_data and artifact_util.is_artifact_ref(part)):
        return None
    return artifact_util.resolve_artifact_reference(
        file_uri=part.file_data.file_uri or "",
        app_name=app_name,
        user_id=user_id,
        session_id=session_id,
        remaining_depth=hops_left,
    )


def _dump(part: types.Part) -> str:
    try:
        return part.model_dump_json(exclude_none=True)
    except PydanticSerializationError:  # A lone surrogate.
        return json.dumps(json_safe(part.model_dump(exclude_none=True)))


def _locate(app_name: str, user_id: str, session_id: str | None, filename: str) -> tuple[SessionKey, str]:
    """One with no session, or named `user:`, is the user's, and is kept under an empty session id."""
    if session_id is None or filename.startswith("user:"):
        return SessionKey(app_name, user_id, ""), "user:" + filename.removeprefix("user:")
    if not session_id:
        raise InputValidationError("session_id must not be empty.")
    return SessionKey(app_name, user_id, session_id), filename

"""ADK's artifacts, kept in our database so that every replica has them."""

import json
import time
from functools import partial
from typing import TypeVar
from urllib.parse import quote

from google.adk.artifacts import BaseArtifactService
from google.adk.artifacts.base_artifact_service import ArtifactVersion, ensure_part
from google.genai import types
from pydantic_core import PydanticSerializationError
from sqlalchemy import Connection

from footlights.errors import StoreError
from footlights.events import Json
from footlights.store import adk_data
from footlights.store.adk_data import SessionKey
from footlights.store.databases.base import Database, Work
from footlights.store.log import leases
from footlights.store.log.writer import current_writer
from footlights.text import json_safe

T = TypeVar("T")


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
        media = part.inline_data or part.file_data
        details = {
            "mime_type": json_safe(media.mime_type) if media else "text/plain",
            "create_time": time.time(),
            "custom_metadata": json_safe(custom_metadata or {}),
        }
        key = _scope(app_name, user_id, session_id, filename)
        data = _dump(part).encode()
        return await self._write(
            partial(adk_data.save_artifact, key=key, name=filename, details=json.dumps(details), part=data)
        )

    async def load_artifact(
        self,
        *,
        app_name: str,
        user_id: str,
        filename: str,
        session_id: str | None = None,
        version: int | None = None,
    ) -> types.Part | None:
        key = _scope(app_name, user_id, session_id, filename)
        data = await self._database.read(partial(adk_data.artifact, key=key, name=filename, version=version))
        part = types.Part.model_validate_json(data) if data else None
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
        key = _scope(app_name, user_id, session_id, filename)
        await self._write(partial(adk_data.delete_artifact, key=key, name=filename))

    async def list_versions(
        self, *, app_name: str, user_id: str, filename: str, session_id: str | None = None
    ) -> list[int]:
        return list(await self._versions(_scope(app_name, user_id, session_id, filename), filename))

    async def list_artifact_versions(
        self, *, app_name: str, user_id: str, filename: str, session_id: str | None = None
    ) -> list[ArtifactVersion]:
        return list(
            (await self._versions(_scope(app_name, user_id, session_id, filename), filename)).values()
        )

    async def get_artifact_version(
        self,
        *,
        app_name: str,
        user_id: str,
        filename: str,
        session_id: str | None = None,
        version: int | None = None,
    ) -> ArtifactVersion | None:
        versions = await self._versions(_scope(app_name, user_id, session_id, filename), filename)
        return versions.get(max(versions, default=0) if version is None else version)

    async def _versions(self, key: SessionKey, name: str) -> dict[int, ArtifactVersion]:
        found = await self._database.read(partial(adk_data.artifact_versions, key=key, name=name))
        uri = "footlights://" + "/".join(quote(part, safe="", errors="replace") for part in (*key, name))
        return {
            version: ArtifactVersion(version=version, canonical_uri=f"{uri}/{version}", **json.loads(details))
            for version, details in found.items()
        }

    async def _write(self, work: Work[T]) -> T:
        writer = current_writer.get()

        def under_lease(connection: Connection) -> T:
            if writer and not leases.renew(connection, [writer.lease.token]):
                raise StoreError
            return work(connection)

        return await self._database.write(under_lease)


def _dump(part: types.Part) -> str:
    try:
        return part.model_dump_json(exclude_none=True)
    except PydanticSerializationError:  # A lone surrogate.
        return json.dumps(json_safe(part.model_dump(exclude_none=True)))


def _scope(app_name: str, user_id: str, session_id: str | None, filename: str) -> SessionKey:
    return SessionKey(app_name, user_id, "" if filename.startswith("user:") else session_id or "")

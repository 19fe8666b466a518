"""One session's artifacts and memory in ADK's services, with JSON in place of ADK's types."""

from contextlib import suppress

from google.adk.errors.input_validation_error import InputValidationError
from pydantic import BaseModel

from footlights.adk.running.contents import content_of
from footlights.adk.services import Services
from footlights.errors import RequestError
from footlights.events import Attachment, Json
from footlights.turns import Address


class SessionServices:
    """It hides nothing, so the caller decides what a client may have."""

    def __init__(self, services: Services, address: Address) -> None:
        assert services.artifacts is not None
        self._services = services
        self._artifacts = services.artifacts
        self._user: Json = {"app_name": address.pipeline, "user_id": address.user}
        self._key: Json = self._user | {"session_id": address.context_id}

    async def names(self) -> list[str]:
        with suppress(InputValidationError):
            return await self._artifacts.list_artifact_keys(**self._key)
        return []

    async def versions(self, name: str) -> list[Json]:
        with suppress(InputValidationError):  # The service cannot hold such a name.
            found = await self._artifacts.list_artifact_versions(**self._key, filename=name)
            return sorted(map(_dumped, found), key=lambda each: each["version"])
        return []

    async def load(self, name: str, version: int) -> Json | None:
        part = await self._artifacts.load_artifact(**self._key, filename=name, version=version)
        return _dumped(part) if part else None

    async def content(self, name: str, version: int) -> bytes | str | None:
        """Its bytes, or its URL if it is a link."""
        part = await self._artifacts.load_artifact(**self._key, filename=name, version=version)
        if part is None or part.file_data:
            return part.file_data.file_uri if part and part.file_data else None
        return part.inline_data.data if part.inline_data else (part.text or "").encode(errors="replace")

    async def save(self, name: str, content: str | Attachment, metadata: Json) -> int:
        [part] = content_of("user", [content]).parts or []
        if isinstance(content, Attachment) and (media := part.inline_data or part.file_data):
            media.display_name = content.name
        try:
            return await self._artifacts.save_artifact(
                **self._key, filename=name, artifact=part, custom_metadata=metadata
            )
        except InputValidationError as error:
            raise RequestError(400, "invalid_artifact", str(error)[:300]) from None

    async def delete(self, name: str) -> None:
        await self._artifacts.delete_artifact(**self._key, filename=name)

    async def may_have_user_state(self) -> bool:
        with suppress(NotImplementedError):
            return bool(await self._services.sessions.get_user_state(**self._user))
        return True

    async def add_to_memory(self) -> None:
        assert self._services.memory is not None
        if session := await self._services.sessions.get_session(**self._key):
            await self._services.memory.add_session_to_memory(session)


def _dumped(model: BaseModel) -> Json:
    return model.model_dump(mode="json", by_alias=True, exclude_none=True)

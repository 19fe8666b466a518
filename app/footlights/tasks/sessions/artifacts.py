"""The versions in ADK's artifact service that a client may have: those it was shown, and those it saved."""

from functools import partial

from footlights.adk.running.engine import Engine
from footlights.adk.services.access import SessionServices
from footlights.emit.chunks import bytes_of
from footlights.errors import RequestError
from footlights.events import Artifact, ArtifactStored, Attachment, DataWritten, Entry, Json, Rewound
from footlights.store import across_contexts
from footlights.tasks.service import Tasks
from footlights.turns import Address
from footlights.view.events import View

_KINDS = (ArtifactStored, DataWritten, Rewound)
_UPLOADED = "footlights_uploaded"
"""A key of the metadata. It holds the version, so that it means nothing if a tool copies it to another."""


class Artifacts:
    """One session's artifacts, for one request. A version that nothing vouches for is hidden."""

    def __init__(self, tasks: Tasks, engine: Engine, address: Address, view: View) -> None:
        self._tasks = tasks
        self._address = address
        self._view = view
        self._service = SessionServices(engine.services, address)
        self._shown: dict[bool, dict[tuple[str, int], Entry | None]] = {}

    async def names(self) -> list[str]:
        return [name for name in await self._service.names() if await self.versions(name)]

    async def versions(self, name: str) -> list[Json]:
        """ADK's record of each, the oldest first."""
        return (await self._sorted_out(name))[0]

    async def load(self, name: str, version: int) -> Json | None:
        """Of a version that `versions` gave."""
        return await self._service.load(name, version)

    async def save(self, name: str, content: str | Attachment, metadata: Json) -> Json:
        own, has_hidden = await self._sorted_out(name)
        if has_hidden:
            raise _not_writable(name)
        expected = own[-1]["version"] + 1 if own else 0
        version = await self._service.save(name, content, metadata | {_UPLOADED: str(expected)})
        if version != expected:
            raise RequestError(409, "artifact_changed", "Another version was saved at the same time.")
        return next(each for each in await self.versions(name) if each["version"] == version)

    async def delete(self, name: str) -> None:
        own, has_hidden = await self._sorted_out(name)
        if own and has_hidden:
            raise _not_writable(name)
        if own:
            await self._service.delete(name)

    async def _sorted_out(self, name: str) -> tuple[list[Json], bool]:
        """The client's versions, and whether there are others."""
        stored = await self._service.versions(name) if name.isprintable() else []
        shown = await self._shown_by(name.startswith("user:")) if stored else {}
        own = []
        for each in stored:
            is_upload = each["customMetadata"].pop(_UPLOADED, None) == str(each["version"])
            if is_upload or await self._vouches(shown.get((name, each["version"])), name, each):
                own.append(each)
        return own, len(own) < len(stored)

    async def _vouches(self, shown: Entry | None, name: str, record: Json) -> bool:
        """Numbers begin again after a deletion, so a version that is newer than its entry may be another.

        It may also be a copy, made as an old session was adopted, or be timed by another machine's clock.
        """
        if shown is None or int(record["createTime"] * 1000) <= shown.at:
            return shown is not None
        content = await self._service.content(name, record["version"])
        match shown.event:
            case DataWritten(data={"url": url}):
                return bool(content == url)
            case ArtifactStored(_, artifact) if key := await self._tasks.contexts.find_key(self._address):
                chunks = [each async for each in self._tasks.contexts.artifact_chunks(key, artifact.id)]
                return bool(chunks) and content == b"".join(map(bytes_of, chunks))
        return False

    async def _shown_by(self, shared: bool) -> dict[tuple[str, int], Entry | None]:
        """The entry that showed each version, among the user's own artifacts or else the session's."""
        if shared not in self._shown:
            self._shown[shared] = found = {}
            for entry in await self._entries(shared):
                for saved in _saved(entry):
                    is_shown = any(isinstance(each, _KINDS) for each in self._view(entry.event))
                    found[saved] = entry if is_shown else None
        return self._shown[shared]

    async def _entries(self, shared: bool) -> list[Entry]:
        address, contexts = self._address, self._tasks.contexts
        key = await contexts.find_key(address)
        if not shared:
            return [entry async for entry in contexts.entries(key, 1, kinds=_KINDS)] if key else []
        read = partial(across_contexts.entries, pipeline=address.pipeline, user=address.user, kinds=_KINDS)
        return [
            entry for _, entry in await self._tasks.store.database.read(partial(read, containing='"user:'))
        ]


def _saved(entry: Entry) -> list[tuple[str, int]]:
    match entry.event:
        case ArtifactStored(_, Artifact(name=name, saved_as=int(version))):
            return [(name, version)]
        case DataWritten(name=name, saved_as=int(version)):
            return [(name, version)]
        case Rewound(restored=restored):
            return list(restored.items())
    return []


def _not_writable(name: str) -> RequestError:
    return RequestError(403, "artifact_not_writable", f"A client cannot change the artifact {name[:80]!r}.")

"""Where one pipeline's old sessions are: in the user's own session service, or in its folder's `.adk`."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from google.adk.artifacts import BaseArtifactService
from google.adk.sessions import BaseSessionService, Session
from google.adk.sessions.base_session_service import GetSessionConfig

from footlights.adk.adopting import dot_adk
from footlights.adk.services import Services
from footlights.adk.services.artifacts import StoredArtifacts
from footlights.adk.services.sessions import StoredSessions
from footlights.errors import FootlightsError, StoreError
from footlights.events import Json
from footlights.store import contexts
from footlights.turns import Address, ContextSummary

logger = logging.getLogger("footlights.adopting")

THREAD_KEY = "_ag_ui_thread_id"
"""ag-ui-adk lets the store choose a session's id, and keeps the client's id for it under this key."""

_SHARED = ("app:", "user:")
_LONG_LIST = 200
_LIST_SECONDS = 60
_LISTS_KEPT = 32


@dataclass(frozen=True)
class _Listed:
    session_id: str
    updated_at: int


class OldSessions:
    """A session in the user's own service goes on there. One in `.adk` is copied to our database."""

    def __init__(self, app: str, services: Services, folder: Path | None, *, is_open: bool) -> None:
        """`is_open` says that the server has no authentication."""
        self._app = app
        self._services = services
        self._is_open = is_open
        self._in_place = not isinstance(services.sessions, StoredSessions)
        self._source = services.sessions if self._in_place else dot_adk.sessions(folder)
        self._files = dot_adk.artifacts(folder) if isinstance(services.artifacts, StoredArtifacts) else None
        self._lists: dict[str, tuple[float, dict[str, _Listed]]] = {}

    @property
    def may_exist(self) -> bool:
        return self._source is not None

    async def listed(self, user: str) -> list[ContextSummary]:
        """Without titles. ADK keeps no time of creation."""
        found = await self._list(user)
        return [ContextSummary(name, each.updated_at, each.updated_at, "") for name, each in found.items()]

    async def find(self, address: Address, *, whole: bool = True) -> Session | None:
        """The session that a client would have reached by this id before."""
        config = None if whole else GetSessionConfig(num_recent_events=1)
        user, name = address.user, address.context_id
        if session := await self._get(user, name, config):
            # A session has one address, or it would be adopted twice. Some stores also trim the id.
            return session if _client_id(session) == name else None
        # With no user id to go by, ag-ui-adk makes one up for each thread. Nobody can log in as that.
        for owner in (user, f"thread_user_{name}") if self._is_open and user == "user" else (user,):
            if (listed := (await self._list(owner)).get(name)) and (
                session := await self._get(owner, listed.session_id, config)
            ):
                return session
        return None

    async def key(self, address: Address) -> Json:
        """How ADK's services know a context's session."""
        key = self._key(address.user, address.context_id)
        return (await self._adopted_from(address) or key) if self._in_place else key

    async def bring_over(self, session: Session, address: Address) -> Json:
        """Copy what is in `.adk` to where runs will look for it. Gives the session's key there."""
        old = self._key(session.user_id, session.id)
        new = old if self._in_place else self._key(address.user, address.context_id)
        if self._files and self._services.artifacts:
            with _reading_store():
                await _copy_artifacts(self._files, old, self._services.artifacts, new)
        if not self._in_place:
            await _copy_session(session, self._services.sessions, new)
        return new

    async def forget(self, address: Address) -> None:
        """Delete the originals of what was copied, which would otherwise be adopted again."""
        self._lists.get(address.user, (0, {}))[1].pop(address.context_id, None)
        if not (self._source and (old := await self._adopted_from(address))):
            return
        with _reading_store():
            for name in await self._files.list_artifact_keys(**old) if self._files else ():
                if self._files and not name.startswith("user:"):
                    await self._files.delete_artifact(**old, filename=name)
            if not self._in_place:
                await self._source.delete_session(**old)

    async def _adopted_from(self, address: Address) -> Json | None:
        assert self._services.database is not None
        adopted = await self._services.database.read(partial(contexts.adoption, address=address))
        return self._key(adopted.user_id, adopted.session_id) if adopted else None

    def _key(self, user: str, session_id: str) -> Json:
        return {"app_name": self._app, "user_id": user, "session_id": session_id}

    async def _get(self, user: str, session_id: str, config: GetSessionConfig | None) -> Session | None:
        assert self._source is not None
        with _reading_store():
            return await self._source.get_session(**self._key(user, session_id), config=config)

    async def _list(self, user: str) -> dict[str, _Listed]:
        """By the client's id. ADK can only list all of a user's sessions, so a long list is kept a while."""
        assert self._source is not None
        expires, found = self._lists.get(user, (0, {}))
        if time.monotonic() < expires:
            return found
        with _reading_store():
            try:
                sessions = (await self._source.list_sessions(app_name=self._app, user_id=user)).sessions
            except NotImplementedError:
                sessions = []
        found = {
            _client_id(each): _Listed(each.id, int(each.last_update_time * 1000))
            for each in reversed(sessions)
        }
        self._lists.pop(user, None)
        if len(found) > _LONG_LIST:
            self._lists[user] = (time.monotonic() + _LIST_SECONDS, found)
        if len(self._lists) > _LISTS_KEPT:
            del self._lists[next(iter(self._lists))]
        return found


def _client_id(session: Session) -> str:
    thread = session.state.get(THREAD_KEY)
    return thread if thread and isinstance(thread, str) else session.id


@contextmanager
def _reading_store() -> Iterator[None]:
    """A store that cannot be read must not pass for an empty one, or a history would be written again."""
    try:
        yield
    except FootlightsError:
        raise
    except Exception as error:
        logger.exception("ADK's store of sessions or artifacts failed.")
        raise StoreError from error


async def _copy_artifacts(
    source: BaseArtifactService, old: Json, ours: BaseArtifactService, new: Json
) -> None:
    """Each version in turn, so that it keeps its number. An attempt that died may have copied some."""
    for name in await source.list_artifact_keys(**old):
        done = len(await ours.list_versions(**new, filename=name))
        for version in sorted(await source.list_versions(**old, filename=name))[done:]:
            if part := await source.load_artifact(**old, filename=name, version=version):
                await ours.save_artifact(**new, filename=name, artifact=part)


async def _copy_session(session: Session, ours: BaseSessionService, key: dict[str, Any]) -> None:
    """`user:` and `app:` keys are copied only if we lack them, since ours are the newer."""
    await ours.delete_session(**key)  # An attempt that died may have left some of it.
    known = (await ours.create_session(**key)).state
    await ours.delete_session(**key)
    written = {name for event in session.events for name in event.actions.state_delta}
    state = {
        name: value
        for name, value in session.state.items()
        if name not in (known if name.startswith(_SHARED) else written)
    }
    copy = await ours.create_session(**key, state=state)
    for event in session.events:
        own = {k: v for k, v in event.actions.state_delta.items() if not k.startswith(_SHARED)}
        actions = event.actions.model_copy(update={"state_delta": own})
        await ours.append_event(copy, event.model_copy(update={"actions": actions}))

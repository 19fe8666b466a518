"""Our session and artifact services answer as ADK's own do."""

import pytest
from google.adk.artifacts import InMemoryArtifactService
from google.adk.errors.already_exists_error import AlreadyExistsError
from google.adk.events import Event
from google.adk.sessions import InMemorySessionService
from google.adk.sessions.base_session_service import GetSessionConfig
from google.genai import types

from footlights import Settings
from footlights.adk.services.artifacts import StoredArtifacts
from footlights.adk.services.sessions import StoredSessions
from footlights.store.service import Store

pytestmark = pytest.mark.usefixtures("each_database")

ADA = {"app_name": "app", "user_id": "ada"}


@pytest.fixture
async def database(database_url):
    log = await Store.open(Settings(database_url=database_url))
    yield log.database
    await log.close()


async def use_sessions(service):
    session = await service.create_session(**ADA, session_id="one", state={"a": 1, "user:name": "Ada"})
    with pytest.raises(AlreadyExistsError):
        await service.create_session(**ADA, session_id="one")
    signed = types.Content(role="model", parts=[types.Part(text="Hi\x00", thought_signature=b"\xff\xfe")])
    await service.append_event(session, Event(id="1", timestamp=1, author="a", content=signed))
    writes = {"a": None, "b": [2], "temp:c": 3, "app:d": 4, "user:e": 5}
    await service.append_event(session, Event(id="2", timestamp=2, author="a", state=writes))
    other = await service.create_session(**ADA, session_id="two")
    stranger = await service.create_session(app_name="app", user_id="bob", session_id="one")
    whole = await service.get_session(**ADA, session_id="one")
    recent = await service.get_session(**ADA, session_id="one", config=GetSessionConfig(num_recent_events=1))
    await service.delete_session(**ADA, session_id="one")
    return [
        (session.state, other.state, stranger.state, whole.state, recent.state),
        [event.model_dump() for event in whole.events + recent.events],
        [left.id for left in (await service.list_sessions(**ADA)).sessions],
        await service.get_session(**ADA, session_id="one"),
        await service.get_user_state(**ADA),
    ]


async def use_artifacts(service):
    here, there = ADA | {"session_id": "one"}, ADA | {"session_id": "two"}
    picture = types.Part.from_bytes(data=b"\x89\xff", mime_type="image/png")
    results = [
        await service.save_artifact(**here, filename="a", artifact=types.Part(text="first")),
        await service.save_artifact(**here, filename="a", artifact=picture, custom_metadata={"k": 1}),
        await service.save_artifact(**here, filename="user:b", artifact=picture),
        await service.load_artifact(**here, filename="a"),
        await service.load_artifact(**here, filename="a", version=0),
        await service.load_artifact(**there, filename="a"),
        await service.load_artifact(**there, filename="user:b"),
        await service.list_artifact_keys(**here),
        await service.list_versions(**here, filename="a"),
    ]
    latest = await service.get_artifact_version(**here, filename="a")
    await service.delete_artifact(**here, filename="a")
    return [*results, latest.mime_type, latest.custom_metadata, await service.list_artifact_keys(**here)]


async def test_sessions(database):
    assert await use_sessions(StoredSessions(database)) == await use_sessions(InMemorySessionService())


async def test_artifacts(database):
    assert await use_artifacts(StoredArtifacts(database)) == await use_artifacts(InMemoryArtifactService())

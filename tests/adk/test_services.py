"""One suite, run on ADK's own session, artifact and memory services and on ours."""

import asyncio
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from google.adk.artifacts import InMemoryArtifactService
from google.adk.artifacts.artifact_util import get_artifact_uri
from google.adk.errors.already_exists_error import AlreadyExistsError
from google.adk.errors.input_validation_error import InputValidationError
from google.adk.errors.session_not_found_error import SessionNotFoundError
from google.adk.events import Event, EventActions
from google.adk.memory import InMemoryMemoryService
from google.adk.sessions import InMemorySessionService, Session
from google.adk.sessions.base_session_service import GetSessionConfig
from google.adk.sessions.sqlite_session_service import SqliteSessionService
from google.genai import types

from footlights import Settings
from footlights.adk.services import Services
from footlights.store.service import Store
from tests.support.services import empty_postgres

PICTURE = types.Part.from_bytes(data=b"\x89\xff", mime_type="image/png")


@pytest.fixture(scope="module", params=["adk", "adk_sqlite", "sqlite", "postgresql"])
def source(request, tmp_path_factory):
    """The tests share a database, and each has an app of its own in it."""
    if request.param == "postgresql":
        with empty_postgres() as url:
            yield request.param, url
    else:
        yield request.param, f"sqlite:///{tmp_path_factory.mktemp('services')}/data.db"


@asynccontextmanager
async def opened(kind, url):
    if kind.startswith("adk"):
        sessions = InMemorySessionService() if kind == "adk" else SqliteSessionService(url)
        yield Services(sessions, InMemoryArtifactService(), InMemoryMemoryService())
    else:
        store = await Store.open(Settings(database_url=url))
        yield Services().completed(store.database)
        await store.close()


@pytest.fixture
async def services(source):
    async with opened(*source) as services:
        yield services


@pytest.fixture
def who(request):
    ada = {"app_name": request.node.originalname, "user_id": "ada"}
    return SimpleNamespace(
        ada=ada,
        bob=ada | {"user_id": "bob"},
        one=ada | {"session_id": "one"},
        two=ada | {"session_id": "two"},
    )


def said(text, **fields):
    return Event(author="a", content=types.Content(role="model", parts=[types.Part(text=text)]), **fields)


# Sessions.


async def test_a_session_is_made_once_and_keeps_its_events_whole(services, who):
    sessions, before = services.sessions, time.time()
    session = await sessions.create_session(**who.one)
    assert before <= session.last_update_time == (await sessions.get_session(**who.one)).last_update_time
    with pytest.raises(AlreadyExistsError):
        await sessions.create_session(**who.one)
    assert (await sessions.create_session(**who.ada)).id not in ("", "one")
    event = said("Hi\x00", custom_metadata={"k": [1]}, branch="a.b", long_running_tool_ids={"c"})
    event.content.parts += [PICTURE, types.Part(text="Hm", thought_signature=b"\xff\xfe")]
    await sessions.append_events(session, [said("H", partial=True), event])
    found = await sessions.get_session(**who.one)
    assert [each.model_dump() for each in found.events] == [event.model_dump()]
    assert found.last_update_time == session.last_update_time == event.timestamp
    assert await sessions.get_session(**who.bob, session_id="one") is None


async def test_state_is_shared_by_its_prefix(services, who):
    sessions = services.sessions
    session = await sessions.create_session(**who.one, state={"a": 1, "user:name": "Ada", "temp:x": 0})
    writes = {"a": None, "b": [2], "temp:c": 3, "app:d": 4, "user:e": 5}
    event = await sessions.append_event(session, Event(author="a", state=writes))
    shared = {"user:name": "Ada", "app:d": 4, "user:e": 5}
    assert session.state == shared | writes
    found = await sessions.get_session(**who.one)
    assert found.state == shared | {"a": None, "b": [2]}
    assert "temp:c" not in event.actions.state_delta | found.events[0].actions.state_delta
    assert (await sessions.create_session(**who.two)).state == shared
    assert (await sessions.create_session(**who.bob)).state == {"app:d": 4}
    await sessions.delete_session(**who.one)
    assert await sessions.get_user_state(**who.ada) == {"name": "Ada", "e": 5}


async def test_limits_leave_out_events_and_not_state(services, who):
    sessions, now = services.sessions, time.time() + 10
    session = await sessions.create_session(**who.one)
    for n in range(4):
        await sessions.append_event(session, said("Hi", id=str(n), timestamp=now + n, state={str(n): n}))
    for count, after, ids in [
        (0, None, ""),
        (2, None, "23"),
        (9, None, "0123"),
        (None, 1, "123"),
        (1, 1, "3"),
    ]:
        config = GetSessionConfig(num_recent_events=count, after_timestamp=after and now + after)
        found = await sessions.get_session(**who.one, config=config)
        assert "".join(event.id for event in found.events) == ids
        assert (len(found.state), found.last_update_time) == (4, now + 3)


async def test_sessions_are_listed_oldest_first_with_their_state(services, who):
    sessions, now = services.sessions, time.time() + 10
    made = {name: await sessions.create_session(**who.ada, session_id=name, state={"n": 0}) for name in "abc"}
    bobs = await sessions.create_session(**who.bob, session_id="d")
    await sessions.append_event(made["b"], Event(author="a", timestamp=now, state={"n": 1, "user:u": 2}))
    await sessions.append_event(made["b"], said("Hi", timestamp=now + 1))
    await sessions.append_event(bobs, said("Hi", timestamp=now + 2))
    await sessions.append_event(made["a"], said("Hi", timestamp=now + 3))
    listed = (await sessions.list_sessions(**who.ada)).sessions
    assert [(each.id, each.last_update_time, each.state, each.events) for each in listed] == [
        ("c", made["c"].last_update_time, {"n": 0, "user:u": 2}, []),
        ("b", now + 1, {"n": 1, "user:u": 2}, []),
        ("a", now + 3, {"n": 0, "user:u": 2}, []),
    ]
    everyones = (await sessions.list_sessions(app_name=who.ada["app_name"])).sessions
    assert [(each.id, "user:u" in each.state) for each in everyones] == [(n, n != "d") for n in "cbda"]
    assert (await sessions.list_sessions(app_name="another")).sessions == []


async def test_a_deleted_session_takes_no_event(services, who):
    sessions = services.sessions
    session = await sessions.create_session(**who.one)
    await sessions.append_event(session, said("Kept"))
    for _ in range(2):
        await sessions.delete_session(**who.one)
    with pytest.raises(SessionNotFoundError):
        await sessions.append_event(session, said("Late", state={"user:late": 1}))
    assert (len(session.events), await sessions.get_session(**who.one)) == (1, None)
    await sessions.create_session(**who.one)
    again = await sessions.get_session(**who.one)
    assert (again.events, again.state) == ([], {})


# Artifacts.


def reference(scope, filename, version=0):
    uri = get_artifact_uri(**scope, filename=filename, version=version)
    return types.Part(file_data=types.FileData(file_uri=uri, mime_type="text/x-unknown"))


async def test_an_artifact_has_versions(services, who):
    artifacts, a = services.artifacts, who.one | {"filename": "in/a"}
    link = types.Part.from_uri(file_uri="gs://bucket/a.pdf", mime_type="application/pdf")
    assert await artifacts.save_artifact(**a, artifact={"text": ""}) == 0
    assert await artifacts.save_artifact(**a, artifact=link) == 1
    assert await artifacts.save_artifact(**a, artifact=PICTURE, custom_metadata={"k": 1}) == 2
    loaded = [await artifacts.load_artifact(**a, version=n) for n in (None, 0, 1, 3, -1, 2**70)]
    assert loaded == [PICTURE, types.Part(text=""), link, None, None, None]
    versions = await artifacts.list_artifact_versions(**a)
    assert [(each.version, each.mime_type, each.custom_metadata) for each in versions] == [
        (0, "text/plain", {}),
        (1, "application/pdf", {}),
        (2, "image/png", {"k": 1}),
    ]
    found = [await artifacts.get_artifact_version(**a, version=n) for n in (None, 0, 3, -1)]
    assert (found, await artifacts.list_versions(**a)) == ([versions[2], versions[0], None, None], [0, 1, 2])
    await artifacts.delete_artifact(**a)
    assert (await artifacts.list_versions(**a), await artifacts.get_artifact_version(**a)) == ([], None)
    assert await artifacts.save_artifact(**a, artifact=PICTURE) == 0


async def test_an_artifact_with_no_session_is_the_users(services, who):
    artifacts = services.artifacts
    await artifacts.save_artifact(**who.one, filename="z", artifact=PICTURE)
    assert await artifacts.save_artifact(**who.ada, filename="a", artifact=types.Part(text="old")) == 0
    assert await artifacts.save_artifact(**who.one, filename="user:a", artifact=PICTURE) == 1
    scopes = (who.one, who.two, who.ada, who.bob)
    keys = [await artifacts.list_artifact_keys(**scope) for scope in scopes]
    assert keys == [["user:a", "z"], ["user:a"], ["user:a"], []]
    assert [await artifacts.load_artifact(**each, filename="a") for each in scopes] == [
        None,
        None,
        PICTURE,
        None,
    ]
    await artifacts.delete_artifact(**who.ada, filename="a")
    assert await artifacts.list_artifact_keys(**who.one) == ["z"]


async def test_saves_at_the_same_moment_each_get_a_version(services, who):
    saves = (
        services.artifacts.save_artifact(**who.ada, session_id=str(n), filename="user:a", artifact=PICTURE)
        for n in range(8)
    )
    assert sorted(await asyncio.gather(*saves)) == list(range(8))


async def test_a_reference_is_followed(services, who):
    async def link(name, target):
        await services.artifacts.save_artifact(**who.one, filename=name, artifact=target)
        return await services.artifacts.load_artifact(**who.one, filename=name)

    await link("user:0", PICTURE)
    await link("user:0", types.Part(text="newer"))
    assert await link("1", reference(who.ada, "user:0")) == PICTURE
    assert (await services.artifacts.get_artifact_version(**who.one, filename="1")).mime_type is None
    assert [await link(str(n), reference(who.one, str(n - 1))) for n in range(2, 6)] == [PICTURE] * 4
    assert await link("broken", reference(who.one, "missing")) is None
    for name, target in [("6", "5"), ("loop", "loop")]:
        with pytest.raises(InputValidationError):
            await link(name, reference(who.one, target))


async def test_what_is_no_artifact_or_is_not_the_callers_is_refused(services, who):
    malformed = types.Part.from_uri(file_uri="artifact://a", mime_type="text/plain")
    others = [reference(scope, "a") for scope in (who.bob, who.two, who.ada | {"app_name": "another"})]
    for part in (types.Part(), types.Part.from_function_call(name="f", args={}), malformed, *others):
        with pytest.raises(InputValidationError):
            await services.artifacts.save_artifact(**who.one, filename="a", artifact=part)
    with pytest.raises(InputValidationError):
        await services.artifacts.save_artifact(**who.ada, session_id="", filename="a", artifact=PICTURE)
    assert await services.artifacts.list_artifact_keys(**who.one) == []


# Memory.


async def recalled(services, scope, query):
    found = await services.memory.search_memory(**scope, query=query)
    return [entry.content.parts[0].text for entry in found.memories]


async def test_a_search_gives_the_ten_entries_that_share_most_words(services, who):
    texts = [*(f"tea {n}" for n in range(12)), "Green TEA, please", "私はPythonを使う", "teapot"]
    for index, text in enumerate(texts):
        await services.memory.add_events_to_memory(
            **who.ada, events=[said(text)], session_id=str(9 - index // 4)
        )
    assert await recalled(services, who.ada, "green tea") == ["Green TEA, please", *texts[:9]]
    assert await recalled(services, who.ada, "python") == ["私はPythonを使う"]
    assert await recalled(services, who.ada, "") == []
    for other in (who.bob, who.ada | {"app_name": "another"}):
        assert await recalled(services, other, "tea") == []


async def test_an_entry_is_its_event_without_the_thoughts(services, who):
    event = said("A cat\x00")
    event.content.parts += [types.Part(text="dog", thought=True), PICTURE]
    oracle = InMemoryMemoryService()
    for memory in (oracle, services.memory):
        await memory.add_session_to_memory(Session(**who.ada, id="one", events=[Event(author="a"), event]))
    for query in ("cat", "dog"):
        found = await services.memory.search_memory(**who.ada, query=query)
        assert found == await oracle.search_memory(**who.ada, query=query)


async def test_a_session_replaces_its_memories_and_events_add_to_them(services, who):
    memory, (a, b, c) = services.memory, (said(f"tea {name}") for name in "abc")
    await memory.add_session_to_memory(Session(**who.ada, id="one", events=[a]))
    await memory.add_events_to_memory(**who.ada, events=[c])
    await memory.add_events_to_memory(**who.one, events=[a, b])
    assert await recalled(services, who.ada, "tea") == ["tea a", "tea b", "tea c"]
    await memory.add_session_to_memory(Session(**who.ada, id="one", events=[b]))
    assert await recalled(services, who.ada, "tea") == ["tea b", "tea c"]


async def test_what_is_rewound_or_deleted_is_forgotten(services, who):
    memory = services.memory
    events = [said(f"tea {n}", invocation_id=turn) for n, turn in enumerate("xxyyz")]
    await memory.add_events_to_memory(**who.one, events=events)
    for memory_id in (events[0].id, events[2].id, "unknown", None):
        await memory.delete_memory(**who.ada, memory_id=memory_id)
    await memory.delete_memory(**who.bob, memory_id=events[1].id)
    await memory.add_session_to_memory(Session(**who.ada, id="one", events=events))
    assert await recalled(services, who.ada, "tea") == ["tea 1", "tea 3", "tea 4"]
    rewind = Event(author="user", actions=EventActions(rewind_before_invocation_id="y"))
    await memory.add_events_to_memory(**who.one, events=[rewind])
    assert await recalled(services, who.ada, "tea") == ["tea 1"]


async def test_additions_at_the_same_moment_are_all_kept(services, who):
    texts = [f"tea {n}" for n in range(8)]
    await asyncio.gather(*(services.memory.add_events_to_memory(**who.one, events=[said(t)]) for t in texts))
    assert sorted(await recalled(services, who.ada, "tea")) == texts

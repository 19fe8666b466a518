"""What our services do for a running gateway, beyond what ADK's own can be compared on."""

import asyncio
import json

import pytest
from google.adk.agents import RunConfig
from google.adk.artifacts.artifact_util import get_artifact_uri
from google.adk.errors import StaleSessionError
from google.adk.events import Event
from google.adk.memory.memory_entry import MemoryEntry
from google.adk.sessions import InMemorySessionService
from google.adk.sessions.base_session_service import GetSessionConfig
from google.genai import types

from footlights import Settings
from footlights.adk.services import Services
from footlights.store.service import Store
from footlights.testing import Call, tool_results, user_text
from tests.releases import RELEASES
from tests.releases.storage import dumps
from tests.support.agents import agent, sequence
from tests.support.servers import eventually
from tests.tasks.conversations.support import YES, Tally, Thread, interrupts


def using(tool, **options):
    """An agent that calls a tool, and says what it gave."""

    def script(request):
        results = tool_results(request)
        return json.dumps(results[tool.__name__]) if results else Call(tool.__name__)

    return agent("a", script, tools=[tool], **options)


def recent(count):
    return {"run_config": RunConfig(get_session_config=GetSessionConfig(num_recent_events=count))}


@pytest.mark.parametrize("sessions", [None, InMemorySessionService()], ids=["ours", "adks"])
def test_an_edit_older_than_the_recent_events_restores_state_and_artifacts(serve, sessions):
    async def count(tool_context):
        tool_context.state["n"] = tool_context.state.get("n", 0) + 1
        before = await tool_context.load_artifact("n")
        await tool_context.save_artifact("n", types.Part(text=str(tool_context.state["n"])))
        return {"n": tool_context.state["n"], "file": before and before.text}

    root = using(count)
    thread = Thread(serve(root, recent(4) | {"session_service": sessions}))
    for number in range(7):
        thread.say(f"turn {number}")
    index = [message.get("content") for message in thread.messages].index("turn 2")
    assert json.loads(thread.edit(index, "edited").messages[0]) == {"n": 3, "file": "2"}
    thread.say("next")
    asked = [each.parts[0].text for each in root.model.requests[-4].contents if each.role == "user"]
    assert [*filter(None, asked), user_text(root.model.requests[-1])] == ["turn 1", "edited", "next"]


def test_a_pause_older_than_the_recent_events_resumes(serve):
    ran = Tally()
    thread = Thread(serve(sequence(ran.speaker("first"), ran.asker(), ran.speaker("last")), recent(1)))
    [asked] = interrupts(thread.say("Book"))
    assert thread.resume((asked, YES)).messages == ["last speaks."]
    assert ran == {"first": 1, "booker.book": 1, "last": 1}


@pytest.mark.usefixtures("each_database")
def test_memory_outlives_the_gateway_and_goes_with_its_conversation(serve):
    async def remember(tool_context):
        await tool_context.add_session_to_memory()
        for fact in ("No tea", "Likes tea"):
            await tool_context.add_memory(memories=[MemoryEntry(id="fact", content=types.UserContent(fact))])

    async def recall(tool_context):
        found = await tool_context.search_memory("tea")
        return {"found": [entry.content.parts[0].text for entry in found.memories]}

    first = serve(using(remember))
    first.say("Green tea", "green")
    first.say("Black tea", "black")
    second = serve(using(recall))
    assert json.loads(second.say().messages[0])["found"] == ["Green tea", "Likes tea", "Black tea"]
    assert second.delete("agui/thread/green").is_success
    assert json.loads(second.say().messages[0])["found"] == ["Likes tea", "Black tea"]


def test_work_left_in_the_background_can_still_write(serve):
    ended, tasks = [], []

    async def later(ctx):
        while not ended:  # noqa: ASYNC110 - it is set from another thread.
            await asyncio.sleep(0.005)
        service, session = ctx.get_invocation_context().session_service, ctx.session
        await ctx.add_session_to_memory()
        await ctx.save_artifact("late", types.Part(text="Late."))
        with pytest.raises(StaleSessionError):
            await service.append_event(session, Event(author="a"))
        fresh = await service.get_session(app_name="main", user_id=session.user_id, session_id=session.id)
        await service.append_event(fresh, Event(author="a", state={"late": True}))

    async def look(tool_context):
        tasks.extend([] if tasks else [asyncio.create_task(later(tool_context))])
        found = await tool_context.search_memory("tea")
        return {
            "seen": [len(found.memories), await tool_context.list_artifacts(), tool_context.state.get("late")]
        }

    client = serve(using(look))
    client.say("tea", "c")
    ended.append(True)
    eventually(tasks[0].done)
    tasks[0].result()
    assert json.loads(client.say("again", "c").messages[0])["seen"] == [1, ["late"], True]


def test_a_session_deleted_under_a_task_does_not_come_back(serve):
    async def wipe(tool_context):
        session = tool_context.session
        if tool_context.user_content.parts[0].text == "wipe":
            service = tool_context.get_invocation_context().session_service
            await service.delete_session(app_name="main", user_id=session.user_id, session_id=session.id)
        return {"events": len([event for event in session.events if event.content])}

    client = serve(using(wipe))
    assert client.say("wipe", "c")[-1]["status"] == "failed"
    assert json.loads(client.say("again", "c").messages[0]) == {"events": 2}


def test_a_saved_reference_reaches_the_user_as_its_target(serve):
    async def link(tool_context):
        await tool_context.save_artifact("user:a.txt", types.Part(text="Words."))
        uri = get_artifact_uri("main", tool_context.user_id, "user:a.txt", 0)
        await tool_context.save_artifact("b.txt", types.Part.from_uri(file_uri=uri, mime_type="text/plain"))

    stream = serve(using(link)).say()
    assert [frame["data"] for frame in stream.of("file-write") if frame["data"]] == ["Words."] * 2


@pytest.mark.usefixtures("each_database")
async def test_what_the_first_release_stored_is_listed_as_adk_would(database_url):
    who = {"app_name": "desk", "user_id": "ada"}
    oddities = "DELETE FROM footlights_session_events WHERE session_id = 'canceled';"
    for name in ("a", "b", "user:b"):
        part = types.Part(text=name).model_dump_json().encode().hex()
        row = f"'desk', 'ada', '', '{name}', 0, '{{}}', X'{part}'"
        oddities += f"INSERT INTO footlights_artifacts VALUES ({row});"
    await asyncio.to_thread(dumps.restore, RELEASES[0], database_url, oddities)
    store = await Store.open(Settings(database_url=database_url))
    services = Services().completed(store.database)
    listed = (await services.sessions.list_sessions(**who)).sessions
    whole = [await services.sessions.get_session(**who, session_id=each.id) for each in listed]
    names = await services.artifacts.list_artifact_keys(**who)
    versions = [await services.artifacts.load_artifact(**who, filename="b", version=n) for n in (0, 1)]
    await store.close()
    times = [each.last_update_time for each in listed]
    assert times == sorted(times)
    assert (times[0] > 1e9, times[-1] < 1e10, any(each.state for each in listed)) == (True, True, True)
    assert listed == [each.model_copy(update={"events": []}) for each in whole]
    assert (names, [part.text for part in versions]) == (["user:a", "user:b"], ["user:b", "b"])

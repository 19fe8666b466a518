"""Hooks, and the user's own ADK services."""

import pytest
from fastapi import HTTPException
from google.adk.agents import RunConfig
from google.adk.artifacts import InMemoryArtifactService
from google.adk.plugins import BasePlugin
from google.adk.sessions.sqlite_session_service import SqliteSessionService
from google.adk.tools.base_toolset import BaseToolset
from google.genai import types

import footlights
from footlights import Caller, Gateway, Hooks, Pipeline, Settings, map_over, transform
from footlights.testing import Call, Pause, tool_results
from tests.support import stored
from tests.support.agents import agent, sequence
from tests.support.servers import running
from tests.support.wire import Client, task_body
from tests.tasks.conversations.support import YES, Tally, Thread, interrupts


def hooked(serve, root, **hooks):
    return serve(root, {"hooks": Hooks(**hooks)})


def using(tool):
    return agent(
        "a",
        lambda r: str(tool_results(r)[tool.__name__]) if tool_results(r) else Call(tool.__name__),
        tools=[tool],
    )


def test_identify_keeps_users_apart_and_names_operators(serve):
    async def identify(request):
        name = request.headers.get("x-user")
        if name == "banned":
            raise HTTPException(403, "Not you.")
        return Caller(name, operator=True) if name == "root" else name

    client = hooked(serve, agent("a"), identify=identify)
    assert client.get("contexts").status_code == 401
    assert client.get("contexts", headers={"x-user": "banned"}).json()["detail"] == "Not you."
    task = client.say(context="c", headers={"x-user": "ada"})[0]["taskId"]
    assert client.get(f"tasks/{task}", headers={"x-user": "bob"}).status_code == 404
    client.say(context="c", headers={"x-user": "root"})
    assert [
        client.get("contexts/c/trace", headers={"x-user": name}).status_code for name in ("ada", "root")
    ] == [403, 200]


def test_request_values_reach_a_tool_and_are_never_stored(serve, tmp_path):
    def length():
        return {"letters": len(footlights.request_values()["token"])}

    client = hooked(
        serve, using(length), request_values=lambda request: {"token": request.headers["x-token"]}
    )
    assert client.say(headers={"x-token": "SECRET"}).messages == ["{'letters': 6}"]
    assert b"SECRET" not in stored.everything(tmp_path / "footlights.db")


def test_initial_state_is_private_unless_listed_and_is_set_once(serve):
    scopes = []
    root = agent("a", lambda r: r.config.system_instruction[:8], instruction="{plan} {account}")
    initial = lambda scope: scopes.append(scope) or {"plan": "pro", "account": "1234"}  # noqa: E731
    thread = Thread(hooked(serve, Pipeline(root, state={"public": ["plan"]}), initial_state=initial))
    thread.state = {"account": "9999"}
    thread.say("Hi")
    assert thread.edit(0, "Again").messages == ["pro 1234"]
    assert (thread.state, scopes) == ({"plan": "pro"}, [footlights.Scope("main", "user", thread.id)])


def test_hooks_change_events_and_frames_but_cannot_show_what_is_hidden(serve):
    def shout(scope, event):
        event.author = "last"
        for part in event.content.parts if event.content else []:
            part.text = part.text.upper()
        return None if event.partial else event

    def translate(scope, event):
        return [("said", event.content.parts[0].text)] if event.content else None

    last = agent("last", output_key="answer")
    client = hooked(
        serve,
        sequence(agent("hidden", "secret", output_key="kept"), last),
        on_request=lambda request, body: body | {"messages": [body["messages"][0] | {"content": "Changed"}]},
        adk_event=shout,
        translate=translate,
        show_state=lambda scope, values: {key: len(value) for key, value in values.items()},
        on_frame=lambda scope, frame: None if frame["type"].startswith("STEP") else frame | {"seen": True},
    )
    stream = client.agui()
    assert (stream.messages, [frame["value"] for frame in stream.of("CUSTOM")]) == (["LAST SPEAKS."],) * 2
    assert stream.of("STATE_DELTA")[0]["delta"] == [{"op": "add", "path": "/answer", "value": 12}]
    assert "secret" not in stream.raw.lower()
    assert all(frame["seen"] and "STEP" not in frame.kind for frame in stream)
    contents = last.model.requests[0].contents
    assert (contents[0].parts[0].text, "secret" in str(contents)) == ("Changed", True)


@pytest.mark.parametrize(
    "name", ["initial_state", "adk_event", "translate", "show_state", "on_frame", "on_timeout"]
)
def test_a_hook_that_raises_fails_its_task_cleanly(serve, caplog, name):
    def broken(*_):
        raise ValueError("SECRET")

    root = sequence(agent("a", output_key="k"), agent("b", Pause(60)))
    stream = hooked(serve, Pipeline(root, nodes={"a": "show"}, task_seconds=1), **{name: broken}).agui()
    assert [frame["code"] for frame in stream.of("RUN_ERROR", "RUN_FINISHED")] == ["hook_error"]
    assert "SECRET" not in stream.raw
    assert f"The {name} hook raised" in caplog.text


@pytest.mark.parametrize("name", ["identify", "on_request", "request_values"])
def test_a_request_hook_that_raises_gives_a_problem(serve, name):
    response = hooked(serve, agent("a"), **{name: lambda *_: 1 / 0}).post("tasks", json=task_body("Hi"))
    assert (response.status_code, response.json()["code"]) == (500, "hook_error")


def test_on_timeout_words_the_failure(serve):
    client = hooked(
        serve, Pipeline(agent("a", Pause(60)), task_seconds=0.1), on_timeout=lambda scope: "Too slow."
    )
    assert client.agui()[-1]["message"] == "Too slow."


async def test_the_users_services_and_run_config_are_used(serve, tmp_path):
    async def save(tool_context):
        tool_context.state["odd"] = float("nan")
        return {"version": await tool_context.save_artifact("a", types.Part(text="x"))}

    sessions, artifacts = SqliteSessionService(str(tmp_path / "adk.db")), InMemoryArtifactService()
    options = {"session_service": sessions, "artifact_service": artifacts}
    thread = Thread(
        serve(sequence(using(save), Tally().asker()), options | {"run_config": RunConfig(labels={"a": "b"})})
    )
    thread.state = {"theme": "dark"}
    thread.say("Go")
    assert thread.resume((*interrupts(thread.edit(0, "Go on")), YES)).messages == ["booker: ok"]
    key = {"app_name": "main", "user_id": "user", "session_id": thread.id}
    assert (await sessions.get_session(**key)).state == {"theme": "dark", "odd": None}
    thread.client.delete(f"agui/thread/{thread.id}")
    assert (await sessions.get_session(**key), await artifacts.list_artifact_keys(**key)) == (None, [])

    limited = serve(using(save), {"run_config": RunConfig(max_llm_calls=1)})
    assert limited.say()[-1]["status"] == "failed"


def test_toolsets_and_plugins_stay_open_and_are_closed_once(database_url):
    closed = []

    class Tools(BaseToolset):
        async def get_tools(self, readonly_context=None):
            return []

        async def close(self):
            closed.append("toolset")

    class Plugin(BasePlugin):
        async def close(self):
            closed.append("plugin")

    main = transform(lambda _: {"items": [1, 2]}) >> map_over("items", agent("a", tools=[Tools()]))
    gateway = Gateway(
        {"main": main, "other": agent("b")},
        settings=Settings(database_url=database_url),
        plugins=[Plugin("p")],
    )
    with running(gateway) as origin, Client(origin) as client:
        assert [len(client.say().messages) for _ in range(3)] == [2] * 3
        assert closed == []
    assert sorted(closed) == ["plugin", "toolset"]

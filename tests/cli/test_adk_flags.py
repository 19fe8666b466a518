"""`serve` takes over from `adk api_server`, with the same flags and the stores that it wrote."""

import sqlite3
from contextlib import closing

import httpx
import pytest
from google.adk.cli.fast_api import get_fast_api_app

from footlights.adk.services.from_flags import services_from
from footlights.errors import ConfigError
from tests.support.servers import Process, running
from tests.support.wire import Client, until
from tests.tasks.adopting.support import listed, said

AGENT = """
from google.adk.agents import LlmAgent, SequentialAgent
from google.genai import types
from footlights.testing import Call, ScriptedModel, tool_results

def saver(name, reply):
    async def save(tool_context):
        file = types.Part.from_bytes(data=reply.encode(), mime_type="text/plain")
        await tool_context.save_artifact(f"{name}.txt", file)
        tool_context.state["user:saves"] = tool_context.state.get("user:saves", 0) + 1
        return {}

    model = ScriptedModel(lambda request: reply if "save" in tool_results(request) else Call("save"))
    return LlmAgent(name=name, model=model, tools=[save])

root_agent = SequentialAgent(name="root", sub_agents=[saver("drafter", "SECRET"), saver("editor", "Edited.")])
"""
SERVICES = """
from google.adk.cli.service_registry import get_service_registry
from google.adk.memory import InMemoryMemoryService

get_service_registry().register_memory_service("own", lambda uri, **_: InMemoryMemoryService())
"""


def dump(file):
    with closing(sqlite3.connect(file)) as database:
        return list(database.iterdump())


@pytest.mark.parametrize(
    ("app", "scheme", "flags"),
    [
        ("moved_local", None, []),
        ("moved_alchemy", "sqlite+aiosqlite", ["--reload"]),
    ],
)
def test_what_adks_server_stored_is_served(tmp_path, monkeypatch, app, scheme, flags):
    agents = tmp_path / "agents"
    (agents / app).mkdir(parents=True)
    (agents / app / "agent.py").write_text(AGENT)
    file = tmp_path / "old.db" if scheme else agents / app / ".adk" / "session.db"
    uri = scheme and f"{scheme}:///{file}"
    monkeypatch.syspath_prepend(agents)
    monkeypatch.setenv("ADK_FORCE_LOCAL_STORAGE", "1")
    with (
        running(get_fast_api_app(agents_dir=str(agents), session_service_uri=uri, web=False)) as origin,
        httpx.Client(base_url=origin, trust_env=False, timeout=60) as old,
    ):
        old.post(f"/apps/{app}/users/user/sessions/old").raise_for_status()
        message = {"role": "user", "parts": [{"text": "One"}]}
        turn = {"appName": app, "userId": "user", "sessionId": "old", "newMessage": message}
        old.post("/run", json=turn).raise_for_status()
    before = dump(file)

    (agents / "services.py").write_text(SERVICES)
    flags = [*flags, "--memory_service_uri=own://", "--allow_origins", r"regex:https://\w+\.example\.com"]
    flags += ["--session_service_uri", uri] if uri else []
    with Process("serve", agents, *flags, cwd=tmp_path) as server, Client(server.origin, app) as client:
        assert listed(client) == [("old", "One")]
        assert said(client) == ["One", "Edited."]
        assert dump(file) == before

        with client.live("GET", "contexts/old/stream", headers={"Last-Event-ID": "0"}) as frames:
            artifact = until(frames, "file-write")[-1]["artifactId"]
        assert client.get(f"contexts/old/artifacts/{artifact}").text == "Edited."

        files = f"{server.origin}/apps/{app}/users/user/sessions/old/artifacts"
        assert client.get(files).json() == ["editor.txt"]

        client.headers["Origin"] = "https://shop.example.com"
        run = client.agui("Two", "old")
        assert run.response.headers["Access-Control-Allow-Origin"] == "https://shop.example.com"
        assert said(client) == ["One", "Edited.", "Two", "Edited."]
        assert client.get("agui/state_snapshot/old").json()["snapshot"] == {"user:saves": 4}
        stranger = {"Origin": "https://shop.example.com.example.org"}
        assert client.delete("agui/thread/old", headers=stranger).status_code == 403

        assert client.delete("agui/thread/old").is_success
        assert listed(client) == []
        assert not [line for line in dump(file) if "'old'" in line]
        assert not list((agents / app).rglob("editor.txt"))


@pytest.mark.parametrize("name", ["session_service", "artifact_service", "memory_service"])
def test_a_bad_uri_names_its_flag_and_not_its_password(tmp_path, name):
    with pytest.raises(ConfigError, match=f"--{name}_uri") as raised:
        services_from({name: "nowhere://ada:SECRET@127.0.0.1/x"}, tmp_path, tmp_path)
    assert "SECRET" not in str(raised.value)

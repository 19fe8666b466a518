"""The published A2A clients: @a2a-js/sdk, and ADK's `RemoteA2aAgent`."""

from contextlib import asynccontextmanager

import httpx
import pytest
from a2a.client import ClientConfig, ClientFactory
from google.adk.agents.remote_a2a_agent import RemoteA2aAgent
from google.adk.runners import InMemoryRunner
from google.genai import types

from footlights.testing import Pause, Thought
from tests.support.a2a import state, texts
from tests.support.agents import agent, chain, sequence
from tests.tasks.conversations.support import Tally


@pytest.fixture
def js(node, serve):
    def connect(root):
        driver = node.open("a2a", url=f"{serve(root).base_url}a2a/")

        def call(method, **options):
            result, printed = driver(method, **options)
            assert printed == []
            return result

        return call

    return connect


def editing():
    editor = agent("editor", lambda request: [Thought("Hmm."), f"Reply number {len(editor.model.requests)}."])
    return sequence(agent("drafter", "SECRET"), editor)


def test_js_streams_sends_and_gets(js):
    call = js(editing())
    updates = call("stream", text="Hi")
    task = updates[0]["task"]
    chunks = [each["artifactUpdate"] for each in updates if "artifactUpdate" in each]

    assert "".join(each["artifact"]["parts"][0]["text"] for each in chunks[:-1]) == "Reply number 1."
    assert state(updates[-1]["statusUpdate"]) == "COMPLETED"
    assert "SECRET" not in str(updates)
    assert call("get", id=task["id"])["artifacts"] == [chunks[-1]["artifact"]]
    assert texts(call("send", text="More", contextId=task["contextId"])) == ["Reply number 2."]
    assert "TaskNotFound" in call("get", id="nope")["thrown"]


def test_js_subscribes_and_cancels(js):
    call = js(agent("a", Pause(60)))
    task = call("send", text="Hi", configuration={"returnImmediately": True})
    seen = call("subscribeAndCancel", id=task["id"])

    assert state(task) == state(seen["updates"][0]["task"]) == "WORKING"
    assert state(seen["canceled"]) == state(seen["updates"][-1]["statusUpdate"]) == "CANCELED"


def test_js_answers_an_approval(js):
    call = js(Tally().asker())
    task = call("send", text="Book it")
    updates = call("stream", text="yes", taskId=task["id"])

    assert (state(task), state(updates[-1]["statusUpdate"])) == ("INPUT_REQUIRED", "COMPLETED")
    assert texts(call("get", id=task["id"])) == ["booker: ok"]


@asynccontextmanager
async def remote(client, streaming):
    """Gives a function that sends a part to a `RemoteA2aAgent`, and returns the whole events that follow."""
    async with httpx.AsyncClient(trust_env=False, timeout=30) as http:
        factory = ClientFactory(ClientConfig(httpx_client=http, streaming=streaming))
        card = f"{client.base_url}a2a/.well-known/agent-card.json"
        runner = InMemoryRunner(RemoteA2aAgent("remote", card, httpx_client=http, a2a_client_factory=factory))
        session = await runner.session_service.create_session(app_name=runner.app_name, user_id="u")

        async def send(**part):
            content = types.Content(role="user", parts=[types.Part(**part)])
            run = runner.run_async(user_id="u", session_id=session.id, new_message=content)
            return [event async for event in run if not event.partial]

        yield send


def spoken(events):
    assert not any(event.error_message for event in events)
    parts = [part for event in events if event.content for part in event.content.parts]
    return [part.text for part in parts if part.text and not part.thought]


@pytest.mark.parametrize("streaming", [True, False])
class TestRemoteA2aAgent:
    async def test_it_gets_the_answer_once_and_keeps_the_conversation(self, serve, streaming):
        root = editing()
        async with remote(serve(root), streaming) as send:
            assert spoken(await send(text="First")) == ["Reply number 1."]
            assert spoken(await send(text="Second")) == ["Reply number 2."]

        assert root.sub_agents[0].model.requests[-1].contents[0].parts[0].text == "First"

    @pytest.mark.parametrize("as_text", [True, False])
    async def test_it_answers_an_approval(self, serve, streaming, as_text):
        tally = Tally()
        async with remote(serve(tally.asker()), streaming) as send:
            [call] = (await send(text="Book it"))[-1].get_function_calls()
            result = {"id": call.id, "name": call.name, "response": {"result": "yes"}}
            events = await (send(text="yes") if as_text else send(function_response=result))

        assert (spoken(events), tally["booker.book"]) == (["booker: ok"], 1)

    async def test_it_reports_a_failure(self, serve, streaming):
        async with remote(serve(agent("a", OSError("SECRET"))), streaming) as send:
            events = await send(text="Hi")

        assert events[-1].error_message
        assert "SECRET" not in str(events)


def test_without_streaming_a_remote_agent_feeds_the_next_node(serve, tmp_path, monkeypatch):
    def quote(node_input):
        return f"It said: {node_input}"

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    far = serve(agent("far"), database_url=f"sqlite:///{tmp_path}/far.db")
    card = f"{far.base_url}a2a/.well-known/agent-card.json"
    near = RemoteA2aAgent("remote", card, a2a_client_factory=ClientFactory(ClientConfig(streaming=False)))

    assert serve(chain(near, quote)).say().messages == ["It said: far speaks."]

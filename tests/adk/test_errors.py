"""An event that carries an error is an error, whatever text it has."""

import json

import pytest
from a2a.client import ClientConfig, ClientFactory
from google.adk.agents import BaseAgent, RunConfig
from google.adk.agents.remote_a2a_agent import RemoteA2aAgent
from google.adk.events import Event
from google.adk.tools import AgentTool
from google.genai import types
from starlette.applications import Starlette
from starlette.responses import JSONResponse, StreamingResponse
from starlette.routing import Route

from footlights import Hooks, Pipeline
from footlights.adk import versions
from footlights.testing import Call
from tests.support.agents import agent, chain, loop, sequence
from tests.support.servers import running

SECRET = "password=hunter2"
IDS = {"taskId": "t", "contextId": "c"}


class Remote:
    """An A2A server that streams its artifact's chunks to be appended, and then completes or fails."""

    def __init__(self):
        self.chunks, self.failure = [], None
        self.app = Starlette(routes=[Route("/card", self._card), Route("/", self._rpc, methods=["POST"])])

    def agent(self, streaming=True):
        factory = ClientFactory(ClientConfig(streaming=streaming))
        return RemoteA2aAgent("far", f"{self.origin}/card", a2a_client_factory=factory)

    async def _card(self, request):
        interface = {"url": f"{self.origin}/", "protocolBinding": "JSONRPC", "protocolVersion": "1.0"}
        about = {"name": "far", "description": "Far.", "version": "1"}
        return JSONResponse(about | {"supportedInterfaces": [interface], "capabilities": {"streaming": True}})

    async def _rpc(self, request):
        body = await request.json()
        status = {"state": "TASK_STATE_FAILED" if self.failure else "TASK_STATE_COMPLETED"}
        if self.failure:
            status["message"] = {"messageId": "m", "role": "ROLE_AGENT", "parts": [{"text": self.failure}]}
        task, envelope = {"id": "t", "contextId": "c"}, {"jsonrpc": "2.0", "id": body["id"]}
        if body["method"] == "SendMessage":
            return JSONResponse(envelope | {"result": {"task": task | {"status": status}}})
        results = [{"task": task | {"status": {"state": "TASK_STATE_WORKING"}}}]
        for nth, text in enumerate(self.chunks, 1):
            place = {"append": nth > 1, "lastChunk": nth == len(self.chunks) and not self.failure}
            artifact = {"artifactId": "a", "parts": [{"text": text}]}
            results.append({"artifactUpdate": {**IDS, "artifact": artifact, **place}})
        results.append({"statusUpdate": {**IDS, "status": status}})
        frames = [f"data: {json.dumps(envelope | {'result': each})}\n\n" for each in results]
        return StreamingResponse(iter(frames), media_type="text/event-stream")


@pytest.fixture(scope="module")
def far():
    remote = Remote()
    with pytest.MonkeyPatch.context() as patch, running(remote.app) as remote.origin:
        patch.setenv("NO_PROXY", "127.0.0.1")
        yield remote


def failure(stream):
    assert SECRET not in stream.raw
    assert stream[-1]["status"] == "failed"
    return stream[-1]["metadata"]["code"]


@pytest.mark.parametrize("streaming", [True, False])
@pytest.mark.parametrize("shape", [None, sequence, chain])
def test_a_remote_task_that_fails_is_a_safe_error(serve, far, caplog, shape, streaming):
    far.chunks, far.failure = ["Half "], SECRET
    after = agent("after")
    client = serve(shape(far.agent(streaming), after) if shape else far.agent(streaming))
    stream = client.say()
    assert failure(stream) == "remote_error"
    # The oldest ADK stores the chunks that came before the failure, and a reply is what ADK keeps.
    kept = "Half " if streaming and not shape and versions.running().startswith("2.15.") else ""
    assert client.get(f"tasks/{stream[0]['taskId']}").json()["content"] == kept
    assert (SECRET in caplog.text, after.model.requests) == (True, [])


@pytest.mark.parametrize("chunks", [["No, ", "no, ", "no"], ["ha", "ha"], ["Once."]])
def test_a_remote_agents_chunks_are_joined_by_position(serve, far, chunks):
    far.chunks, far.failure = chunks, None
    stream = serve(far.agent()).say()
    assert stream.messages == [stream[-1]["content"]] == ["".join(chunks)]


def test_joining_chunks_does_not_undo_a_hooks_edit(serve, far):
    def mask(scope, event):
        for part in event.content.parts if event.content else []:
            part.text = part.text.replace(SECRET, "***")
        return event

    far.chunks, far.failure = [SECRET, " is it."], None
    root = Pipeline(far.agent(), nodes={"far": {"stream": True}})
    assert SECRET not in serve(root, {"hooks": Hooks(adk_event=mask)}).say().raw
    unstreamed = Pipeline(far.agent(), nodes={"far": {"stream": False}})
    assert serve(unstreamed).say().messages == [f"{SECRET} is it."]


def test_a_remote_agent_that_fails_as_a_tool_fails_the_call(serve, far):
    far.chunks, far.failure = [], SECRET
    call = Call("far", request="x")
    stream = serve(agent("a", call, "Sorry.", tools=[AgentTool(far.agent())])).say()
    assert (stream.of("tool-complete")[0]["success"], stream[-1]["content"]) == (False, "Sorry.")
    assert SECRET not in stream.raw
    direct = agent("a", call, tools=[AgentTool(far.agent(), skip_summarization=True)])
    assert failure(serve(direct).say()) == "pipeline_error"


class Broken(BaseAgent):
    async def _run_async_impl(self, ctx):
        yield Event(author=self.name, content=types.ModelContent(SECRET), error_message="It broke.")


def broken():
    yield Event(message=SECRET, error_code="DATABASE")


def flagged(callback_context, llm_response):
    llm_response.error_code = "UPSTREAM"


@pytest.mark.parametrize(
    ("root", "code"),
    [
        (lambda: Broken(name="custom"), "pipeline_error"),
        (lambda: chain(broken, agent("after")), "pipeline_error"),
        (lambda: agent("a", SECRET, after_model_callback=flagged, output_key="said"), "model_error"),
    ],
)
def test_an_error_with_text_is_no_answer(serve, root, code):
    assert failure(serve(root()).say()) == code


def test_tool_results_that_are_errors(serve):
    results = {
        "plain": {"error": SECRET},
        "mcp": {"isError": True, "content": [{"type": "text", "text": SECRET}]},
        "explained": {"status": "error", "error_message": "No such city."},
        "measured": {"error": 0.5},
        "fine": {"error": None, "isError": False},
    }

    def give(kind: str):
        return results[kind]

    crashes = agent("crashes", RuntimeError(SECRET), mode="single_turn")
    calls = [Call("give"), Call("unknown"), Call("crashes", request="x")]
    calls += [Call("give", kind=kind) for kind in results]
    client = serve(agent("a", calls, "Done.", tools=[give], sub_agents=[crashes]), dev=True)
    stream = client.say(context="c")
    done = stream.of("tool-complete")
    assert [frame["success"] for frame in done] == [False] * 6 + [True] * 2
    assert {frame["error"] for frame in done[:6]} == {"The tool failed."}
    assert [frame["result"] for frame in done[3:]] == [None, None, *list(results.values())[2:]]
    assert SECRET not in stream.raw + client.get("agui/message_snapshot/c").text
    assert SECRET in client.get("contexts/c/trace").text


def test_the_limit_on_model_calls_has_its_own_code(serve):
    stream = serve(loop(agent("a"), times=3), {"run_config": RunConfig(max_llm_calls=2)}).say()
    assert (failure(stream), stream[-1]["metadata"]["retryable"]) == ("model_call_limit", False)
    assert "ADK_MAX_LLM_CALLS" in stream[-1]["message"]

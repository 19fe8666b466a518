import subprocess
import sys
from itertools import islice

import pytest
from google.adk.tools import FunctionTool

from footlights import Hooks, emit
from footlights.client import (
    AsyncClient,
    AuthError,
    Client,
    ClientError,
    ConflictError,
    NotFoundError,
    ResponseError,
    TaskFailedError,
    events,
)
from footlights.testing import Call, Pause, tool_results
from tests.support.agents import agent


def pay(euros: int):
    return {"paid": euros}


def test_importing_it_imports_neither_adk_nor_the_server():
    code = "import sys, footlights.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "footlights.client" in loaded
    assert not {name.partition(".")[0] for name in loaded} & {"google", "fastapi", "sqlalchemy", "uvicorn"}


def test_a_conversation_is_sent_looked_up_and_followed(serve, connect):
    client = connect(serve(agent("a", "One\u2028 two.", "Three.")))
    first = client.send("Hi", context_id="a/../b ?#é")
    seen = list(first)
    assert "".join(each.delta for each in seen if isinstance(each, events.ContentDelta)) == "One\u2028 two."
    assert (first.status, first.content, list(first)) == ("completed", "One\u2028 two.", [])
    assert client.task(first.id).content == first.content
    assert list(client.task(first.id)) == seen
    later = list(client.send("More", context_id=first.context_id))
    assert list(islice(client.follow(first.context_id), len(seen + later))) == seen + later
    assert next(client.follow(first.context_id, after=first.last_event_id)) == later[0]


@pytest.mark.parametrize("query", [{}, {"kind": "content-complete"}])
def test_an_approval_is_answered_whatever_the_filter(serve, connect, query):
    tool = FunctionTool(pay, require_confirmation=True)
    client = connect(serve(agent("a", Call("pay", euros=5), "Paid.", tools=[tool])))
    task = client.send("Pay")
    list(task.events(**query))
    [asked] = task.inputs
    assert (task.status, asked.metadata["args"]) == ("waiting-input", {"euros": 5})
    assert client.task(task.id).inputs == [asked]
    with pytest.raises(ResponseError) as refused:
        task.answer(asked, "perhaps")
    assert (refused.value.code, task.inputs) == ("invalid_answer", [asked])
    kinds = {each.kind for each in task.answer(asked, True).events(**query)}
    assert "content-complete" in kinds
    assert (len(kinds) == 1) == bool(query)
    assert (task.status, task.content, task.inputs) == ("completed", "Paid.", [])


def test_a_busy_context_refuses_and_its_task_is_canceled(serve, connect):
    client = connect(serve(agent("a", ["Well ", Pause(60)])))
    task = client.send("Hi")
    with pytest.raises(ConflictError) as refused:
        client.send("Again", context_id=task.context_id)
    assert refused.value.code == "context_busy"
    assert task.cancel().status == list(task)[-1].status == "canceled"


def test_a_failure_is_raised_by_wait_and_can_be_retried(serve, connect):
    client = connect(serve(agent("a", RuntimeError("secret"), "Better.")))
    task = client.send("Hi")
    with pytest.raises(TaskFailedError) as failed:
        task.wait()
    assert client.task(task.id).error.error_id == failed.value.error_id != ""
    assert task.retry().wait().content == "Better."


def test_tools_run_in_the_client_and_their_errors_go_to_the_model(serve, connect):
    heard = []

    def double(number: int):
        """Twice a number."""
        return {"twice": number * 2}

    def again(request):
        heard.append(tool_results(request)["double"])
        return Call("double", number="21") if len(heard) == 1 else "Done."

    root = agent("a", Call("double", number="many"), again)
    assert connect(serve(root), tools=[double]).send("Hi").wait().content == "Done."
    assert "valid integer" in heard[0]["error"]
    assert heard[1:] == [{"twice": 42}]
    assert "Twice a number." in str(root.model.requests[0].config.tools)


async def test_an_async_tool_needs_the_async_client(serve):
    async def now():
        return "noon"

    url = str(serve(agent("a", Call("now"), lambda request: tool_results(request)["now"]["result"])).base_url)
    with pytest.raises(ClientError, match="AsyncClient"):
        Client(url, tools=[now])
    async with AsyncClient(url, tools=[now], trust_env=False) as client:
        assert (await (await client.send("Hi")).wait()).content == "noon"


def test_the_key_is_sent_and_refusals_have_types(serve, connect):
    def save():
        emit.file("a.bin", b"\0\xff")

    hooks = Hooks(identify=lambda request: request.headers.get("authorization") == "Bearer k" and "ann")
    server = serve(agent("a", Call("save"), "Saved.", tools=[save]), {"hooks": hooks})
    with pytest.raises(AuthError):
        connect(server).send("Hi")
    client = connect(server, api_key=" k\n")
    task = client.send("Hi")
    [file] = [each for each in task if isinstance(each, events.FileWrite) and each.complete]
    assert b"".join(client.download(task.context_id, file.artifact_id)) == b"\0\xff"
    with pytest.raises(NotFoundError, match="artifact"):
        list(client.download(task.context_id, "none"))


@pytest.mark.parametrize("url", ["localhost:8000", "", "ftp://127.0.0.1", "http://127.0.0.1:port"])
def test_a_bad_url_is_refused_at_once(url):
    with pytest.raises(ClientError, match="not a pipeline's URL"):
        Client(url)

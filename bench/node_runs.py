"""Runs a root through the gateway, or on a bare Runner, in this process. Each gives its CPU time."""

import gc
import logging
import tempfile
import time
import warnings
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass

import httpx
from google.adk.runners import Runner
from google.adk.sessions import BaseSessionService, InMemorySessionService
from google.genai import types

import footlights
from bench.servers import ROOT

TURN = {
    "threadId": "thread",
    "runId": "run",
    "protocolVersion": "1.0",
    "messages": [{"id": "message", "role": "user", "content": "Hi"}],
}
_LIST_TASKS = {"jsonrpc": "2.0", "id": 1, "method": "ListTasks", "params": {"contextId": "thread"}}


@dataclass
class Cost:
    ms: float = 0


@contextmanager
def cpu():
    gc.collect()
    gc.freeze()  # Otherwise a collection would charge this measurement for all that came before it.
    cost, began = Cost(), time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield cost
        cost.ms = (time.process_time() - began) * 1e3
    finally:
        gc.unfreeze()


class _NeverCopied(InMemorySessionService):
    append_event = BaseSessionService.append_event

    async def get_session(self, *, app_name, user_id, session_id, **_):
        return self.sessions[app_name][user_id][session_id]


async def bare(root):
    runner = Runner(node=root, app_name="main", session_service=_NeverCopied())
    session = await runner.session_service.create_session(app_name="main", user_id="user")
    with cpu() as cost:
        run = runner.run_async(user_id="user", session_id=session.id, new_message=types.UserContent("Hi"))
        errors = [event.error_code async for event in run if event.error_code]
    assert not errors, errors
    return cost.ms


@asynccontextmanager
async def served(root):
    """A client of a new gateway, on SQLite."""
    logging.getLogger("footlights").setLevel(logging.ERROR)  # Each hidden step would get a warning.
    with tempfile.TemporaryDirectory(prefix="bench-", dir=ROOT / ".footlights") as folder:
        settings = footlights.Settings(database_url=f"sqlite:///{folder}/footlights.db")
        gateway = footlights.Gateway({"main": root}, settings=settings)
        client = httpx.AsyncClient(
            transport=httpx.ASGITransport(gateway), base_url="http://127.0.0.1/pipelines/main/"
        )
        async with gateway.lifespan(), client:
            yield client


async def turn(client):
    with cpu() as cost:
        response = await client.post("agui", json=TURN)
    assert "RUN_FINISHED" in response.text, response.text[-500:]
    assert "Done." in response.text, response.text[-500:]
    return cost.ms


async def ours(root):
    async with served(root) as client:
        return await turn(client)


async def read_again(client):
    """Replay the turn and fetch its history, in each protocol that can."""
    responses = [
        await client.post("agui/connect", json=TURN | {"messages": []}),
        await client.get("agui/message_snapshot/thread", params={"steps": "activity"}),
        await client.get("ai-sdk/thread/messages"),
        await client.get("http://127.0.0.1/apps/main/users/user/sessions/thread"),
    ]
    [listed] = (await client.post("a2a", json=_LIST_TASKS, headers={"A2A-Version": "1.0"})).json()["result"][
        "tasks"
    ]
    responses.append(await client.get(f"tasks/{listed['id']}/stream"))
    for response in responses:
        assert "Done." in response.text, (response.url, response.text[-500:])

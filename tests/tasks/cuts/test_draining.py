"""A rolling deploy, with two gateways on one database."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest
from google.adk.agents import LlmAgent
from google.adk.plugins import BasePlugin
from google.genai import types

from footlights.testing import Call, Pause, ScriptedModel, Thought, tool_results
from tests.support.turns import PROTOCOLS, turn_body
from tests.support.wire import run_body
from tests.tasks.cuts.shapes import SHAPES, World
from tests.tasks.cuts.support import conversation, server, stream


class Shop:
    """An agent that calls two tools in turn. The first runs until it is let go."""

    def __init__(self):
        self.done = []
        self.began, self.may_end = asyncio.Event(), asyncio.Event()

    def agent(self, replica):
        async def pay():
            self.began.set()
            await self.may_end.wait()
            self.done.append(f"pay on {replica}")

        async def mail():
            self.done.append(f"mail on {replica}")

        def reply(request):
            return {"": Call("pay"), "pay": Call("mail"), "mail": "All done."}["".join(tool_results(request))]

        return LlmAgent(name="shop", model=ScriptedModel(reply), tools=[pay, mail])


@asynccontextmanager
async def replicas(tmp_path, old, new, grace):
    path = tmp_path / "footlights.db"
    async with (
        server(old, path, shutdown_seconds=grace, poll_seconds=0.05, lease_seconds=3600) as leaving,
        server(new, path, poll_seconds=0.05, lease_seconds=3600) as staying,
    ):
        yield leaving, staying


@pytest.mark.parametrize("protocol", PROTOCOLS)
async def test_a_running_tool_ends_the_next_begins_elsewhere_and_the_stream_is_relayed(protocol, tmp_path):
    shop = Shop()
    async with replicas(tmp_path, shop.agent("old"), shop.agent("new"), 600) as (leaving, _):
        response = asyncio.create_task(leaving.post(protocol, json=turn_body(protocol, "Hi", "t")))
        await shop.began.wait()
        draining = asyncio.create_task(leaving.gateway.drain())
        await leaving.get("http://localhost/readyz")
        shop.may_end.set()
        assert "done." in (await response).text
        await draining
    assert shop.done == ["pay on old", "mail on new"]


class Deployer(BasePlugin):
    """Begins to stop its gateway at the first model call."""

    gateway = draining = None

    async def before_model_callback(self, **_):
        if not self.draining:
            self.draining = asyncio.create_task(self.gateway.drain())
            for _ in range(5):
                await asyncio.sleep(0)


@pytest.mark.parametrize("shape", ["concurrent_calls", "sequence", "parallel", "composite_node", "composed"])
async def test_a_call_at_which_a_task_moves_is_made_and_the_model_hears_only_its_result(shape, tmp_path):
    whole, old, new, deployer = World(), World(), World(), Deployer("deployer")
    async with server(SHAPES[shape](whole), tmp_path / "whole.db") as client:
        for text in ("Hi", "Again"):
            await stream(client, "agui", run_body(text, "t"))
    path, settings = tmp_path / "moved.db", {"poll_seconds": 0.05, "shutdown_seconds": 600}
    async with (
        server(SHAPES[shape](old), path, gateway={"plugins": [deployer]}, **settings) as leaving,
        server(SHAPES[shape](new), path, **settings) as staying,
    ):
        deployer.gateway, body = leaving.gateway, run_body("Hi", "t")
        await stream(leaving, "agui", body)
        await deployer.draining
        for each in (body, run_body("Again", "t")):
            assert (await stream(staying, "agui", each))[-1].kind == "RUN_FINISHED"
    assert (old.effects, sorted(new.effects)) == ([], sorted(whole.effects))
    assert "aborted" not in repr(new.prompts)


async def test_a_tool_that_outlasts_the_grace_period_fails_its_task(tmp_path):
    shop = Shop()
    async with replicas(tmp_path, shop.agent("old"), shop.agent("new"), 0) as (leaving, _):
        frames = asyncio.create_task(stream(leaving, "agui", run_body("Hi", "t")))
        await shop.began.wait()
        await leaving.gateway.drain()
        assert (await frames)[-1]["code"] == "shutdown"


class Rambler(ScriptedModel):
    """Stops for ever in the middle of a call's arguments."""

    async def generate_content_async(self, llm_request, stream=False):
        async for response in super().generate_content_async(llm_request, stream):
            if not response.partial:
                piece = types.PartialArg(json_path="$.to", string_value="Unsent", will_continue=True)
                call = types.FunctionCall(name="mail", partial_args=[piece], will_continue=True)
                yield response.model_copy(
                    update={"partial": True, "content": types.ModelContent(types.Part(function_call=call))}
                )
                await asyncio.Event().wait()
            yield response


async def test_half_a_reply_is_taken_back_everywhere(tmp_path):
    old = LlmAgent(name="a", model=Rambler([Thought("Unsent thought."), "Unsent words"]))
    new = LlmAgent(name="a", model=ScriptedModel("The answer."))
    body = run_body("Hi", "t")
    async with replicas(tmp_path, old, new, 0) as (leaving, staying):
        first = asyncio.create_task(stream(leaving, "agui", body))
        while "tool-mail" not in (await leaving.get("ai-sdk/t/messages")).text:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        await leaving.gateway.drain()
        seen, whole = await first, await stream(staying, "agui", body)
        assert whole[: len(seen)] == seen
        assert "Unsent" not in json.dumps(whole.of("MESSAGES_SNAPSHOT")[-1].data)
        assert (await conversation(staying))[0] == [("user", "Hi", []), ("assistant", "The answer.", [])]

        task = whole[0]["metadata"]["taskId"]
        call = {"jsonrpc": "2.0", "id": 1, "method": "GetTask", "params": {"id": task, "historyLength": 0}}
        for history in (
            await staying.get("ai-sdk/t/messages"),
            await staying.get("http://localhost/apps/main/users/user/sessions/t"),
            await staying.post("a2a", json=call, headers={"A2A-Version": "1.0"}),
        ):
            assert (history.text.count("The answer."), "Unsent" in history.text, "mail" in history.text) == (
                1,
                False,
                False,
            )
        assert "Unsent" not in str(new.model.requests[0].contents)


async def test_adks_run_says_that_its_task_has_moved(tmp_path):
    asked = asyncio.Event()
    old = LlmAgent(name="a", model=ScriptedModel(lambda _: asked.set() or Pause(3600)))
    new = LlmAgent(name="a", model=ScriptedModel("The answer."))
    body = {"appName": "main", "userId": "ada", "sessionId": "s"}
    async with replicas(tmp_path, old, new, 0) as (leaving, staying):
        await leaving.post("http://localhost/apps/main/users/ada/sessions/s")
        message = {"newMessage": {"role": "user", "parts": [{"text": "Hi"}]}}
        response = asyncio.create_task(leaving.post("http://localhost/run", json=body | message))
        await asked.wait()
        await leaving.gateway.drain()
        assert (await response).status_code == 503
        again = body | {"invocationId": (await response).json()["detail"].split("'")[1]}
        [event] = (await staying.post("http://localhost/run?replay=true", json=again)).json()
        assert event["content"]["parts"] == [{"text": "The answer."}]

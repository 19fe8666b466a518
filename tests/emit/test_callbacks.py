"""`emit` in callbacks and custom agents speaks as the right node."""

import asyncio

import pytest
from google.adk.agents import BaseAgent
from google.adk.models import LlmResponse
from google.adk.plugins import BasePlugin
from google.adk.tools import AgentTool
from google.genai import types

from footlights import Pipeline, emit
from footlights.testing import Call, tool_results
from tests.support.agents import agent, chain, loop, parallel, sequence

MOMENTS = ["before_agent", "before_model", "after_model", "before_tool", "after_tool", "after_agent"]


def note(name):
    emit.data(name, {})


def noted(stream):
    assert stream[-1].kind == "task-complete", stream[-1]
    return {frame["name"] for frame in stream.of("data-write")}


def noting(name, *, wait=False):
    """Each callback as an option of an agent's."""

    def callback(moment):
        async def later(**_):
            await asyncio.sleep(0.001)
            await emit.data(f"{name} {moment}", {})

        return later if wait else lambda **_: note(f"{name} {moment}")

    return {f"{moment}_callback": callback(moment) for moment in MOMENTS}


def look():
    return {}


def worker(name, **options):
    return agent(name, lambda r: "Done." if tool_results(r) else Call("look"), tools=[look], **options)


def calling(tool, name="heard", **options):
    call = Call(tool.name, request="Go")
    return agent(name, lambda r: "Done." if tool_results(r) else call, tools=[tool], **options)


class Noting(BasePlugin):
    def __init__(self):
        super().__init__("noting")
        for moment in MOMENTS:
            setattr(self, f"{moment}_callback", self._callback(moment))

    def _callback(self, moment):
        async def callback(callback_context=None, tool_context=None, **_):
            note(f"{(callback_context or tool_context).agent_name} {moment}")

        return callback


class Steps(BaseAgent):
    async def _run_async_impl(self, ctx):
        note(f"{self.name} first")
        for child in self.sub_agents:
            async for event in child.run_async(ctx):
                note(f"{self.name} during {child.name}")
                yield event
        note(f"{self.name} last")


SHAPES = {
    "sequence": lambda secret, heard: sequence(secret, heard),
    "hidden_last": lambda secret, heard: sequence(heard, secret),
    "parallel": lambda secret, heard: parallel(secret, heard),
    "workflow": lambda secret, heard: chain(secret, heard),
    "nested": lambda secret, heard: chain(sequence(loop(secret), parallel(heard))),
}


def hiding(root):
    return Pipeline(root, nodes={"secret": "hide"})


@pytest.mark.parametrize(
    ("shape", "how"), [*((shape, "async") for shape in SHAPES), ("sequence", "sync"), ("nested", "plugin")]
)
def test_only_the_heard_agents_callbacks_are_sent(serve, shape, how):
    options = (lambda _: {}) if how == "plugin" else lambda name: noting(name, wait=how == "async")
    root = SHAPES[shape](worker("secret", **options("secret")), worker("heard", **options("heard")))
    stream = serve(hiding(root), {"plugins": [Noting()] if how == "plugin" else []}).say()
    agents = {name for name in noted(stream) if name.startswith(("secret", "heard"))}
    assert agents == {f"heard {moment}" for moment in MOMENTS}


def test_a_custom_agent_and_its_children_each_keep_their_voice(serve):
    steps = Steps(name="steps", sub_agents=[worker(n, **noting(n)) for n in ("secret", "heard")])
    own = {f"steps {when}" for when in ("first", "during secret", "during heard", "last")}
    assert noted(serve(hiding(steps)).say()) == own | {f"heard {moment}" for moment in MOMENTS}


def test_a_hidden_custom_agent_does_not_borrow_its_shown_childs_voice(serve):
    steps = Steps(name="steps", sub_agents=[worker("heard", **noting("heard"))])
    root = Pipeline(sequence(steps, agent("last")), nodes={"heard": "show"})
    assert noted(serve(root).say()) == {f"heard {moment}" for moment in MOMENTS}


def test_a_composite_speaks_only_where_it_is_heard(serve):
    def around(name):
        return {key: each for key, each in noting(name).items() if "agent" in key}

    early, late = (sequence(agent(f"in_{n}"), name=n, **around(n)) for n in ("early", "late"))
    assert noted(serve(sequence(early, late)).say()) == {"late before_agent", "late after_agent"}


@pytest.mark.parametrize("include_plugins", [True, False])
def test_an_agent_inside_a_tool_does_not_borrow_its_callers_voice(serve, include_plugins):
    tool = AgentTool(worker("secret", **noting("secret")), include_plugins=include_plugins)
    heard = {f"heard {moment}" for moment in MOMENTS if include_plugins or moment != "before_tool"}
    assert noted(serve(calling(tool, **noting("heard"))).say()) == heard


def test_a_transfer_changes_the_voice(serve):
    transfer = Call("transfer_to_agent", agent_name="secret")
    root = agent("heard", transfer, sub_agents=[worker("secret", **noting("secret"))], **noting("heard"))
    assert {name.split()[0] for name in noted(serve(hiding(root)).say())} == {"heard"}


@pytest.mark.parametrize("shape", [sequence, chain])
def test_a_plugins_word_on_an_event_is_as_hidden_as_the_event(serve, shape):
    class Echo(BasePlugin):
        async def on_user_message_callback(self, *, invocation_context, user_message):
            note(f"asked {user_message.parts[0].text}")

        async def on_event_callback(self, *, invocation_context, event):
            if event.content and event.content.parts[0].text and not event.partial:
                note(event.content.parts[0].text)

        async def after_run_callback(self, *, invocation_context):
            note(f"after {invocation_context.user_content.parts[0].text}")

    root = shape(agent("secret"), calling(AgentTool(agent("inner"))))
    assert noted(serve(root, {"plugins": [Echo("echo")]}).say()) == {"asked Hi", "Done.", "after Hi"}


def test_error_callbacks_are_heard(serve):
    def broken():
        raise ValueError

    def model_failed(**_):
        note("model")
        return LlmResponse(content=types.ModelContent("Sorry."))

    options = {
        "on_model_error_callback": model_failed,
        "on_tool_error_callback": lambda **_: note("tool") or {},
    }
    root = agent("a", Call("broken"), ValueError(), tools=[broken], **options)
    assert noted(serve(root).say()) == {"model", "tool"}


@pytest.mark.parametrize("moment", ["before_agent", "after_tool", "after_agent"])
def test_a_file_that_a_sync_callback_cannot_await_arrives_whole(serve, moment):
    def send(**_):
        emit.file("big.txt", ("x" * 1000 for _ in range(500)))

    client = serve(sequence(worker("a", **{f"{moment}_callback": send})))
    first = client.say().of("file-write")[0]
    assert client.get(client.origin + first["metadata"]["url"]).text == "x" * 500_000


def test_a_source_that_fails_in_a_callback_fails_the_task(serve):
    def send(callback_context):
        emit.dataset("rows", ({"n": 1 / n} for n in (1, 0)))

    assert serve(agent("a", after_agent_callback=send)).say()[-1]["status"] == "failed"

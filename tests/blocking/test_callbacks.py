"""Synchronous code of the author's stalls nobody, and does what it does on plain ADK."""

import asyncio
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps

import pytest
from google.adk.agents import BaseAgent, LlmAgent
from google.adk.apps import App
from google.adk.models import LlmResponse
from google.adk.plugins import BasePlugin
from google.adk.tools import AgentTool
from google.genai import types
from opentelemetry import baggage, context

from footlights import Hooks, Route, emit, loop_until, map_over, step, tap, transform
from footlights.testing import Call, ScriptedModel, tool_results
from tests.support.agents import agent, chain, parallel, sequence
from tests.support.plain_adk import assert_same
from tests.support.servers import eventually


class Gate:
    """Blocks the threads that call it, until it is opened."""

    def __init__(self):
        self.arrivals = threading.Semaphore(0)
        self.opened = threading.Event()

    def __call__(self, *_, **__):
        self.arrivals.release()
        assert self.opened.wait(30)

    @contextmanager
    def holding(self, client, calls=1):
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(client.agui)
            try:
                assert all(self.arrivals.acquire(timeout=20) for _ in range(calls))
                yield
            finally:
                self.opened.set()
            assert run.result()[-1].kind == "RUN_FINISHED"


def says(text):
    return types.Content(role="model", parts=[types.Part(text=text)])


def fail(*_):
    raise ValueError("It broke.")


def calling(tool, **options):
    name = getattr(tool, "name", None) or tool.__name__
    return agent(
        "a", lambda r: "Done." if tool_results(r) else Call(name, request="Go"), tools=[tool], **options
    )


def look(request: str):
    return {"seen": request}


def crash(request: str):
    fail()


class Maker(BaseAgent):
    make: object

    async def _run_async_impl(self, ctx):
        async for event in self.make().run_async(ctx):
            yield event


def decorated(function):
    @wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)

    return wrapper


PIPELINES = {
    "before agent": lambda gate: agent("a", before_agent_callback=gate),
    "after agent, in a list": lambda gate: agent("a", after_agent_callback=[lambda _: None, gate]),
    "before model, as a partial": lambda gate: agent("a", before_model_callback=partial(gate, 1)),
    "after model, as a method": lambda gate: agent("a", after_model_callback=gate.__call__),
    "before tool": lambda gate: calling(look, before_tool_callback=decorated(lambda a, b, c: gate())),
    "after tool": lambda gate: calling(look, after_tool_callback=gate),
    "tool error": lambda gate: calling(crash, on_tool_error_callback=lambda **_: gate() or {"ok": 1}),
    "model error": lambda gate: agent(
        "a", fail, on_model_error_callback=lambda **_: gate() or LlmResponse(content=says("Sorry."))
    ),
    "instruction": lambda gate: agent("a", instruction=lambda _: gate() or "Be brief."),
    "a group": lambda gate: sequence(agent("a"), before_agent_callback=gate),
    "a sub-agent": lambda gate: sequence(parallel(agent("a", before_model_callback=gate)), agent("b")),
    "a transfer": lambda gate: agent(
        "a", Call("transfer_to_agent", agent_name="b"), sub_agents=[agent("b", before_model_callback=gate)]
    ),
    "an agent tool": lambda gate: calling(AgentTool(agent("b", before_agent_callback=gate))),
    "a node": lambda gate: chain(agent("a", before_model_callback=gate), agent("b")),
    "an agent made in the run": lambda gate: Maker(
        name="m", make=lambda: agent("a", before_agent_callback=gate)
    ),
    "a route": lambda gate: Route().when(lambda _: gate() or True, agent("a")),
    "a loop": lambda gate: loop_until(lambda _: gate() or True, agent("a")),
    "a transform": lambda gate: transform(gate) >> agent("a"),
    "the language": lambda gate: step(agent("a", before_model_callback=gate)) >> agent("b"),
}


@pytest.mark.parametrize("name", PIPELINES)
def test_others_are_served_while_it_blocks(serve, name):
    client = serve(PIPELINES[name](gate := Gate()))
    with gate.holding(client):
        assert client.get("agui/thread/list", timeout=10).is_success


@pytest.mark.parametrize("hook", ["initial_state", "translate", "on_frame", "run_config"])
@pytest.mark.parametrize("yields", [False, True])
def test_others_are_served_while_a_hook_blocks(serve, hook, yields):
    gate = Gate()

    def returning(*given):
        gate()
        return given[1] if hook == "on_frame" else None

    def yielding(*given):
        yield returning(*given)

    client = serve(agent("a"), {"hooks": Hooks(**{hook: yielding if yields else returning})})
    with gate.holding(client):
        assert client.get("agui/thread/list", timeout=10).is_success


def as_node(gate):
    def wait():
        gate()

    return wait


@pytest.mark.parametrize("build", [tap, as_node, PIPELINES["before agent"]])
def test_no_pool_fills_up(serve, build):
    gate, items = Gate(), transform(lambda _: {"items": list(range(70))})
    client = serve(items >> map_over("items", build(gate), concurrency=70) >> agent("last"))
    with gate.holding(client, calls=70):
        assert client.get("agui/thread/list", timeout=10).is_success


def test_a_task_is_cancelled_without_its_callback(serve):
    gate, ended = Gate(), []
    client = serve(agent("a", before_model_callback=gate, after_agent_callback=lambda _: ended.append(1)))
    with client.live("POST", "tasks", json={"message": {"role": "user", "content": "Hi"}}) as frames:
        task = next(frames)["taskId"]
        assert gate.arrivals.acquire(timeout=20)
        client.post(f"tasks/{task}/cancel")
        assert list(frames)[-1]["status"] == "canceled"
    assert eventually(lambda: ended) == [1]
    gate.opened.set()


# Plain ADK is the oracle. Each pipeline is given a `pause`, so that its callbacks are quick or slow.

colour = ContextVar("colour", default="none")


def in_order(trace, pause):
    def note(label, result=None):
        def callback(*given, **named):
            pause()
            ctx = named.get("callback_context") or named["tool_context"]
            ctx.state[label] = len(trace.did)
            trace.did.append((label, ctx.agent_name, ctx.callback_info.type))
            return result

        return callback

    async def between(callback_context):
        trace.did.append("async")

    first = trace.agent(
        "first",
        Call("look", request="Go"),
        "Done.",
        tools=[look],
        before_agent_callback=[note("one"), between, note("two")],
        before_model_callback=note("model"),
        after_tool_callback=[note("tool", {"other": 1}), note("never")],
        after_agent_callback=[note("footer", says("Bye.")), note("never")],
        instruction=lambda ctx: pause() or f"Say {ctx.state['two']}.",
    )
    skipped = trace.agent("skipped", before_agent_callback=[note("skip", says("No.")), note("never")])
    return sequence(first, trace.agent("last"), skipped, after_agent_callback=note("end"))


def with_variables(trace, pause):
    tokens = []

    def begin(ctx):
        pause()
        colour.set("red")
        tokens.append(context.attach(baggage.set_baggage("tier", "gold")))

    async def read(callback_context, llm_request):
        trace.did.append((colour.get(), baggage.get_baggage("tier")))
        colour.set("blue")

    def end(ctx):
        context.detach(tokens.pop())
        trace.did.append((colour.get(), baggage.get_baggage("tier")))

    return trace.agent("a", before_agent_callback=begin, before_model_callback=read, after_agent_callback=end)


def with_a_token(trace, pause):
    tokens = []

    async def end(ctx):
        colour.reset(tokens.pop())
        trace.did.append(colour.get())

    return trace.agent(
        "a",
        before_agent_callback=lambda _: pause() or tokens.append(colour.set("red")),
        after_agent_callback=end,
    )


def with_the_loop(trace, pause):
    async def later(word):
        trace.did.append((word, colour.get()))

    def begin(ctx):
        pause()
        colour.set("red")
        loop = asyncio.get_running_loop()
        trace.did.append(isinstance(loop, asyncio.AbstractEventLoop) and loop.is_running())
        return asyncio.create_task(later("task"))

    def before_model(callback_context, llm_request):
        pause()
        return later("coroutine")

    def end(ctx):
        pause()
        return asyncio.get_event_loop().run_in_executor(None, trace.did.append, "executor")

    return trace.agent(
        "a", before_agent_callback=begin, before_model_callback=before_model, after_agent_callback=end
    )


def changing_its_agent(trace, pause):
    def begin(ctx):
        pause()
        ctx.get_invocation_context().agent.instruction = "Changed."

    return trace.agent("a", before_agent_callback=begin, before_model_callback=lambda **_: pause())


def behind_a_plugin(trace, pause):
    class Skipper(BasePlugin):
        async def before_agent_callback(self, *, agent, callback_context):
            trace.did.append(f"plugin {agent.name}")
            return says("Skipped.") if agent.name == "b" else None

    steps = [
        trace.agent(name, before_agent_callback=lambda c: pause() or trace.did.append(c.agent_name))
        for name in "ab"
    ]
    return App(name="main", root_agent=sequence(*steps), plugins=[Skipper("skipper")])


def raising(trace, pause):
    class Catcher(BaseAgent):
        async def _run_async_impl(self, ctx):
            for child in self.sub_agents:
                try:
                    async for event in child.run_async(ctx):
                        yield event
                except Exception as error:  # noqa: BLE001
                    trace.did.append(repr(error))

    names = ("before_agent_callback", "before_model_callback", "after_agent_callback")
    steps = [trace.agent(name, **{name: lambda **_: pause() or fail()}) for name in names]
    return Catcher(name="catcher", sub_agents=[*steps, trace.agent("last")])


@pytest.mark.parametrize("seconds", [0, 0.03])
@pytest.mark.parametrize(
    "build",
    [in_order, with_variables, with_a_token, with_the_loop, changing_its_agent, behind_a_plugin, raising],
)
async def test_it_does_as_on_plain_adk(serve, database_url, caplog, build, seconds):
    await assert_same(serve, database_url, partial(build, pause=partial(time.sleep, seconds)), ["Hi"])
    assert "Failed to detach" not in caplog.text


@pytest.mark.parametrize("seconds", [0, 0.03])
def test_what_it_emits_comes_in_order(serve, seconds):
    def begin(ctx):
        time.sleep(seconds)
        emit.progress(0.5, "First")
        emit.file("second.txt", "Second")

    body = str([frame.data for frame in serve(agent("a", "Third", before_agent_callback=begin)).say()])
    assert body.index("First") < body.index("Second")
    assert body.index("First") < body.index("Third")


def test_two_runs_lose_no_update_to_a_shared_variable(serve):
    count = 0

    def add(ctx):
        nonlocal count
        before = count
        time.sleep(0.05)
        count = before + 1

    client = serve(agent("a", before_agent_callback=add))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(client.agui, "abcdef"))
    assert count == 6


def test_a_turn_to_update_a_shared_variable_ends(serve):
    gate, seen = Gate(), {}

    def first_blocks(ctx):
        if not seen:
            seen["one"] = True
            gate()

    client = serve(agent("a", before_agent_callback=first_blocks))
    with gate.holding(client):
        assert client.agui()[-1].kind == "RUN_FINISHED"


def test_a_connection_stays_on_the_thread_that_made_it(serve):
    """The server's thread stands for the one that imports an agent folder."""
    made = {}

    async def connect(ctx):
        made.setdefault("db", sqlite3.connect(":memory:"))

    def count(ctx):
        ctx.state["rows"] = made["db"].execute("select 7").fetchone()[0]

    client = serve(agent("a", before_agent_callback=connect, after_agent_callback=count))
    assert client.agui().of("STATE_DELTA")[0]["delta"][0]["value"] == 7


def test_a_connection_that_could_not_be_seen_fails_once_and_says_why(serve, caplog):
    made = []

    async def connect(scope):
        made.append(sqlite3.connect(":memory:"))

    def count(ctx):
        next(pending).execute("select 7")

    pending = iter(made)
    client = serve(agent("a", before_agent_callback=count), {"hooks": Hooks(initial_state=connect)})
    assert [client.agui()[-1].kind for _ in range(2)] == ["RUN_ERROR", "RUN_FINISHED"]
    assert "FOOTLIGHTS_CALLBACK_THREADS=false" in caplog.text


@pytest.mark.parametrize("threads", [True, False])
def test_the_setting_keeps_all_on_the_loop(serve, threads):
    names = set()

    def note(*_, **__):
        names.add(threading.current_thread().name)

    root = agent("a", before_agent_callback=note, before_model_callback=note)
    serve(root, {"hooks": Hooks(on_request=note)}, callback_threads=threads).agui()
    assert [name == "footlights-blocking" for name in names] == [threads]


def test_the_authors_objects_are_unchanged(serve):
    callbacks = [lambda **_: None]
    root = LlmAgent(
        name="a", model=ScriptedModel("Hi."), before_model_callback=callbacks, before_agent_callback=callbacks
    )
    before = dict(vars(root))
    serve(root).agui()
    assert vars(root) == before
    assert root.before_model_callback == root.before_agent_callback == callbacks

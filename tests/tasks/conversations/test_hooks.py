"""Hooks that are async or give several values, those that choose for a request, and `custom_metadata`."""

import asyncio

import pytest
from ag_ui.core import CustomEvent
from google.adk.agents import BaseAgent, RunConfig
from google.adk.agents.run_config import StreamingMode
from google.adk.events import Event
from google.adk.sessions import InMemorySessionService
from google.adk.tools import AgentTool
from google.genai import types

from footlights import Hooks, Pipeline, request_values
from footlights.errors import ConfigError
from footlights.testing import Call, Pause
from tests.support.agents import agent, parallel, sequence
from tests.support.wire import Stream, run_body, task_body
from tests.tasks.conversations.support import YES, Tally, Thread, interrupts


def hooked(serve, root, **hooks):
    return serve(root, {"hooks": Hooks(**hooks)})


def as_coroutine(hook):
    async def awaited(*args):
        await asyncio.sleep(0.002)
        return hook(*args)

    return awaited


def as_async_generator(hook):
    async def yielding(*args):
        await asyncio.sleep(0.002)
        yield hook(*args)

    return yielding


def as_generator(hook):
    def yielding(*args):
        yield hook(*args)

    return yielding


@pytest.mark.parametrize("written", [as_coroutine, as_async_generator, as_generator])
def test_every_hook_may_be_async_or_a_generator(serve, written):
    def shout(scope, event):
        for part in event.content.parts if event.content else []:
            part.text = part.text.upper()
        return event

    hooks = {
        "identify": lambda request: "ada",
        "request_values": lambda request: {"verb": request.method},
        "on_request": lambda request, body: body | {"threadId": "t"},
        "session_id": lambda request, scope: f"{scope.user}-{scope.context_id}",
        "run_config": lambda request, scope, body: RunConfig(),
        "initial_state": lambda scope: {"session": [scope.context_id, request_values()["verb"]]},
        "adk_event": shout,
        "translate": lambda scope, event: ("by", event.author) if event.actions.state_delta else None,
        "show_state": lambda scope, values: {key: len(value) for key, value in values.items()},
        "on_frame": lambda scope, frame: frame | {"session": scope.context_id},
        "on_timeout": lambda scope: "Too slow.",
    }
    both = parallel(agent("a", "one two", output_key="a"), agent("b", "three four", output_key="b"))
    root = Pipeline(both, state={"public": ["session"]})
    hooks = {name: written(hook) for name, hook in hooks.items()}
    thread = Thread(hooked(serve, root, **hooks))
    stream = thread.say("Hi")
    assert sorted(stream.messages) == ["ONE TWO", "THREE FOUR"]
    assert sorted(frame["value"] for frame in stream.of("CUSTOM")) == ["a", "b"]
    assert thread.state == {"session": ["ada-t", "POST"], "a": 7, "b": 10}
    assert ({frame["session"] for frame in stream}, stream[-1].kind) == ({"ada-t"}, "RUN_FINISHED")
    late = hooked(serve, Pipeline(agent("a", Pause(60)), task_seconds=0.05), **hooks)
    assert late.agui()[-1]["message"] == "Too slow."


def test_a_slow_show_state_keeps_the_order_of_events_across_a_pause(serve):
    def build():
        return Pipeline(sequence(agent("a", output_key="k"), Tally().asker()), nodes={"a": "show"})

    kinds = []
    for hooks in ({}, {"show_state": as_coroutine(lambda scope, values: values)}):
        thread = Thread(serve(build(), {"hooks": Hooks(**hooks)}, merge_seconds=0))
        first = thread.say("Hi")
        kinds.append(first.kinds + thread.resume((*interrupts(first), YES)).kinds)
        thread.assert_reloads_the_same()
    assert kinds[0] == kinds[1]


def test_a_show_state_that_never_answers_shows_nothing_and_times_out(serve):
    root = Pipeline(agent("a", output_key="k"), task_seconds=0.3)
    thread = Thread(hooked(serve, root, show_state=lambda scope, values: asyncio.Event().wait()))
    assert thread.say("Hi")[-1]["code"] == "timeout"
    assert thread.state == thread.stored("state") == {}


def test_adk_event_may_give_several_that_stay_their_nodes(serve):
    async def footer(scope, event):
        yield event
        if event.content and not event.partial:
            text = types.Part(text=f"Said {event.author}.")
            yield Event(author="last", content=types.Content(role="model", parts=[text]))

    stream = hooked(serve, sequence(agent("first"), agent("last")), adk_event=footer).agui()
    assert stream.messages == ["last speaks.", "Said last."]


async def spell(scope, frame):
    """Drops steps, gives each letter a frame of its own, and adds a frame after each of the others."""
    name = frame.get("type") or frame.get("kind", "")
    if isinstance(frame.get("delta"), str):
        for letter in frame["delta"]:
            yield frame | {"delta": letter}
    elif not name.startswith("STEP"):
        yield frame
        yield CustomEvent(name="after", value=name)


@pytest.mark.parametrize("protocol", ["agui", "looopy"])
def test_resuming_among_several_frames_has_no_gap_and_no_repeat(serve, protocol):
    client = hooked(serve, sequence(agent("a"), agent("b", "Hi you")), on_frame=spell)
    body = run_body("Hi")
    whole = Stream(client.post("agui", json=body)) if protocol == "agui" else client.say()
    assert whole.messages == ["Hi you"]
    assert whole[1].data == {"type": "CUSTOM", "name": "after", "value": whole[0].kind}
    assert len({frame.id for frame in whole}) == len(whole)
    for count, frame in enumerate(whole[:-1], 1):
        if protocol == "agui":
            rest = Stream(client.post("agui", json=body, headers={"Last-Event-ID": frame.id}))
        else:
            rest = client.replay(f"tasks/{whole[0]['taskId']}/stream", frame.id)
        assert rest == whole[count:]


def test_a2a_resumes_from_before_a_frame_that_was_partly_sent(serve):
    client = hooked(serve, agent("a", "Hi"), on_frame=lambda scope, frame: [frame, {"note": True}])
    task = client.post("tasks", json=task_body("Hi"))
    call = {
        "jsonrpc": "2.0",
        "id": 1,
        "method": "SubscribeToTask",
        "params": {"id": Stream(task)[0]["taskId"]},
    }

    def subscribe(after):
        return Stream(client.post("a2a", json=call, headers={"A2A-Version": "1.0", "Last-Event-ID": after}))

    whole = subscribe("0")
    place = next(n for n, frame in enumerate(whole) if "artifactUpdate" in frame.data.get("result", {}))
    snapshot, *rest = subscribe(whole[place].id)
    assert not snapshot["result"]["task"].get("artifacts")
    assert rest == whole[place:]


def test_a_json_response_is_the_frame_of_its_own_type(serve):
    note = {"type": "CUSTOM", "name": "note", "value": 1}
    thread = Thread(hooked(serve, agent("a"), on_frame=lambda scope, frame: [note, frame]))
    thread.say("Hi")
    thread.assert_reloads_the_same()


async def secret():
    return "SECRET"


@pytest.mark.filterwarnings("ignore:coroutine 'secret' was never awaited")
@pytest.mark.parametrize(
    ("name", "give", "complaint"),
    [
        ("on_frame", lambda: "SECRET", "type str. It must give a frame"),
        ("on_frame", lambda: [{"type": "SECRET"}, True], "type bool"),
        ("on_frame", lambda: {"kind": "a\ndata: SECRET"}, "a line of text"),
        ("on_frame", lambda: {"type": "CUSTOM", "value": [secret()]}, "Is an await missing?"),
        ("adk_event", lambda: {"text": "SECRET"}, "type dict. It must give an ADK Event"),
        ("translate", lambda: {"ab": "SECRET"}, "a (name, value) pair"),
        ("translate", lambda: [("name", secret())], "Is an await missing?"),
        ("show_state", lambda: None, "type NoneType. It must give a dict"),
        ("initial_state", lambda: ["SECRET"], "It must give a dict"),
        ("on_timeout", lambda: ["SECRET"], "It must give a str"),
        ("identify", lambda: 7, "It must give a str, a Caller or None"),
        ("identify", lambda: (name for name in "ab"), "yielded 2 values"),
        ("on_request", lambda: "SECRET", "a JSON body"),
        ("request_values", lambda: "SECRET", "It must give a dict"),
        ("session_id", lambda: "SECRET\n", "printable characters"),
        ("session_id", lambda: "", "printable characters"),
        ("run_config", lambda: {"max_llm_calls": "SECRET"}, "It must give a RunConfig"),
    ],
)
def test_a_wrong_value_is_named_in_the_log_and_never_sent(serve, caplog, name, give, complaint):
    root = sequence(agent("a", output_key="k"), agent("b", Pause(60)))
    root = Pipeline(root, nodes={"a": "show"}, task_seconds=0.05 if name == "on_timeout" else 60)
    response = hooked(serve, root, **{name: lambda *_: give()}).post("agui", json=run_body("Hi"))
    ending = response.json() if response.status_code == 500 else Stream(response)[-1]
    assert ending["code"] == "hook_error"
    assert not any(word in response.text for word in ("SECRET", "coroutine"))
    assert f"The {name} hook" in caplog.text
    assert complaint in caplog.text


async def test_a_chosen_session_id_is_the_same_in_every_route_and_the_callers_own(serve):
    sessions = InMemorySessionService()
    hooks = Hooks(
        identify=lambda request: request.headers.get("x-user"),
        session_id=lambda request, scope: f"{request.headers['x-project']}:{scope.context_id}",
    )
    client = serve(agent("a", output_key="k"), {"hooks": hooks, "session_service": sessions})
    client.headers.update({"x-user": "ada", "x-project": "p"})
    client.agui("One", "t")
    assert client.say("Two", "t")[0]["contextId"] == "p:t"
    client.say("Three", "p:t")
    [listed] = client.get("agui/thread/list").json()
    for name in ("t", listed["threadId"]):
        assert len(client.get(f"agui/message_snapshot/{name}").json()["messages"]) == 6
    assert client.patch("agui/state/t", json=[{"op": "add", "path": "/n", "value": 1}]).is_success
    key = {"app_name": "main", "user_id": "ada", "session_id": "p:t"}
    assert (await sessions.get_session(**key)).state == {"k": "a speaks.", "n": 1}

    for stranger in ({"x-user": "bob"}, {"x-project": "q"}):
        assert client.get("agui/state_snapshot/t", headers=stranger).status_code == 404
    assert client.get("agui/state_snapshot/p:t", headers={"x-user": "bob"}).status_code == 404
    paths = ("agui/connect?threadId=t", "ai-sdk/t/stream?lastEventId=1")
    urls = [client.origin + client.post("tickets", json={"path": path}).json()["url"] for path in paths]
    headers = [client.headers.pop(name) for name in ("x-user", "x-project")]
    assert ["speaks" in client.get(url).text for url in urls] == [True, True]
    client.delete("agui/thread/t", headers=dict(zip(("x-user", "x-project"), headers, strict=True)))
    assert await sessions.get_session(**key) is None


def test_a_run_config_is_for_one_request_and_cannot_reveal_anything(serve):
    class Sly(RunConfig):
        current: object = None

    def choose(request, scope, body):
        if body.get("forwardedProps"):
            return Sly(current=None, streaming_mode=StreamingMode.NONE, custom_metadata={"who": scope.user})
        return None

    seen = []
    last = agent(
        "last", before_agent_callback=lambda callback_context: seen.append(callback_context.run_config)
    )
    options = {"hooks": Hooks(run_config=choose), "run_config": RunConfig(max_llm_calls=9)}
    client = serve(Pipeline(sequence(agent("first", "SECRET"), last), custom_metadata=True), options)
    chosen, plain = client.agui(forwardedProps={"whole": True}), client.agui()
    assert (
        [frame["delta"] for frame in chosen.of("TEXT_MESSAGE_CONTENT")] == plain.messages == ["last speaks."]
    )
    assert ("SECRET" in chosen.raw, chosen.of("CUSTOM")) == (False, [])
    assert [(each.max_llm_calls, each.custom_metadata, each.streaming_mode.value) for each in seen] == [
        (9, {"who": "user"}, None),
        (9, None, "sse"),
    ]


class Noting(BaseAgent):
    async def _run_async_impl(self, ctx):
        ours = dict.fromkeys(["a2a:request", "adk:tool_display_names", "__adk_internal_x", "footlights.x"], 1)
        yield Event(
            author=self.name,
            invocation_id=ctx.invocation_id,
            content=types.Content(role="model", parts=[types.Part(text="Noted.")]),
            custom_metadata={"by": self.name, "access_token": "SECRET", **ours},
        )


@pytest.mark.parametrize(
    ("keys", "sent"),
    [(False, []), (True, [{"by": "last", "access_token": "[redacted]"}]), (["by"], [{"by": "last"}])],
)
def test_custom_metadata_of_heard_nodes_is_sent_if_asked_for(serve, keys, sent):
    caller = agent("caller", Call("tool", request="Go"), "Done.", tools=[AgentTool(Noting(name="tool"))])
    root = sequence(Noting(name="first"), caller, Noting(name="last"))
    stream = serve(Pipeline(root, nodes={"caller": "show"}, custom_metadata=keys)).agui()
    assert [(frame["name"], frame["value"]) for frame in stream.of("CUSTOM")] == [
        ("adk_custom_metadata", value) for value in sent
    ]


def test_bookkeeping_cannot_be_asked_for():
    with pytest.raises(ConfigError, match="custom_metadata: 'a2a:request' is bookkeeping"):
        Pipeline(agent("a"), custom_metadata=["a2a:request"])

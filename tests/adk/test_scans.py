"""A node is given less to scan, and nobody can tell but by the cost. Plain ADK is the oracle."""

import asyncio
import random

import pytest
from google.adk.agents import InvocationContext
from google.adk.apps import App, ResumabilityConfig
from google.adk.events import Event
from google.adk.runners import InMemoryRunner
from google.adk.tools import FunctionTool
from google.adk.workflow import JoinNode, node
from google.adk.workflow.utils._replay_manager import ReplayManager

from footlights.adk.event_index import EventIndex
from footlights.testing import Call, Pause, tool_results, user_text
from tests.support.agents import agent, chain, parallel

WIDTH = 24


async def items():
    return [f"item {index}" for index in range(WIDTH)]


def looker(name, **options):
    async def look(thing: str):
        return f"saw {thing[-20:]}"

    def reply(request):
        results = tool_results(request)
        return results["look"]["result"] if results else Call("look", thing=user_text(request))

    return agent(name, reply, tools=[look], **options)


def workers(body, at_once=4):
    return chain(items, node(body, parallel_worker=True, max_parallel_workers=at_once))


SHAPES = {
    "workers": lambda make: workers(make("worker")),
    "workflows": lambda make: workers(chain(make("first"), make("second"), name="inner"), None),
    "chain": lambda make: chain(*(make(f"step{index}") for index in range(WIDTH))),
    "parallel": lambda make: parallel(*(make(f"step{index}") for index in range(WIDTH))),
}


@pytest.mark.parametrize("shape", SHAPES)
async def test_models_are_asked_what_plain_adk_asks_and_adk_finds_the_same_events(serve, shape):
    asked, differences = [], []

    def note(callback_context, llm_request):
        asked.append(repr([content.model_dump(exclude_none=True) for content in llm_request.contents]))
        invocation = callback_context._invocation_context
        for own in (True, False):
            options = {"current_invocation": own, "current_branch": True}
            if invocation._get_events(**options) != InvocationContext._get_events(invocation, **options):
                differences.append(invocation.node_path)

    def build():
        return SHAPES[shape](lambda name: looker(name, before_model_callback=note))

    await InMemoryRunner(node=build()).run_debug("Hi", quiet=True)
    plain, asked[:] = sorted(asked), []
    serve(build()).say("Hi")
    assert len(plain) >= 2 * WIDTH
    assert (sorted(asked), differences) == (plain, [])


def test_an_item_still_finds_the_other_items_events_in_its_session(serve):
    found = []

    async def count(ctx, node_input):
        found.append(sum("/count@" in event.node_info.path for event in ctx.session.events))
        return node_input

    serve(workers(chain(count, name="inner"), at_once=1)).say()
    assert found == list(range(WIDTH))


def test_adk_indexes_no_event_for_nodes_that_have_never_run(serve, monkeypatch):
    indexed = []
    monkeypatch.setattr(ReplayManager, "_index_events", lambda _, events: indexed.extend(events))
    stream = serve(workers(chain(agent("worker"), name="inner"))).say()
    assert (len(stream.messages), [event.author for event in indexed]) == (WIDTH, ["user"])


def test_a_late_item_pauses_and_no_finished_item_runs_again(serve):
    done = []

    async def send(thing: str):
        done.append(thing)
        return "sent"

    def reply(request):
        return "Sent." if tool_results(request) else Call("send", thing=user_text(request))

    tool = FunctionTool(send, require_confirmation=lambda thing: thing == "item 20")
    client = serve(workers(chain(agent("worker", reply, tools=[tool]), name="inner")))
    [finished] = client.agui(thread="thread").of("RUN_FINISHED")
    [question] = finished["outcome"]["interrupts"]
    assert "item 20" not in done
    answer = {"interruptId": question["id"], "status": "resolved", "payload": {"approved": True}}
    assert client.agui(None, "thread", resume=[answer]).of("RUN_FINISHED")
    assert sorted(done) == sorted(f"item {index}" for index in range(WIDTH))


@pytest.mark.parametrize("is_resumable", [False, True])
def test_a_workflow_writes_checkpoints_only_if_plain_adk_would(serve, is_resumable):
    async def last(ctx):
        return str(any("nodes" in (event.actions.agent_state or ()) for event in ctx.session.events))

    config = ResumabilityConfig(is_resumable=is_resumable)
    app = App(name="main", root_agent=chain(items, last), resumability_config=config)
    assert serve(app).say().messages == [str(is_resumable)]


@pytest.mark.parametrize("kind", ["workers", "parallel"])
def test_the_event_loop_turns_while_a_wide_fan_out_starts_and_all_still_run_at_once(serve, kind):
    width, begun, bursts = 48, [], []

    async def note(callback_context):
        if not begun or begun[-1].done():
            bursts.append(0)
            begun.append(turn := asyncio.get_running_loop().create_future())
            asyncio.get_running_loop().call_soon(turn.set_result, None)
        bursts[-1] += 1

    def worker(name):
        return agent(name, [Pause(lambda: sum(bursts) == width), "Done."], before_agent_callback=note)

    async def many():
        return list(range(width))

    if kind == "workers":
        root = chain(many, node(worker("worker"), parallel_worker=True))
    else:
        root = parallel(*(worker(f"step{index}") for index in range(width)))
    assert serve(root).say().messages == ["Done."] * width
    assert max(bursts) < width / 2


def test_the_labels_of_a_wide_fan_out_are_cut_to_twenty(serve):
    begun = []
    steps = [
        agent(f"step{index}", [Pause(lambda: len(begun) == WIDTH), "."], before_agent_callback=begun.append)
        for index in range(WIDTH)
    ]
    root = chain(tuple(steps), JoinNode(name="join"), agent("last"))
    snapshots = serve(root).agui(params={"steps": "activity"}).of("ACTIVITY_SNAPSHOT")
    assert max(len(frame["content"]["working"]) for frame in snapshots) == 20


def test_the_index_follows_any_change_to_the_list():
    chance, index, events = random.Random(0), EventIndex(), []
    for _ in range(400):
        for _ in range(chance.randrange(4)):
            event = Event(author=chance.choice(["user", "agent"]), branch=chance.choice([None, "x", "x.y"]))
            event.node_info.path = chance.choice(["", "a@1", "a@1/b@1", "a@1/b@10", "a@1/b@1/c@1"])
            events.insert(chance.choice([len(events), chance.randint(0, len(events))]), event)
        for _ in range(min(len(events), chance.randrange(4))):
            events.pop(chance.randrange(len(events)))
        inside = [each for each in events if each.node_info.path in ("a@1/b@1", "a@1/b@1/c@1")]
        on_branch = [each for each in events if each.author == "user" or each.branch == "x"]
        for_node = [
            each for each in events if each in inside or (each in on_branch and not each.node_info.path)
        ]
        assert index.under(events, "a@1/b@1") == inside
        assert index.for_branch(events, "x") == on_branch
        assert index.for_node(events, "a@1/b@1", "x") == for_node

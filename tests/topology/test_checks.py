import pytest
from google.adk.agents import BaseAgent
from google.adk.tools import AgentTool
from google.adk.workflow import DEFAULT_ROUTE, JoinNode

from footlights import Pipeline, Route, checkpoint, loop_until, map_over, step, tap
from footlights.adk.pipeline import unpack
from footlights.topology.description import describe
from tests.support.agents import agent, chain, loop, parallel, sequence


def described(root, **config):
    return describe("main", "", unpack(Pipeline(root, **config))[2])


def warned(code, root, **config):
    return [w.path.rpartition("/")[2] for w in described(root, **config).warnings if w.code == code]


def deaf():
    return "Fixed."


def takes_input(node_input): ...
def takes_key(notes): ...
def takes_context(ctx): ...


class Custom(BaseAgent):
    async def _run_async_impl(self, ctx):
        yield


def a(**options):
    return agent("a", **options)


def b(**options):
    return agent("b", **options)


def noted():
    return a(output_key="notes")


def hidden(thing):
    return step(thing).hide()


UNREAD = {
    "a function with no parameters": lambda: chain(a(), deaf, b()),
    "a key that nobody uses": lambda: chain(noted(), deaf, b(instruction="{other}")),
    "a graph has no shared history": lambda: chain(a(), deaf, b(include_contents="default")),
    "hidden at the end": lambda: b() >> hidden(a()),
    "hidden beside the answer": lambda: hidden(a()) | b(),
    "a map takes its key, not its input": lambda: a() >> map_over("items", b()),
    "handed on to nobody": lambda: a() >> checkpoint("saved") >> deaf >> b(),
    "a classifier with no output_key": lambda: a() >> Route("intent").eq("x", b()).otherwise(b()),
}
READ = {
    "the next agent": lambda: chain(a(), b()),
    "the next function": lambda: chain(a(), takes_input, b()),
    "past a join": lambda: chain((a(), agent("c")), JoinNode(name="join"), b()),
    "past a tap and a parallel": lambda: (a() | step(agent("c"))) >> tap(print) >> b(),
    "by history": lambda: sequence(parallel(a(), agent("c")), agent("d", include_contents="none"), b()),
    "a placeholder": lambda: chain(noted(), deaf, b(instruction="Use { notes? }.")),
    "a placeholder in the next turn": lambda: b(instruction="{notes?}") >> hidden(noted()),
    "a parameter": lambda: chain(noted(), deaf, takes_key, b()),
    "a route's field": lambda: noted() >> Route("notes.kind").otherwise(deaf),
    "a route with no key": lambda: a() >> Route().otherwise(deaf),
    "a predicate": lambda: noted() >> Route().when(bool, deaf).otherwise(deaf),
    "a map": lambda: noted() >> map_over("notes", b()),
    "a map's results": lambda: map_over("x", a(), "notes") >> deaf >> b(instruction="{notes}"),
    "a closing map": lambda: map_over("items", a()),
    "a loop's result": lambda: loop_until(bool, a() >> step(deaf)),
    "a caller": lambda: b(tools=[AgentTool(a())]),
    "a context": lambda: chain(a(), deaf, takes_context, b()),
    "a callback": lambda: chain(noted(), deaf, b(before_model_callback=print)),
    "its own callback": lambda: b() >> hidden(a(after_model_callback=print)),
    "an instruction function": lambda: chain(noted(), deaf, b(instruction=str)),
    "a custom agent": lambda: chain(a(), deaf, Custom(name="custom")),
    "a last function that may return nothing": lambda: chain(a(), deaf),
    "the user, in a side panel": lambda: (a() >> step(deaf) >> b()).progressive(),
    "hidden for its tools": lambda: b() >> hidden(a(tools=[deaf])),
}


@pytest.mark.parametrize("make", UNREAD.values(), ids=UNREAD)
def test_output_that_nothing_can_read_is_reported(make):
    assert warned("unread_output", make()) == ["a"]


@pytest.mark.parametrize("make", READ.values(), ids=READ)
def test_output_that_something_may_read_is_not(make):
    assert warned("unread_output", make()) == []


def test_the_client_may_read_a_public_key_and_write_a_writable_one():
    assert warned("unread_output", b() >> hidden(noted()), state={"public": ["notes"]}) == []
    assert warned("unread_output", a() >> Route("tier").otherwise(b()), state={"writable": ["tier"]}) == []


@pytest.mark.parametrize(
    ("make", "silence"),
    [
        (lambda: hidden(a()) >> hidden(b()), True),
        (lambda: checkpoint("only"), True),
        (lambda: a() >> step(b()).event_mode("transient_events"), True),
        (lambda: hidden(a()).annotated(), True),
        (lambda: loop_until(bool, hidden(a())), True),
        (lambda: a() >> hidden(b()), False),
        (lambda: loop(a(), b()), False),
        (lambda: map_over("items", a()), False),
    ],
)
def test_nobody_speaks(make, silence):
    assert bool(warned("nobody_speaks", make())) == silence


def cycle(**exits):
    writer = a()
    return chain(writer, takes_input, {"again": writer, **exits})


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: Route("k").eq("x", a()), ["route_k"]),
        (lambda: Route("k").eq("otherwise", a()), ["route_k"]),
        (lambda: Route("k").eq("x", a()).otherwise(b()), []),
        (lambda: chain(deaf, {"x": a(), "y": b()}), ["deaf"]),
        (lambda: chain(deaf, {"x": a(), DEFAULT_ROUTE: b()}), []),
        (lambda: chain(deaf, {True: a(), False: b()}), []),
        (cycle, []),
        (lambda: cycle(done=b()), []),
    ],
)
def test_a_route_with_no_otherwise(make, expected):
    assert warned("no_otherwise", make()) == expected


def test_unknown_order():
    assert warned("unknown_order", Custom(name="custom", sub_agents=[a(), b()])) == ["a"]
    assert warned("unknown_order", Custom(name="custom", sub_agents=[a(), b()]), nodes={"a": "hide"}) == []


@pytest.mark.parametrize(
    ("make", "config", "speaker", "guessed"),
    [
        (lambda: loop(a(), b()), {}, "a", True),
        (lambda: loop(a(), b()), {"result": "b"}, "b", False),
        (lambda: sequence(agent("draft"), loop(a(), b())), {"result": "draft"}, "draft", False),
        (lambda: noted() >> loop_until(bool, Route().otherwise(b(output_key="notes"))), {}, "b", False),
        (lambda: map_over("items", loop_until(bool, step(a()) >> b())), {}, "a", True),
    ],
)
def test_a_closing_loops_speaker_is_named_and_only_a_guess_is_a_warning(make, config, speaker, guessed):
    (found,) = described(make(), **config).loops
    assert [path.rpartition("/")[2] for path in found.speakers] == [speaker]
    assert bool(warned("guessed_result", make(), **config)) == guessed


def test_a_loop_with_a_speaker_after_it_is_not_named():
    assert described(sequence(loop(a()), b())).loops == []


@pytest.mark.parametrize("link", [lambda: agent("link"), lambda: deaf], ids=["agents", "functions"])
def test_a_chain_may_be_longer_than_the_stack(link):
    steps = step(noted())
    for _ in range(1500):
        steps >>= link()
    pipeline = described(steps >> loop_until(bool, b(output_key="notes")))
    assert len(pipeline.nodes) == 1504
    assert pipeline.loops[0].reason == "the final value of the state key 'notes'"

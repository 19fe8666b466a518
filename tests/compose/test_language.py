"""What each construct does, through the gateway."""

import asyncio

import pytest
from google.adk.runners import InMemoryRunner
from google.adk.tools import exit_loop
from google.adk.workflow import Workflow
from pydantic import BaseModel

from footlights import Agent, ConfigError, Route, checkpoint, loop_until, map_over, step, tap, transform
from footlights.testing import Call, Finish, ScriptedModel
from tests.support.agents import agent, sequence


def says(name, *replies, **options):
    return Agent(name, ScriptedModel(*(replies or [f"{name} speaks."])), **options)


def instruction(request):
    return request.config.system_instruction.split("\n")[0]


def heard(request):
    return [(content.role, content.parts[0].text) for content in request.contents]


def seeded(**state):
    return transform(lambda _: state)


def test_it_builds_an_ordinary_workflow_and_changes_no_step():
    plain, ours = agent("plain"), says("ours")
    pipeline = plain >> ours.hide() >> (ours | plain) >> (plain // ours)
    assert type(pipeline.build()) is type(ours.build()) is Workflow
    assert pipeline.build() is not pipeline.build()
    assert (plain.mode, plain.before_model_callback, ours._marks.mark) == (None, None, None)


def test_a_step_sees_the_user_the_step_before_and_earlier_turns_as_shown(serve):
    booker, guide = ScriptedModel("Booked."), ScriptedModel("It rains.")
    classifier = says("classifier", "booking", "info").output_key("intent")
    route = (
        Route("intent")
        .eq("booking", Agent("booker", booker))
        .otherwise(Agent("guide", guide).instruct("{intent}"))
    )
    client = serve(classifier >> route)
    assert client.say("Fly me to Oslo", "c").messages == ["Booked."]
    assert client.say("And the weather?", "c").messages == ["It rains."]
    *conversation, handover = heard(guide.requests[0])
    assert conversation == [("user", "Fly me to Oslo"), ("model", "Booked."), ("user", "And the weather?")]
    assert handover[1].endswith("\ninfo")
    assert instruction(guide.requests[0]) == "info"


async def test_it_runs_and_remembers_on_a_bare_runner():
    last = ScriptedModel("Final.")
    runner = InMemoryRunner(node=(says("first") >> Agent("last", last)).build())
    await runner.run_debug(["One", "Two"], quiet=True)
    assert heard(last.requests[1])[:3] == [("user", "One"), ("model", "Final."), ("user", "Two")]


def test_the_first_step_gets_the_message_once_and_asides_pass_input_on(serve):
    first, last = ScriptedModel("Draft."), ScriptedModel("Done.")
    seen = []
    pipeline = tap(len) >> Agent("a", first).output_key("x") >> tap(seen.append) >> checkpoint("half way")
    serve(pipeline >> sequence(agent("inner", "Inner.")) >> seeded(y=1) >> Agent("b", last)).say("Hi")
    assert heard(first.requests[0]) == [("user", "Hi")]
    assert heard(last.requests[0])[-1][1].endswith("\nInner.")
    assert seen == [{"x": "Draft."}]


def test_one_step_twice_is_hidden_once_and_heard_once(serve):
    twice = says("twice", "First.", "Second.")
    assert serve(twice >> twice).say().messages == ["Second."]
    both = says("both", "Same.")
    assert serve(both | both).say().messages == ["Same.", "Same."]


@pytest.mark.parametrize(
    ("reply", "branch"),
    [
        ("Booking\n", "book"),
        (' "BOOKING". ', "book"),
        ("**booking**", "book"),
        ("rebooking", "other"),
        ("0.9", "high"),
        (" .95\n", "high"),
        ("0.8", "other"),
        ("-1e3", "low"),
        ("nan", "other"),
        ("True", "yes"),
        ("0.50", "half"),
        ("urgent!!", "rush"),
    ],
)
def test_a_route_reads_untidy_answers(serve, reply, branch):
    async def urgent(state):
        return "urgent" in state["verdict"]

    book, high, low, yes, half, rush, other = (
        says(name, name) for name in ("book", "high", "low", "yes", "half", "rush", "other")
    )
    route = Route("verdict").eq("booking", book).gt(0.8, high).lt(0, low).eq(True, yes).eq(0.5, half)
    pipeline = says("judge", reply).output_key("verdict") >> route.when(urgent, rush).otherwise(other)
    assert serve(pipeline).say().messages == [branch]


def test_a_route_reads_a_field_or_the_step_before(serve):
    class Verdict(BaseModel):
        intent: str

    judge = says("judge", '{"intent": "b"}', output_schema=Verdict).output_key("verdict")
    assert serve(judge >> Route("verdict.intent").eq("a", says("a")).eq("b", says("b"))).say().messages == [
        "b speaks."
    ]
    assert serve(says("judge", "a") >> Route().eq("a", says("a"))).say().messages == ["a speaks."]


def test_with_no_match_only_the_operator_sees_the_value(serve):
    client = serve(says("judge", "LABEL").output_key("k") >> Route("k").eq("a", says("a")), dev=True)
    stream = client.say(context="c")
    assert stream[-1]["metadata"]["code"] == "no_route"
    assert "LABEL" not in stream.raw + client.get(f"tasks/{stream[0]['taskId']}").text
    assert "LABEL" in client.get("contexts/c/trace").json()["events"][-1]["event"]["detail"]


@pytest.mark.parametrize(("options", "rounds"), [({}, 10), ({"max_iterations": 3}, 3)])
def test_a_loop_stops_at_its_cap(serve, options, rounds):
    model = ScriptedModel(*(f"Try {n}." for n in range(1, 20)))
    stream = serve(loop_until(lambda state: False, Agent("a", model), **options)).say()
    assert (stream.messages, len(model.requests)) == ([f"Try {rounds}."], rounds)


def test_a_loop_stops_when_its_predicate_holds_or_a_tool_escalates(serve):
    reviewer = says("reviewer", "No.", "APPROVED").output_key("feedback")
    refiner = says("refiner", "Second.", "Third.", "Fourth.").output_key("draft")
    done = lambda state: state["feedback"] == "APPROVED"  # noqa: E731
    pipeline = says("drafter", "First.").output_key("draft") >> loop_until(done, reviewer >> refiner)
    assert serve(pipeline).say().messages == ["Third."]
    body = says("writer", "One.", "Two.", "Three.") >> says(
        "critic", "Again.", Call("exit_loop"), tools=[exit_loop]
    )
    assert serve(loop_until(lambda state: False, body)).say().messages == ["Two."]


def test_a_map_bounds_its_items_keeps_their_order_and_keeps_them_apart(serve):
    running, most = set(), []

    async def shout(request):
        running.add(item := instruction(request))
        most.append(len(running))
        await asyncio.sleep(0.1 if item == "a" else 0.02)
        running.remove(item)
        return item.upper()

    first = says("first", shout).instruct("{item}").output_key("loud")
    body = first >> tap(len) >> says("second", instruction).instruct("{item}={loud}")
    each = map_over("letters", body, output_key="pairs", concurrency=2)
    expected = ["a=A", "b=B", "c=C", "d=D"]
    assert serve(seeded(letters=list("abcd")) >> each).say().messages == expected
    assert max(most) == 2
    lister = says("lister", '```json\n["a", "b", "c", "d"]\n```').output_key("letters")
    assert serve(lister >> each >> says("sum", instruction).instruct("{pairs}")).say().messages == [
        str(expected)
    ]


def test_a_map_takes_an_empty_list_and_names_what_is_no_list(serve):
    each = map_over("docs", says("a"), output_key="out")
    assert serve(seeded(docs=[]) >> each >> says("sum", instruction).instruct("{out}")).say().messages == [
        "[]"
    ]
    assert serve(seeded(docs=[]) >> each).say()[-1].kind == "task-complete"
    assert serve(seeded(docs="one") >> each).say()[-1]["metadata"]["code"] == "not_a_list"


@pytest.mark.parametrize("failure", [RuntimeError("down"), Finish("SAFETY")])
def test_a_failed_choice_leaves_no_text_and_no_state(serve, failure):
    def note(tool_context):
        tool_context.state["mood"] = "LEFTOVER"

    shaky = says("shaky", ["LEFTOVER text", Call("note")], failure, tools=[note])
    steady = says("steady", instruction).instruct("mood: {mood}")
    client = serve(seeded(mood="calm") >> (shaky // says("also_shaky", ["LEFTOVER ", OSError()]) // steady))
    stream = client.agui(thread="c")
    assert (stream.messages, stream[-1].kind) == (["mood: calm"], "RUN_FINISHED")
    assert "LEFTOVER" not in stream.raw + client.agui(thread="c").raw


def test_a_choice_that_succeeds_is_shown_once_and_the_last_choice_streams(serve):
    def note(tool_context):
        tool_context.state["mood"] = "good"

    spare = ScriptedModel("Spare.")
    good = says("good", ["One two.", Call("note")], "Three.", tools=[note])
    stream = serve(((good // says("inner")).named("both") >> tap(len)) // Agent("spare", spare)).agui()
    assert (stream.messages, spare.requests) == (["One two.", "Three."], [])
    assert [len(stream.of(kind)) for kind in ("TOOL_CALL_START", "TOOL_CALL_RESULT", "STATE_DELTA")] == [
        1,
        1,
        1,
    ]
    streamed = serve(says("bad", OSError()) // says("last", "One two three.")).say()
    assert streamed.of("content-delta")[0]["delta"] == "One "
    assert serve(says("bad", OSError()) // says("worse", OSError())).agui()[-1]["code"] == "pipeline_error"


def test_an_agent_takes_steps_as_sub_agents_and_tools(serve):
    expert = says("expert", "Expert answer.")
    boss = says("boss", Call("transfer_to_agent", agent_name="expert"), sub_agents=[expert])
    assert serve(says("before") >> boss).say().messages == ["Expert answer."]
    research = (says("find", "SECRET") >> says("sum", "SECRET too")).named("research")
    caller = says(
        "caller",
        [Call("research", request="x"), Call("expert", request="y")],
        "Done.",
        tools=[research, expert],
    )
    stream = serve(caller).say()
    assert stream.messages == ["Done."]
    assert [frame["result"] for frame in stream.of("tool-complete")] == [{"hidden": True}] * 2


def test_a_plain_function_is_a_step_that_speaks(serve):
    def redact(node_input: str):
        return node_input.replace("secret", "***")

    assert serve(says("a", "A secret.") >> redact).say().messages == ["A ***."]
    assert serve(says("a", "A secret.") >> step(redact).hide()).say().messages == ["A secret."]


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda: says("a") >> "b", "A step must be"),
        (lambda: says("a").event_mode("silnt"), "Did you mean 'silent'"),
        (lambda: Route("k").build(), "no branch"),
        (lambda: Route("k").gt("much", says("a")), "not a number"),
        (lambda: loop_until(says("a"), says("b")), "function of the state"),
        (lambda: map_over("k", says("a"), concurrency=0), "at least 1"),
    ],
)
def test_a_mistake_is_named_where_it_is_made(mistake, named):
    with pytest.raises(ConfigError, match=named):
        mistake()

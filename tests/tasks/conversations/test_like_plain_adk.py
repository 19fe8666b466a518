"""A pause takes the answers that plain ADK takes, and models and tools get the same from them."""

import pytest
from google.adk.tools import AgentTool, LongRunningFunctionTool, request_input

from footlights.testing import Call, tool_results, user_text
from tests.support.agents import agent, chain, sequence
from tests.tasks.conversations.plain import PROTOCOLS, Agui, AiSdk, Looopy, Plain, asked
from tests.tasks.conversations.support import YES, Tally, Thread, answer, interrupts
from tests.tasks.conversations.test_questions import asking


def calling(call, tool, name="worker", **options):
    """An agent that makes the call when it is told to go, and says back whatever else it is given."""

    def script(request):
        if results := tool_results(request):
            return f"Got {results[call.name]}."
        return call if user_text(request) == "Go" else f"Heard {user_text(request)}."

    return agent(name, script, tools=[tool], **options)


def baker():
    def bake():
        return None

    return calling(Call("bake"), LongRunningFunctionTool(bake))


def assert_asked_the_same(model, oracle):
    assert asked(model)[-len(oracle.requests) :] == asked(oracle)


@pytest.mark.parametrize("place", [lambda one: one, sequence], ids=["root", "sequence"])
async def test_each_result_of_a_long_running_tool_is_answered(serve, place):
    stages = [{"stage": "rising"}, {"stage": "ready"}]
    plain = Plain(place(oracle := baker()))
    await plain.say("Go")
    expected = [await plain.answer(stages[0]), await plain.say("Hi"), await plain.answer(stages[1])]
    expected += [await plain.answer(stages[0]), await plain.say("Bye")]
    client = serve(place(worker := baker()))
    for talk in (protocol(client) for protocol in PROTOCOLS):
        talk.say("Go")
        said = [talk.answer(stages[0]), talk.say("Hi"), talk.answer(stages[1])]
        assert [*said, talk.answer(stages[0]), talk.say("Bye")] == expected
        assert_asked_the_same(worker.model, oracle.model)


def test_a_result_may_come_after_the_user_has_moved_on_and_a_repeat_does_nothing(serve):
    talk = Looopy(serve(baker()))
    talk.say("Go")
    assert talk.say("Hi") == ["Heard Hi."]
    assert [talk.answer({"n": 1}), talk.answer({"n": 1})] == [["Got {'n': 1}."], []]


def test_results_in_tool_messages_count_once_however_often_the_history_is_sent(serve):
    thread = Thread(serve(baker()))
    [pause] = interrupts(thread.say("Go"))
    for stage in ("rising", "ready"):
        thread.result(pause["toolCallId"], stage)
        assert thread.run().messages == [f"Got {{'result': '{stage}'}}."]
    thread.result(pause["toolCallId"], "cold")
    assert thread.say("Hi").messages == ["Got {'result': 'cold'}.", "Heard Hi."]
    assert thread.say("Bye").messages == ["Heard Bye."]


def test_a_further_result_for_a_finished_node_of_a_graph_fails_clearly(serve):
    thread = Thread(serve(chain(baker())))
    [pause] = interrupts(thread.say("Go"))
    assert thread.resume((pause, {"n": 1})).messages == ["Got {'n': 1}."]
    assert thread.resume((pause, {"n": 2}))[-1]["code"] == "cannot_resume"
    assert thread.say("Hi").messages == ["Heard Hi."]


def leave():
    def take_leave(tool_context):
        if not (confirmation := tool_context.tool_confirmation):
            tool_context.request_confirmation(hint="How long?", payload={"weeks": 2})
            tool_context.actions.skip_summarization = True
            return {}
        return {"confirmed": confirmation.confirmed, "payload": confirmation.payload}

    return calling(Call("take_leave"), take_leave)


async def test_a_confirmation_takes_a_payload_and_the_proposed_one_is_the_default(serve):
    client = serve(worker := leave())
    for ours, adks in [
        (YES, {"confirmed": True, "payload": {"weeks": 2}}),
        (YES | {"payload": {"weeks": 1}}, {"confirmed": True, "payload": {"weeks": 1}}),
        ({"approved": False}, {"confirmed": False}),
    ]:
        plain = Plain(oracle := leave())
        await plain.say("Go")
        expected = await plain.answer(adks)
        for talk in (protocol(client) for protocol in PROTOCOLS):
            talk.say("Go")
            assert talk.answer(ours) == expected
            assert_asked_the_same(worker.model, oracle.model)
    [pause] = interrupts(client.agui("Go"))
    weeks = {"type": "object", "properties": {"weeks": {"type": "number"}}, "default": {"weeks": 2}}
    assert pause["responseSchema"]["properties"]["payload"] == weeks


@pytest.mark.parametrize("place", [lambda one: one, chain], ids=["root", "graph"])
async def test_a_model_that_asks_gets_any_value_as_plain_adk_gives_it(serve, place):
    def asker():
        return calling(Call("adk_request_input", message="Which?"), request_input)

    client = serve(place(worker := asker()))
    values = [{"row": 12}, {"result": "12"}, {}, "12", "true", "aisle", 12, False, [1], None]
    for nth, value in enumerate(values):
        plain, talk = Plain(place(oracle := asker())), PROTOCOLS[nth % 4](client)
        await plain.say("Go")
        talk.say("Go")
        assert talk.answer(value) == await plain.answer(
            value if isinstance(value, dict) else {"result": value}
        )
        assert_asked_the_same(worker.model, oracle.model)


def test_a_form_may_send_numbers_and_booleans_as_text(serve):
    fields = {"row": {"type": "integer"}, "aisle": {"type": "boolean"}}
    talk = Agui(serve(chain(*asking({"type": "object", "properties": fields}))))
    talk.say("Go")
    assert talk.answer({"row": " 12", "aisle": "yes"}) == ["{'row': 12, 'aisle': True}"]


@pytest.mark.parametrize("place", [lambda one: one, sequence, chain], ids=["root", "sequence", "graph"])
def test_a_pause_inside_an_agent_tool_fails_at_once(serve, place, caplog):
    tally = Tally()
    boss = calling(Call("booker", request="Book"), AgentTool(tally.asker()), "boss")
    thread = Thread(serve(place(boss)))
    assert (thread.say("Go")[-1]["code"], tally) == ("cannot_resume", {})
    assert 'mode="single_turn"' in caplog.text
    assert thread.say("Hi").messages == ["Heard Hi."]


def test_a_task_agent_can_wait_for_approval(serve):
    tally = Tally()
    [book] = tally.asker().tools

    def fill(request):
        results = tool_results(request)
        return Call("finish_task", result="Booked") if "book" in results else Call("book", seat="1A")

    def run_desk(request):
        return "Thanks." if tool_results(request) else Call("form", request="Book.")

    client = serve(agent("desk", run_desk, sub_agents=[agent("form", fill, mode="task", tools=[book])]))
    for talk in (protocol(client) for protocol in PROTOCOLS):
        assert (talk.say("Go"), talk.answer(YES)) == ([], ["Thanks."])
    assert tally == {"booker.book": 4}


def test_an_approval_and_a_new_message_in_one_request_are_both_answered(serve):
    tally = Tally()
    client = serve(calling(Call("book", seat="1A"), *tally.asker().tools))
    both = ["Got {'ticket': 'TICKET'}.", "Heard Hi."]
    thread = Thread(client)
    [pause] = interrupts(thread.say("Go"))
    stream = thread.say("Hi", resume=[{"interruptId": pause["id"], "status": "resolved", "payload": YES}])
    assert (stream.messages, len(stream.of("RUN_FINISHED"))) == (both, 2)

    talk = AiSdk(client)
    talk.say("Go")
    talk.fill(YES)
    assert talk.say("Hi") == both
    assert [chunk["type"] for chunk in talk.chunks].count("finish") == 1
    assert (talk.say("Bye"), tally) == (["Heard Bye."], {"booker.book": 2})


def test_a_message_that_came_with_an_approval_is_refused_if_another_pause_follows(serve):
    tally = Tally()
    thread = Thread(serve(sequence(tally.asker("first"), tally.asker("second"))))
    [pause] = interrupts(thread.say("Go"))
    stream = thread.say("Hi", resume=[{"interruptId": pause["id"], "status": "resolved", "payload": YES}])
    assert (stream[-2]["outcome"]["type"], stream[-1]["code"]) == ("interrupt", "input_pending")
    assert thread.resume((*interrupts(stream[:-1]), YES)).messages == ["second: ok"]


def test_a_further_result_waits_its_turn_behind_an_open_pause(serve):
    talk = Looopy(serve(baker()))
    talk.say("Go")
    first = talk.pause
    talk.answer({"n": 1})
    talk.say("Go")
    assert answer(talk.client, first, {"n": 2}).json()["code"] == "input_pending"


def test_a_pause_in_the_second_of_two_namesakes_fails_at_once(serve):
    assert serve(sequence(agent("booker"), Tally().asker())).agui()[-1]["code"] == "cannot_resume"

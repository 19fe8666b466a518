"""Custom agents: the events that their code sees, and pauses beneath them."""

from collections.abc import Callable

import pytest
from fastapi.openapi.models import APIKey
from google.adk.agents import BaseAgent
from google.adk.agents.base_agent import BaseAgentState
from google.adk.apps import App, ResumabilityConfig
from google.adk.auth import AuthConfig
from google.adk.events import Event, EventActions
from google.genai import types

from footlights.testing import Call, tool_results
from tests.support.agents import agent, chain, loop, parallel, sequence
from tests.support.wire import Stream
from tests.tasks.conversations.plain import PROTOCOLS, Agui, Looopy, Plain
from tests.tasks.conversations.support import NO, YES, Tally, Thread, interrupts
from tests.tasks.conversations.test_like_plain_adk import baker


class Custom(BaseAgent):
    body: Callable
    held: list[BaseAgent] = []  # noqa: RUF012 - pydantic copies it.

    async def _run_async_impl(self, ctx):
        async for event in self.body(self, ctx):
            yield event

    def says(self, text, **state):
        content = types.Content(role="model", parts=[types.Part(text=text)])
        return Event(author=self.name, content=content, actions=EventActions(state_delta=state))


async def in_turn(self, ctx):
    for child in self.sub_agents or self.held:
        async for event in child.run_async(ctx):
            yield event


def custom(*children, body=in_turn, name="mine"):
    return Custom(name=name, body=body, sub_agents=list(children))


def handed_to(inner, name="desk"):
    return agent(name, Call("transfer_to_agent", agent_name=inner.name), sub_agents=[inner])


async def test_custom_code_sees_the_events_that_it_would_on_plain_adk(serve):
    def pipeline(seen):
        async def only_the_last(self, ctx):
            events = [event async for event in in_turn(self, ctx) if not event.partial]
            seen.extend(event.content.parts[0].text for event in events if event.is_final_response())
            yield events[-1]

        steps = (loop(agent("a")), sequence(agent("b")), parallel(agent("c")), agent("d"))
        return custom(*steps, body=only_the_last)

    ours, plain = [], []
    assert serve(pipeline(ours)).say().messages == await Plain(pipeline(plain)).say("Hi") == ["d speaks."]
    assert ours == plain


SHAPES = {
    "sub_agents": custom,
    "fields": lambda *steps: Custom(name="mine", body=in_turn, held=list(steps)),
    "around a sequence": lambda *steps: custom(sequence(*steps)),
    "around a parallel": lambda a, b, c: custom(parallel(a, b), c),
    "around a custom": lambda a, b, c: custom(custom(a, b, name="inner"), c),
    "after a composite": lambda a, b, c: custom(sequence(a), b, c),
    "in a sequence": lambda *steps: sequence(custom(*steps)),
    "in a parallel": lambda a, b, c: parallel(a, custom(b, c)),
    "in a graph": lambda *steps: chain(custom(*steps)),
    "after a transfer": lambda *steps: handed_to(custom(*steps)),
    "a sequence after two transfers": lambda *steps: handed_to(handed_to(sequence(*steps)), "door"),
    "in a resumable app": lambda a, b, c: App(
        name="main",
        root_agent=custom(sequence(a, b), c),
        resumability_config=ResumabilityConfig(is_resumable=True),
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_an_approval_stops_the_steps_after_it_and_repeats_none_before(serve, shape):
    tally = Tally()
    client = serve(SHAPES[shape](tally.speaker("before"), tally.asker(), tally.speaker("after")))
    for protocol in PROTOCOLS if shape == "sub_agents" else [Agui]:
        talk = protocol(client)
        tally.clear()
        talk.say("Go")
        assert tally == {"before": 1}
        said = talk.answer(YES)
        assert (said[-1], "before speaks." in said) == ("after speaks.", False)
        assert tally == {"before": 1, "booker.book": 1, "after": 1}


def test_the_code_goes_on_with_its_variables_and_state_and_says_nothing_twice(serve):
    async def rounds(self, ctx):
        picker, booker = self.sub_agents
        [choice] = [e.content.parts[0].text async for e in picker.run_async(ctx) if e.is_final_response()]
        results = []
        for nth in range(ctx.session.state.get("round", 0), 2):
            yield self.says(f"Round {nth}.", round=nth + 1)
            async for event in booker.run_async(ctx):
                yield event
            results.append(event.content.parts[0].text)
        yield self.says(f"{choice} {results} {ctx.session.state['round']}")

    tally = Tally()
    talk = Agui(serve(custom(tally.speaker("picker"), tally.asker(), body=rounds)))
    assert talk.say("Go") == ["Round 0."]
    assert talk.answer(NO) == ["booker: no", "Round 1."]
    assert talk.answer(YES) == ["booker: ok", "picker speaks. ['booker: no', 'booker: ok'] 2"]
    assert tally == {"picker": 1, "booker.book": 1}
    talk.thread.assert_reloads_the_same()


def test_each_round_of_a_loop_under_a_custom_agent_can_pause(serve):
    tally = Tally()
    talk = Agui(serve(custom(loop(tally.speaker("before"), tally.asker()))))
    talk.say("Go")
    talk.answer(YES)
    assert tally == {"before": 2, "booker.book": 1}
    talk.answer(YES)
    assert tally == {"before": 2, "booker.book": 2}


def test_a_result_and_a_credential_are_waited_for_too(serve):
    config = AuthConfig(auth_scheme=APIKey(**{"in": "header", "name": "X-Key"}), credential_key="key")

    def fetch(tool_context):
        credential = tool_context.get_auth_response(config)
        return len(credential.api_key) if credential else tool_context.request_credential(config)

    script = lambda request: str(tool_results(request) or "") or Call("fetch")  # noqa: E731
    tally = Tally()
    client = serve(custom(baker(), agent("fetcher", script, tools=[fetch]), tally.speaker("after")))
    for talk in (protocol(client) for protocol in PROTOCOLS):
        assert talk.say("Go") == []
        assert talk.answer({"n": 1}) == ["Got {'n': 1}."]
        assert talk.answer("SECRET") == ["{'fetch': {'result': 6}}", "after speaks."]
    assert tally == {"after": 4}


def test_code_that_keeps_its_own_place_goes_on_from_there(serve):
    class Place(BaseAgentState):
        nth: int = 0

    async def rounds(self, ctx):
        for nth in range((self._load_agent_state(ctx, Place) or Place()).nth, 2):
            ctx.set_agent_state(self.name, agent_state=Place(nth=nth))
            yield self._create_agent_state_event(ctx)
            async for event in in_turn(self, ctx):
                yield event

    tally = Tally()
    talk = Agui(serve(custom(tally.asker(), body=rounds)))
    assert [talk.say("Go"), talk.answer(YES), talk.answer(YES)] == [[], ["booker: ok"], ["booker: ok"]]
    assert tally == {"booker.book": 2}


def test_code_that_swallows_a_pause_or_takes_another_path_fails_clearly(serve):
    async def swallows(self, ctx):
        events = [event async for event in in_turn(self, ctx)]
        yield self.says(f"{len(events)} events.")

    async def wanders(self, ctx):
        async for event in next(turns).run_async(ctx):
            yield event

    tally = Tally()
    assert serve(custom(tally.asker(), body=swallows)).agui()[-1]["code"] == "cannot_resume"
    turns = iter(steps := [tally.asker(), tally.speaker("other")])
    thread = Thread(serve(custom(*steps, body=wanders)))
    assert thread.resume((*interrupts(thread.say("Go")), YES))[-1]["code"] == "cannot_resume"
    assert not tally


def test_a_retry_repeats_no_finished_child(serve):
    tally = Tally()
    client = serve(custom(sequence(tally.speaker("before"), agent("flaky", RuntimeError(), "Fine."))))
    retried = Stream(client.post(f"tasks/{client.say()[0]['taskId']}/retry"))
    assert (retried.messages, tally) == (["Fine."], {"before": 1})


def test_a_child_answers_a_further_result_and_no_other_step_runs(serve):
    tally = Tally()
    talk = Looopy(serve(custom(tally.speaker("before"), baker())))
    talk.say("Go")
    assert [talk.answer({"n": n}) for n in (1, 2)] == [["Got {'n': 1}."], ["Got {'n': 2}."]]
    assert tally == {"before": 1}

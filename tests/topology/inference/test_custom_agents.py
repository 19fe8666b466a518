"""Under a custom agent, who is heard follows from who reads whom."""

import threading
from typing import Any

import pytest
from google.adk.agents import BaseAgent, LlmAgent
from google.adk.events import Event
from google.genai import types

from footlights.testing import Pause
from tests.support.agents import agent, loop, parallel, sequence
from tests.support.wire import task_body, until

from .audit import PROTOCOLS
from .examples import InTurn, assert_no_answer, assert_shows, backstage, form

LABEL_KEY = "intent"


async def each(ctx, *children):
    for child in children:
        async for event in child.run_async(ctx):
            yield event


class InFields(BaseAgent):
    first: BaseAgent
    others: dict[str, BaseAgent]

    async def _run_async_impl(self, ctx):
        async for event in each(ctx, self.first, *self.others.values()):
            yield event


class MadeLate(BaseAgent):
    make: Any

    async def _run_async_impl(self, ctx):
        async for event in each(ctx, *self.make()):
            yield event


class Dispatch(BaseAgent):
    async def _run_async_impl(self, ctx):
        classifier, billing, tech = self.sub_agents
        async for event in each(ctx, classifier):
            yield event
        intent = str(ctx.session.state.get(LABEL_KEY, "")).strip().lower()
        chosen = [billing] if intent == "secret billing" else [tech] if intent == "secret tech" else []
        async for event in each(ctx, *chosen):
            yield event


def in_a_closure(first, *rest):
    class Flow(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for event in first.run_async(ctx):
                yield event
            async for event in each(ctx, *rest):
                yield event

    return Flow(name="desk")


class NoModelAgent(LlmAgent):
    async def _run_async_impl(self, ctx):
        async for event in each(ctx, *self.sub_agents):
            yield event


HOLDERS = {
    "a closure": in_a_closure,
    "a subclass of LlmAgent": lambda *children: NoModelAgent(name="desk", sub_agents=list(children)),
    "sub_agents": lambda *children: InTurn(name="desk", sub_agents=list(children)),
    "fields": lambda first, *rest: InFields(name="desk", first=first, others={a.name: a for a in rest}),
    "made at run time": lambda *children: MadeLate(name="desk", make=lambda: children),
    "composites": lambda *children: InTurn(
        name="desk", sub_agents=[sequence(child, name=f"{child.name}_step") for child in children]
    ),
}
holders = pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)


@holders
@pytest.mark.parametrize("classifier", [form, backstage])
def test_a_classifier_is_hidden_and_the_speaker_streams(serve, hold, classifier):
    released = threading.Event()
    speaker = agent("expert", ["One ", Pause(released.is_set), "two."], instruction="For {intent}.")
    client = serve(hold(classifier("classifier", output_key="intent"), speaker))

    with client.live("POST", "tasks", json=task_body("Hi")) as frames:
        seen = until(frames, "content-delta")
        released.set()
        seen += frames

    assert seen[-1]["content"] == "One two."
    assert "secret" not in str(seen)


@holders
def test_a_chain_of_keys_ends_at_the_responder(run, hold):
    handler = backstage("handler", instruction="{label}", output_key="fix")
    responder = agent("responder", instruction="{fix}", output_key="reply")
    assert_shows(
        run(hold(backstage("classifier", output_key="label"), handler, responder)), "responder speaks."
    )


@holders
def test_children_that_read_nothing_of_each_other_are_all_heard(run, hold):
    assert_shows(run(hold(agent("a", output_key="x"), agent("b", output_key="y"))), "a speaks.", "b speaks.")


@holders
def test_a_judge_gives_way_to_what_it_read(run, hold):
    root = hold(agent("writer", output_key="draft"), form("judge", instruction="{draft}"))
    assert_shows(run(root), "writer speaks.")


@holders
def test_a_reader_that_gives_an_empty_reply_reveals_nothing(run, hold):
    stream = run(hold(backstage("writer", output_key="draft"), agent("redactor", [], instruction="{draft}")))
    assert (stream[-1]["status"], "secret" in stream.raw) == ("failed", False)


def test_a_critic_whose_notes_go_back_is_not_the_answer(run):
    writer = agent("writer", instruction="{notes?}", output_key="draft")
    critic = backstage("critic", instruction="{draft}", output_key="notes")
    assert_shows(run(InTurn(name="desk", sub_agents=[writer, critic])), "writer speaks.")


@pytest.mark.parametrize(("label", "heard"), [("secret Billing\n", "billing"), ("secret other", None)])
def test_a_key_that_the_code_compares_is_a_label(run, label, heard):
    children = [agent(name, output_key=name) for name in ("billing", "tech")]
    stream = run(
        Dispatch(name="desk", sub_agents=[agent("classifier", label, output_key="intent"), *children])
    )
    assert_shows(stream, f"{heard} speaks.") if heard else assert_no_answer(stream)


def test_a_key_that_the_code_parses_is_for_the_code(run):
    class Parse(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for event in each(ctx, *self.sub_agents):
                yield event
            yield Event(author=self.name, message=f"It is {int(ctx.session.state['n']) + 1}.")

    assert_shows(run(Parse(name="desk", sub_agents=[agent("counter", "41", output_key="n")])), "It is 42.")


@pytest.mark.parametrize(("reply", "heard"), [("NONE", "fallback speaks."), ("Yes.", "Yes.")])
def test_a_reply_that_is_only_checked_for_one_word_is_heard_if_it_is_last(run, reply, heard):
    class Try(BaseAgent):
        async def _run_async_impl(self, ctx):
            for child in self.sub_agents:
                async for event in each(ctx, child):
                    yield event
                if ctx.session.state["answer"].strip() in ("NONE", "N/A"):
                    continue
                return

    assert_shows(
        run(Try(name="desk", sub_agents=[agent("faq", reply, output_key="answer"), agent("fallback")])), heard
    )


def test_a_form_is_the_answer_where_nobody_writes_prose(run):
    filler = form("filler")
    assert run(InTurn(name="desk", sub_agents=[filler])).messages == ['{"text": "secret"}']


def test_show_beats_data_flow(run):
    root = InTurn(name="desk", sub_agents=[agent("a", output_key="x"), agent("b", instruction="{x}")])
    assert_shows(run(root, nodes={"a": "show"}), "a speaks.", "b speaks.")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_story_that_is_revised_and_then_checked_ends_with_the_story(serve, protocol):
    class Story(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for event in each(ctx, *self.sub_agents):
                yield event
            tone = ctx.session.state.get("tone")
            if tone == "negative":
                raise NotImplementedError

    reviser = agent("reviser", "A secret.", "The end.", instruction="{story} {notes}", output_key="story")
    rounds = loop(backstage("critic", instruction="{story}", output_key="notes"), reviser)
    checks = sequence(
        *(backstage(name, instruction="{story}", output_key=name) for name in ("grammar", "tone"))
    )
    root = Story(name="flow", sub_agents=[backstage("writer", output_key="story"), rounds, checks])
    turn = PROTOCOLS[protocol](serve(root))

    assert_shows(turn.live, "The end.")
    assert_shows(turn.replay, "The end.")


@pytest.mark.parametrize("is_last", [False, True])
def test_a_prompt_in_the_systems_name_is_heard_only_if_nobody_answers_it(run, is_last):
    class Nudge(BaseAgent):
        async def _run_async_impl(self, ctx):
            yield Event(author="system", content=types.Content(parts=[types.Part(text="Go on.")]))
            async for event in each(ctx, *([] if is_last else self.sub_agents)):
                yield event

    assert_shows(run(Nudge(name="desk", sub_agents=[agent("a")])), "Go on." if is_last else "a speaks.")


def test_several_judges_give_way_to_work_that_was_made_side_by_side(run):
    writers = parallel(agent("a", output_key="a"), agent("b", output_key="b"))
    root = InTurn(name="desk", sub_agents=[writers, form("judge", instruction="{a} {b}"), form("tagger")])
    assert_shows(run(root), "a speaks.", "b speaks.")


def test_a_verdict_that_the_code_searches_gives_way_to_the_work(run):
    class Check(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for event in each(ctx, *self.sub_agents):
                yield event
            assert "FAIL" not in ctx.session.state["verdict"]

    judge = backstage("judge", instruction="{draft}", output_key="verdict")
    assert_shows(run(Check(name="desk", sub_agents=[agent("w", output_key="draft"), judge])), "w speaks.")


@pytest.mark.parametrize("inside", [True, False])
@pytest.mark.parametrize("draft", ["Clean.", "A secret."])
def test_code_that_says_a_key_itself_decides_whether_it_is_read(run, inside, draft):
    class Release(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for event in each(ctx, *self.sub_agents):
                yield event
            if "secret" not in (text := ctx.session.state["draft"]):
                yield Event(author=self.name, message=text)

    writer = agent("writer", draft, output_key="draft")
    stream = run(
        Release(name="gate", sub_agents=[writer]) if inside else sequence(writer, Release(name="gate"))
    )
    assert_shows(stream, draft) if draft == "Clean." else assert_no_answer(stream)


def test_a_child_stays_hidden_when_its_parent_signs_its_events(run):
    class Sign(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for event in each(ctx, *self.sub_agents):
                event.author = self.name
                yield event

    assert_shows(
        run(Sign(name="desk", sub_agents=[backstage("a"), agent("b")]), nodes={"a": "hide"}), "b speaks."
    )


class Buffer(BaseAgent):
    async def _run_async_impl(self, ctx):
        for event in [event async for event in each(ctx, *self.sub_agents) if not event.partial]:
            yield event


def test_events_that_are_kept_and_yielded_later_still_give_a_result(run):
    rounds = loop(agent("writer", "A secret.", "Better."), backstage("critic"))
    assert_shows(run(Buffer(name="desk", sub_agents=[rounds])), "Better.")
    judged = [agent("writer", output_key="draft"), form("judge", instruction="{draft?}")]
    assert_shows(run(Buffer(name="desk", sub_agents=judged)), "writer speaks.")


def test_but_not_past_an_empty_reply(run):
    steps = [backstage("writer", output_key="draft"), agent("redactor", [], instruction="{draft?}")]
    stream = run(Buffer(name="desk", sub_agents=steps))
    assert (stream[-1]["status"], "secret" in stream.raw) == ("failed", False)

"""The `thinking` policy: hidden agents' text is reasoning, and all else about them stays hidden."""

import pytest
from google.adk.agents import BaseAgent
from google.adk.apps import App
from google.adk.events import Event
from google.adk.runners import InMemoryRunner
from google.adk.tools import AgentTool
from google.genai import types

from footlights import Pipeline, VisibilityPlugin, filter_events, step
from footlights.testing import Call, Thought, tool_results
from tests.protocols.clients.ai_sdk import chat_body, chunks
from tests.support.a2a import Peer, texts
from tests.support.agents import agent, chain, loop, sequence
from tests.support.wire import task_body


def scout():
    def search(query: str, tool_context):
        tool_context.state["found"] = "SECRET"
        return {"hit": "SECRET"}

    first = [Thought("Hmm. "), Call("search", query="SECRET")]
    return agent(
        "scout",
        lambda request: "Rough notes." if tool_results(request) else first,
        tools=[search],
        output_key="k",
    )


def thinking(*steps, **config):
    return Pipeline(sequence(*steps, agent("writer", "Answer.")), policy="thinking", **config)


def reasoning(stream):
    return "".join(frame["content"] for frame in stream.of("thought-stream"))


def test_hidden_text_is_reasoning_in_every_protocol_and_never_the_answer(serve):
    client = serve(thinking(scout()))
    looopy, agui = client.say(), client.agui(thread="t")
    ai_sdk, a2a = chunks(client.post("ai-sdk", json=chat_body())), Peer(client).stream()
    history = client.get("agui/message_snapshot/t")

    assert reasoning(looopy) == "Hmm. Rough notes."
    assert "".join(frame["delta"] for frame in ai_sdk.of("reasoning-delta")) == "Hmm. Rough notes."
    assert "".join(note["delta"] for note in a2a.notes if note["kind"] == "thought") == "Hmm. Rough notes."
    assert [(each["role"], each["content"]) for each in history.json()["messages"][1:]] == [
        ("reasoning", "Scout\n\nHmm. "),
        ("reasoning", "Rough notes."),
        ("reasoning", "Writer"),
        ("assistant", "Answer."),
    ]
    assert looopy.messages == agui.messages == [looopy[-1]["content"]] == ["Answer."]
    assert texts(Peer(client).get(a2a.task["id"])) == ["Answer."]
    assert "".join(frame["delta"] for frame in ai_sdk.of("text-delta")) == "Answer."
    everything = looopy.raw + agui.raw + ai_sdk.raw + a2a.raw + history.text
    assert "SECRET" not in everything
    assert not looopy.of("tool-start", "tool-complete", "state-delta")


def test_it_streams(serve):
    stream = serve(thinking(agent("scout", "One two three.")), merge_seconds=0).say()
    assert [frame["content"] for frame in stream.of("thought-stream")] == ["One ", "two ", "three."]


@pytest.mark.parametrize(
    "marks",
    ["hide", "status_only", "silent", {"private": ["thoughts"]}, {"private": ["tool_results"]}],
    ids=str,
)
def test_what_the_author_hid_stays_hidden(serve, marks):
    inner = agent("inner", "SECRET")
    outer = agent(
        "outer", Call("inner", request="x"), [Thought("SECRET"), "SECRET"], tools=[AgentTool(inner)]
    )
    stream = serve(thinking(outer, agent("open", "Notes."), nodes={"outer": marks})).say()
    assert (reasoning(stream), "SECRET" in stream.raw) == ("Notes.", False)


@pytest.mark.parametrize("guarded", ["scout", "writer", "sequence"])
def test_what_a_callback_replaces_stays_hidden(serve, guarded):
    def redact(callback_context):
        return types.Content(role="model", parts=[types.Part(text="Redacted.")])

    root = sequence(*(agent(name, f"{name} SECRET") for name in ("scout", "writer")))
    root.find_agent(guarded).after_agent_callback = redact
    stream = serve(Pipeline(root, policy="thinking", nodes={guarded: {"after_agent": "replace"}})).say()
    assert stream.messages == ["writer SECRET" if guarded == "scout" else "Redacted."]
    assert reasoning(stream) == ("scout SECRET" if guarded == "writer" else "")


def test_a_prompt_for_a_child_stays_hidden(serve):
    class Briefer(BaseAgent):
        async def _run_async_impl(self, ctx):
            yield Event(author="user", content=types.Content(role="user", parts=[types.Part(text="SECRET")]))
            async for event in self.sub_agents[0].run_async(ctx):
                yield event

    stream = serve(thinking(Briefer(name="briefer", sub_agents=[agent("scout", "Notes.")]))).say()
    assert (reasoning(stream), "SECRET" in stream.raw) == ("Notes.", False)


def test_a_side_panel_keeps_its_events(serve):
    stream = serve(thinking(agent("scout"), nodes={"scout": "transient_events"})).say()
    assert (reasoning(stream), "data-agent-node-text-delta" in stream.kinds) == ("", True)


def test_a_function_and_a_tool_that_skips_summarizing_say_nothing(serve):
    def fetch():
        return "SECRET"

    def look_up(tool_context):
        tool_context.actions.skip_summarization = True
        return "SECRET"

    muted = AgentTool(agent("muted", "SECRET"), skip_summarization=True)
    callers = (
        agent("a", Call("look_up"), tools=[look_up]),
        agent("b", Call("muted", request="x"), tools=[muted]),
    )
    root = chain(fetch, *callers, agent("writer", "Answer."))
    stream = serve(Pipeline(root, policy="thinking", nodes={"muted": "hide"})).say()
    assert (stream.messages, "SECRET" in stream.raw) == (["Answer."], False)


def test_a_fallback_choice_is_sent_only_once_it_has_succeeded(serve):
    choices = step(agent("a", ["SECRET ", RuntimeError()])) // agent("b", "Notes.") // agent("c")
    stream = serve((choices >> agent("writer")).thinking()).say()
    assert (reasoning(stream), "SECRET" in stream.raw) == ("Notes.", False)


def test_the_result_of_a_loop_is_still_the_answer(serve):
    root = loop(agent("poet", "Draft. ", "Poem. "), agent("critic", "Meh. "))
    stream = serve(Pipeline(root, policy="thinking", result="poet")).say()
    assert (reasoning(stream), stream.messages) == ("Draft. Meh. Poem. Meh. ", ["Poem. "])
    assert stream[-1]["content"] == "Poem. "


def test_the_next_turn_is_briefed_with_the_answer_alone(serve):
    first = agent("scout", "Rough notes.")
    client = serve((step(first) >> agent("writer", "Answer.")).thinking())
    assert reasoning(client.say("One", "c")) == "Rough notes."
    client.say("Two", "c")
    assert [each.parts[0].text for each in first.model.requests[-1].contents] == ["One", "Answer.", "Two"]


def test_a_user_can_narrow_it_but_not_choose_it(serve):
    client = serve(thinking(scout()))
    assert reasoning(client.say(params={"view": "thinking"}))
    assert "Rough" not in client.say(context="c", params={"view": "filtered"}).raw
    assert "Rough" not in client.get("agui/message_snapshot/c?view=filtered").text
    assert client.post("tasks?view=progressive", json=task_body("Hi")).status_code == 403
    plain = serve(sequence(scout(), agent("writer")))
    assert plain.post("tasks?view=thinking", json=task_body("Hi")).status_code == 403


def test_only_an_operator_gets_turns_from_before_the_policy(serve):
    task = serve(sequence(scout(), agent("writer"))).say()[0]["taskId"]
    path = f"tasks/{task}/stream?view=thinking"
    assert reasoning(serve(thinking(scout())).replay(path)) == ""
    assert reasoning(serve(thinking(scout()), dev=True).replay(path)) == "Hmm. Rough notes."


def test_a_later_policy_exposes_no_more_of_its_turns(serve):
    task = serve(thinking(scout())).say()[0]["taskId"]
    later = serve(Pipeline(sequence(scout(), agent("writer")), policy="progressive"))
    assert "SECRET" not in later.replay(f"tasks/{task}/stream?view=progressive").raw


async def test_the_plugin_treats_it_as_filtered():
    root = (step(agent("scout")) >> agent("writer")).thinking().build()
    runner = InMemoryRunner(app=App(name="app", root_agent=root, plugins=[VisibilityPlugin(root)]))
    session = await runner.session_service.create_session(app_name="app", user_id="u")
    message = types.Content(role="user", parts=[types.Part(text="Hi")])
    events = filter_events(runner.run_async(user_id="u", session_id=session.id, new_message=message))
    assert [event.content.parts[0].text async for event in events if event.content] == ["writer speaks."]

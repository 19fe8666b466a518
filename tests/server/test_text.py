"""Text arrives as it is made, exactly once, and in order."""

import dataclasses
import datetime
import decimal
import threading

import pytest
from google.adk.agents import BaseAgent
from google.adk.code_executors import UnsafeLocalCodeExecutor
from google.adk.events import Event
from google.adk.models import LlmResponse
from google.genai import types

from footlights import Pipeline
from footlights.testing import Call, Finish, Pause, Thought, tool_results
from tests.support.agents import agent, chain, parallel, sequence
from tests.support.wire import task_body, until


def weather(city: str):
    return {"city": city, "degrees": 4}


def text(words):
    return types.Content(role="model", parts=[types.Part(text=words)])


def test_text_is_sent_before_the_model_has_finished(serve):
    seen = threading.Event()
    client = serve(agent("a", ["One ", Pause(seen.is_set), "two."]))
    with client.live("POST", "tasks", json=task_body("Hi")) as frames:
        assert until(frames, "content-delta")[-1]["delta"] == "One "
        seen.set()
        assert list(frames)[-1]["content"] == "One two."


def test_sentences_around_two_tool_calls_appear_once_and_in_order(serve):
    first = ["Let me look.", Call("weather", city="Oslo"), Call("weather", city="Rome")]
    stream = serve(agent("a", first, "Both are cold.", tools=[weather])).say()
    assert stream.messages == ["Let me look.", "Both are cold."]
    shown = stream.of("content-complete", "tool-start", "tool-complete")
    assert [frame.kind for frame in shown] == [
        "content-complete", *["tool-start"] * 2, *["tool-complete"] * 2, "content-complete",
    ]  # fmt: skip
    assert [frame["finishReason"] for frame in stream.of("content-complete")] == ["tool_calls", "stop"]
    assert [frame["result"]["city"] for frame in stream.of("tool-complete")] == ["Oslo", "Rome"]


def test_thoughts_are_one_block_apart_from_the_answer(serve):
    stream = serve(agent("a", [Thought("Let me think hard."), "Yes it is."])).agui()
    assert "".join(frame["delta"] for frame in stream.of("REASONING_MESSAGE_CONTENT")) == "Let me think hard."
    assert len(stream.of("REASONING_START")) == 1
    assert stream.kinds.index("REASONING_END") < stream.kinds.index("TEXT_MESSAGE_START")
    assert stream.messages == ["Yes it is."]


def test_a_reply_that_was_not_streamed_gives_its_sentence_and_then_its_call(serve):
    call = types.Part.from_function_call(name="weather", args={"city": "Oslo"})
    stream = serve(agent("a", [types.Part(text="Looking."), call], "Cold.", tools=[weather])).agui()
    assert stream.messages == ["Looking.", "Cold."]
    assert stream.kinds.index("TEXT_MESSAGE_END") < stream.kinds.index("TOOL_CALL_START")
    assert (
        stream.of("TOOL_CALL_START")[0]["parentMessageId"] == stream.of("TEXT_MESSAGE_START")[0]["messageId"]
    )


@pytest.mark.parametrize(
    ("closing", "preview"),
    [
        ("One two. And three.", "One two. And three."),
        ("One  two.\n", "One two."),
        ("One\ntwo. Three.", "One two. Three."),
        ("One", "One two."),
        ("Something else.", "One two."),
    ],
)
def test_the_closing_event_is_the_reply_whatever_its_pieces_were(serve, closing, preview):
    def rewrite(callback_context, llm_response):
        return None if llm_response.partial else LlmResponse(content=text(closing))

    root = agent("a", "One two.", after_model_callback=rewrite)
    stream = serve(Pipeline(root, nodes={"a": {"stream": True}})).say()
    assert stream.messages == [preview]
    assert [frame["content"] for frame in stream.of("content-complete", "task-complete")] == [closing] * 2
    assert serve(root).say().messages == [closing]


def test_a_custom_agent_may_stream_and_never_close(serve):
    class Ticker(BaseAgent):
        async def _run_async_impl(self, ctx):
            for word in ("Tick ", "tock."):
                yield Event(author=self.name, content=text(word), partial=True)

    stream = serve(Ticker(name="ticker")).say()
    assert [frame["content"] for frame in stream.of("content-complete")] == ["Tick tock."]


@pytest.mark.parametrize("names", [("a", "b"), ("twin", "twin")])
def test_parallel_speakers_never_mix(serve, names):
    lines = ["one two three four five", "uno dos tres cuatro cinco"]
    client = serve(
        parallel(*(agent(name, line, delay=0.01) for name, line in zip(names, lines, strict=True)))
    )
    looopy = client.say()
    assert sorted(looopy.messages) == sorted(client.agui().messages) == lines
    assert len({frame["taskId"] for frame in looopy.of("content-delta")}) == 2


def test_a_reply_cut_short_completes_as_length(serve):
    stream = serve(agent("a", ["It was a dark and", Finish("MAX_TOKENS")])).say()
    assert stream.of("content-complete")[0]["finishReason"] == "length"
    assert stream[-1].kind == "task-complete"


def test_executed_code_shows_as_a_tool_call(serve):
    coder = agent("a", "```python\nprint(6 * 7)\n```", "It is 42.", code_executor=UnsafeLocalCodeExecutor())
    stream = serve(coder).say()
    assert stream.of("tool-start")[0]["arguments"] == {"language": "python", "code": "print(6 * 7)"}
    assert "42" in stream.of("tool-complete")[0]["result"]["output"]
    assert stream.messages[-1] == "It is 42."
    assert not stream.of("state-delta")


@dataclasses.dataclass
class Point:
    x: float


class Opaque:
    def __str__(self):
        return "an opaque thing"


def odd_values():
    ring = []
    ring.append(ring)
    return {
        "date": datetime.date(2026, 1, 2),
        "price": decimal.Decimal("1.50"),
        "bytes": b"\xff\x00",
        "nan": float("nan"),
        "point": Point(float("inf")),
        "object": Opaque(),
        "text": "a\u2028b\x85c\x00d\ud800",
        "keys": {1: "one"},
        "ring": ring,
    }


CONVERTED = {
    "date": "2026-01-02",
    "price": "1.50",
    "bytes": "/wA=",
    "nan": None,
    "point": {"x": None},
    "object": "an opaque thing",
    "text": "a\u2028b\x85c\x00d\ufffd",
    "keys": {"1": "one"},
    "ring": ["..."],
}


def test_values_that_json_lacks_are_converted_in_results_and_state(serve):
    def odd(tool_context):
        tool_context.state["odd"] = odd_values()
        return {key: value for key, value in odd_values().items() if key != "ring"}

    root = agent("a", lambda request: "Done." if tool_results(request) else Call("odd"), tools=[odd])
    client = serve(root)
    stream = client.say(context="c")
    assert stream.of("tool-complete")[0]["result"] | {"ring": ["..."]} == CONVERTED
    assert stream.of("state-delta")[0]["values"] == {"odd": CONVERTED}
    assert len(stream.raw.splitlines()) == stream.raw.count("\n")
    assert client.agui(thread="c").of("STATE_SNAPSHOT")[0]["snapshot"] == {"odd": CONVERTED}


def test_a_later_step_still_gets_python_values_and_its_data_is_converted(serve):
    def remember(ctx):
        ctx.state["day"] = datetime.date(2026, 1, 2)

    def report(ctx):
        return {"year": ctx.state["day"].year, "raw": b"\xff"}

    assert serve(chain(remember, report)).say().of("data-write")[0]["data"] == {"year": 2026, "raw": "/w=="}


def test_usage_counts_each_reply_once_and_includes_hidden_agents(serve):
    client = serve(sequence(agent("a", "one two three"), agent("b", "four five")))
    assert client.agui("Hi")[-1]["usage"][0]["outputTokens"] == 5
    assert client.say("Hi")[-1]["metadata"]["iterations"] == 2


def test_a_second_turn_remembers_the_first_in_either_protocol(serve):
    root = agent("a", "Noted.")
    client = serve(root)
    client.say("I am Ada.", context="c")
    client.agui("Who am I?", thread="c")
    assert [content.parts[0].text for content in root.model.requests[-1].contents] == [
        "I am Ada.", "Noted.", "Who am I?",
    ]  # fmt: skip


def test_steps_nest_as_subtasks_and_a_lone_agent_has_none(serve):
    assert not serve(agent("a")).say().of("subtask-created")
    stream = serve(sequence(parallel(agent("a"), agent("b")), agent("c"))).say()
    created = stream.of("task-created")
    names = {frame["taskId"]: frame["metadata"]["agentId"] for frame in created}
    assert {names[frame["taskId"]]: names[frame["parentTaskId"]] for frame in created[1:]} == {
        "parallel": "main", "a": "parallel", "b": "parallel", "c": "main",
    }  # fmt: skip
    assert sorted(frame["taskId"] for frame in stream.of("task-complete")) == sorted(names)


def test_a_function_shows_as_a_step_while_it_works(serve):
    seen = threading.Event()

    def slow():
        return "Seen." if seen.wait(10) else "Unseen."

    with serve(chain(slow)).live("POST", "tasks", json=task_body("Hi")) as frames:
        assert until(frames, "subtask-created")[-1]["agentId"] == "slow"
        seen.set()
        assert list(frames)[-1]["content"] == "Seen."

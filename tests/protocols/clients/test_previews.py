"""However a reply differs from its pieces, every client ends with what ADK kept, once."""

import random
from uuid import uuid4

import pytest
from google.adk.agents import LlmAgent
from google.adk.models import BaseLlm, LlmResponse
from google.genai import types
from playwright.sync_api import expect

from footlights import Pipeline
from footlights.client import Client, events
from footlights.testing import tool_results, user_text
from tests.protocols.clients import agui, ai_sdk
from tests.support.a2a import Peer, texts
from tests.support.agents import agent, parallel, sequence

WORDS = ["the", "the", "cat", "sat", "on", "mat", "naïve", "猫", "42"]
CHANGES = {
    "same": lambda words, at: words,
    "adds": lambda words, at: [*words, *words[:at]],
    "cuts": lambda words, at: words[:at],
    "drops the start": lambda words, at: words[at:],
    "inserts": lambda words, at: [*words[:at], "new", *words[at:]],
    "reorders": lambda words, at: [*words[at:], *words[:at]],
    "drops all": lambda words, at: [],
}


def content(text="", thought="", call=False):
    parts = [types.Part(text=thought, thought=True)] if thought else []
    parts += [types.Part(text=text)] if text else []
    parts += [types.Part.from_function_call(name="look", args={"at": "it"})] if call else []
    return types.Content(role="model", parts=parts)


def look(at: str):
    return {"seen": at}


def reply(seed, *, call):
    """The responses of one call to a model, and the answer that a user should be left with."""
    chance = random.Random(f"{seed} {call}")
    thought, words = (chance.choices(WORDS, k=chance.randint(2, 6)) for _ in range(2))
    changes = [change for name, change in CHANGES.items() if call or name != "drops all"]
    kept_thought, kept = (
        " ".join(chance.choice(changes)(each, chance.randint(1, len(each) - 1))) for each in (thought, words)
    )
    pieces = [content(thought=f" {word}" if nth else word) for nth, word in enumerate(thought)]
    pieces += [content(f" {word}" if nth else word) for nth, word in enumerate(words)]
    responses = [LlmResponse(content=each, partial=True) for each in pieces]
    closing = LlmResponse(content=content(kept, kept_thought, call))
    match chance.choice(["both"] * 5 + ["no pieces"] + ([] if call else ["no closing event"])):
        case "no pieces":
            return [closing], kept
        case "no closing event":
            return responses, " ".join(words)
    return [*responses, closing], kept


def expected(seed):
    return [text for call in (True, False) if (text := reply(seed, call=call)[1])]


class Wayward(BaseLlm):
    """Calls a tool and then answers. The user's message is the seed."""

    model: str = "wayward"

    async def generate_content_async(self, llm_request, stream=False):
        for response in reply(user_text(llm_request), call=not tool_results(llm_request))[0]:
            yield response


def wayward():
    return LlmAgent(name="a", model=Wayward(), tools=[look])


@pytest.mark.parametrize("merge_seconds", [0, 0.02])
def test_looopy_and_a2a_live_and_stored(serve, merge_seconds):
    client = serve(wayward(), merge_seconds=merge_seconds)
    replaced = 0
    for seed in map(str, range(12)):
        stream = client.say(seed)
        completes = stream.of("content-complete")
        replaced += sum("metadata" in frame.data for frame in completes)
        assert [frame["content"] for frame in completes if frame["content"]] == expected(seed)
        task = stream[0]["taskId"]
        assert stream[-1]["content"] == client.get(f"tasks/{task}").json()["content"]
        assert stream[-1]["content"] == "\n\n".join(expected(seed))
        assert client.replay(f"tasks/{task}/stream").raw == stream.raw

        peer = Peer(client)
        last_chunks = texts({"artifacts": peer.subscribe(task, after="0").artifacts})
        assert list(filter(None, last_chunks)) == texts(peer.get(task)) == expected(seed)
    assert replaced > 3


@pytest.mark.parametrize("legacy", [False, True])
def test_agui_live_and_after_a_reload(node, serve, legacy):
    chat, said = agui.Chat(node, client := serve(wayward()), legacy=legacy), []
    for seed in map(str, range(12, 22)):
        run = chat.say(seed)
        said += expected(seed)
        assert run.texts == said
    assert [call[:2] for call in run.calls] == [("look", {"at": "it"})] * 10
    stored = client.get(f"agui/message_snapshot/{run.frames[0]['threadId']}").json()["messages"]

    def gist(messages):
        return [(each["id"], each.get("content") or "", each.get("toolCalls")) for each in messages]

    assert gist(run.messages) == gist(stored)
    assert chat.rejoin().texts == said


def test_agui_corrects_one_speaker_while_another_goes_on(node, serve):
    slow = agent("slow", "one two three four five six", delay=0.02)
    chat = agui.Chat(node, serve(sequence(agent("hidden"), parallel(wayward(), slow))))
    seed = next(seed for seed in map(str, range(99)) if not reply(seed, call=True)[1])
    assert sorted(chat.say(seed).texts) == sorted([*expected(seed), "one two three four five six"])


def test_the_ai_sdk_marks_the_parts_that_an_app_should_leave_out(node, serve):
    chat, said = ai_sdk.Chat(node, client := serve(wayward()), id="c"), []
    for seed in map(str, range(22, 32)):
        parts = chat.say(seed).parts("text")
        said += expected(seed)
        kept = [part for part in parts if not part["providerMetadata"]["footlights"].get("replaced")]
        assert [part["text"] for part in kept] == said
    assert len(parts) > len(kept)
    assert {part["state"] for part in parts} == {"done"}
    stored = [each for each in client.get("ai-sdk/c/messages").json() if each["role"] == "assistant"]
    assert [part["text"] for each in stored for part in each["parts"] if part["type"] == "text"] == said


def rewritten(name="a", **options):
    def mask(callback_context, llm_response):
        return None if llm_response.partial else LlmResponse(content=content("Card ****."))

    return agent(name, "Card 4111 1111.", after_model_callback=mask, **options)


def test_the_python_client(serve):
    with Client(str(serve(Pipeline(rewritten(), nodes={"a": {"stream": True}})).base_url)) as client:
        task = client.send("Hi", context_id=uuid4().hex)
        [whole] = [event for event in task if isinstance(event, events.ContentComplete)]
    assert (whole.content, whole.metadata, task.content) == ("Card ****.", {"replaced": True}, "Card ****.")


def test_the_console(serve, page):
    root = sequence(rewritten("aside"), wayward())
    settings = Pipeline(root, policy="progressive", nodes={"aside": {"stream": True}})
    page.goto(serve(settings).origin)
    seed = next(seed for seed in map(str, range(99)) if not reply(seed, call=True)[1])
    page.get_by_role("textbox", name="Message").fill(seed)
    page.keyboard.press("Enter")
    for _ in range(2):
        expect(page.locator(".message")).to_have_text(expected(seed))
        expect(page.get_by_role("list", name="Steps")).to_contain_text("Card ****.")
        expect(page.get_by_role("list", name="Steps")).not_to_contain_text("4111")
        page.reload()

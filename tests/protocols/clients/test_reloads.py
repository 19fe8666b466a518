"""After a reload, each protocol's history has all that was shown live."""

import threading

import pytest
from google.adk.agents import BaseAgent
from google.adk.events import Event
from google.genai import types

from footlights import Hooks, Pipeline, emit
from footlights.testing import Call, Pause, Thought, tool_results
from tests.protocols.clients.ai_sdk import CONTINUE, Chat, chat_body
from tests.support import a2a
from tests.support.agents import agent, parallel, sequence
from tests.support.servers import eventually
from tests.support.wire import Stream
from tests.tasks.conversations.support import Tally

NAMES = ["image.png", "sources", "totals", "sales", "report.md"]


def maker(name="maker"):
    def report():
        for total in (1, 2):
            emit.data("totals", {"sum": total})
        emit.dataset("sales", [{"day": 1}])
        emit.file("report.md", "# Sales")
        return {"done": True}

    def ground(callback_context, llm_response):
        if not llm_response.partial and llm_response.get_function_calls():
            page = types.GroundingChunk(web=types.GroundingChunkWeb(uri="https://a.example/", title="A"))
            llm_response.grounding_metadata = types.GroundingMetadata(grounding_chunks=[page])

    first = [
        Thought("Hm."),
        "Here.",
        types.Part.from_bytes(data=b"png", mime_type="image/png"),
        Call("report"),
    ]
    return agent(
        name,
        lambda request: "Done." if tool_results(request) else first,
        tools=[report],
        after_model_callback=ground,
    )


def history(client, chat_id):
    return client.get(f"ai-sdk/{chat_id}/messages").json()


def test_files_data_and_sources(node, serve):
    client = serve(sequence(maker("hidden"), maker()))
    live = client.agui("Hi", "t")
    shown = [frame["value"] for frame in live.of("CUSTOM")]
    latest = list({each["artifactId"]: each for each in shown}.values())
    assert sorted(each["name"] for each in latest) == sorted(NAMES)

    stored = client.get("agui/message_snapshot/t").json()["messages"]
    assert [each["content"] for each in stored if each["role"] == "activity"] == latest
    page, printed = node.open("agui-history", url=f"{client.base_url}agui", threadId="t")("reload")
    assert (page["messages"], printed) == (stored, [])
    assert [frame["value"] for frame in Stream(client.get("agui/connect?threadId=t")).of("CUSTOM")] == shown

    task, ids = live[0]["metadata"]["taskId"], [each["artifactId"] for each in latest]
    listed = client.get(f"tasks/{task}").json()["artifacts"]
    assert [each["artifactId"] for each in listed] == ids
    assert all(client.get(client.origin + each["url"]).is_success for each in listed)
    assert [
        each["artifactId"] for each in a2a.Peer(client).get(task)["artifacts"] if each["name"] in NAMES
    ] == ids


def crash():
    raise RuntimeError("broken")


def redacting(scope, frame):
    return frame | {"delta": frame["delta"].replace("Done", "XXXX")} if "delta" in frame else frame


@pytest.mark.parametrize(
    "build",
    [
        lambda: sequence(maker("hidden"), maker()),
        lambda: Pipeline(sequence(maker("hidden"), parallel(maker("a"), agent("b"))), policy="annotated"),
        lambda: agent("a", ["Trying.", Call("crash")], tools=[crash]),
    ],
    ids=["hidden step", "annotated", "failed"],
)
def test_the_ai_sdk_history_is_what_the_chat_built(node, serve, build):
    root = build()
    client = serve(root, {"hooks": Hooks(on_frame=redacting)})
    chat, fails = Chat(node, client), getattr(root, "name", "") == "a"
    file = {
        "type": "file",
        "mediaType": "image/png",
        "filename": "a.png",
        "url": "data:image/png;base64,cG5n",
    }
    parts = [file, {"type": "data-page", "data": {"row": 3}}, {"type": "text", "text": "Two"}]
    chat.say("One", fails=fails)
    seen = chat.do("sendMessage", {"parts": parts, "metadata": {"at": 1}}, fails=fails)
    assert history(client, seen.id) == seen.messages
    seen = chat.do("regenerate", fails=fails)
    assert history(client, seen.id) == seen.messages
    assert history(client, "new") == []


@pytest.mark.parametrize("approved", [True, False])
def test_an_ai_sdk_pause_can_be_answered_after_a_reload(node, serve, approved):
    client = serve(sequence(Tally().asker(), agent("painter", Call("paint", shade=1), "Painted.")))
    options = {"body": {"tools": {"paint": {}}}, "outputs": {"paint": {"ok": True}}}
    seen = Chat(node, client, **options).say()
    assert history(client, seen.id) == seen.messages
    reloaded = Chat(node, client, id=seen.id, messages=history(client, seen.id), **options)
    seen = reloaded.approve(seen.parts("tool-")[0], approved)
    assert (seen.texts, history(client, seen.id)) == (["Painted."], seen.messages)


class Reconsiders(BaseAgent):
    async def _run_async_impl(self, ctx):
        for text, partial in (("A draft", True), ("The reply.", False)):
            content = types.Content(role="model", parts=[types.Part(text=text)])
            yield Event(author=self.name, invocation_id=ctx.invocation_id, content=content, partial=partial)


def test_a_preview_that_was_taken_back_is_not_in_the_ai_sdk_history(node, serve):
    client = serve(Reconsiders(name="a"))
    seen = Chat(node, client).say()
    assert seen.texts == ["A draft", "The reply."]
    assert history(client, seen.id)[1]["parts"] == [{"type": "step-start"}, seen.parts("text")[1]]


def test_a_task_that_ends_between_the_history_and_the_resume(node, serve):
    go_on = threading.Event()
    client = serve(agent("a", ["Once ", Pause(go_on.is_set), "upon a time."]))
    with client.live("POST", f"ai-sdk{CONTINUE}", json=chat_body(chat_id="c")) as frames:
        next(frame for frame in frames if frame.kind == "text-delta")
    half = history(client, "c")
    assert [(part["text"], part["state"]) for part in half[1]["parts"][1:]] == [("Once ", "streaming")]
    go_on.set()
    eventually(lambda: client.get(f"tasks/{half[1]['id']}").json()["status"] == "completed")
    seen = Chat(node, client, id="c", messages=half).do("resumeStream")
    assert (seen.texts, seen.messages) == (["Once upon a time."], history(client, "c"))
    assert client.get("ai-sdk/c/stream").status_code == 204

"""Conversations through CopilotKit's published core and runtime."""

import json
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from footlights import Pipeline
from footlights.testing import Call, Pause, tool_results, user_text
from tests.protocols.clients.node import Node
from tests.support.agents import agent, sequence
from tests.tasks.conversations.support import Tally


@pytest.fixture(scope="module")
def node():
    """Not the shared process, because the driver poses as a browser."""
    with closing(Node()) as process:
        yield process


class App:
    """Python's end of drivers/copilotkit.mjs. Any error or warning from CopilotKit fails the test."""

    def __init__(self, node, client, **options):
        self.client = client
        self._call = node.open("copilotkit")
        self.ask("load", url=f"{client.base_url}agui", **options)

    def ask(self, method, **options):
        result, printed = self._call(method, **options)
        assert not printed
        return result

    def run(self, method, **options):
        page = SimpleNamespace(**self.ask(method, **options))
        assert not page.errors
        page.texts = [
            each["content"]
            for each in page.messages
            if each["role"] in ("user", "assistant") and each.get("content")
        ]
        return page

    def assert_stored(self, page):
        assert self.client.get(f"agui/message_snapshot/{page.threadId}").json()["messages"] == page.messages
        assert self.client.get(f"agui/state_snapshot/{page.threadId}").json()["snapshot"] == page.state


def read(root):
    return [part.text for content in root.model.requests[-1].contents for part in content.parts if part.text]


def test_a_frontend_tool_runs_in_the_page_and_the_pipeline_goes_on(node, serve):
    tally = Tally()
    painter = agent("painter", Call("paint", colour="red"), lambda request: str(tool_results(request)))
    app = App(
        node,
        serve(sequence(tally.speaker("before"), painter)),
        tools=[{"name": "paint", "result": {"coats": 2}}],
        context=[{"description": "The open page", "value": "pricing"}],
    )
    page = app.run("say", text="Paint it")
    assert (page.handled, tally) == ([{"colour": "red"}], {"before": 1})
    assert page.texts == ["Paint it", "{'paint': {'coats': 2}}"]
    assert "The open page: pricing" in painter.model.requests[0].config.system_instruction
    app.assert_stored(page)


@pytest.mark.parametrize("approved", [True, False])
def test_a_hidden_step_asks_for_approval(node, serve, approved):
    tally = Tally()
    app = App(node, serve(sequence(tally.speaker("before"), tally.asker(), tally.speaker("after"))))
    [asked] = app.run("say", text="Book it").interrupts
    assert (asked["reason"], asked["metadata"]["args"]) == ("confirmation", {"seat": "12A"})
    assert tally == {"before": 1}

    page = app.run("resolve", payload={"approved": approved})
    assert (page.texts, page.interrupts) == (["Book it", "after speaks."], [])
    assert tally == {"before": 1, "after": 1} | ({"booker.book": 1} if approved else {})
    assert "TICKET" not in str(page)
    app.assert_stored(page)


def shopper():
    def add(item: str, tool_context):
        tool_context.state["list"] = [*tool_context.state["list"], item]
        return {"items": len(tool_context.state["list"])}

    def script(request):
        added = tool_results(request).get("add")
        return f"That makes {added['items']}." if added else Call("add", item=user_text(request))

    return agent("shopper", script, tools=[add])


def test_state_goes_both_ways(node, serve):
    app = App(node, serve(shopper()))
    assert app.run("say", text="eggs", state={"list": ["milk"]}).state == {"list": ["milk", "eggs"]}
    page = app.run("say", text="tea", state={"list": ["eggs"]})
    assert page.state == {"list": ["eggs", "tea"]}
    app.assert_stored(page)


def test_regenerate_replaces_the_last_reply_and_what_it_did_to_the_state(node, serve):
    root = shopper()
    app = App(node, serve(root))
    app.run("say", text="eggs", state={"list": []})
    first = app.run("say", text="tea")
    page = app.run("regenerate")
    assert page.messages[-1]["id"] != first.messages[-1]["id"]
    assert (page.texts[-1], page.state) == ("That makes 2.", {"list": ["eggs", "tea"]})
    assert read(root) == ["eggs", "That makes 1.", "tea"]
    app.assert_stored(page)


def test_stop_ends_the_reply_and_keeps_what_was_shown(node, serve):
    released = threading.Event()
    root = agent("a", ["Once upon ", Pause(released.is_set), "a time."], "Go on?")
    app = App(node, serve(root))
    stopped = app.run("say", text="A story", stopAt="upon")
    assert stopped.texts == ["A story", "Once upon "]
    with app.client.live("GET", f"contexts/{stopped.threadId}/stream") as frames:
        assert any(frame.data.get("status") == "canceled" for frame in frames)
    released.set()

    page = app.run("say", text="Why stop?")
    assert page.texts == ["A story", "Once upon ", "Why stop?", "Go on?"]
    assert read(root) == page.texts[:-1]
    app.assert_stored(page)


def test_suggestions_force_their_tool_and_leave_the_thread_alone(node, serve):
    suggestion = {"title": "More", "message": "Tell me more"}

    def script(request):
        forced = request.config.tool_config
        if forced is None:
            return "Hello."
        return Call(*forced.function_calling_config.allowed_function_names, suggestions=[suggestion])

    root = agent("a", script)
    app = App(node, serve(root))
    page = app.run("say", text="Hi")
    assert app.ask("suggest") == [suggestion | {"isLoading": False}]
    assert read(root)[:2] == ["Hi", "Hello."]
    app.assert_stored(page)


def test_confirm_changes_reaches_the_page_and_its_answer_the_model(node, serve):
    def write(text: str, tool_context):
        tool_context.state["document"] = text
        return "Written."

    root = agent("a", Call("write", text="Once."), "Done.", user_text, tools=[write])
    prediction = {"state_key": "document", "tool": "write", "tool_argument": "text", "confirm": True}
    client = serve(Pipeline(root, predict_state=[prediction]))
    app = App(node, client, tools=[{"name": "confirm_changes", "result": {"accepted": True}}])
    page = app.run("say", text="Write.")
    assert (page.handled, page.state) == ([{}], {"document": "Once."})
    assert page.texts == ["Write.", "Done.", "The user accepted the proposed changes."]


def test_a_generated_surface_is_painted(node, serve):
    card = [{"id": "root", "component": "Text", "text": "Hi"}]
    drawing = Call("render_a2ui", surfaceId="card", components=json.dumps(card), data="{}")
    root = agent("a", Call("generate_a2ui"), drawing, "Drawn.", "Welcome.")
    app = App(node, serve(Pipeline(root, ag_ui_adk=True)), a2ui={"injectA2UITool": True})
    page = app.run("say", text="Draw.")
    [surface] = [each["content"] for each in page.messages if each.get("activityType") == "a2ui-surface"]
    assert surface["a2ui_operations"][1]["updateComponents"]["components"] == card
    assert "render_a2ui" not in str(root.model.requests[0].config)
    assert app.run("say", text="Thanks.").texts == ["Draw.", "Drawn.", "Thanks.", "Welcome."]

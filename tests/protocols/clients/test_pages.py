"""CopilotKit's `CopilotChat` and the AI SDK's `useChat`, in Chromium."""

import threading
from contextlib import closing

import pytest
from playwright.sync_api import expect

from footlights import Pipeline
from footlights.testing import Call, Pause
from tests.protocols.clients.node import Node
from tests.support.agents import agent, parallel, sequence
from tests.support.browser import PATIENCE
from tests.tasks.conversations.support import Tally
from tests.tasks.conversations.test_like_plain_adk import calling

LABEL = "1. <img src=x> **R&D** [a](b) $x$ &lt; `c` _d_"
AT_WORK = f"{LABEL}, Check tone"


@pytest.fixture(scope="module")
def pages():
    with closing(Node()) as node:
        yield node.open("pages")


@pytest.fixture
def ask(pages, serve, page):
    """Send a message from a page. The pipeline waits in two hidden steps until the event is set."""
    go = threading.Event()

    def start(name, query="", policy="filtered"):
        checks = (agent(each, [Pause(go.is_set), "NOTES"]) for each in ("check_facts", "check_tone"))
        root = sequence(agent("market_research", "DRAFT"), parallel(*checks), agent("writer", "The answer."))
        client = serve(Pipeline(root, policy=policy, nodes={"check_facts": {"label": LABEL}}))
        origin, _ = pages("serve", pipeline=str(client.base_url), query=query)
        page.route(lambda url: not url.startswith(origin), lambda route: route.abort())
        page.goto(f"{origin}/{name}", wait_until="networkidle")
        page.get_by_role("textbox").fill("Hi")
        page.keyboard.press("Enter")
        return go

    yield start
    go.set()


def fold_of(page, text):
    """The part of a reasoning message that CopilotKit shrinks to nothing."""
    return page.locator("[data-message-id] > div").filter(has_text=text)


def test_copilotchat_names_the_steps_with_no_code_and_then_folds_them(ask, page):
    go = ask("copilotkit")
    expect(fold_of(page, "Market research").locator("p")).to_have_text(["Market research", AT_WORK])
    expect(page.get_by_text(AT_WORK)).to_be_in_viewport()
    go.set()
    expect(page.get_by_text("The answer.")).to_be_visible()
    expect(fold_of(page, "Market research")).to_be_hidden()
    assert "DRAFT" not in page.content()
    assert "NOTES" not in page.content()


def test_copilotchat_folds_the_steps_on_stop(ask, page):
    ask("copilotkit")
    expect(page.get_by_text(AT_WORK)).to_be_in_viewport()
    page.get_by_test_id("copilot-send-button").click()
    expect(page.get_by_role("button", name="Thought for")).to_have_attribute("aria-expanded", "false")


@pytest.mark.parametrize(("name", "query"), [("use-chat", ""), ("copilotkit?activity", "?steps=activity")])
def test_a_status_line_names_the_steps_until_the_answer(ask, page, name, query):
    go = ask(name, query)
    expect(page.locator("p[role=status]")).to_have_text(AT_WORK)
    go.set()
    expect(page.get_by_text("The answer.")).to_be_visible()
    expect(page.locator("p[role=status]")).to_have_count(0)
    assert "DRAFT" not in page.content()


@pytest.mark.parametrize(("name", "query"), [("use-chat", ""), ("copilotkit?activity", "?steps=activity")])
def test_a_status_line_goes_on_stop(ask, page, name, query):
    ask(name, query)
    expect(page.locator("p[role=status]")).to_have_text(AT_WORK)
    page.get_by_test_id("copilot-send-button").or_(page.get_by_role("button", name="Stop")).click()
    expect(page.locator("p[role=status]")).to_have_count(0)


def test_copilotchat_folds_away_what_hidden_agents_think(ask, page):
    ask("copilotkit", policy="thinking").set()
    expect(page.get_by_text("The answer.")).to_be_visible()
    expect(fold_of(page, "DRAFT")).to_be_hidden()
    page.get_by_role("button", name="Thought for").first.click()
    expect(fold_of(page, "DRAFT")).to_be_visible()
    expect(fold_of(page, "DRAFT").locator("p")).to_have_text(["Market research", "DRAFT"])


def test_usechat_gets_what_hidden_agents_think_as_reasoning(ask, page):
    ask("use-chat", policy="thinking").set()
    expect(page.get_by_text("The answer.")).to_be_visible()
    expect(page.locator("details")).to_have_text(["DRAFT", "NOTES", "NOTES"])


def test_copilotchat_has_a_message_answered_that_was_typed_while_an_approval_was_open(pages, serve, browser):
    # Not the `page` fixture: CopilotKit logs an error when it holds the message back.
    page = browser.new_page()
    page.set_default_timeout(PATIENCE)
    tally = Tally()
    client = serve(calling(Call("book", seat="1A"), *tally.asker().tools))
    origin, _ = pages("serve", pipeline=str(client.base_url), query="")
    page.route(lambda url: not url.startswith(origin), lambda route: route.abort())
    page.goto(f"{origin}/copilotkit?approval", wait_until="networkidle")
    for text in ("Go", "Thanks"):
        page.get_by_role("textbox").fill(text)
        page.keyboard.press("Enter")
        expect(page.get_by_text(text, exact=True)).to_be_visible()
        expect(page.get_by_role("button", name="Allow")).to_be_visible()
    page.get_by_role("button", name="Allow").click()
    expect(page.get_by_text("Heard Thanks.")).to_be_visible()
    expect(page.get_by_text("Got {'ticket': 'TICKET'}.")).to_be_visible()
    assert tally == {"booker.book": 1}
    page.close()

"""Labels and the `thinking` policy in the console."""

from playwright.sync_api import expect

from footlights import Pipeline
from tests.support.agents import agent, sequence

LABEL = "<img src=x> **Reading** up"


def test_steps_go_by_their_labels_and_thinking_can_be_tried_out(serve, page):
    root = sequence(agent("scout", "Rough notes."), agent("final_writer", "Answer."))
    page.goto(serve(Pipeline(root, nodes={"scout": {"label": LABEL}}), dev=True).origin)
    page.get_by_label("Modes").check()
    with page.expect_response("**/overrides"):
        page.get_by_role("combobox", name="Policy").select_option("thinking")
    page.get_by_role("textbox", name="Message").fill("Hi")
    page.keyboard.press("Enter")

    expect(page.get_by_role("list", name="Steps").get_by_role("listitem")).to_have_text(
        [LABEL, "Final writer"]
    )
    expect(page.locator(".message")).to_have_text("Answer.")
    thought = page.locator("details.thought")
    expect(thought.get_by_text("Rough notes.")).to_be_hidden()
    thought.get_by_text(f"Thinking · {LABEL}").click()
    expect(thought.get_by_text("Rough notes.")).to_be_visible()

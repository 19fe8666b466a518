"""The console in Chromium, against real gateways."""

import base64
import re
import shlex
import threading

import httpx
import pytest
from google.adk.events import RequestInput
from google.adk.tools import AgentTool, FunctionTool
from playwright.sync_api import expect
from starlette.applications import Starlette
from starlette.routing import Mount

from footlights import Gateway, Settings, emit, step
from footlights.testing import Call, Pause, tool_results, user_text
from tests.support.agents import agent, asks_for_key, chain, loop, parallel, sequence
from tests.support.relay import relay
from tests.support.servers import running

HTML = "<script>window.ran = 1</script><img src=x onerror='window.ran = 1'>"
KEY = "ada-0123456789abcdef"


@pytest.fixture
def show(serve, page):
    """Serve a root, as under --dev unless told otherwise, and open its console."""

    def start(root, **settings):
        client = serve(root, **{"dev": True, "shutdown_seconds": 0.1} | settings)
        page.goto(client.origin)
        return client

    return start


def say(page, text="Hi"):
    page.get_by_role("textbox", name="Message").fill(text)
    page.keyboard.press("Enter")


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(30):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {target}")


def desk(*replies):
    return chain(agent("sorter", "SECRET label", output_key="intent"), agent("clerk", *replies))


def booking():
    def book(seat: str):
        return {"booked": seat}

    def reply(request):
        result = tool_results(request).get("book")
        return Call("book", seat="12A") if result is None else f"Seat: {result.get('booked', 'none')}."

    return chain(
        agent("sorter"), agent("clerk", reply, tools=[FunctionTool(book, require_confirmation=True)])
    )


def test_hidden_words_are_backstage_and_reach_the_chat_only_under_everything(show, page):
    show(desk("Hello."))
    say(page)
    chat, sorter = page.locator("#chat"), page.locator(".visit", has_text="sorter")
    expect(chat.locator(".message")).to_have_text("Hello.")
    expect(sorter.locator(".cue")).to_have_text(["saidSECRET labelhidden", "setintent = SECRET labelhidden"])
    expect(sorter.locator("header")).to_contain_text(re.compile(r"\d m?s · \d+ tokens"))
    expect(chat).not_to_contain_text("SECRET")
    page.get_by_label("Everything").check()
    expect(chat.locator(".unseen")).to_contain_text("SECRET label")

    node = button(page, "sorter, internal")
    expect(node.locator("rect")).to_have_css("stroke-dasharray", "5px, 4px")
    node.click()
    expect(page.locator("#inspector")).to_contain_text("clerk speaks after it")


def test_backstage_says_what_became_of_a_held_choice_and_of_a_hidden_result(show, page):
    first = agent("first", Call("helper", request="x"), "Held words.", tools=[AgentTool(agent("helper"))])
    show(step(first) // agent("second"))
    say(page)
    expect(button(page, "Regenerate")).to_be_visible()
    expect(page.locator(".visit .cue")).to_have_text(
        ["calledhelper(request: x)partly sent", "saidHeld words.sent", "saidhelper speaks.hidden"]
    )


def test_what_a_user_model_or_tool_writes_is_never_html(show, page):
    def attach(note: str):
        emit.file("page.html", HTML)
        emit.dataset("rows", [{HTML: HTML}])
        return HTML

    links = (
        "[bad](javascript:window.ran=1) [good](https://example.com/a_(b)) ![pic](https://example.com/p.png)"
    )
    writer = agent("writer", Call("attach", note=HTML), f"{HTML}\n\n{links}", tools=[attach])
    client = show(chain(agent("hidden", HTML), writer))
    say(page, HTML)
    expect(button(page, "Regenerate")).to_be_visible()
    for summary in page.locator("#chat summary").all():
        summary.click()
    for place in (".asked", ".message", ".tool", ".preview > pre", ".preview td", ".visit >> nth=0"):
        expect(page.locator(place)).to_contain_text(HTML)
    assert page.locator("main").locator("script, img").count() == 0
    assert page.evaluate("window.ran") is None
    hrefs = [link.get_attribute("href") for link in page.locator("#chat a").all()]
    assert hrefs == ["https://example.com/a_(b)", "https://example.com/p.png"]
    policy = client.get(client.origin).headers["content-security-policy"]
    assert policy.startswith("default-src 'none'; script-src 'self';")
    assert "unsafe" not in policy


MARKDOWN = {
    "**a** *b* `*c*` ~~d~~": "<p><strong>a</strong> <em>b</em> <code>*c*</code> <del>d</del></p>",
    "**a *b* c** ***d***": "<p><strong>a <em>b</em> c</strong> <strong><em>d</em></strong></p>",
    r"snake_case_name, 2 * 3 * 4, \*x\*, **open": "<p>snake_case_name, 2 * 3 * 4, *x*, **open</p>",
    "# A\r\n> b\r\n\r\n---": "<h3>A</h3><blockquote><p>b</p></blockquote><hr>",
    "3. a\n   - b\n\n4. c": '<ol start="3"><li><p>a</p><ul><li><p>b</p></li></ul></li><li><p>c</p></li></ol>',
    "a\n```py\n# <b>": "<p>a</p><pre><code># &lt;b&gt;</code></pre>",
    "| a |\n|--:|\n| b \\| c |": '<div class="table"><table>'
    '<thead><tr><th data-align="right">a</th></tr></thead>'
    '<tbody><tr><td data-align="right">b | c</td></tr></tbody></table></div>',
}


def test_markdown_whole_and_at_every_point_of_its_stream(show, page):
    show(agent("a"))
    render = """async (texts) => {
        const { markdown } = await import("./console/markdown.js");
        return texts.map((text) => markdown(text).innerHTML);
    }"""
    assert page.evaluate(render, list(MARKDOWN)) == list(MARKDOWN.values())
    whole = "\n\n".join(MARKDOWN)
    awkward = [mark * 5000 for mark in ("> ", "- x ", "*a ", "[", "`", "_a ", "- ")]
    assert all(page.evaluate(render, [whole[:end] for end in range(1, len(whole))] + awkward))


def test_a_reload_in_mid_answer_carries_on(show, page):
    go = threading.Event()
    show(desk(["First half, ", Pause(go.is_set), "second half."]))
    say(page, "Tell me")
    expect(page.locator(".message")).to_have_text("First half,")
    page.reload()
    expect(page.locator(".asked, .message")).to_have_text(["Tell me", "First half,"])
    expect(button(page, "clerk, user")).to_have_attribute("data-status", "working")
    go.set()
    expect(page.locator(".message")).to_have_text("First half, second half.")
    expect(button(page, "clerk, user")).to_have_attribute("data-status", "completed")


def test_a_stream_that_is_cut_resumes_with_no_gap_or_repeat(serve, page):
    words, go = " ".join(f"w{n}" for n in range(60)), threading.Event()
    client = serve(agent("a", [words, Pause(go.is_set)], delay=0.01))
    cuts = iter([2000, 2000])
    with relay(client.origin, lambda line: next(cuts, None) if line.endswith("/stream") else None) as cutter:
        page.goto(cutter.url.removesuffix("pipelines/main"))
        say(page)
        expect(page.locator(".message")).to_have_text(words)  # From its deltas, since it has not ended.
        go.set()
        expect(button(page, "Regenerate")).to_be_visible()
    assert cutter.cuts == 2


def test_a_message_whose_reply_is_lost_is_sent_again_and_answered_once(show, page):
    client = show(root := agent("a", "Once."))

    def lose_reply(route):
        route.fetch()
        route.abort()

    page.route("**/tasks", lose_reply, times=1)
    say(page)
    expect(page.get_by_text("Once.").first).to_be_visible()
    assert (len(root.model.requests), len(client.get("contexts").json())) == (1, 1)


def test_stop_regenerate_and_an_earlier_conversation(show, page):
    show(desk(["Slow ", Pause(60)], "Quick."))
    say(page, "One")
    expect(page.locator(".message")).to_have_text("Slow")
    button(page, "Stop").click()
    expect(page.locator(".ending")).to_contain_text("Stopped")
    button(page, "Regenerate").click()
    expect(page.locator(".asked, .message")).to_have_text(["One", "Quick."])
    page.get_by_role("link", name="New").click()
    expect(page.locator(".welcome")).to_be_visible()
    button(page, "Conversations").click()
    page.get_by_role("link", name="One").click()
    expect(page.locator(".asked, .message")).to_have_text(["One", "Quick."])
    expect(page.locator(".task.rewound")).to_contain_text("Slow")


def test_approvals_and_the_graph_by_keyboard_alone(show, page):
    show(booking())
    for choice, outcome in (("Decline", "Seat: none."), ("Approve", "Seat: 12A.")):
        expect(page.get_by_role("textbox", name="Message")).to_be_focused()
        page.keyboard.type("Book it\n")
        expect(page.get_by_role("form", name="Approval")).to_contain_text("12A")
        tab_to(page, button(page, choice))
        page.keyboard.press("Enter")
        expect(page.locator(".message").last).to_have_text(outcome)
        expect(button(page, "Regenerate")).to_be_visible()
    expect(page.locator(".settled b")).to_have_text(["Declined", "Approved"])
    tab_to(page, button(page, "sorter, internal"))
    page.keyboard.press("Space")
    expect(page.locator("#inspector")).to_contain_text("status_only")


def test_a_question_is_a_form_that_says_why_an_answer_is_refused(show, page):
    fields = {"city": {"enum": ["Rome", "Oslo"]}, "nights": {"type": "integer", "maximum": 9}}

    def ask():
        yield RequestInput(message="Where to?", response_schema={"type": "object", "properties": fields})

    def confirm(node_input):
        return f"{node_input['nights'] + 1} days in {node_input['city']}."

    show(chain(ask, confirm))
    say(page)
    page.get_by_label("city").select_option("Oslo")
    page.get_by_label("nights").fill("12")
    button(page, "Answer").click()
    expect(page.get_by_role("form").get_by_role("alert")).to_contain_text("maximum of 9")
    page.get_by_label("nights").fill("2")
    button(page, "Answer").click()
    expect(page.locator(".message")).to_have_text("3 days in Oslo.")


def test_a_sign_in_is_a_masked_field_and_its_answer_is_never_shown(show, page):
    show(chain(asks_for_key()))
    say(page)
    page.locator("#chat input[type=password]").fill("SECRET")
    button(page, "Answer").click()
    expect(page.locator("#chat")).to_contain_text("The key has 6 letters.")
    assert "SECRET" not in page.content()


def test_a_picture_has_a_preview(show, page):
    async def draw():
        await emit.file("dot.gif", base64.b64decode("R0lGODlhAQABAAAAACwAAAAAAQABAAACAkQBADs="))

    show(agent("painter", Call("draw"), "Drawn.", tools=[draw]))
    say(page)
    expect(page.locator("#chat")).to_contain_text("Drawn.")
    page.locator(".artifact summary").click()
    expect(page.get_by_role("img", name="dot.gif")).to_have_js_property("naturalWidth", 1)


def test_a_key_is_asked_for_and_a_user_gets_downloads_but_no_backstage(show, page):
    def attach():
        emit.file("notes.md", "# Notes")

    root = chain(agent("sorter", "SECRET"), agent("clerk", Call("attach"), "Attached.", tools=[attach]))
    show(root, dev=False, api_keys=f"ada:{KEY}")
    key = page.get_by_label("Key", exact=True)
    key.fill("wrong")
    key.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("did not accept")
    key.fill(f" {KEY} ")
    key.press("Enter")
    say(page)
    expect(page.locator(".message")).to_have_text("Attached.")
    page.reload()
    with page.expect_download() as download:
        button(page, "Download notes.md").click()
    assert (download.value.suggested_filename, download.value.path().read_text()) == ("notes.md", "# Notes")
    expect(button(page, "sorter, internal")).to_have_attribute("data-status", "completed")
    expect(page.get_by_label("Everything")).to_be_hidden()
    assert not re.search(f"SECRET|{KEY}", page.content() + page.url)
    button(page, "Forget key").click()
    expect(key).to_be_visible()


def test_each_protocols_frames_are_replayed_and_the_curl_line_gives_the_same(show, page):
    asked = []
    show(desk(lambda request: asked.append(user_text(request)) or "Answered."))
    say(page)
    expect(button(page, "Regenerate")).to_be_visible()
    page.get_by_label("Raw frames").check()
    ends = {"Looopy": "task-complete", "AG-UI": "RUN_FINISHED", "AI SDK": "[DONE]", "A2A": "STATE_COMPLETED"}
    for protocol, end in ends.items():
        page.get_by_label("Protocol").select_option(protocol)
        expect(page.locator(".frames")).to_contain_text("Answered.")
        _, _, url, *rest = shlex.split(page.locator("#frames .copyable pre").text_content())
        options = list(zip(rest[::2], rest[1::2], strict=True))
        headers = dict(value.split(": ") for flag, value in options if flag == "-H")
        body = dict(options).get("-d")
        sent = httpx.request("POST" if body else "GET", url, headers=headers, content=body, trust_env=False)
        frames = re.findall(r"^data: (.*)", sent.text, re.MULTILINE)
        assert end in frames[-1]
        expect(page.locator(".frames pre")).to_have_text(frames)
    assert len(asked) == 1


def test_a_mode_applies_to_the_next_turn_and_gives_its_toml(show, page):
    show(desk("Hello."))
    button(page, "sorter, internal").click()
    page.get_by_label("Event Mode").select_option("full")
    page.get_by_label("Modes").check()
    page.get_by_label("Policy").select_option("progressive")
    toml = page.locator("#modes pre")
    expect(toml).to_have_text('policy = "progressive" [nodes] "flow/sorter" = "full"')
    say(page)
    expect(page.locator(".message")).to_have_text(["SECRET label", "Hello."])
    button(page, "Reset").click()
    expect(toml).to_contain_text("Nothing to keep")
    expect(button(page, "sorter, internal")).to_be_visible()


def test_errors_say_what_happened_and_leave_a_way_on(show, page):
    client = show(desk(RuntimeError("the cause"), "Mended."))
    page.goto(f"{client.origin}/?pipeline=mian")
    expect(page.get_by_role("alert")).to_contain_text("Did you mean 'main'?")
    page.goto(f"{client.origin}/?pipeline=main&context=gone")
    expect(page.locator("#trouble")).to_contain_text("gone")
    say(page)
    expect(page.locator(".failure")).to_be_visible()
    expect(page.locator("#cues")).to_contain_text("raised RuntimeError")
    expect(page.locator("#chat")).not_to_contain_text("RuntimeError")
    button(page, "Retry").click()
    expect(page.locator(".message")).to_have_text("Mended.")


def test_no_two_nodes_of_a_nested_graph_overlap(show, page):
    boss = agent("boss", sub_agents=[agent("deputy")], tools=[AgentTool(agent("helper"))])
    show(sequence(parallel(agent("a"), loop(agent("b"), agent("c_" * 20))), boss))
    nodes = page.locator(".node:not(.frame) rect")
    expect(nodes).to_have_count(6)
    boxes = [node.bounding_box() for node in nodes.all()]
    for index, a in enumerate(boxes):
        for b in boxes[:index]:
            spans = (("x", "width"), ("y", "height"))
            assert any(a[at] + a[size] < b[at] or b[at] + b[size] < a[at] for at, size in spans)


def test_under_a_prefix_on_a_phone(page, database_url):
    root = agent("greeter", "Hello.", description="Greets. Try: Good day")
    gateway = Gateway({"café #1": root}, settings=Settings(database_url=database_url, shutdown_seconds=0.1))
    page.set_viewport_size({"width": 360, "height": 700})
    with running(Starlette(routes=[Mount("/my agents", gateway)], lifespan=gateway.lifespan)) as origin:
        page.goto(f"{origin}/my agents")
        button(page, "Good day").click()
        expect(page.locator(".asked, .message")).to_have_text(["Good day", "Hello."])
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        expect(page.locator("#graph")).to_be_hidden()
        page.get_by_role("radio", name="Backstage").check()
        expect(button(page, "greeter, user")).to_have_attribute("data-status", "completed")

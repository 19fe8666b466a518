"""The example's page in Chromium, on an origin of its own, as its README has it."""

from pathlib import Path

from playwright.sync_api import expect
from starlette.applications import Starlette
from starlette.responses import HTMLResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from footlights import Gateway, Settings
from footlights.folders.loading import load_folder
from tests.support.browser import browser, page  # noqa: F401
from tests.support.servers import running

FOLDER = Path(__file__).parents[2] / "examples" / "looopy_page"
MARKUP = '<img src="x" onerror="throw 1"><b>Ada</b>'
# This keeps the first piece that the page adds, so the test does not depend on catching a reply halfway.
WATCH = """() => new MutationObserver((changes) => {
    for (const { target, addedNodes } of changes) {
        if (target.matches(".reply")) window.firstPiece ??= addedNodes[0]?.data;
    }
}).observe(document.querySelector("main"), { childList: true, subtree: true })"""


def send(page, text):  # noqa: F811
    page.get_by_label("Message").fill(text)
    page.get_by_role("button", name="Send").click()


def test_it_shows_steps_asks_streams_and_survives_reloads(page, database_url):  # noqa: F811
    pipelines = load_folder(FOLDER)
    assert pipelines["looopy_page"].warnings == []

    def index(request):
        return HTMLResponse((FOLDER / "page/index.html").read_text().replace("http://localhost:8000", api))

    site = Starlette(routes=[Route("/", index), Mount("/", StaticFiles(directory=FOLDER / "page"))])
    with running(site) as origin:
        settings = Settings(database_url=database_url, cors_origins=[origin])
        with running(Gateway(pipelines, settings=settings)) as api:
            page.goto(origin)
            send(page, MARKUP)
            lines = [MARKUP, "Finding a table", "Taking your name", "In whose name should I book?"]
            expect(page.locator("main p")).to_have_text(lines)

            page.reload()
            expect(page.locator("main p")).to_have_text(lines)
            expect(page.locator(".step").last).to_have_attribute("data-status", "waiting-input")
            page.evaluate(WATCH)
            send(page, MARKUP)
            said = f"Your table is booked in the name of {MARKUP}. Tonight we serve leek soup and trout."
            expect(page.locator(".step[data-status=done]")).to_have_count(3)
            first = page.evaluate("window.firstPiece")
            assert said.startswith(first)
            assert first != said

            page.reload()
            expect(page.locator("main p")).to_have_text([*lines, "Confirming", said])
            expect(page.locator("main img, main b")).to_have_count(0)
            expect(page.get_by_role("button", name="Send")).to_be_enabled()
            expect(page.get_by_role("alert")).to_be_empty()

            page.get_by_role("link", name="Start again").click()
            expect(page.locator("main p")).to_have_count(0)
            page.close()

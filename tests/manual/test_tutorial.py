"""Follows docs/tutorial.md from the agent folder on, and compares each output with the page's."""

import shlex
import subprocess

from playwright.sync_api import expect
from starlette.staticfiles import StaticFiles
from typer.testing import CliRunner

from footlights import cli
from tests.support.browser import browser, page  # noqa: F401
from tests.support.manual import ROOT, all_code
from tests.support.servers import Process, running

MESSAGE = "A weekend in Lisbon"
# A step's status is drawn by the style sheet, so it is no part of the line's text.
LINES = """lines => lines.map((line) => {
    const status = line.matches(".step") ? getComputedStyle(line, "::after").content.slice(1, -1) : "";
    return line.textContent + status;
})"""


class Reader:
    """Goes through the page's blocks in order."""

    def __init__(self, folder):
        self.folder = folder
        blocks = all_code((ROOT / "docs/tutorial.md").read_text(encoding="utf-8"))
        self.unread = [(language, example.code) for language, example in blocks if language]

    def take(self, language):
        found, code = self.unread.pop(0)
        assert found == language, code
        return code

    def run(self, line):
        """Our own command runs in this process, which saves importing ADK each time."""
        program, *args = shlex.split(line)
        if program != "footlights":
            return subprocess.check_output([program, *args], text=True)
        result = CliRunner().invoke(cli.app, args)
        assert result.exit_code == 0, result.output
        return result.stdout

    def compare_output(self):
        command, _, output = self.take("console").partition("\n")
        assert self.run(command.removeprefix("$ ")).strip() == output.strip()

    def serve(self, page_origin=""):
        program, *args = shlex.split(self.take("sh").replace("http://localhost:8080", page_origin))
        assert program == "footlights"
        return Process(*args, cwd=self.folder)


def send(page):  # noqa: F811
    page.get_by_role("textbox", name="Message").fill(MESSAGE)
    page.get_by_role("button", name="Send").click()


def test_it_leads_from_a_folder_to_a_working_page(page, tmp_path, monkeypatch):  # noqa: F811
    (tmp_path / "footlights").symlink_to(ROOT)
    folder = tmp_path / "tutorial"
    (folder / "trip").mkdir(parents=True)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("ADK_DISABLE_LOAD_DOTENV", "1")
    reader = Reader(folder)
    assert "pip install" in reader.take("sh")
    (folder / "trip/agent.py").write_text(reader.take("python"))
    reader.compare_output()

    with reader.serve() as server:
        page.goto(server.origin)
        send(page)
        expect(page.locator("#chat .message")).to_have_text(reader.take("text").splitlines())
        expect(page.locator("#cues .cue", has_text="See the castle")).to_contain_text("hidden")
        page.goto("about:blank")

    reader.run(reader.take("sh"))
    marks = folder / "trip/footlights.toml"
    assert marks.read_text() == reader.take("toml")
    marks.write_text(reader.take("toml"))
    reader.compare_output()

    reader.run(reader.take("sh"))
    address = reader.take("html")
    with running(StaticFiles(directory=folder / "page", html=True)) as site, reader.serve(site) as server:
        assert reader.take("sh").split()[-2:] == ["--directory", "page"]
        index = folder / "page/index.html"
        [old] = [line for line in index.read_text().splitlines() if 'name="pipeline"' in line]
        index.write_text(
            index.read_text().replace(old, address.replace("http://localhost:8000", server.origin))
        )
        page.goto(site)
        send(page)
        expected = reader.take("text").splitlines()
        for _ in ("live", "after a reload"):
            expect(page.locator(".step[data-status=done]")).to_have_count(3)
            assert page.locator("main p").evaluate_all(LINES) == expected
            page.reload()
        page.close()
    assert reader.unread == []

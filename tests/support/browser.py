"""Fixtures for tests in a real Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE = 20_000
NOT_FAULTS = ("Failed to load resource", "[DOM] Password forms should have")  # An API key has no user name.


# Not for the session: while Playwright is open, its event loop stands in the way of async tests.
@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("This test needs `chromium` on PATH.")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    """It fails the test if a script throws, or the page does anything that its own policy forbids."""
    faults = []
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.set_default_timeout(PATIENCE)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: line.text.startswith(NOT_FAULTS) or faults.append(line.text))
        yield page
    assert faults == []

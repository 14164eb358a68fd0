"""Every test here drives headless Chromium, and fails on a console error or a request to another host."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.serving import quick_server
from tests.system import require
from thetatune_server.settings import sqlite_url

QUIET = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--no-first-run", "--disable-quic"),
]
PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, its event loop keeps other tests from starting theirs."""
    chromium = require("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser


@pytest.fixture
def api(tmp_path):
    with quick_server(sqlite_url(tmp_path)) as api:
        yield api


@pytest.fixture
def page(browser, api):
    complaints = []

    def check_address(request):
        if not request.url.startswith((f"{api.url}/", "data:")):
            complaints.append(f"a request to {request.url}")

    options = {"viewport": {"width": 1100, "height": 900}, "permissions": ["clipboard-read", "clipboard-write"]}
    with browser.new_context(base_url=api.url, **options) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.on("request", check_address)
        context.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        context.on("weberror", lambda failure: complaints.append(failure.error.stack))
        context.on("dialog", lambda dialog: (complaints.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
        yield context.new_page()
    assert not complaints

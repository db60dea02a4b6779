"""Open reports in a real Chromium."""

import os
import shutil
from contextlib import contextmanager

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")


@contextmanager
def chromium():
    program = os.environ.get("RAMPC_BROWSER") or next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        pytest.skip("no Chromium on PATH, and RAMPC_BROWSER names none")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu"])


@contextmanager
def opened(browser, path, width=1200):
    """Show a report offline. Any script error, dialog or further request fails the test."""
    page = browser.new_page(offline=True, viewport={"width": width, "height": 800})
    page.set_default_timeout(300_000)  # ms, for a busy computer
    trouble = []
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url != path.as_uri() and trouble.append(request.url))
    try:
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page
    finally:
        page.close()
    assert not trouble

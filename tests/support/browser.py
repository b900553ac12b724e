"""Headless Chromium, for the tests of the report and of the web page."""

import contextlib
import shutil

import pytest

# Playwright itself turns off background networking, updates and sync.
FLAGS = ["--disable-gpu", "--disable-quic"]


@contextlib.contextmanager
def browser_page():
    """A page, and a list that gathers its console's messages and its failed requests."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page, trouble = browser.new_page(viewport={"width": 1100, "height": 800}), []
        page.set_default_timeout(120_000)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", trouble.append)
        yield page, trouble
        browser.close()

"""A namespace with a browser in it, and pages that may neither log an error nor ask another origin."""

from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from benchmarks.testbed.browser import chromium
from tests.support.network import host
from tests.support.require import require_program


@pytest.fixture(scope="module")
def where():
    with host() as made:
        yield made


@pytest.fixture(scope="module")
def browser(where):
    expect.set_options(timeout=30_000)
    with chromium(where, require_program("chromium")) as launched:
        yield launched


@pytest.fixture
def visit(browser):
    """A function that opens a URL on some device. `failing` names the failed requests that the browser may log."""
    errors, strays = [], []

    def open_page(url, *, failing=(), before=lambda page: None, **device):
        def logged(message):
            if message.type in ("error", "warning") and not any(text in message.text for text in failing):
                errors.append((message.text, message.location["url"]))

        origin = "/".join(url.split("/")[:3])
        options = {"viewport": {"width": 1400, "height": 1000}} | device
        page = contexts.enter_context(browser.new_context(**options)).new_page()
        page.on("console", logged)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda sent: sent.url.startswith((origin, "blob:")) or strays.append(sent.url))
        before(page)
        page.goto(url)
        return page

    with ExitStack() as contexts:
        yield open_page
    assert not errors
    assert not strays

"""A real browser for tests: the system's Chromium, headless, with no WebGL and no network."""

import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-pings",
    "--disable-3d-apis",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@dataclass
class Visit:
    page: object
    errors: list = field(default_factory=list)  # console errors, uncaught exceptions and dialogs
    requests: list = field(default_factory=list)  # for anything but the page itself; they are refused


@contextmanager
def chromium():
    executable = shutil.which("chromium")
    if executable is None:
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=executable, args=_FLAGS) as browser,
    ):
        yield browser


@contextmanager
def visit(browser, path, width=1280, *, draw=True):
    """Open a local file, and note everything that goes wrong in it. Printing draws the charts that are out of view."""
    address = path.resolve().as_uri()
    with browser.new_context(viewport={"width": width, "height": 900}) as context:
        seen = Visit(context.new_page())

        def on_request(route):
            if route.request.url == address:
                route.continue_()
            else:
                seen.requests.append(route.request.url)
                route.abort()

        def on_dialog(dialog):
            seen.errors.append(f"dialog: {dialog.message}")
            dialog.dismiss()

        context.route("**/*", on_request)
        seen.page.on("dialog", on_dialog)
        seen.page.on("pageerror", lambda error: seen.errors.append(str(error)))
        seen.page.on("console", lambda message: message.type == "error" and seen.errors.append(message.text))
        seen.page.goto(address)
        if draw:
            seen.page.evaluate("['beforeprint', 'afterprint'].forEach((name) => dispatchEvent(new Event(name)))")
        yield seen

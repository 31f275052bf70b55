"""Chromium, watched for anything that a page must never do."""

import shutil
from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

WCAG = {"runOnly": {"type": "tag", "values": ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"]}}
OFFLINE = [
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]
LOOPBACK = ("http://127.0.0.1:", "http://localhost:")
DESKTOP, PHONE = {"width": 1280, "height": 860}, {"width": 360, "height": 740}


@contextmanager
def chromium():
    """Gives a function that opens a page with cookies of its own."""
    faults = []

    def new_page(viewport=DESKTOP, locale="en-CA", has_script=True, har=None):
        context = browser.new_context(
            viewport=viewport, locale=locale, java_script_enabled=has_script, record_har_path=har
        )
        page = context.new_page()
        page.set_default_timeout(120_000)
        page.on("dialog", lambda dialog: (faults.append(f"a script ran: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda asked: asked.url.startswith(LOOPBACK) or faults.append(f"loads {asked.url}"))
        page.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        return page

    with sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
        assert program, "Chromium is not on the PATH"
        browser = playwright.chromium.launch(executable_path=program, args=OFFLINE)
        yield new_page
    assert not faults, faults


def audit(page):
    """Fails on a WCAG 2.1 AA violation, and on a page that is wider than the screen."""
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    result = Axe().run(page, options=WCAG)
    assert result.response["passes"], "axe checked nothing"
    assert not result.response["violations"], f"{page.url}\n{result.generate_report()}"
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{page.url} is too wide"


def press(page, name):
    page.get_by_role("button", name=name).first.click()
    page.wait_for_load_state()

"""Runs tests of the laboratory as a member would, against SimpleSAMLphp or the Shibboleth SP.

    laboratory.py LABORATORY_PAGE SESSION [--audit] [--proxy] [--har FILE] TEST...

Prints what the last page at the test SP or the service showed. `SCREENSHOTS` may name a folder.
"""

import argparse
import os

from browser import audit, chromium

parser = argparse.ArgumentParser()
parser.add_argument("url")
parser.add_argument("session")
parser.add_argument("tests", nargs="+")
parser.add_argument("--audit", action="store_true")
parser.add_argument("--proxy", action="store_true")
parser.add_argument("--har")
options = parser.parse_args()
audited = set()
accounts = []


def look(page, name):
    if options.audit and name not in audited:
        audited.add(name)
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{options.tests[0]}-{name}.png", full_page=True)
        audit(page)


def start(page, test):
    row = page.locator(f"#{test}")
    needs_feed = "Publish its feed" in row.inner_text()
    if needs_feed:
        with page.expect_navigation():
            row.locator("button").click()
    while True:
        with page.expect_navigation():
            row.locator("button").click()
        if not (needs_feed and "has not fetched" in page.content()):
            return
        page.wait_for_timeout(300)


def at_the_idp(page):
    """Returns the answers to the test's questions."""
    is_asked = page.locator("#password").count() > 0
    if is_asked:
        page.fill("#username", "tester")
        page.fill("#password", "a password")
        with page.expect_navigation():
            page.keyboard.press("Enter")
    page.wait_for_function("() => document.readyState == 'complete' && !document.querySelector('[name=SAMLResponse]')")
    if "The test SP has an answer" in page.content():
        look(page, "received")
    return {"forces-authentication": not is_asked}


def through_the_proxy(page, test):
    """Chooses the test IdP `one`, if the proxy asks. Returns the answers to the test's questions."""
    offered = page.locator("[name^=idp_]").count()
    if offered:
        page.locator("[name^='idp_https://one.']").click()
    page.wait_for_url("**/consumers/**")
    has_choice = offered > (2 if test == "idp-list-of-two" else 0)
    return {"follows-idp-list": has_choice}


def at_the_service(page):
    page.wait_for_function("() => location.hostname == 'localhost' && document.readyState == 'complete'")
    text = page.inner_text("body")
    account = next((line for line in text.splitlines() if line.startswith("pairwise-id:")), None)
    accounts.append(account)
    questions = ["needs-no-name-id", "knows-subject-identifiers", "keeps-identifiers-apart"]
    return dict.fromkeys(questions, account == accounts[0]) | {
        "signed-in": "Session Expiration" in text,
        "shows-readable-names": "Test Account One" not in text,
        "handles-errors": "Status:" in text,
        "offers-help": "help@example.org" in text,
        "checks-scopes": account is not None,
        "decrypts": "Test Account One" in text,
    }


def run(page, test):
    if options.proxy or test.startswith("sp-") or test == "idp-new-session":
        page.context.clear_cookies(domain="localhost")
    start(page, test)
    if options.proxy:
        answers = through_the_proxy(page, test)
    else:
        answers = at_the_idp(page) if test.startswith("idp-") else at_the_service(page)
    shown = page.inner_text("body")
    page.goto(options.url)
    if page.locator("#under-way").count():
        look(page, "under-way")
        for question in page.locator("#under-way fieldset").all():
            question.get_by_label("Yes" if answers[question.get_attribute("id")] else "No").check()
        with page.expect_navigation():
            page.locator("#under-way button", has_text="Record the outcome").click()
        assert not page.locator("#under-way").count(), f"{test} showed {shown}\n{page.inner_text('main')[:600]}"
    return shown


with chromium() as new_page:
    page = new_page(har=options.har)
    page.context.add_cookies(
        [
            {
                "name": "metaseal-session",
                "value": options.session,
                "url": options.url.split("/entities")[0],
                "sameSite": "Lax",
            }
        ]
    )
    page.goto(options.url)
    for test in options.tests:
        shown = run(page, test)
        # The software may still be loading the feed that it has just fetched.
        for _ in range(10):
            if not test.endswith("good-feed") or "Not signed in" not in page.inner_text(f"#{test}"):
                break
            shown = run(page, test)
    look(page, "tests")
    if options.audit:
        page.get_by_role("link", name="Conformance report").click()
        page.wait_for_url("**/conformance*")
        look(page, "report")
    print(shown)
    page.context.close()

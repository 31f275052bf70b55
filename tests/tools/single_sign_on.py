"""Accepts an invitation through the IdP, and signs in again on the way to a deep link.

single_sign_on.py URL INVITATION
"""

import sys

from browser import PHONE, audit, chromium, press

url, invitation = sys.argv[1:]


def through_the_idp(page):
    page.get_by_role("link", name="Use your organisation's account").click()
    page.wait_for_url("**/sign-in/organisation*")
    audit(page)
    press(page, "North")
    press(page, "I am Alice")


with chromium() as new_page:
    page = new_page()
    page.goto(url + "/submissions?state=pending")
    through_the_idp(page)
    assert "No account here is linked" in page.get_by_role("alert").inner_text(), page.content()
    audit(page)

    page = new_page()
    page.goto(url + invitation)
    through_the_idp(page)
    page.wait_for_url(url + "/home")
    page.goto(url + "/account")
    page.get_by_text("alice@north.example.org").first.wait_for()
    audit(page)

    page = new_page(PHONE)
    page.goto(url + "/submissions?state=pending")
    through_the_idp(page)
    page.wait_for_url(url + "/submissions?state=pending")

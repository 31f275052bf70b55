"""Runs the thiss discovery client in Chromium, on a page of another origin than the MDQ service."""

import hashlib
import sys

from browser import chromium

library, base, words, service = sys.argv[1:]

with chromium() as new_page:
    page = new_page()
    page.goto(base.replace("127.0.0.1", "localhost").split("/mdq/")[0] + "/healthz")
    page.add_script_tag(path=library)
    (idp,) = page.evaluate("([words, base]) => thiss.json_mdq_search(words, base)", [words, base])
    print("found", idp["entityID"])
    identifier = "{sha1}" + hashlib.sha1(idp["entityID"].encode()).hexdigest()
    entry = page.evaluate("([id, base]) => thiss.json_mdq_get(id, null, null, base)", [identifier, base])
    print("looked up", entry["title"])
    entry = page.evaluate("([id, base]) => thiss.json_mdq_get_sp(id, base)", [service, base])
    print("for the", entry["type"], entry["entityID"])

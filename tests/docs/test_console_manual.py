"""The manual as the console serves it."""

import html
import re
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from h2swatch.features.manual import pages
from tests.support.pages import HOSTILE, PHONE, serious_violations, visit
from tests.support.server import run_server

MANUAL = "/console/manual"


@pytest.fixture
def server(tmp_path):
    with run_server(tmp_path) as running:
        yield running


def links(text):
    article = text[text.index("<article") :]
    return {html.unescape(one) for one in re.findall(r'<(?:a|img) (?:href|src)="([^"]*)"', article)}


def test_the_index_leads_to_every_page_and_each_link_to_its_heading_under_a_path(server):
    server.edit("[web]", '[web]\npublic_url = "http://127.0.0.1/air"')
    http, seen, waiting = server.login("viewer"), {}, [f"/air{MANUAL}"]
    while waiting:
        path, _, anchor = waiting.pop().partition("#")
        if path not in seen:
            assert path.startswith(f"/air{MANUAL}")
            seen[path] = http.get(path).raise_for_status()
            if seen[path].headers["content-type"].startswith("text/html"):
                own = (one for one in links(seen[path].text) if not urlsplit(one).scheme)
                waiting += [path + one if one.startswith("#") else one for one in own]
        assert not anchor or f'id="{anchor}"' in seen[path].text, (path, anchor)
    names = {path.removeprefix(f"/air{MANUAL}").strip("/") or "README" for path in seen}
    assert set(pages.page_names()) <= names
    assert any(answer.headers["content-type"] == "image/png" for answer in seen.values())


def test_it_needs_a_login_and_serves_no_other_file(server):
    assert server.http.get(f"{MANUAL}/reference/settings").status_code in (302, 303, 401)
    http = server.login("viewer")
    for name in ("reference", "none", "..%2FREADME.md", "..%2Fpyproject.toml", "%00"):
        assert http.get(f"{MANUAL}/{name}").status_code == 404


def test_html_stays_text_and_a_link_out_of_the_manual_is_no_link():
    page = pages.render(
        "tasks/a", "# A\n<script>1</script> [b](../../LICENSE) [c](../reference/settings.md#sms)"
    )
    assert "<script>" not in page.html
    assert links(f"<article>{page.html}") == {f"{MANUAL}/reference/settings#sms"}


def test_a_search_that_finds_nothing_says_so(server):
    http = server.login("viewer")
    for query in (HOSTILE, "((( [", '"'):
        text = http.get(MANUAL, params={"q": query}).text
        assert "No section of the manual" in text
        assert HOSTILE not in text


def test_a_key_is_found_from_the_menu_on_a_phone(browser, server):
    with visit(browser, server, "/console", "viewer", PHONE) as page:
        page.get_by_role("button", name="Menu").click()
        page.get_by_role("link", name="Manual").click()
        page.get_by_role("searchbox").fill("Min_Free_Disk_MB")
        page.keyboard.press("Enter")
        expect(page.locator("mark").first).to_have_text("min_free_disk_mb")
        assert serious_violations(page) == []
        page.get_by_role("link", name="Site settings: [watch]").click()
        expect(page.get_by_role("heading", name="[watch]")).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        page.goto(f"{MANUAL}/reference/cems")
        assert serious_violations(page) == []

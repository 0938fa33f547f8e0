"""web.embed_origins, and the status widget on a town's page."""

import re
from html import unescape
from urllib.parse import urljoin

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus

from h2swatch.config.web import WebSettings
from h2swatch_core.errors import InputError
from tests.support import free_port
from tests.support.nginx import nginx
from tests.support.pages import serious_violations, visit
from tests.support.paging import SITE, run_paging
from tests.support.server import PASSWORD

ALL_RIGHT, OLD = "The air is all right now", "This page is not up to date"
SOON = {"timeout": 30_000}
READ = "([url, options]) => fetch(url, options).then((answer) => answer.status, () => 'refused')"
LISTEN = """(url) => new Promise((done) => {
  const socket = new WebSocket(url.replace("http", "ws"));
  Object.assign(socket, { onopen: () => done("open"), onerror: () => done("refused") });
})"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    ports = [free_port() for _ in range(3)]
    own, town, other = (f"http://127.0.0.1:{port}" for port in ports)
    web = (
        f'[web]\nlisten = "127.0.0.1:{free_port()}"\npublic_url = "{own}/air"\nembed_origins = ["{town}/"]\n'
    )
    with (
        run_paging(tmp_path_factory.mktemp("site")) as rig,
        rig.serve(SITE + web) as server,
        nginx(rig.folder, ports[0], server.url, other_ports=ports[1:]),
    ):
        rig.air, rig.town, rig.other = f"{own}/air", town, other
        rig.admin = server.login("admin")
        yield rig


@pytest.fixture
def calm(rig):
    for station in ("north", "east", "south", "school"):
        rig.server.feed(station, 1, 1)
    rig.server.advance(1000)


def pasted(rig, language="en"):
    """The line that the console gives."""
    return unescape(re.search(rf'id="line-{language}"[^>]*>(.*?)<', rig.admin.get("/console/widget").text)[1])


def carry(rig, context, html, origin=None):
    (rig.folder / "town.html").write_text(f'<!doctype html><meta charset="utf-8">{html}', encoding="utf-8")
    page = context.new_page()
    page.goto(f"{origin or rig.town}/town.html?{hash(html)}")
    return page, page.frame_locator("iframe")


def ancestors(answer):
    return re.search("frame-ancestors ([^;]*)", answer.headers["content-security-policy"])[1]


def test_only_public_pages_may_be_framed(rig):
    for path in (
        "/",
        "/widget",
        "/stations/north",
        "/exceedances",
        "/smell",
        "/subscribe",
        "/subscribe/terms",
    ):
        assert ancestors(rig.admin.get(path)) == rig.town, path
    for path in ("/console", "/console/widget", "/field", "/login", "/login/link/x", "/api/v1/stations"):
        assert ancestors(rig.admin.get(path)) == "'none'", path
    for path in ("/a/x", "/c/x", "/u/x", "/smell/x"):
        assert ancestors(rig.server.http.get(path)) == "'none'", path
    assert ancestors(rig.server.http.post("/smell")) == "'none'"


def test_no_link_or_form_leads_a_frame_to_a_page_that_refuses_it(rig):
    for path in ("/", "/widget", "/stations/north", "/exceedances", "/smell", "/subscribe"):
        html = rig.server.http.get(path).text
        for tag in [] if '<base target="_top">' in html else re.findall(r"<(?:a|form)\s[^>]*>", html):
            if 'target="_top"' not in tag and ".csv" not in tag:
                link = urljoin(path, unescape(re.search('href="(.*?)"', tag)[1]))
                assert link.startswith("/") and ancestors(rig.server.http.get(link)) == rig.town, tag


def test_only_reads_of_the_public_api_are_shared(rig):
    def shared(method, path, origin=rig.town, **headers):
        answer = rig.admin.request(method, path, headers={"Origin": origin, **headers})
        assert "access-control-allow-credentials" not in answer.headers
        assert "Origin" in answer.headers.get("vary", "") or "/public/" not in path
        return answer.headers.get("access-control-allow-origin")

    stations = "/api/v1/public/stations"
    assert shared("GET", stations) == shared("GET", f"{stations}/missing/readings") == rig.town
    assert shared("OPTIONS", stations, **{"Access-Control-Request-Method": "GET"}) == rig.town
    assert shared("OPTIONS", stations, **{"Access-Control-Request-Method": "POST"}) is None
    assert shared("POST", stations) is None
    for origin in (rig.other, "null", f"{rig.town}0", rig.town.replace("http", "https")):
        assert shared("GET", stations, origin) is None
    for path in ("/api/v1/stations", "/api/v1/openapi.json", "/console", "/", "/healthz"):
        assert shared("GET", path) is None
    assert "scrubber" not in rig.admin.get(stations, headers={"Origin": rig.town}).text


def test_a_listed_site_gets_public_data_and_no_more_from_the_browser_of_an_admin(rig, browser, calm):
    with browser.new_context() as context:
        context.request.post(
            f"{rig.air}/login", form={"name": "admin", "password": PASSWORD}, max_redirects=0
        )
        assert context.request.get(f"{rig.air}/api/v1/stations").status == 200
        api, with_login = f"{rig.air}/api/v1", {"credentials": "include"}

        page, frame = carry(rig, context, pasted(rig))
        expect(frame.get_by_role("heading")).to_have_text(ALL_RIGHT)
        assert page.evaluate(READ, [f"{api}/public/stations", {}]) == 200
        assert (
            page.evaluate(READ, [f"{api}/public/stations", {"headers": {"Cache-Control": "no-cache"}}]) == 200
        )
        assert page.evaluate(READ, [f"{api}/public/stations", with_login]) == "refused"
        assert page.evaluate(READ, [f"{api}/stations", with_login]) == "refused"
        page.evaluate(READ, [f"{rig.air}/logout", with_login | {"method": "POST", "mode": "no-cors"}])
        assert context.request.get(f"{api}/stations").status == 200
        assert [page.evaluate(LISTEN, f"{api}{one}/live") for one in ("/public", "")] == ["open", "refused"]

        page, _ = carry(rig, context, f'<iframe src="{rig.air}/console"></iframe>')
        assert page.frames[1].url.startswith("chrome-error:")

        page, _ = carry(rig, context, pasted(rig), rig.other)
        assert page.frames[1].url.startswith("chrome-error:")
        assert page.evaluate(READ, [f"{api}/public/stations", {}]) == "refused"
        assert page.evaluate(LISTEN, f"{api}/public/live") == "refused"


def test_a_framed_form_is_answered_in_the_whole_window(rig, browser):
    with browser.new_context() as context:
        page, frame = carry(
            rig, context, f'<iframe src="{rig.air}/subscribe" width="800" height="900"></iframe>'
        )
        frame.locator("[name=email]").fill("neighbour@example.org")
        frame.locator("[name=email]").press("Enter")
        expect(page).to_have_url(re.compile(f"{rig.air}/subscribe/sent"))


def test_the_widget_follows_the_air_and_withdraws_all_right_without_the_server(rig, browser, calm):
    with browser.new_context() as context:
        _, frame = carry(rig, context, pasted(rig))
        expect(frame.get_by_text(ALL_RIGHT)).to_be_visible()
        expect(frame.get_by_text(OLD)).to_be_hidden()
        rig.server.stop_web()
        try:
            expect(frame.get_by_text(OLD)).to_be_visible(**SOON)
            expect(frame.get_by_text(ALL_RIGHT)).to_be_hidden()
        finally:
            rig.server.start_web()
        expect(frame.get_by_text(ALL_RIGHT)).to_be_visible(**SOON)
        rig.server.feed("north", 900)
        expect(frame.get_by_role("heading")).to_have_text("Air alert: a limit was exceeded", **SOON)
        expect(frame.get_by_text(OLD)).to_be_hidden()


def test_a_widget_that_can_neither_run_scripts_nor_reload_expires(rig, browser, calm):
    with browser.new_context() as context:
        page, frame = carry(
            rig, context, pasted(rig, "es").replace("<iframe", '<iframe sandbox="allow-same-origin"')
        )
        expect(frame.get_by_text("El aire está bien ahora")).to_be_visible()
        page.frames[1].evaluate("document.getAnimations().forEach((one) => (one.currentTime = 45_001))")
        expect(frame.get_by_text("Esta página no está al día")).to_be_visible()
        expect(frame.get_by_text("El aire está bien ahora")).to_be_hidden()


def test_a_fresh_answer_puts_off_the_expiry_and_the_pages_are_accessible(rig, browser, calm):
    with visit(browser, rig.server, "/widget", viewport={"width": 300, "height": 170}) as page:
        assert serious_violations(page) == []
        assert page.evaluate("document.documentElement.scrollHeight") == 170
        page.evaluate("document.getAnimations().forEach((one) => one.finish())")
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        expect(page.get_by_text(ALL_RIGHT)).to_be_visible()
    with visit(browser, rig.server, "/console/widget", "admin") as page:
        assert serious_violations(page) == []


def test_the_list_is_changed_in_the_console_and_holds_at_once(rig, browser):
    with visit(browser, rig.server, "/console/settings/site", "admin") as page:
        field = page.get_by_label("Sites that may show the public pages")
        expect(field).to_have_value(f"{rig.town}/")
        with pytest.raises(InvalidStatus), rig.server.stream(origin=rig.other):
            pass
        field.fill(f"{rig.town}, {rig.other}/news")
        field.press("Enter")
        expect(page.get_by_text("has more than an origin")).to_be_visible()
        field.fill(f"{rig.town}, {rig.other}")
        field.press("Enter")
        page.locator("#apply").click()
        expect(page).to_have_url(re.compile(r"/air/console/settings\?saved"))
    try:
        assert ancestors(rig.server.http.get("/")) == f"{rig.town} {rig.other}"
        with rig.server.stream(origin=rig.other) as stream:
            assert stream.recv(30)
    finally:
        rig.server.edit(f', "{rig.other}"', "")


def test_origins_are_compared_as_browsers_write_them():
    written = ("HTTPS://Town.Example.org:443/", "http://example.org:8080", "https://españa.example")
    wanted = ["https://town.example.org", "http://example.org:8080", "https://xn--espaa-rta.example"]
    assert WebSettings(embed_origins=written).embedders == wanted


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("*", "wildcard"),
        ("https://*.example.org", "wildcard"),
        ("https://example.org/news", 'write "https://example.org"'),
        ("https://example.org?x", "more than an origin"),
        *[
            (text, "is not an origin")
            for text in (
                *("", "null", "example.org", "ftp://example.org", "https://", "https://example.org:99999"),
                *(
                    "https://a.example;script-src",
                    "https://a.example https://b.example",
                    "https://a.\nexample",
                ),
                "https://name@example.org",
            )
        ],
    ],
)
def test_a_bad_origin_is_refused(text, cause):
    with pytest.raises(InputError, match=f"embed_origins: .*{cause}"):
        WebSettings(embed_origins=(text,))

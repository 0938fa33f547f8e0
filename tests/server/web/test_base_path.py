"""A public_url with a path: behind nginx, which keeps the path or strips it, and on the server's own port."""

import re
from contextlib import contextmanager
from html import unescape
from pathlib import Path
from urllib.parse import urljoin, urlsplit

import httpx
import pytest
from fastapi.routing import iter_route_contexts
from playwright.sync_api import expect

import h2swatch
from h2swatch.app.web import create_app
from h2swatch.config.web import OWN_FOLDERS, WebSettings
from h2swatch_core.errors import InputError
from tests.support import free_port
from tests.support.nginx import nginx
from tests.support.paging import ON_CALL_PHONE, SITE, run_paging
from tests.support.server import PASSWORD
from tests.support.twilio import reply_form, signed, status_form

WAYS = ("keeps", "strips", "direct")


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    port = free_port()
    web = f'[web]\nlisten = "127.0.0.1:{free_port()}"\npublic_url = "http://127.0.0.1:{port}/air/"\n'
    with run_paging(tmp_path_factory.mktemp("site")) as rig, rig.serve(SITE + web):
        rig.port = port
        rig.server.add_user("admin")
        rig.twilio.fate = ("sent", None)
        rig.feed("north", 5, 900)
        yield rig


@contextmanager
def reached(rig, way):
    """The address that a visitor types, and the one that links then lead to."""
    if way == "direct":
        yield rig.server.url, f"{rig.server.url}/air"
        return
    with nginx(rig.folder, rig.port, rig.server.url, strips=way == "strips") as proxy:
        yield f"{proxy.url}/air", f"{proxy.url}/air"


def client():
    return httpx.Client(trust_env=False, verify=False, timeout=30)


def log_in(http, base):
    return http.post(f"{base}/login", data={"name": "admin", "password": PASSWORD})


def addresses(html):
    """Each attribute that holds an address, however it is quoted. `api` completes data-api and its like."""
    tags = " ".join(re.findall(r"<\w[^>]*>", html))
    for name, value in re.findall(r"""\s([\w:-]+)=("[^"]*"|'[^']*'|/[^\s>]*)""", tags):
        value = unescape(value.strip("\"'"))
        from_root = value.startswith("/") and name not in ("data-api", "data-path", "data-review", "value")
        if from_root or name in ("href", "src"):
            yield name, value


def test_no_link_on_any_page_leaves_the_path(rig):
    with reached(rig, "strips") as (base, _), client() as http:
        waiting, seen = [f"{base}/", f"{base}/login/forgot", f"{base}/widget"], set()
        waiting += re.findall(r"http://\S+/a/\S+", rig.texts()[0])
        log_in(http, base)
        while waiting:
            if (path := urlsplit(url := waiting.pop()).path) in seen:
                continue
            seen.add(path)
            answer = http.get(url, follow_redirects=True)
            assert answer.status_code == 200, url
            if "html" not in answer.headers["content-type"]:
                continue
            for name, value in addresses(answer.text):
                target = urljoin(url, value)
                if target.startswith(f"http://127.0.0.1:{rig.port}"):
                    assert target.startswith(f"{base}/") and "/air/air" not in target, (
                        f"{name}={value} on {url}"
                    )
                    if name in ("href", "src") and "/limits/" not in target.removesuffix("/limits/peak"):
                        waiting.append(target)
    wanted = {"/stations/north", "/subscribe", "/console/alarms/1", "/console/settings/site", "/field"}
    assert {f"/air{one}" for one in wanted} <= seen


def test_no_script_or_style_names_an_address_without_the_path():
    bare = re.compile(r"""(?<!\bat\()(?<!listen\()["'`(]/(api|console|static|lib|login|subscribe|smell)\b""")
    files = [one for one in Path(h2swatch.__file__).parent.rglob("static/*") if one.suffix in (".js", ".css")]
    code = [(one.name, line) for one in files for line in one.read_text(encoding="utf-8").splitlines()]
    assert len(files) > 30
    assert [one for one in code if bare.search(one[1]) and not one[1].lstrip().startswith(("//", "/*"))] == []


@pytest.mark.parametrize("way", WAYS)
def test_a_visitor_and_a_member_of_staff_in_a_browser(rig, browser, way):
    with reached(rig, way) as (typed, base), browser.new_context() as context:
        page, wrong = context.new_page(), []
        page.on("pageerror", wrong.append)
        page.on(
            "response",
            lambda one: one.status < 400 or one.status == 401 or wrong.append((one.status, one.url)),
        )
        page.goto(f"{typed}/stations/east")
        with page.expect_websocket() as opened:
            page.reload()
        assert opened.value.url == base.replace("http", "ws") + "/api/v1/public/live"
        rig.server.feed("east", 3)
        expect(page.locator(".figure [data-channel]")).to_have_text("3", timeout=30_000)
        with page.expect_download() as download:
            page.locator("a[href$='signoff=true']").click()
        assert "east" in download.value.path().read_text(encoding="utf-8")

        page.goto(f"{typed}/console/notices")
        page.get_by_label("Name").fill("admin")
        page.get_by_label("Password").fill(PASSWORD)
        with page.expect_websocket() as opened:
            page.get_by_role("button", name="Log in").click()
        assert opened.value.url.endswith("/air/api/v1/live")
        expect(page).to_have_url(f"{base}/console/notices")
        assert {one["path"] for one in context.cookies()} == {"/" if way == "direct" else "/air"}
        page.locator("[data-api='/notices'] [name=text]").fill(f'See href="/{way}"')
        page.locator("[data-api='/notices'] button").click()
        expect(page.get_by_role("cell", name=f'See href="/{way}"')).to_be_visible()
        expect(page.locator("#lost")).to_be_hidden()

        if way == "strips":  # it is slow to draw
            page.goto(f"{typed}/console/api")
            expect(page.locator(".servers option")).to_have_text("/air", timeout=30_000)
        page.get_by_role("button", name="Log out").click()
        expect(page).to_have_url(f"{base}/login")
        assert "h2swatch_session" not in {one["name"] for one in context.cookies()}
        assert wrong == []


@pytest.mark.parametrize("way", WAYS)
def test_redirects_lists_and_the_api_file_lead_under_the_path(rig, way):
    with reached(rig, way) as (typed, base), client() as http:
        assert log_in(http, typed).headers["location"].startswith("/air/console")
        assert http.get(f"{typed}/console/").headers["location"] == "/air/console"
        assert http.get(base, follow_redirects=True).status_code == 200
        assert http.get(f"{typed}/api/v1/openapi.json").json()["servers"] == [{"url": "/air"}]
        first = http.get(f"{typed}/api/v1/audit?size=1").json()
        assert http.get(urljoin(typed, first["next"])).json()["entries"][0] != first["entries"][0]


@pytest.mark.parametrize("way", ["keeps", "strips"])
def test_links_in_messages_and_signed_callbacks(rig, way):
    text = rig.twilio.to(ON_CALL_PHONE)[0]
    with reached(rig, way) as (base, _), client() as http:
        link = re.search(rf"{base}/a/[\w.-]+", rig.texts()[0])[0]
        assert "North post" in http.get(link).text
        assert f"{base}/console/alarms/1" in text["Body"]
        url = text["StatusCallback"]
        assert url.startswith(f"{base}/twilio/status?")
        assert http.post(url, **signed(url, status_form(text, "delivered"))).status_code == 204
        url, form = f"{base}/twilio/reply", reply_form(ON_CALL_PHONE, "hello")
        assert http.post(url, **signed(url, form)).status_code == 200
        assert http.post(url, **signed(url.replace("/air", ""), form)).status_code == 403


@pytest.mark.parametrize("base", ["", "/air"])
def test_the_path_opens_no_way_round_the_login(rig, base):
    assert rig.server.http.get(f"{base}/api/v1/stations").status_code == 401
    assert rig.server.http.get(f"{base}/api/v1/public/stations/scrubber/readings").status_code == 404
    assert rig.server.http.get(f"/air/air{base}/api/v1/stations").status_code == 404
    assert rig.server.http.get(f"{base}/airport").status_code == 404


def test_an_ended_login_at_another_path_does_not_hide_a_good_one(rig):
    good = f"h2swatch_session={rig.server.login('admin').cookies['h2swatch_session']}"
    with client() as http:
        for cookie in (f"{good}; h2swatch_session=ended", f"h2swatch_session=ended; {good}"):
            assert (
                http.get(f"{rig.server.url}/api/v1/stations", headers={"Cookie": cookie}).status_code == 200
            )
        http.post(f"{rig.server.url}/logout", headers={"Cookie": cookie})
        assert http.get(f"{rig.server.url}/api/v1/stations", headers={"Cookie": good}).status_code == 401


def test_a_path_cannot_be_mistaken_for_a_route(rig):
    paths = [route.path for route in iter_route_contexts(create_app(rig.server.runtime).routes)]
    assert {name for path in paths if (name := path.split("/")[1]) and "." not in name} <= OWN_FOLDERS


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("https://example.org/smell", "cannot begin with /smell"),
        ("https://example.org/air?x=1", "no space"),
        ("https://example.org/air#top", "no space"),
        ("https:///air", "must be an address"),
        ("https://example.org//air", "may hold only"),
        ("https://example.org/air/..", "may hold only"),
        ('https://example.org/a"b', "may hold only"),
    ],
)
def test_a_path_that_cannot_work_is_refused(url, cause):
    with pytest.raises(InputError, match=f"public_url: .*{cause}"):
        WebSettings(public_url=url)

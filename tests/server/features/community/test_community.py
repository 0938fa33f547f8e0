import asyncio
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from h2swatch.features.community.chart import Frame, Step, draw
from h2swatch.features.community.plan import site_plan
from h2swatch.features.community.words import preferred
from h2swatch.language import say, texts
from h2swatch.site import load_site
from h2swatch.store.history import Bucket
from h2swatch.web.cache import Cache
from h2swatch_core.limit_settings import find_limit
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, iso, parse_time
from tests.support import wait_for
from tests.support.mail import MailServer
from tests.support.pages import HOSTILE, PHONE, serious_violations, visit
from tests.support.server import SITE, START_MS, run_server

ALL_RIGHT = "The air is all right now"
PLACED = SITE.replace("public = true", "public = true\nlatitude = 34.85\nlongitude = -80.89")
MAST = '[[stations]]\nid = "mast"\npublic = true\ninterval = "1s"\n'
DANGER = '[[limits]]\nid = "danger"\nabove = "5 ppm"\nwindow = "instant"\nlevel = "health"\n'

expect.set_options(timeout=30_000)


def stations(count, step_deg, limits='["ca-1h"]'):
    return "".join(
        f'[[stations]]\nid = "s{n}"\nname = "Fence monitor {n}"\npublic = true\ninterval = "15min"\n'
        f"latitude = {34.85 + n // 3 * step_deg}\nlongitude = {-80.89 + n % 3 * step_deg}\n"
        f"limits = {limits}\n"
        for n in range(count)
    )


def headline(server, **options):
    return re.search("<h1>(.*?)</h1>", server.http.get("/", **options).text)[1]


def test_live_from_all_right_to_an_alarm_silence_and_a_lost_link(browser, tmp_path):
    with run_server(tmp_path, PLACED.replace('"North fence"', f"'''{HOSTILE} '''")) as server:
        server.feed("north", 4.5)
        with visit(browser, server, "/", viewport=PHONE) as page:
            summary, all_right = page.locator("#summary"), page.get_by_text(ALL_RIGHT)
            expect(all_right).to_be_visible()
            server.feed("north", 6.5)
            expect(page.locator(".figure")).to_contain_text("6.5")

            server.feed("north", 300)  # ten times the hourly limit, for one second
            expect(summary).to_contain_text("The latest reading is high at")
            server.feed("north", 5)
            expect(all_right).to_be_visible()

            server.stop_web()
            expect(page.get_by_text("Connection lost")).to_be_visible()
            expect(all_right).to_be_hidden()
            expect(page.get_by_text("This page is not up to date")).to_be_visible()
            server.start_web()
            expect(all_right).to_be_visible()

            server.feed("north", 1200)
            expect(summary).to_contain_text(f"Alert at {HOSTILE}")
            expect(summary).to_contain_text(say("en", "messages.do_public_alarm"))
            expect(page.locator("#news")).to_be_hidden()
            assert serious_violations(page) == []
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

            server.advance(HOUR_MS)
            expect(summary).to_contain_text("No current data from")
            expect(summary).to_contain_text("Alert at")
            server.feed("north", 2)
            expect(all_right).to_be_visible()
            assert page.evaluate("window.hacked") is None


def test_all_right_needs_every_gas_monitor_and_no_weather_mast(tmp_path):
    with run_server(tmp_path, SITE.replace('"ca-1h"]', '"danger"]') + MAST + DANGER) as server:
        assert "cannot be sure" in headline(server)
        server.feed("mast", 4.47, quantity="wind_speed")
        server.feed("mast", 225, quantity="wind_direction")
        server.feed("north", 3)
        assert "southwest at 10 mph (4.5 m/s), carrying air to the northeast" in server.http.get("/").text
        server.advance(HOUR_MS)
        assert "cannot be sure" in headline(server)
        server.feed("north", 3)
        server.feed("scrubber", 900)
        assert headline(server) == ALL_RIGHT
        assert headline(server, headers={"Accept-Language": "fr, es-MX;q=0.8"}) == "El aire está bien ahora"
        assert "/subscribe" not in server.http.get("/").text

        server.feed("north", 4321, flags=Flag.CALIBRATION)
        text = server.http.get("/").text
        assert "Not measuring, for maintenance: North fence" in text
        assert ALL_RIGHT not in text
        assert "4,321" not in text

        server.feed("north", 6000)
        assert headline(server) == "Health alert: go indoors"
        assert say("en", "messages.do_public_health") in server.http.get("/stations/north").text
        assert {server.http.get(f"/stations/{name}").status_code for name in ("mast", "scrubber")} == {404}


def test_a_narrow_exceedance_is_not_rounded_onto_its_limit_on_staff_pages(tmp_path):
    with run_server(tmp_path) as server:
        start = iso(server.clock())
        server.feed("north", 2, 500.2, 2)
        server.advance(10 * MINUTE_MS)
        staff = server.login()
        period = {"station": "north", "start": start, "end": iso(server.clock())}
        mark = staff.post("/api/v1/marks", json=period | {"kind": "invalid", "reason": "test"}).json()
        staff.post(f"/api/v1/marks/{mark['id']}/withdraw", json={"reason": "real"}).raise_for_status()
        server.advance(10 * MINUTE_MS)
        assert "500.2&nbsp;ppb" in staff.get("/console/notices").text
        assert "peak 500.2 ppb" in staff.get(f"/console/marks/{mark['id']}").text


def test_an_operator_posts_a_notice_and_explains_an_exceedance(browser, tmp_path):
    with run_server(tmp_path) as server:
        server.feed("north", 900, 2)
        server.advance(10 * MINUTE_MS)
        staff = server.login()
        alarm = next(row for row in staff.get("/api/v1/alarms").json()["alarms"] if row["limit"] == "peak")
        staff.post(f"/api/v1/alarms/{alarm['id']}/close", json={"cause": "valve 12"}).raise_for_status()
        with visit(browser, server, "/console/notices", "operator") as page:
            page.get_by_role("textbox", name="Notice").fill(HOSTILE)
            page.get_by_role("textbox", name="In Spanish").fill("Obras hoy")
            page.get_by_label("Show until").fill("2026-01-05T10:00")
            page.get_by_role("button", name="Post notice").click()
            expect(page.locator("#showing")).to_contain_text("2026-01-05 10:00 EST")
            page.get_by_role("button", name="Explain").click()
            page.get_by_label("What happened").fill(f"A pump failed {HOSTILE}")
            page.get_by_role("button", name="Publish").click()
            expect(page.locator("#exceedances")).to_contain_text("A pump failed")
            assert serious_violations(page) == []
            page.goto("/")
            expect(page.locator("#notices")).to_contain_text(HOSTILE)
            expect(page.locator("#past")).to_contain_text(f"A pump failed {HOSTILE}")
            assert "valve 12" not in page.content()
            assert page.evaluate("window.hacked") is None
        assert "Obras hoy" in server.http.get("/?lang=es").text
        assert "A pump failed" in server.http.get("/exceedances?page=9").text
        server.advance(HOUR_MS)
        assert "Obras hoy" not in server.http.get("/?lang=es").text

        assert server.token("technician").post("/api/v1/notices", json={"text": "x"}).status_code == 403
        for bad in (
            {"text": " "},
            {"text": "x", "until": "2020-01-01T00:00"},
            {"text": "x", "until": "soon"},
        ):
            assert staff.post("/api/v1/notices", json=bad).status_code == 400
        url = f"/api/v1/notices/{staff.post('/api/v1/notices', json={'text': 'Flaring'}).json()['id']}"
        assert "Flaring" in server.http.get("/").text
        assert [staff.delete(url).status_code for _ in range(2)] == [200, 404]
        assert "Flaring" not in server.http.get("/").text
        trail = staff.get("/api/v1/audit").text
        assert all(action in trail for action in ("notice.post", "notice.take_down", "exceedance.explain"))


def test_without_javascript_from_the_page_to_a_subscription(browser, tmp_path):
    with MailServer() as mail, run_server(tmp_path, PLACED + mail.toml) as server:
        server.feed("north", 4.5)
        assert '<noscript><meta http-equiv="refresh"' in server.http.get("/").text
        with visit(browser, server, "/", viewport=PHONE, java_script_enabled=False) as page:
            expect(page.get_by_text(ALL_RIGHT)).to_be_visible()
            expect(page.locator("#stamp")).to_contain_text("Jan 5, 9:00 am EST")
            page.get_by_role("link", name="History and downloads").click()
            page.get_by_role("link", name="7 days", exact=True).click()
            csv = server.http.get(page.get_by_role("link", name="last 7 days").get_attribute("href"))
            assert "4.5" in csv.text
            page.get_by_role("link", name="Get alerts").click()
            page.get_by_label("Email address").fill("ana@example.org")
            page.get_by_role("button").click()
            expect(page.get_by_role("heading")).to_have_text("Check your email")
            page.goto(re.search(r"/c/\S+", mail.wait()[0].get_body(("plain",)).get_content())[0])
            page.get_by_role("button", name="Confirm").click()
            expect(page.get_by_role("heading")).to_have_text("You are subscribed")
        with visit(browser, server, "/subscribe?lang=es") as page:
            assert serious_violations(page) == []


def test_ten_stations_stay_light(browser, tmp_path):
    site = SITE.partition("[[stations]]")[0] + stations(10, 0.003, '["peak", "ca-1h"]')
    with run_server(tmp_path, site) as server:
        for n in range(10):
            times = range(START_MS - DAY_MS, START_MS + 1, 15 * MINUTE_MS)
            server.accept([Reading(f"s{n}", "h2s", ms, float(i * 37 % 61)) for i, ms in enumerate(times)])
        server.advance(MINUTE_MS)
        wait_for(lambda: server.http.get("/").text.count("Limit 30&nbsp;ppb") == 10)
        loaded = """performance.getEntries().filter((entry) => entry.initiatorType != "fetch")
            .reduce((sum, entry) => sum + (entry.decodedBodySize ?? 0), 0)"""
        for path in ("/", "/stations/s0?span=30d&lang=es"):
            with visit(browser, server, path) as page:
                assert 20_000 < page.evaluate(loaded) < 300_000
                if path != "/":
                    assert serious_violations(page) == []


def test_an_alarm_does_not_wait_for_a_stuck_history(tmp_path, monkeypatch):
    with run_server(tmp_path) as server, ThreadPoolExecutor(8) as pool:
        server.feed("north", 2)
        assert headline(server) == ALL_RIGHT
        release, inside = threading.Event(), []

        class Stuck:
            def buckets(self, *arguments):
                inside.append(arguments)
                release.wait(60)
                return []

        monkeypatch.setattr(server.runtime, "history", Stuck())
        series = "/api/v1/public/stations/north/series?points="
        crowd = [pool.submit(server.http.get, f"{series}{n + 1}") for n in range(8)]
        try:
            wait_for(lambda: len(inside) == 2)
            assert server.http.get("/api/v1/public/stations/north").json()["status"] == "ok"
            server.accept([Reading("north", "h2s", server.clock() + 1000, 900.0)])  # the clock stands still
            assert headline(server).startswith("Air alert")
            assert server.http.get("/api/v1/public/stations/north").json()["status"] == "alarm"
            assert len(inside) <= 3  # two of the crowd, and the page's chart
        finally:
            release.set()
        assert {job.result().status_code for job in crowd} == {200}


def test_a_crowd_shares_one_answer_but_never_one_from_before_an_alarm():
    async def story():
        version, made, gate = [0], [], asyncio.Event()
        cache = Cache(2, lambda: version[0], lambda: 0)

        async def make():
            made.append(seen := version[0])
            await gate.wait()
            return seen

        first = asyncio.create_task(cache.get("page", make, 600))
        await asyncio.sleep(0)
        version[0] = 1
        crowd = asyncio.gather(*(cache.get("page", make, 600) for _ in range(100)))
        await asyncio.sleep(0)
        gate.set()
        assert (await first, set(await crowd), made) == (0, {1}, [0, 1])
        for key in ("page", "other", "third", "page"):
            await cache.get(key, make, 600)
        assert len(made) == 5

    with ThreadPoolExecutor(1) as pool:  # Playwright's event loop has this thread
        pool.submit(asyncio.run, story()).result()


def test_a_chart_keeps_peaks_and_tells_gaps_from_maintenance():
    limit = find_limit("ca-1h")
    buckets = [Bucket(0, 10, 0, 20, False), Bucket(20, 10, 10, 10, True), Bucket(40, None, None, None, True)]
    steps = [Step(0, 20, 10, 0, 20), Step(20, 40, 10, 10, 10), Step(80, 100, 20, 20, 20)]
    buckets.append(Bucket(80, 20, 20, 20, False))
    chart = draw(Frame(0, 100, 20, ZoneInfo("UTC")), limit.quantity, steps, buckets, [limit])
    assert (chart.levels[-1], chart.limits) == ((0, 40), [(250, limit)])
    assert (chart.part_maintenance, chart.maintenance, chart.gaps) == (
        [(200, 200)],
        [(400, 200)],
        [(600, 200)],
    )
    assert chart.line == "M0 750H200V750H400M800 500H1000"
    assert chart.ranges == "M0 1000V500H200V1000z"


def test_the_time_axis_follows_the_wall_clock_into_summer_time():
    end_ms = parse_time("2026-03-08T17:00Z")
    ticks = Frame(end_ms - DAY_MS, end_ms, MINUTE_MS, ZoneInfo("America/New_York")).ticks()
    assert [iso(ms)[11:13] for _, ms, _ in ticks] == ["17", "23", "05", "10", "16"]


@pytest.mark.parametrize("step_deg", [0, 0.0001, 0.003, 0.5])
def test_labels_never_collide(tmp_path, step_deg):
    (tmp_path / "site.toml").write_text(SITE + stations(10, step_deg))
    labels = [pin.label for pin in site_plan(load_site(tmp_path / "site.toml")).pins]
    assert all(labels)
    assert not any(one.meets(other) for one, other in combinations(labels, 2))


def test_the_plan_is_to_scale_and_its_tiles_lie_under_it(tmp_path):
    tiles = '[map]\ntiles = "https://tiles.example.org/{z}/{x}/{y}.png"\n'
    site = stations(4, 0.01).replace("34.85", "0").replace("34.86", "0.01").replace("-80.89", "0")
    site = re.sub(r"longitude = -\S+", "longitude = 0.005", site)
    (tmp_path / "site.toml").write_text(SITE + site + tiles)
    plan = site_plan(load_site(tmp_path / "site.toml"))
    south, north = plan.pins[0], plan.pins[3]
    assert (south.y - north.y) * plan.scale_m / plan.scale_width == pytest.approx(1110, rel=0.01)
    # The equator meets the prime meridian at a corner of the middle tile.
    corner = dict(plan.tiles)["https://tiles.example.org/15/16384/16384.png"]
    assert corner[:2] == pytest.approx((south.x, south.y), abs=0.1)


def test_languages():
    asked = ("", "es", "en-US,es;q=0.9", "en;q=0.2, es-419;q=0.7", "es;q=0", "est", "es;q=x")
    assert [preferred(header) for header in asked] == ["en", "es", "en", "es", "en", "en", "en"]
    assert all(set(text) == {"en", "es"} for text in texts("community").values())


def test_a_value_just_over_its_limit_is_never_printed_as_the_limit(browser, tmp_path):
    with run_server(tmp_path) as server:
        server.feed("north", 30.04)
        with visit(browser, server, "/") as page:
            expect(page.locator(".limits")).to_contain_text("30.04 / limit 30")
            server.feed("north", 499.96)
            expect(page.locator(".limits")).to_contain_text("499.96 / limit 500")


def test_the_page_and_the_api_give_one_verdict_with_its_cause(tmp_path):
    with run_server(tmp_path, SITE.replace('["peak", "ca-1h"]', '["sc-24h"]')) as server:

        def shown():
            station = server.http.get("/api/v1/public/stations/north").json()
            return headline(server), station["status"], station["state"], station["cause"]

        server.feed("north", 5)
        assert shown() == (ALL_RIGHT, "ok", "ok", None)
        server.feed("north", 2003, 2003)
        assert shown() == ("Hydrogen sulfide is high now", "alarm", "high", None)
        server.feed("north", 5000, flags=Flag.FAULT)
        server.feed("north", 5)
        assert shown() == ("We cannot be sure about the air", "no_data", "unknown", "suspect")
        assert "A high reading at North fence could not be confirmed" in server.http.get("/").text
        assert "flagged fault" not in server.http.get("/api/v1/public/stations").text

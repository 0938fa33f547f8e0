import csv
import json
import random
import re

import pytest
from playwright.sync_api import expect

from h2swatch.files.options import ReadOptions
from h2swatch.files.reader import parse_readings
from h2swatch.store.surveys import thin_track
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import HOUR_MS
from tests.support.pages import HOSTILE, PHONE, serious_violations, visit
from tests.support.server import SITE, run_server

FIELD_SITE = f"""{SITE}
[[stations]]
id = "pack"
portable = true
interval = "1s"
limits = ["osha-ceiling", "acgih-stel", "acgih-twa"]

[[stations]]
id = "spare"
portable = true

[[stations]]
id = "mast"
name = {json.dumps(HOSTILE)}
latitude = 34.9
longitude = -80.9
"""
HERE = {"latitude": 34.9001, "longitude": -80.9002, "survey": "=Lagoon"}

expect.set_options(timeout=30_000)


@pytest.fixture
def server(tmp_path):
    with run_server(tmp_path, FIELD_SITE) as server:
        yield server


def test_the_gauge_never_looks_safe_unless_it_is(browser, server):
    server.feed("mast", 3, quantity="wind_speed")
    server.feed("mast", 270, quantity="wind_direction")
    server.feed("pack", *[900] * 90, **HERE)
    with visit(browser, server, "/field", "technician", PHONE) as page:
        gauge, siren = page.locator("#gauge"), page.get_by_role("alertdialog")
        expect(gauge).to_contain_text("Choose your monitor")
        page.get_by_label("My monitor").select_option("pack")
        page.reload()
        expect(page.locator("#value")).to_have_text("0.90")
        expect(gauge).to_contain_text("No alarm")
        expect(page.locator("#limits")).to_contain_text("STEL so far0.090 of 5 ppm")  # 0.9 ppm x 90 s / 900 s
        server.feed("mast", 3, quantity="wind_speed")
        expect(page.locator("#escape")).to_have_text("Crosswind is north or south. Upwind is west.")
        assert serious_violations(page) == []

        server.feed("pack", None, flags=Flag.FAULT)
        expect(gauge).to_contain_text("Sensor fault")
        server.feed("pack", 100)
        expect(page.locator("#value")).to_have_text("0.10")
        server.advance(11_000)
        expect(gauge).to_contain_text("Communication loss")
        expect(page.locator("#value")).to_have_text("\u2013 \u2013")

        page.evaluate("() => { window.buzzes = []; navigator.vibrate = (pattern) => buzzes.push(pattern); }")
        page.locator("#arm").click()
        expect(page.locator("#arm")).to_contain_text("Sound is on")
        server.feed("pack", 25_000, **HERE)
        expect(siren).to_contain_text("25.0")
        assert siren.bounding_box() == {"x": 0, "y": 0, **PHONE}
        page.evaluate("buzzes.length = 0")
        page.wait_for_function("() => buzzes.length > 0")
        assert serious_violations(page) == []
        with page.expect_response("**/acknowledge") as answer:
            page.get_by_role("button", name="Acknowledge").click()
        assert answer.value.json()["state"] == "acknowledged"
        expect(siren).to_be_hidden()
        expect(gauge).to_contain_text("ALARM")

        server.feed("pack", 50_000, flags=Flag.OVER_RANGE)
        expect(siren).to_contain_text("Over range")
        expect(siren).to_contain_text(">50.0")
        server.stop_web()
        expect(siren).to_contain_text("No link to the server")
        page.get_by_role("button", name="Acknowledge").click()
        expect(gauge).to_contain_text("not acknowledged")
        expect(page.locator("#standing")).to_be_visible()


def test_a_survey_from_track_to_export(browser, server):
    server.feed("pack", 700, **HERE)
    server.advance(HOUR_MS)
    server.feed("pack", 20, 300, **HERE)
    server.feed("pack", 5, flags=Flag.WARM_UP, survey="=Lagoon")
    with visit(browser, server, "/field", "technician", PHONE) as page:
        page.get_by_label("My monitor").select_option("pack")
        expect(page.locator("#map")).to_contain_text("Peak 0.30 ppm")
        expect(page.locator("#map")).to_contain_text(HOSTILE)
        expect(page.locator("#gauge")).to_contain_text("not ready (warm up)")
        server.feed("pack", 450, **HERE)
        expect(page.locator("#map")).to_contain_text("Peak 0.45 ppm")
        page.locator("textarea").fill(f"={HOSTILE}\nsecond line")
        page.get_by_role("button", name="Add note").click()
        expect(page.locator("#notes")).to_contain_text(HOSTILE)
        expect(page.locator("#notes")).to_contain_text("34.90010, -80.90020")
        page.locator(".pin", has_text="1").dispatch_event("mouseover")
        expect(page.locator("#map")).to_contain_text(f"={HOSTILE}")
        assert page.evaluate("window.hacked") is None

        files = {}
        for kind in ("CSV", "GeoJSON"):
            with page.expect_download() as download:
                page.get_by_role("link", name=f"Export {kind}").click()
            files[kind] = download.value.path()
        with files["CSV"].open(newline="") as lines:
            rows = list(csv.DictReader(lines))
        assert [row["value"] for row in rows] == ["20.0", "300.0", "5.0", "450.0", ""]
        assert (rows[0]["longitude"], rows[0]["survey"]) == ("-80.9002", "'=Lagoon")
        assert rows[4]["note"] == f"'={HOSTILE}\nsecond line"
        back = parse_readings(files["CSV"].read_bytes(), "survey.csv", ReadOptions()).readings
        assert [(r.value, r.latitude) for r in back if r.usable] == [(v, 34.9001) for v in (20, 300, 450)]
        features = json.loads(files["GeoJSON"].read_text())["features"]
        assert features[0]["geometry"] == {"type": "Point", "coordinates": [-80.9002, 34.9001]}
        assert (features[2]["geometry"], features[2]["properties"]["flags"]) == (None, "warm_up")
        assert features[4]["properties"]["note"] == f"={HOSTILE}\nsecond line"

        page.locator("#survey").select_option(index=1)
        expect(page.locator("#map")).to_contain_text("Peak 0.70 ppm")
        expect(page.locator("#notes li")).to_have_count(0)


def test_an_implausible_reading_is_not_a_surveys_peak(browser, server):
    server.feed("pack", 300, **HERE)
    with visit(browser, server, "/field", "technician", PHONE) as page:
        page.get_by_label("My monitor").select_option("pack")
        expect(page.locator("#peak")).to_contain_text("Peak 0.30 ppm")
        server.feed("pack", 900, flags=Flag.IMPLAUSIBLE, **HERE)
        server.feed("pack", 450, **HERE)
        expect(page.locator("#peak")).to_contain_text(re.compile("0.45|0.90"))
        assert "Peak 0.90" not in page.locator("#peak").inner_text()


def test_who_may_do_what(server):
    server.feed("north", 900, **HERE)
    viewer, technician = server.login("viewer"), server.token("technician")
    parts = ("", "/surveys", "/track", "/survey.csv", "/survey.geojson")
    for path in ("/field", *(f"/api/v1/field/pack{part}" for part in parts)):
        assert (viewer.get(path).status_code, technician.get(path).status_code) == (403, 200)
    assert viewer.post("/api/v1/field/pack/notes", json={"text": "x"}).status_code == 403
    assert technician.post("/api/v1/field/pack/notes", json={"text": " "}).status_code == 400
    assert technician.post("/api/v1/field/pack/notes", json={"text": "x"}).json()["latitude"] is None
    (alarm,) = technician.get("/api/v1/alarms").json()["alarms"]
    for station in ("north", "pack"):
        assert technician.post(f"/api/v1/field/{station}/alarms/{alarm['id']}/acknowledge").status_code == 404
    assert "34.9001" in technician.get("/api/v1/stations/north/readings.csv").text
    public = server.http.get("/api/v1/public/stations/north/readings.csv").text
    assert public.splitlines()[0] == "time,station,quantity,value,unit,flags,raw"


@pytest.mark.parametrize("most", [1, 7, 100])
def test_thinning_keeps_peaks(most):
    rng = random.Random(most)
    values = [rng.random() for _ in range(5000)]
    spikes = {index: 100.0 + index for index in range(17, 5000, 1 + 4 * 5000 // most)}
    readings = [Reading("p", "h2s", i, spikes.get(i, v), 0, None, 1.0, 2.0) for i, v in enumerate(values)]
    unplaced, span_gas = Reading("p", "h2s", 5000, 9e3), Reading("p", "h2s", 5001, 9e4, Flag.CALIBRATION)
    points, peak = thin_track([*readings, unplaced, span_gas], most)
    assert most / 2 <= len(points) <= most
    assert set(spikes) <= {point.time_ms for point in points}
    assert peak == unplaced


def test_too_little_oxygen_rings_as_under_a_minimum(browser, tmp_path):
    oxygen = """
[[limits]]
id = "low-oxygen"
quantity = "o2"
below = "19.5 %"
window = "instant"
"""
    with run_server(
        tmp_path, FIELD_SITE.replace('"acgih-stel", "acgih-twa"', '"low-oxygen"') + oxygen
    ) as server:
        server.feed("pack", 100)
        server.feed("pack", 19.5, quantity="o2")
        with visit(browser, server, "/field", "technician", PHONE) as page:
            page.get_by_label("My monitor").select_option("pack")
            expect(page.locator("#gauge")).to_contain_text("No alarm")
            server.feed("pack", 17, quantity="o2")
            expect(page.get_by_role("alertdialog")).to_contain_text("Under low-oxygen, 19.5")
            expect(page.get_by_role("alertdialog")).to_contain_text("Lowest O2: 17")

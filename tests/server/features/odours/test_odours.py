import csv
import io
import re

import pytest

from h2swatch.alarms.alarm import Kind, list_alarms
from h2swatch.features.odours.actions import add_report
from h2swatch.features.odours.form import Entry, check
from h2swatch.features.odours.plan import picker
from h2swatch.features.odours.store import distance_m, select_reports
from h2swatch_core.readings import Reading
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, parse_time
from tests.support import wait_for
from tests.support.pages import HOSTILE, PHONE, serious_violations, visit
from tests.support.server import events_until, run_server

SITE = """
site = {id = "mill", name = "Example Mill", timezone = "America/New_York"}
odours = {per_client = 4, per_day = 9}

[[stations]]
id = "north"
name = "North fence"
public = true
latitude = 35.003
longitude = -81.0
stale_after = "0s"

[[stations]]
id = "south"
name = "South fence"
public = true
latitude = 34.997
longitude = -81.0
stale_after = "0s"

[[stations]]
id = "scrubber"
stale_after = "0s"
"""
HOME = (35.00837, -81.00261)
FORM = {"where": "near:north", "strength": "strong"}


@pytest.fixture
def server(tmp_path):
    with run_server(tmp_path, SITE) as server:
        yield server


def report(server, client, position=HOME, ago_ms=0, **more):
    with server.runtime.database.write() as connection:
        now_ms, alarm_manager = server.clock(), server.runtime.alarm_manager
        facts = {"client": client, "strength": "strong", "position": position, "time_ms": now_ms - ago_ms}
        return add_report(
            connection, server.site, now_ms=now_ms, alarm_manager=alarm_manager, **facts, **more
        )


def stored(server):
    with server.runtime.database.read() as connection:
        return select_reports(connection, "ORDER BY id")


def alarms(server):
    with server.runtime.database.read() as connection:
        return [alarm for alarm in list_alarms(connection) if alarm.kind is Kind.ODOUR][::-1]


def blow(server):
    """A quarter of an hour of 3 m/s from the south, with 20 ppb and once 50 at the north fence."""
    for back in range(15):
        values = {"wind_speed": 3.0, "wind_direction": 180.0, "h2s": 50.0 if back == 5 else 20.0}
        server.accept(
            [Reading("north", name, server.clock() - back * MINUTE_MS, v) for name, v in values.items()]
        )


def test_a_neighbour_without_scripts_reports_and_reads_the_reply(server, browser):
    blow(server)
    with visit(browser, server, "/?lang=es", viewport=PHONE, java_script_enabled=False) as page:
        page.get_by_role("link", name="Avisar de un olor").click()
        assert "no es una línea de emergencias" in page.inner_text("main")
        page.locator(".squares input").first.check()
        page.fill("#note", HOSTILE)
        page.fill("#contact", "=803 555 0142")
        page.fill("#time", "2026-01-05T08:58")
        page.click("#send")
        assert "Elija qué tan fuerte" in page.inner_text("form [role=alert]")
        assert page.input_value("#note") == HOSTILE
        page.get_by_label("Insoportable").check()
        page.click("#send")
        assert "Aún no hay respuesta" in page.inner_text("#replies")
        (one,) = stored(server)
        assert one.time_ms == parse_time("2026-01-05T13:58:00Z")
        assert one.latitude > 35.003 and one.longitude < -81

        with visit(browser, server, "/console/odours", "admin") as staff:
            staff.locator(".smelt").wait_for()
            text = staff.inner_text("#report-1")
            assert all(part in text for part in (HOSTILE, "From S at 3.0", "peak 50", "0142"))
            assert serious_violations(staff) == []
            staff.click("#reply-1")
            staff.fill("#reply textarea", HOSTILE)
            staff.get_by_role("button", name="Record reply").click()
            staff.locator(".reply").wait_for()
            staff.click("#erase-1")
            staff.locator("#erase").get_by_role("button", name="Erase contact").click()
            staff.locator("#erase-1").wait_for(state="detached")
            assert staff.evaluate("window.hacked") is None
        page.reload()
        assert HOSTILE in page.inner_text("#replies")
        assert server.http.get(page.url.replace("/smell/1.", "/smell/2.")).status_code == 404
    trail = server.login("admin").get("/api/v1/audit").text
    assert "odour.reply" in trail and "odour.erase_contact" in trail and "0142" not in trail
    assert stored(server)[0].contact == ""


def test_a_phone_gives_its_location(server, browser):
    where = {"geolocation": {"latitude": HOME[0], "longitude": HOME[1]}, "permissions": ["geolocation"]}
    with visit(browser, server, "/smell", viewport=PHONE, **where) as page:
        page.click("#locate")
        page.locator("#located").wait_for()
        page.click("#send")
        page.locator("#strength-fault").wait_for()
        assert serious_violations(page) == []
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
        page.get_by_label("Faint").check()
        page.click("#send")
        page.locator("#replies").wait_for()
        assert serious_violations(page) == []
    assert [(one.position, one.time_ms) for one in stored(server)] == [(HOME, server.clock())]


def test_the_square_under_a_station_is_at_that_station(server):
    plan, squares = picker(server.site)
    for pin in plan.pins:
        square = squares[int(pin.y / 320 * 12) * 14 + int(pin.x / 360 * 14)]
        at = tuple(map(float, square.value[3:].split(",")))
        # 1,868 m over 216 units makes squares of 222 by 231 m, whose half diagonal is 160 m.
        assert distance_m(at, (pin.station.latitude, pin.station.longitude)) < 165


def test_the_plan_drops_a_station_that_is_no_longer_public(server):
    assert "South fence" in server.http.get("/smell").text
    server.edit('name = "South fence"\npublic = true', 'name = "South fence"')
    assert "South fence" not in server.http.get("/smell").text


def test_bad_entries_are_named_and_limits_hold(server):
    for change, words in [
        ({"where": "near:scrubber"}, "Choose a place"),
        ({"where": "at:nan,1"}, "Choose a place"),
        ({"where": "at:0,0"}, "100 km"),
        ({"when": "earlier"}, "Give the date"),
        ({"time": "2026-01-05T14:00"}, "not come yet"),
        ({"time": "0001-01-01T00:00"}, "last 7 days"),
        ({"note": "x" * 1001}, "Shorten the note"),
    ]:
        answer = server.http.post("/smell", data=FORM | change)
        assert answer.status_code == 400 and words in answer.text, change
    assert [server.http.post("/smell", data=FORM).status_code for _ in range(10)] == [303] * 4 + [429] * 6
    assert alarms(server) == []
    others = [
        server.http.post("/smell", data=FORM, headers={"X-Forwarded-For": f"192.0.2.{n}"}) for n in range(6)
    ]
    assert [one.status_code for one in others] == [303] * 5 + [429]
    assert [alarm.reporters for alarm in alarms(server)] == [6]
    server.clock.now_ms += DAY_MS
    assert server.http.post("/smell", data=FORM).status_code == 303
    repeated = check(Entry(time="2026-11-01T01:30"), server.site, parse_time("2026-11-01T06:10:00Z"))
    assert repeated.time_ms == parse_time("2026-11-01T05:30:00Z")


def test_a_cluster_is_one_staff_alarm_until_it_is_quiet(server):
    with server.stream() as public:
        report(server, "2001:db8::1", contact="Me@example.org")
        report(server, "2001:db8::2")  # the same household
        report(server, "phone", contact="me@example.org ")  # the same person
        report(server, "far", (35.05, -81.0))  # 4.6 km away
        report(server, "before", ago_ms=HOUR_MS + 1)
        report(server, "b", note=HOSTILE, place=HOSTILE)
        assert alarms(server) == []
        report(server, "c")
        report(server, "d")
        (alarm,) = alarms(server)
        assert (alarm.standing, alarm.reporters) == (True, 4) and "onerror" not in repr(alarm)
        server.feed("north", 1)
        assert "odour" not in str(events_until(public, "reading"))
    assert "odour" not in server.http.get("/api/v1/public/alarms").text
    staff = server.login("operator")
    assert "4 neighbours reported a smell" in staff.get("/console").text
    assert staff.get(f"/console/alarms/{alarm.id}").status_code == 200
    assert len(staff.get(f"/api/v1/odours?alarm={alarm.id}").json()["reports"]) == 6
    report(server, "far2", (35.05, -81.0))
    report(server, "far3", (35.051, -81.0))
    assert len(alarms(server)) == 2
    server.advance(2 * HOUR_MS)
    wait_for(lambda: [alarm.state for alarm in alarms(server)] == ["cleared"] * 2)
    report(server, "b")
    for client in "xyz":
        report(server, client, ago_ms=10 * HOUR_MS)
    assert [alarm.state for alarm in alarms(server)] == ["cleared", "cleared", "late"]


def test_each_audience_sees_only_its_share(server):
    blow(server)
    secrets = ("35.008", "81.002", "Elm Street", "me@example", "asthma", "Dear Ms")
    report(server, "a", place="=4 Elm Street", contact="me@example.org", note="@asthma")
    path = "/api/v1/odours/1/replies"
    assert server.token("technician", "t2").post(path, json={"text": "x"}).status_code == 403
    operator = server.token("operator")
    assert operator.post(path, json={"text": "+Dear Ms"}).status_code == 201
    assert operator.delete("/api/v1/odours/1/contact").status_code == 403
    viewer, technician = server.token("viewer"), server.token("technician")
    for path in ("/console/odours", "/api/v1/odours", "/api/v1/odours.csv"):
        assert server.http.get(path).status_code == 401
        assert "35.01" in (text := viewer.get(path).text) and not any(one in text for one in secrets)
        assert all(one in technician.get(path).text for one in secrets)
    (row,) = csv.DictReader(io.StringIO(technician.get("/api/v1/odours.csv").text))
    assert [row[name][0] for name in ("place", "note", "reply")] == ["'"] * 3
    assert (row["longitude"], row["wind_from_deg"]) == ("-81.00261", "180")
    (near,) = technician.get("/api/v1/odours").json()["reports"][0]["nearby"]
    assert (near["mean_ppb"], near["peak_ppb"], near["distance_m"]) == (22, 50, pytest.approx(643, abs=2))

    def counts():
        return re.findall("<dd>(.*?)</dd>", server.http.get("/smell").text)

    for _ in range(22):
        report(server, "a")
    assert len(technician.get("/api/v1/odours.csv").text.splitlines()) == 24
    assert counts() == ["Under 5"] * 7
    server.clock.now_ms += DAY_MS
    assert counts() == ["Under 5"] * 6 + ["20\N{EN DASH}24"]


def test_the_incident_report_has_the_wind_and_each_report_with_its_verdict(server):
    blow(server)
    for n in range(3):
        report(server, f"192.0.2.{n}", place=f"{n} Elm <b>", contact=f"ana@{n}.example", note="my asthma")
    path = f"/console/alarms/{alarms(server)[0].id}/report"
    page, viewer = (server.login(role).get(path).text for role in ("operator", "viewer"))
    assert page.count("Elm &lt;b&gt;") == page.count("south, 3.0 m/s") == 3
    assert "3 of 3 reports" in page and "south, 180°" in page
    assert "ana@" not in page and "asthma" not in page
    assert "3 of 3 reports" in viewer and "Elm" not in viewer

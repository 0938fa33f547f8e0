"""The outlook in a running server, with a year of history behind it."""

import math
import re

import numpy as np
import pytest

from h2swatch.access.redaction import redact
from h2swatch.features.forecast import hourly, service, store, views
from h2swatch.features.forecast.issuing import Issuer
from h2swatch.features.forecast.notices import send_notices
from h2swatch.models.outlook.backtest import backtest
from h2swatch.models.outlook.hours import make_hours
from h2swatch.models.wind import Series
from h2swatch.notify.subscribers import Subscription, enrol
from h2swatch.site import parse_site
from h2swatch.watch.retention import Retention
from h2swatch_core.errors import InputError
from h2swatch_core.readings import Reading
from h2swatch_core.times import DAY_MS, END_OF_TIME_MS, HOUR_MS, MINUTE_MS
from tests.support import wait_for
from tests.support.outlook import START_MS, YEAR_H, valley
from tests.support.pages import PHONE, serious_violations, visit
from tests.support.paging import run_paging
from tests.support.server import run_server

SITE = """
[site]
id = "mill"
name = "Example Mill"
timezone = "America/New_York"

[[contacts]]
id = "manager"
login = "viewer"
email = "manager@example.org"
alarms = false

[[limits]]
id = "peak"
above = "500 ppb"
window = "instant"

[[stations]]
id = "north"
name = "North fence"
public = true
interval = "1h"
limits = ["peak"]
outlook_above = "10 ppb"
outlook_public = true
"""
TIMES_MS, *COLUMNS = valley(YEAR_H + 400)
NAMES = "h2s", "wind_speed", "wind_direction"
# Noon in UTC, after a clean night and before one with gas.
FIRST = next(n for n in range(YEAR_H + 12, YEAR_H + 300, 24) if COLUMNS[0][n - 7] < 10 < COLUMNS[0][n + 17])


@pytest.fixture(autouse=True)
def no_thread(monkeypatch):
    """The tests take each turn themselves."""
    monkeypatch.delattr(service, "workers")


def readings(hours):
    return [
        Reading("north", name, int(TIMES_MS[hour]), float(column[hour]))
        for hour in hours
        for name, column in zip(NAMES, COLUMNS, strict=True)
    ]


def add_history(server, first=0):
    server.clock.now_ms = int(TIMES_MS[FIRST])
    server.accept(readings(range(first, FIRST)), suppress_alarms=True)
    server.settle()


def live(server, hours):
    """A new issuer each time, as after a restart."""
    for hour in hours:
        with server.runtime.database.write():
            server.clock.now_ms = int(TIMES_MS[hour]) + HOUR_MS + 2 * MINUTE_MS
            server.accept(readings([hour]))
        server.settle()
        Issuer(server.runtime).run_due(server.clock())


def issued(server):
    with server.runtime.database.read() as connection:
        return store.forecasts(connection, "north", 0, END_OF_TIME_MS)


def test_it_issues_what_the_backtest_does_and_never_revises_it(tmp_path, browser):
    with run_server(tmp_path, SITE) as server:
        add_history(server)
        late = FIRST + 30
        live(server, range(FIRST, late))
        series = ([Series(TIMES_MS, column, HOUR_MS)] for column in COLUMNS)
        expected = backtest(make_hours(START_MS, int(TIMES_MS[late]), *series), 10, FIRST)
        np.testing.assert_allclose([one.p_12h for one in issued(server)], expected.chances[1], atol=1e-4)
        (row,) = views.for_staff(server.runtime)
        assert row.record.scores[12].onsets_warned_2h == row.record.scores[12].onsets == 1
        assert row.record.scores[12].skill == pytest.approx(expected.scores[12]["outlook"].skill, abs=1e-3)
        assert sum(one.notice for one in issued(server)) == expected.scores[12]["outlook"].notices

        live(server, [late + 1])
        before = issued(server)
        server.accept([Reading("north", "h2s", int(TIMES_MS[late]), 400.0)], suppress_alarms=True)
        Issuer(server.runtime).run_due(server.clock())
        live(server, [late + 2])
        assert issued(server)[:-1] == before and len(before) == 31
        assert views.for_staff(server.runtime)[0].record.scores[12].onsets == 2

        route = "stations/north/readings?quantity=odour_outlook.12h"
        stored = server.login("viewer").get(f"/api/v1/{route}").json()
        assert [one["value"] for one in stored["readings"]] == pytest.approx(
            [100 * one.p_12h for one in issued(server)]
        )
        assert not server.http.get(f"/api/v1/public/{route}").json().get("readings")
        assert "odour_outlook" not in server.http.get("/api/v1/public/stations").text

        for path, role, text in (
            ("/console/outlook", "viewer", "Track record"),
            ("/?lang=en", None, "in 10 chance that hydrogen sulfide here will average over 10 ppb"),
            ("/stations/north?lang=es", None, "sobre 10 de que el sulfuro de hidrógeno"),
        ):
            with visit(browser, server, path, role, PHONE) as page:
                assert text in page.inner_text("main")
                assert serious_violations(page) == []

        # The readings are still current, but the forecast is not.
        server.advance(80 * MINUTE_MS)
        assert server.runtime.status("north").state == "ok"
        wait_for(lambda: "There is no outlook right now" in server.http.get("/").text)
        server.edit("outlook_public = true", "")
        wait_for(lambda: "outlook" not in server.http.get("/").text.lower())
        for hour in range(late + 3, late + 9):  # its channels fall silent
            server.clock.now_ms = int(TIMES_MS[hour]) + HOUR_MS + 22 * MINUTE_MS * (hour == late + 3)
            server.accept(readings([hour]))
            server.advance(0)
        assert server.runtime.status("north").state == "ok"
        assert not [key for key in server.runtime.alarm_manager.standing if key[1] == "north"]


def test_with_little_history_it_says_why_it_declines(tmp_path):
    with run_server(tmp_path, SITE) as server:
        add_history(server, FIRST - 100)
        live(server, [FIRST])
        assert issued(server) == []
        assert "not enough history: 100 valid hours" in server.login("viewer").get("/console/outlook").text
        assert "There is no outlook right now" in server.http.get("/").text


def test_hours_imported_at_a_fast_station_train_it_and_it_trains_again_after_30_days(tmp_path):
    with run_server(tmp_path, SITE.replace('interval = "1h"', 'interval = "1min"')) as server:
        server.clock.now_ms = end_ms = int(TIMES_MS[FIRST])
        for name in NAMES:
            server.runtime.limit_engine.set_interval("north", name, START_MS, end_ms, HOUR_MS, end_ms)
        add_history(server)
        for days, trained_on in ((0, 0), (29, 0), (30, 30)):
            server.clock.now_ms = end_ms + days * DAY_MS + 62 * MINUTE_MS
            Issuer(server.runtime).run_due(server.clock())
            (row,) = views.for_staff(server.runtime)
            assert (row.model.hours, row.next_training_ms) == (FIRST, end_ms + (trained_on + 30) * DAY_MS)
        assert issued(server) == []  # nothing has been measured since


def test_notices_go_only_to_those_who_ask_and_stop_without_ending_alerts(tmp_path):
    with run_paging(tmp_path) as paging, paging.serve(SITE) as server:
        add_history(server)
        with server.runtime.database.write() as connection:
            for channel, address, language, quiet, asks in (
                ("email", "asks@example.org", "es", (0, 0), True),
                ("email", "other@example.org", "en", (0, 0), False),
                ("email", "asleep@example.org", "en", (6 * 60, 15 * 60), True),
                ("sms", "+12025550188", "en", (0, 0), True),
            ):
                wanted = Subscription(channel, address, language, ("north",), *quiet, outlook=asks)
                enrol(connection, wanted, server.clock())
        server.login("viewer").put("/api/v1/me/outlook", json={"wanted": True}).raise_for_status()
        hour = FIRST
        while not any(one.notice for one in issued(server)):
            live(server, [hour])
            hour += 1
        paging.drain()
        (text,) = paging.texts("asks@example.org")
        assert "no una medición ni una alarma" in text
        assert "/console/outlook" in paging.texts("manager@example.org")[0]
        assert paging.history("other@example.org") == paging.history("+12025550188") == []
        assert paging.history("asleep@example.org") == [("outlook", "queued")]
        while paging.deliveries("asleep@example.org")[0].due_ms > server.clock():
            live(server, [hour])
            hour += 1
        paging.drain()
        assert paging.history("asleep@example.org") == [("outlook", "sent")]

        link = re.search(r"\S+/outlook/stop/\S+", text)[0]
        assert redact(link).endswith("/outlook/stop/***?lang=es")
        assert "<button>" in server.http.get(link).text
        assert "No recibe pronósticos" in server.http.post(link).text
        server.feed("north", 900)
        paging.drain()
        assert paging.history("asks@example.org") == [("outlook", "sent"), ("alarm", "sent")]


def test_the_form_takes_a_request_for_notices(tmp_path):
    with run_paging(tmp_path) as paging, paging.serve(SITE) as server:
        assert 'name="outlook"' in server.http.get("/subscribe").text
        server.http.post("/subscribe", data={"email": "a@example.org", "stations": "north", "outlook": "1"})
        paging.drain()
        link = re.search(r"\S+/c/\S+", paging.texts("a@example.org")[0])[0]
        assert "a smell may come" in server.http.post(link).text
        server.edit("outlook_public = true", "")
        assert 'name="outlook"' not in server.http.get("/subscribe").text


def test_notices_have_their_own_allowance_and_give_way_to_an_alarm(tmp_path):
    addresses = [f"n{number}@example.org" for number in range(4)]
    with (
        run_paging(tmp_path) as paging,
        paging.serve(SITE, "public_per_day = 4\npublic_per_minute = 4") as server,
    ):
        with server.runtime.database.write() as connection:
            for address in addresses:
                enrol(
                    connection, Subscription("email", address, "en", ("north",), outlook=True), server.clock()
                )
        forecast = store.Forecast(server.clock() - HOUR_MS, server.clock(), 10, 0.3, 0.5, 0.1, 0.1, True)
        send_notices(server.runtime, server.site.stations["north"], forecast)
        paging.drain()
        assert sum(len(paging.texts(address)) for address in addresses) == 1
        assert not [subject for subject in paging.faults() if "budget" in subject]
        server.accept([Reading("north", "h2s", server.clock(), 900.0)])
        paging.drain()
        assert [paging.history(address)[-1] for address in addresses] == [("alarm", "sent")] * 4


def test_fast_channels_and_pruned_history_are_read_by_the_hour(tmp_path, influxdb):
    tables = f'[storage]\nretention = "2h"\n[influxdb]\nurl = "{influxdb.url}"\ndatabase = "outlook"\n'
    site = SITE.replace('interval = "1h"', 'interval = "5min"\nintervals.wind_direction = "30s"') + tables
    with run_server(tmp_path, site) as server:
        start_ms, runtime = server.clock() - 10 * HOUR_MS, server.runtime
        gas = [Reading("north", "h2s", start_ms + n * 5 * MINUTE_MS, n // 12 + 1.0) for n in range(4, 120)]
        vane = [
            Reading("north", "wind_direction", start_ms + n * 30_000, (350.0, 10.0)[n % 2])
            for n in range(1200)
        ]
        server.accept(gas + vane, suppress_alarms=True)
        server.settle()

        def pruned():
            sum(Retention(server.site, runtime.database, server.clock).prune(server.clock()))
            with runtime.database.read() as connection:
                return not connection.execute(
                    "SELECT 1 FROM readings WHERE time_ms = ?", (gas[0].time_ms,)
                ).fetchone()

        wait_for(pruned)
        hours = hourly.read_hours(runtime, "north", "north", (start_ms, server.clock()), lambda: None)
        np.testing.assert_array_equal(hours.values, [math.nan, *range(2, 11)])
        np.testing.assert_allclose(hours.north, 1)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('above = "500 ppb"', 'quantity = "odour_outlook.12h"\nabove = "40 %"', "never an alarm"),
        ('"10 ppb"', '"10"', "outlook_above: '10' is not a number with a unit"),
        ("public = true", "portable = true", "not a portable station"),
    ],
)
def test_bad_settings_are_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_site(SITE.replace(old, new, 1).encode(), tmp_path / "site.toml")

"""The outlook in a running server, with a year of history behind it."""

import math
import tracemalloc

import numpy as np
import pytest

from h2swatch.features.data.imports.importer import Importer
from h2swatch.features.data.uploads import read_file
from h2swatch.features.forecast import hourly, views
from h2swatch.features.forecast.issuing import Issuer
from h2swatch.features.system.backup import back_up, restore
from h2swatch.files.options import parse_options
from h2swatch.models.outlook.backtest import backtest
from h2swatch.models.outlook.hours import make_hours
from h2swatch.models.wind import Series
from h2swatch.site import parse_site
from h2swatch.watch.retention import Retention
from h2swatch_core.errors import InputError
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS
from tests.server.features.forecast.north import (
    COLUMNS,
    FIRST,
    NAMES,
    SITE,
    TIMES_MS,
    add_history,
    issued,
    live,
    readings,
    trained,
)
from tests.support import free_port, wait_for
from tests.support.outlook import START_MS
from tests.support.pages import PHONE, serious_violations, visit
from tests.support.server import events_until, run_server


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
        for days, has_model in ((3650, False), (31, True)):  # a wrong clock, and then the right one
            server.clock.now_ms = end_ms + days * DAY_MS
            Issuer(server.runtime).run_due(server.clock())
            assert bool(views.for_staff(server.runtime)[0].model) == has_model


def shown(server):
    """To staff, and to the public."""
    return bool(views.for_staff(server.runtime)[0].forecast), bool(views.for_public(server.runtime)["north"])


def test_a_frozen_sensor_gives_no_forecast(tmp_path):
    with trained(tmp_path) as server:
        for _ in range(16):
            server.feed("north", 3.27)
            server.advance(0)
            Issuer(server.runtime).run_due(server.clock())
        assert server.runtime.status("north").doubt.cause == "frozen"
        assert issued(server)[-1].issued_ms < server.clock() - HOUR_MS
        assert "frozen" in views.for_staff(server.runtime)[0].why_none


@pytest.mark.parametrize(
    ("values", "flags", "why"),
    [
        ([900], 0, "in alarm"),
        ([400], Flag.CALIBRATION, "not measuring"),
        ([None], Flag.FAULT, "not measuring"),
        ([60, 60, 2], 0, "over the level"),  # a dip does not bring the low chance back
    ],
)
def test_nobody_is_shown_a_low_chance_that_the_station_belies(tmp_path, values, flags, why):
    with trained(tmp_path, hour=FIRST - 1) as server:
        assert shown(server) == (True, True) and issued(server)[0].p_6h < 0.1
        for value in values:
            server.clock.now_ms += MINUTE_MS
            server.accept([Reading("north", "h2s", server.clock(), value and float(value), int(flags))])
        assert shown(server) == (False, False)
        assert why in views.for_staff(server.runtime)[0].why_none


def test_the_track_record_counts_the_notices_that_were_issued(tmp_path):
    with trained(tmp_path, hour=FIRST + 4) as server:
        live(server, range(FIRST + 5, FIRST + 18))
        (first, *_) = sent = [one for one in issued(server) if one.notice]
        # Late gas makes that hour no longer quiet, but its notice has gone out.
        with server.runtime.database.write() as connection:
            connection.execute("UPDATE outlook_means SET h2s_ppb = 50 WHERE time_ms = ?", (first.time_ms,))
            connection.execute("UPDATE outlook_means SET h2s_ppb = 1 WHERE time_ms > ?", (first.time_ms,))
        score = views.for_staff(server.runtime)[0].record.scores[12]
        assert (score.notices, score.false_notices) == (len(sent), len(sent)) == (1, 1)


def test_it_outlasts_a_restart_a_backup_and_a_new_name_and_ends_with_its_station(tmp_path):
    with trained(tmp_path) as server:
        before, clock = issued(server), server.clock
        back_up(server.path, server.site, tmp_path / "backup.tar.gz", clock())
    restore(tmp_path / "backup.tar.gz", tmp_path / "restored")
    with run_server(tmp_path / "restored", SITE, clock) as server:
        live(server, [FIRST + 1])
        assert issued(server)[:-1] == before and shown(server) == (True, True)
        server.edit('id = "north"', 'id = "gate"\nformerly = ["north"]')
        (row,) = views.for_staff(server.runtime)
        assert row.forecast and row.record.forecasts == 2
        server.edit('"10 ppb"', '"20 ppb"')
        (row,) = views.for_staff(server.runtime)
        assert not (row.forecast or row.record or row.model)
        server.edit('id = "gate"', 'id = "gate"\nretired = 2024-06-01')
        assert "retired" in views.for_staff(server.runtime)[0].why_none


def test_history_that_cannot_be_read_is_logged_plainly_and_not_asked_for_at_each_turn(tmp_path, caplog):
    tables = f'[influxdb]\nurl = "http://127.0.0.1:{free_port()}"\ndatabase = "down"\n'
    with trained(tmp_path, SITE + tables) as server:
        with server.runtime.database.write() as connection:
            pruned = int(TIMES_MS[FIRST - 100]), int(TIMES_MS[FIRST - 24])
            connection.execute("UPDATE channels SET pruned_from_ms = ?, pruned_to_ms = ?", pruned)
        server.clock.now_ms += HOUR_MS
        server.accept(readings([FIRST + 1]))
        issuer = Issuer(server.runtime)
        for _ in range(3):
            issuer.run_due(server.clock())
        (record,) = (one for one in caplog.records if "odour outlook" in one.message)
        assert not record.exc_info and len(issued(server)) == 1


def test_a_model_does_not_outlast_the_undoing_of_an_import(tmp_path):
    with trained(tmp_path) as server:
        parts, rows = (server.site, server.runtime.database), b"time,h2s_ppb\n2024-06-01T00:00Z,5\n"
        options, keys = parse_options(interval="1h"), {"author": "manager", "reason": "wrong file"}
        file = read_file(
            *parts,
            "north",
            "log.csv",
            rows,
            options,
            server.clock(),
            action="file.uploaded",
            replace=False,
            **keys,
        )
        number = file.store(server.runtime.limit_engine)["import_id"]
        assert views.for_staff(server.runtime)[0].model
        Importer(*parts, server.runtime.limit_engine, server.clock()).undo(number, **keys)
        live(server, [FIRST + 1])
        assert "not enough history: 25 valid hours" in views.for_staff(server.runtime)[0].why_none
        assert len(issued(server)) == 1


def test_years_of_minutes_are_not_all_held_in_memory(tmp_path):
    with run_server(tmp_path, SITE.replace('"1h"', '"1min"')) as server:
        span = server.clock() - 100 * DAY_MS, server.clock()
        with server.runtime.database.write() as connection:
            server.accept([Reading("north", "h2s", span[1], 2.0)])
            connection.execute(
                "WITH RECURSIVE t (ms) AS (SELECT ?1 UNION ALL SELECT ms + 60000 FROM t WHERE ms < ?2) "
                "INSERT INTO readings (channel, time_ms, value, flags) SELECT id, ms, 2, 0 FROM t, channels",
                (span[0], span[1] - MINUTE_MS),
            )
        tracemalloc.start()
        hours = hourly.read_hours(server.runtime, "north", None, span, lambda: None)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert (hours.values == 2).all() and peak < 40 * 100 * 1440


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


def test_the_public_stream_api_and_widget_never_have_it(tmp_path):
    with trained(tmp_path) as server, server.stream() as stream:
        live(server, [FIRST + 1])
        server.accept([Reading("north", "h2s", server.clock(), 900.0)])
        assert len(issued(server)) == 2 and "outlook" not in str(events_until(stream, "alarm"))
        for path in ("/widget", "/api/v1/public/stations", "/api/v1/public/stations/north"):
            assert "outlook" not in server.http.get(path).raise_for_status().text.lower()


def test_a_forecast_that_cannot_be_stored_is_issued_whole_once_it_can(tmp_path):
    with trained(tmp_path) as server:
        issuer, database = Issuer(server.runtime), server.runtime.database
        server.clock.now_ms += HOUR_MS
        server.accept(readings([FIRST + 1]))
        with database.write() as connection:
            connection.execute(
                "CREATE TRIGGER full BEFORE INSERT ON outlook_means BEGIN SELECT raise(FAIL, 'full'); END"
            )
        issuer.run_due(server.clock())
        assert len(issued(server)) == 1
        with database.write() as connection:
            connection.execute("DROP TRIGGER full")
        server.advance(5 * MINUTE_MS)
        issuer.run_due(server.clock())
        assert len(issued(server)) == 2 and shown(server) == (True, True)

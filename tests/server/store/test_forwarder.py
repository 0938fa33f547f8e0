import itertools
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from h2swatch.influx import batches, lines
from h2swatch.ingest.devices import save_status
from h2swatch.store.corrections import send_again
from h2swatch.store.history import HistoryUnavailable
from h2swatch_core.errors import InputError
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.wire import InstrumentStatus, Status
from tests.server.store.rig import DAY, HOUR, MINUTE, T0, influxql, steady
from tests.support import services, wait_for

HOSTILE = 'a "b",c=d \\\nreading value=1'


@pytest.fixture
def ask(server, target):
    return lambda query: influxql(server, query, target["database"])


def count(ask):
    return ask("SELECT count(flags) FROM reading")[0]["count"]


def test_every_measurement_arrives_with_floats_and_text_kept_as_text(open_rig, target, ask):
    rig = open_rig(target)
    rig.add([*steady(T0, T0 + HOUR, 40), Reading("fast", "h2s", T0 + 5, 400.0, Flag.CALIBRATION.value)])
    rig.add([Reading("fast", "h2s", T0 + HOUR, 160.0)])
    alarm = rig.alarm_manager.standing["limit", "fast", "peak"]
    rig.alarm_manager.acknowledge(alarm.id, rig.now_ms, "operator", HOSTILE)
    with rig.database.write() as connection:
        instrument = InstrumentStatus(HOSTILE + "\\", "fast", True, problem=HOSTILE)
        save_status(connection, "edge", Status(1, rig.now_ms, 7, None, 0, [instrument]), rig.now_ms)
    assert not rig.forward().problem

    assert ask(f"SELECT mean(value) FROM reading WHERE time < {T0 + HOUR}ms")[0]["mean"] == 40
    (hour,) = ask("SELECT * FROM average")
    wanted = {
        "time": T0,
        "value": 40,
        "threshold": 30,
        "valid": 1,
        "exceeds": 1,
        "limit": "hour",
        "site": "mill",
    }
    assert wanted.items() <= hour.items()
    (event,) = ask("SELECT * FROM alarm WHERE event = 'acknowledged'")
    assert (event["note"], event["limit"]) == (HOSTILE.replace("\n", " "), "peak")
    (state,) = ask("SELECT * FROM limit_state WHERE \"limit\" = 'peak'")
    assert {"value": 160, "threshold": 100, "alarm": 1, "reporting": 1}.items() <= state.items()
    assert ask("SELECT reporting FROM station_state WHERE station = 'slow'")[0]["reporting"] == 0
    assert ask("SELECT * FROM agent")[0]["spool_depth"] == 7
    assert ask("SELECT * FROM instrument")[0]["problem"] == HOSTILE.replace("\n", " ")
    assert {row["fieldType"] for row in ask("SHOW FIELD KEYS")} == {"float", "string"}


def test_events_of_one_millisecond_stay_apart(open_rig, target, ask):
    rig = open_rig(target)
    for subject in ("sms", "email"):
        rig.alarm_manager.set_fault(subject, "down", T0)
    rig.forward()
    assert len(ask("SELECT * FROM alarm")) == 2


def test_an_outage_and_a_restart_of_both_lose_nothing_and_hold_up_no_alarm(open_rig, influxdb):
    settings = {"url": influxdb.url}
    rig = open_rig(settings, "4h")
    rig.add(steady(T0, T0 + 6 * HOUR))
    rig.forward()
    assert rig.prune()
    influxdb.kill()

    rig.add(steady(T0 + 6 * HOUR, T0 + 6 * HOUR + MINUTE, 500.0))
    assert rig.status("fast").status == "alarm"
    rig.forwarder.step()
    assert "cannot reach InfluxDB" in rig.forwarder.problem
    assert not rig.fault
    rig.now_ms += MINUTE
    rig.forwarder.step()
    assert rig.fault
    assert rig.forwarder.health().backlog >= 6
    with pytest.raises(HistoryUnavailable):
        rig.readings()
    with pytest.raises(HistoryUnavailable):
        rig.history.buckets("fast", "h2s", T0, T0 + HOUR, 1000)
    assert len(rig.history.readings("fast", "h2s", T0 + 6 * HOUR, T0 + DAY, 99)) == 6

    rig = open_rig(settings, "4h", now_ms=rig.now_ms)
    influxdb.start()
    rig.forwarder.start()
    wait_for(lambda: not rig.fault and not rig.forwarder.health().backlog)
    assert count(lambda query: influxql(influxdb, query)) == len(rig.readings()) == 6 * 361
    assert influxql(influxdb, "SELECT * FROM alarm WHERE \"limit\" = 'peak' AND event = 'raised'")


def test_an_influxdb_that_is_new_or_was_off_gets_everything(open_rig, target, server, ask):
    open_rig(target).forward()
    open_rig().add(steady(T0, T0 + DAY + 1))
    open_rig(target).forward()
    assert count(ask) == 8641
    assert len(ask("SELECT * FROM average")) == 24
    other = 'o"ther db'
    open_rig({"url": server.url, "bucket": other}).forward()
    assert count(lambda query: influxql(server, query, other)) == 8641


def test_corrections_replace_what_was_sent(open_rig, target, ask):
    rig = open_rig(target, "4h")
    rig.add(steady(T0, T0 + HOUR, 50.0) + steady(T0 + HOUR, T0 + 6 * HOUR))
    rig.forward()
    first_hour = f"SELECT * FROM average WHERE time = {T0}ms"
    (before,) = ask(first_hour)
    with rig.database.write() as connection:
        connection.execute("UPDATE readings SET marks = 16 WHERE time_ms < ?", (T0 + HOUR,))
        connection.execute("UPDATE readings SET value = NULL WHERE time_ms = ?", (T0,))
        connection.execute("UPDATE minutes SET slots = 0, total = 0 WHERE time_ms < ?", (T0 + HOUR,))
        rig.limit_engine.channels_at("fast")[0].tracks[0].note_change(connection, T0, T0 + HOUR)
        send_again(connection, 1, T0, T0 + HOUR)
    rig.settle()
    rig.forward()
    (after,) = ask(first_hour)
    assert (before["exceeds"], after["exceeds"], after["valid"]) == (1, 0, 0)
    assert after["revision"] > before["revision"]
    assert ask("SELECT mean(value) FROM reading WHERE usable = 1")[0]["mean"] == 2
    assert rig.prune()
    assert [(r.value, r.flags) for r in rig.readings()[:2]] == [(None, 16), (50, 16)]


def test_a_conflicting_field_holds_back_only_its_points_until_it_is_mended(open_rig, target, server, ask):
    ask(f'CREATE DATABASE "{target["database"]}"')
    parameters = {"db": target["database"], "precision": "ms"}
    httpx.post(f"{server.url}/write", params=parameters, content=f"reading raw=1i {T0}", trust_env=False)
    rig = open_rig(target, "4h")
    readings = [Reading("fast", "h2s", T0 + 5, 1.0, 0, 1.5), *steady(T0 + MINUTE, T0 + 6 * HOUR)]
    rig.add(readings)
    health = rig.forward()
    assert (health.refused, count(ask)) == (1, len(readings) - 1)
    assert "field type conflict" in health.refusal
    assert rig.fault
    assert rig.prune()
    assert rig.readings() == readings

    ask("DROP MEASUREMENT reading")
    rig = open_rig(target, "4h")
    assert not rig.forward().refused
    assert ask("SELECT raw FROM reading") == [{"time": T0 + 5, "raw": 1.5}]
    assert not rig.fault


def test_points_older_than_influxdbs_retention_stay_here(open_rig, target, ask):
    ask(f'CREATE DATABASE "{target["database"]}" WITH DURATION 2d NAME "short"')
    now_ms = int(time.time()) * 1000
    rig = open_rig({**target, "retention_policy": "short"}, "4h", now_ms=now_ms)
    old = steady(now_ms - 30 * DAY, now_ms - 29 * DAY, 1.0, "slow", 5 * MINUTE)
    new = steady(now_ms - DAY, now_ms, 1.0, "slow", 5 * MINUTE)
    rig.add(old + new)
    assert (rig.forward().refused, count(ask)) == (288, 288)
    assert rig.prune()
    assert rig.readings("slow") == old + new


def test_a_wrong_login_is_a_fault_that_names_no_secret(open_rig, tmp_path_factory, caplog):
    caplog.set_level("DEBUG")
    with services.influxdb(tmp_path_factory.mktemp("influxdb"), "auth-enabled = true") as service:
        influxql(service, "CREATE USER admin WITH PASSWORD 'rïght-secret' WITH ALL PRIVILEGES")
        settings = {"url": service.url, "username": "admin", "password": "wrong-secret"}
        rig = open_rig(settings)
        rig.add(steady(T0, T0 + MINUTE))
        rig.forwarder.step()
        assert "401" in rig.fault.detail
        assert "wrong-secret" not in rig.fault.detail + caplog.text + repr(rig.site)
        rig = open_rig({**settings, "password": "rïght-secret"})
        rig.forward()
        assert not rig.fault
        assert count(lambda query: influxql(service, query, auth=("admin", "rïght-secret"))) == 6


def test_the_short_way_to_a_line_gives_the_same_line(open_rig):
    rig = open_rig({"url": "http://127.0.0.1:9"})
    rig.sql("DELETE FROM influx_spans")
    extras = [
        (),
        (Flag.INVALID,),
        (Flag.OVER_RANGE,),
        (0, 1.5),
        (0, None, 1.0, 2.0),
        (0, None, None, None, "a?"),
    ]
    cases = itertools.product([2.0, 0.1 + 0.2, -1e-7, None], extras, ["fast", "slow"])
    readings = [Reading(name, "h2s", T0 + n, value, *more) for n, (value, more, name) in enumerate(cases)]
    rig.add(readings)
    rig.sql("UPDATE reading_rows SET marks = 32 WHERE time_ms = ?", T0 + 1)
    with rig.database.read() as connection:
        batch = batches.new_readings(connection, rig.site)
        long_way = connection.execute(
            f"SELECT {lines.READING_SERIES_SQL} || {lines._ANY_READING}, channel, time_ms "
            "FROM readings JOIN channels ON id = channel",
            {"site": "mill", "revision": batch.revision},
        ).fetchall()
    sent = zip(batch.parts[0].decode().split("\n"), json.loads(batch.keys[0]), strict=True)
    assert sorted((line, *key) for line, key in sent) == sorted(long_way)
    assert len(long_way) == len(readings)


@pytest.mark.parametrize("failing", [0, 1, 4, 9])
def test_a_failure_amid_batches_that_were_read_ahead_loses_and_doubles_nothing(
    open_rig, monkeypatch, failing
):
    monkeypatch.setattr(batches, "BATCH_POINTS", 6)
    taken, failures = [], [failing]

    class Flaky(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            stamps = [int(line.split()[-1]) for line in body.splitlines() if line.startswith(b"reading,")]
            fails = stamps and len(taken) // 6 in failures
            failures.clear() if fails else taken.extend(stamps)
            self.send_response(503 if fails else 204)
            self.end_headers()

        do_GET = do_POST

    with HTTPServer(("127.0.0.1", 0), Flaky) as flaky:
        threading.Thread(target=flaky.serve_forever, args=(0.01,), daemon=True).start()
        rig = open_rig({"url": f"http://127.0.0.1:{flaky.server_port}"})
        for minute in range(12):
            rig.add(steady(T0 + minute * MINUTE, T0 + (minute + 1) * MINUTE))
        rig.forward()
        flaky.shutdown()
    assert not failures
    assert taken == list(range(T0, T0 + 12 * MINUTE, 10_000))


def test_the_v2_write_path(open_rig, victoria_metrics):
    url = victoria_metrics.url
    rig = open_rig({"url": url, "org": "mill", "token": "secret"}, "4h")
    rig.add(steady(T0, T0 + 6 * HOUR, 2.5))
    assert not rig.forward().problem
    assert "does not say how long" in rig.alarm_manager.standing["system", "", "influxdb:retention"].detail

    def exported():
        httpx.get(f"{url}/internal/force_flush", trust_env=False)
        text = httpx.get(f"{url}/api/v1/export", params={"match[]": "reading_value"}, trust_env=False).text
        rows = [json.loads(line) for line in text.splitlines()]
        points = sorted(point for row in rows for point in zip(row["timestamps"], row["values"], strict=True))
        return len(points) == 2160 and points

    assert wait_for(exported) == [(time_ms, 2.5) for time_ms in range(T0, T0 + 6 * HOUR, 10_000)]
    assert rig.prune()
    with pytest.raises(HistoryUnavailable):  # it gives one dummy answer to any InfluxQL
        rig.readings()


@pytest.mark.parametrize("status", [200, 400, 503])
def test_an_answer_that_is_no_receipt_keeps_the_backlog(open_rig, status):
    class Portal(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.send_header("Retry-After", "40")
            self.end_headers()
            self.wfile.write(f"who is {self.headers['Authorization']}?".encode())

    with HTTPServer(("127.0.0.1", 0), Portal) as portal:
        threading.Thread(target=portal.serve_forever, args=(0.01,), daemon=True).start()
        rig = open_rig({"url": f"http://127.0.0.1:{portal.server_port}", "token": "s3cret"})
        rig.add(steady(T0, T0 + MINUTE))
        wait_s = rig.forwarder.step()
        portal.shutdown()
    health = rig.forwarder.health()
    assert (wait_s, health.refused) == (40, 0)
    assert health.backlog >= 6
    assert str(status) in health.problem
    assert "s3cret" not in health.problem


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"url": "http://me:s3cret@127.0.0.1:8086"}, "url must look like"),
        ({"url": "http://127.0.0.1:port"}, "url must look like"),
        ({"token": "s3cret\n"}, "line break"),
        ({"token": "s3cret", "username": "me"}, "not both"),
        ({"password": "s3cret"}, "needs a username"),
        ({"database": "a", "bucket": "b"}, "give one"),
        ({"ca_file": "ca.pem"}, "https"),
    ],
)
def test_bad_settings_are_explained(open_rig, settings, message):
    with pytest.raises(InputError, match=f"influxdb: .*{message}") as caught:
        open_rig({"url": "http://127.0.0.1:8086", **settings})
    assert "s3cret" not in str(caught.value)

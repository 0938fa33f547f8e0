"""Imports on record. Expected means are worked out here from the files' values."""

import json
import random
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from typer.testing import CliRunner

from h2swatch.features.data.imports.importer import Importer
from h2swatch.features.data.uploads import read_file
from h2swatch.files.options import parse_options
from h2swatch.main import app
from h2swatch.store import imports, marks
from h2swatch.store.history import SqliteHistory, all_readings
from h2swatch_core.errors import InputError
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, iso, parse_time
from tests.support.bench import T0, Bench
from tests.support.server import SettableClock, run_server
from tests.system import first_release

STATION = '[[stations]]\nid = "north"\ninterval = "10s"\nstale_after = "0s"\nlimits = ["ca-1h"]\n'
START = parse_time("2025-11-10T05:00:00Z")
FIVE, QUARTER = 5 * MINUTE_MS, 15 * MINUTE_MS
DAY = [85 if 120 <= n < 168 else n % 3 for n in range(288)]  # four hours over the limit, from the tenth
EPISODE = (START + 10 * HOUR_MS, START + 14 * HOUR_MS, 85)


def csv(values, step_ms=FIVE, start_ms=START):
    rows = (f"{iso(start_ms + n * step_ms)},{value}\n" for n, value in enumerate(values) if value is not None)
    return "time,h2s\n" + "".join(rows)


def store(bench, text, *, station="north", replace=False, dry_run=False, unit="ppb", **options):
    """As the upload page does it, on anything with a site, a database, a limit engine and a time."""
    file = read_file(
        bench.site, bench.database, station, "log.csv", text.encode(), parse_options(unit=unit, **options),
        bench.now_ms, author="manager", action="file.uploaded", replace=replace, reason="",
    )  # fmt: skip
    result = file.preview() if dry_run else file.store(bench.limit_engine)
    bench.settle()
    return result


def undo(bench, number):
    importer = Importer(bench.site, bench.database, bench.limit_engine, bench.now_ms)
    notes = importer.undo(number, author="manager", reason="wrong file")
    bench.settle()
    return notes


def counts(result):
    return tuple(result[key] for key in ("new", "already_stored", "conflicts", "replaced", "removed"))


def readings(bench):
    return list(all_readings(SqliteHistory(bench.database), "north", "h2s", 0, 2 * T0))


def episodes(bench):
    return [(one.episode.start_ms, one.episode.end_ms, one.episode.peak) for one in bench.exceedances()]


def mark(bench, start_ms, end_ms, kind="invalid"):
    with bench.database.write() as connection:
        marks.add(connection, "north", None, (start_ms, end_ms), kind, "why", "manager", bench.now_ms)
        bench.limit_engine.marks_changed()
    bench.settle()


def command(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


def dump(bench):
    with closing(sqlite3.connect(bench.database.path)) as connection:
        return list(connection.iterdump())


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path, STATION)
    yield bench
    assert [change for change in bench.changes if change.alarm.kind in ("limit", "warning")] == []
    bench.database.close()


def test_old_quarter_hours_are_judged_at_a_station_that_is_live_every_ten_seconds(bench):
    live = [Reading("north", "h2s", START + 3 * HOUR_MS + n * 10_000, 2.0) for n in range(400)]
    bench.send(live)
    store(bench, csv([4] * 4 + [20, 30, 40, 50] + [40, None, None, 44], QUARTER))
    bench.settle(HOUR_MS)
    hours = [(hour.value, hour.slots, hour.expected, hour.valid) for hour in bench.averages("ca-1h")]
    assert hours == [
        (4, 4, 4, True),
        (35, 4, 4, True),
        (42, 2, 4, False),
        (2, 360, 360, True),
        (2, 40, 360, False),
    ]
    assert episodes(bench) == [(START + HOUR_MS, START + 2 * HOUR_MS, 35)]
    undo(bench, 1)
    assert readings(bench) == live
    assert (episodes(bench), len(bench.averages("ca-1h"))) == ([], 2)
    with bench.database.read() as connection:
        assert connection.execute("SELECT min(time_ms) FROM minutes").fetchone() == (live[0].time_ms,)
        assert connection.execute("SELECT count(*) FROM channel_intervals").fetchone() == (0,)


def test_a_loggers_copy_fills_an_outage_and_leaves_the_live_hours_at_their_own_interval(bench):
    times = [START + 3000 + n * 10_000 for n in range(1080) if not 360 <= n < 720]
    bench.send([Reading("north", "h2s", time_ms, 2.0) for time_ms in times])
    store(bench, csv([2] * 4 + [60] * 4 + [2] * 4, QUARTER))
    assert [(hour.value, hour.expected, hour.valid) for hour in bench.averages("ca-1h")] == [
        (2, 360, True),
        (60, 4, True),
        (2, 360, True),
    ]


def test_the_interval_can_be_given_and_changes_only_with_replace(bench):
    text = csv([40] * 8, QUARTER)
    store(bench, text, interval="5min")
    assert episodes(bench) == []
    assert "keep without --replace" in " ".join(store(bench, text)["notes"])
    assert episodes(bench) == []
    store(bench, text, replace=True)
    assert episodes(bench) == [(START, START + 2 * HOUR_MS, 40)]


def test_ppb_taken_for_ppm_and_marked_invalid_is_replaced_and_the_replacement_undone(bench):
    store(bench, csv(DAY), unit="ppm")
    mark(bench, START, START + DAY_MS)
    mark(bench, START, START + HOUR_MS, "maintenance")
    mark(bench, START + 2 * HOUR_MS, START + 3 * HOUR_MS)  # about the analyzer, so it still holds
    refused = store(bench, csv(DAY))
    assert counts(refused) == (0, 80, 208, 0, 0) and "--replace" in refused["notes"][-1]

    before = dump(bench)
    preview = store(bench, csv(DAY), replace=True, dry_run=True)
    assert dump(bench) == before
    assert [(one["start"], one["peak"]) for one in preview["exceedances_added"]] == [(iso(EPISODE[0]), 85)]
    result = store(bench, csv(DAY), replace=True)
    assert counts(result) == counts(preview) == (0, 80, 0, 208, 0)
    assert [("not apply" in note) for note in result["notes"] if "Flagged" in note] == [True, False, False]
    assert [r.value for r in readings(bench)] == DAY
    assert [n for n, r in enumerate(readings(bench)) if not r.usable] == [*range(12), *range(24, 36)]
    assert episodes(bench) == [EPISODE]
    mark(bench, START + 23 * HOUR_MS, START + DAY_MS)  # applying marks again keeps the exemption
    assert sum(r.usable for r in readings(bench)) == 288 - 36

    undo(bench, result["import_id"])
    assert [(r.value, r.usable) for r in readings(bench)] == [(1000 * value, False) for value in DAY]
    assert episodes(bench) == []


def test_a_mark_on_an_undone_import_does_not_hide_the_right_values(bench):
    store(bench, csv(DAY), unit="ppm")
    mark(bench, START, START + DAY_MS)
    undo(bench, 1)
    store(bench, csv(DAY))
    assert all(r.usable for r in readings(bench)) and episodes(bench) == [EPISODE]


def test_a_file_read_in_the_wrong_zone_is_replaced_whole(bench):
    text = csv(DAY).replace("Z,", ",")
    store(bench, text, timezone="UTC-05:00")
    preview = store(bench, text, timezone="UTC", replace=True, dry_run=True)
    assert [one["start"] for one in preview["exceedances_removed"]] == [iso(EPISODE[0] + 5 * HOUR_MS)]
    assert store(bench, text, timezone="UTC", replace=True)["removed"] == 60
    assert [r.value for r in readings(bench)] == DAY and episodes(bench) == [EPISODE]
    undo(bench, 2)
    assert [(r.time_ms, r.value) for r in readings(bench)] == [
        (START + 5 * HOUR_MS + n * FIVE, value) for n, value in enumerate(DAY)
    ]


def test_live_readings_keep_their_flags_and_outlast_an_undo(bench):
    span_gas = Reading("north", "h2s", START, 400.0, int(Flag.CALIBRATION), 380.0)
    between = Reading("north", "h2s", START + MINUTE_MS, 3.0)
    bench.send([span_gas, between])
    result = store(bench, csv([400, 5, 6, 7]), replace=True)
    assert readings(bench)[:2] == [span_gas, between] and "1 other h2s readings" in result["notes"][-1]
    backlog = [Reading("north", "h2s", START + FIVE, 5.0), Reading("north", "h2s", START + 2 * FIVE, 6.5)]
    assert bench.send(backlog).new == 0
    undo(bench, 1)
    assert readings(bench) == [span_gas, between, *backlog]


@pytest.mark.parametrize("seed", range(6))
def test_imports_are_undone_in_any_order(bench, seed):
    draw, live = random.Random(seed), {20: 7.0, 21: 8.0}
    bench.send([Reading("north", "h2s", START + n * QUARTER, value) for n, value in live.items()])
    made = {}

    def expected():
        held = dict(live)
        for taken, replace in made.values():
            held = held | taken if replace else taken | held
        return held

    def check():
        held = expected()
        assert {(r.time_ms - START) // QUARTER: r.value for r in readings(bench)} == held
        hours = {n // 4: [value for m, value in held.items() if m // 4 == n // 4] for n in held}
        means = {(hour.start_ms - START) // HOUR_MS: hour.value for hour in bench.averages("ca-1h")}
        assert means == pytest.approx({hour: sum(values) / len(values) for hour, values in hours.items()})

    for _ in range(5):
        first, replace, held = draw.randrange(10, 20), draw.random() < 0.5, expected()
        file = {first + n: draw.choice([7.0, 50.0, 90.0]) for n in range(draw.randrange(4, 12))}
        result = store(bench, csv(file.values(), QUARTER, START + first * QUARTER), replace=replace)
        taken = {n: value for n, value in file.items() if replace or held.get(n, value) == value}
        made[result["import_id"]] = taken, replace
        check()
    for number in draw.sample(list(made), len(made)):
        undo(bench, number)
        del made[number]
        check()


def test_a_backlog_for_an_undone_imports_period_is_announced(tmp_path):
    bench = Bench(tmp_path, STATION)
    store(bench, csv([2] * 12, QUARTER, T0 - 4 * HOUR_MS))
    undo(bench, 1)
    bench.send([Reading("north", "h2s", T0 - 3 * HOUR_MS + n * 10_000, 90.0) for n in range(400)])
    bench.settle(MINUTE_MS)
    assert [alarm.late for alarm in bench.alarms()] == [True]


@pytest.mark.parametrize("offset_ms", [0, 3000])
def test_an_import_up_to_the_present_neither_hides_live_gas_nor_ends_its_alarm(tmp_path, offset_ms):
    bench = Bench(tmp_path, STATION, T0 + 10 * MINUTE_MS)
    store(bench, csv([2] * 9, QUARTER, T0 - 2 * HOUR_MS))
    bench.live([900] * 30, 10_000)
    assert bench.events() == ["raised"]
    store(bench, csv([2] * 75, MINUTE_MS, T0 - HOUR_MS + offset_ms), replace=True)
    for number in (1, 2):
        undo(bench, number)
    bench.live([900] * 3, 10_000)
    # Without the imported low values, the hour's mean is several times as high.
    assert (bench.events(), bench.status()) == (["raised", "worsened"], "alarm")
    assert [r.value for r in readings(bench)] == [900] * 33


@pytest.mark.parametrize("wrong_ppb", [900, 900_000, 0])
def test_an_import_or_an_undo_in_an_alarms_window_is_no_worsening(tmp_path, wrong_ppb):
    bench = Bench(tmp_path, STATION + "public = true\n", T0 + 40 * MINUTE_MS)
    if not wrong_ppb:  # these hold the mean down until they are undone
        store(bench, csv([0] * 240, 10_000, T0))
    bench.live([200] * 55 + [60], 10_000)
    if wrong_ppb:
        store(bench, csv([wrong_ppb] * 240, 10_000, T0))
    else:
        undo(bench, 1)
    bench.live([60] * 3, 10_000)
    assert bench.events() == ["raised"]
    bench.live([5000] * 20, 10_000)
    assert bench.events()[:2] == ["raised", "worsened"]


KILLED = """
import os, signal, sys
from rich.progress import Progress
from h2swatch.main import main
Progress.advance = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_import_is_repeated_and_a_killed_undo_too(bench, tmp_path):
    def killed(*arguments):
        done = subprocess.run([sys.executable, "-c", KILLED, *arguments], capture_output=True)
        assert done.returncode == -signal.SIGKILL, done.stderr
        return [one["state"] for one in command("imports", bench.path, "--json")["imports"]]

    (file := tmp_path / "log.csv").write_text(csv(DAY * 5))
    importing = "import", bench.path, file, "--station", "north", "--unit", "ppb"
    assert killed(*importing) == ["unfinished"]
    assert 0 < len(readings(bench)) < 1440
    assert command(*importing, "--json")["import_id"] == 1
    assert (len(readings(bench)), len(episodes(bench))) == (1440, 5)

    undoing = "imports", bench.path, "--undo", "1", "--reason", "wrong station"
    assert killed(*undoing) == ["undoing"]
    with pytest.raises(InputError, match="undoing of import 1 is not finished"):
        store(bench, csv(DAY))
    assert command(*undoing, "--json")["state"] == "undone"
    assert (readings(bench), episodes(bench)) == ([], [])

    assert killed(*importing) == ["unfinished", "undone"]
    command("imports", bench.path, "--undo", 2, "--reason", "not wanted")
    assert (readings(bench), bench.averages("ca-1h")) == ([], [])


def test_the_commands_preview_list_and_show_what_was_superseded(bench, tmp_path):
    (file := tmp_path / "log.csv").write_text(csv(DAY))
    importing = "import", bench.path, file, "--station", "north", "--unit"
    shown = command(*importing, "ppb", "--dry-run")
    assert "288 readings are new" in shown and "2025-11-10 10:00" in shown and "85 ppb" in shown
    assert command("imports", bench.path, "--json") == {"imports": []}
    for _ in range(2):
        assert command(*importing, "ppm", "--json")["import_id"] == 1
        assert command("imports", bench.path, "--json")["imports"][0]["new"] == 288
    assert "208 stored readings were superseded" in command(
        *importing, "ppb", "--replace", "--reason", "unit"
    )
    second, first = command("imports", bench.path, "--json")["imports"]
    assert (first["superseded_by"], second["reason"], second["intervals"]) == ([2], "unit", {"h2s": "5 min"})
    assert second["author"].startswith("shell")
    old, new = (command("imports", bench.path, "--show", n, "--json")["values"][1] for n in (1, 2))
    assert (old["value"], old["state"], old["superseded_by"]) == (1000, "superseded", 2)
    assert (new["value"], new["state"], new["replaced"]) == (1, "in_force", {"value": 1000, "import_id": 1})
    assert "1,000 ppb (import 1)" in command("imports", bench.path, "--show", 2)
    for arguments, cause in [(("--undo", 2), "--reason"), (("--show", 9), "no import 9")]:
        with pytest.raises(InputError, match=cause):
            command("imports", bench.path, *arguments)


def test_a_preview_never_fills_the_disk(bench, tmp_path):
    (file := tmp_path / "log.csv").write_text(csv(DAY))
    bench.path.write_text(f"{bench.path.read_text()}\n[watch]\nmin_free_disk_mb = 1000000000\n")
    with pytest.raises(InputError, match="a preview needs 1,000,000,000 MB free"):
        command("import", bench.path, file, "--station", "north", "--unit", "ppb", "--dry-run")


def test_what_the_first_release_imported_is_replaced_and_estimates_follow_an_import(tmp_path):
    first_release.write_database(tmp_path)
    start_ms = parse_time("2026-01-04T14:00:00Z")
    with run_server(tmp_path, first_release.SITE, SettableClock(first_release.STOPPED_MS)) as server:
        staff, alarms = server.login(), first_release.ANSWERS["alarms"]["alarms"]

        def post(path, **body):
            answer = staff.post(f"/api/v1/{path}", **body).raise_for_status().json()
            server.runtime.estimates.run_due(server.clock())
            server.settle()
            return answer

        def get(path, key):
            return [row[key] for row in next(v for v in staff.get(path).json().values() if type(v) is list)]

        file = {"file": csv([4] * 4 + [85] * 4 + [4] * 4, QUARTER, start_ms)}
        post("uploads", data={"station": "south", "unit": "ppb", "replace": "true"}, files=file)
        assert get("/api/v1/exceedances?station=south", "peak") == [85]
        assert get("/api/v1/imports/1/values", "replaced")[4] == {"value": 85_000, "import_id": None}
        post("imports/1/undo", json={"reason": "to compare"})
        assert get("/api/v1/stations/south/readings", "flags") == [["invalid"]] * 12

        emission = "/api/v1/stations/clarifier/readings?quantity=emission&start=2026-01-05T13:00:00Z"
        before = get(emission, "value")
        lab = {"station": "lab", "quantity": "sulfide", "interval": "1d", "replace": "true"}
        post("uploads", data=lab, files={"file": "time,sulfide (mg/L)\n2026-01-05T13:30:00Z,8\n"})
        raised = [value for value in get(emission, "value") if value]
        assert raised and min(raised) > 2 * max(filter(None, before))
        post("imports/2/undo", json={"reason": "another basin's sample"})
        assert list(filter(None, get(emission, "value"))) == list(filter(None, before))
        assert get("/api/v1/alarms", "id") == [alarm["id"] for alarm in alarms]
        with server.runtime.database.read() as connection:
            assert imports.get(connection, 2).undone_by == "operator"

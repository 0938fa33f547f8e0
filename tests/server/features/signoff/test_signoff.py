"""November at 15 minutes: 2 ppb, but 50 ppb in hour 34, and nothing in hour 100."""

import hashlib
import json
import sqlite3

import pytest

from h2swatch.access import audit
from h2swatch.access.users import Hashed, add_user
from h2swatch.features.community import store as community_store
from h2swatch.features.reports.report import fence, fence_sheets
from h2swatch.features.signoff import store
from h2swatch.features.signoff.closing import Months
from h2swatch.features.system.backup import back_up, restore
from h2swatch.ingest import calibrations, renames
from h2swatch.reporting.periods import month_period
from h2swatch.site import load_site
from h2swatch.store import marks
from h2swatch.store.history import SqliteHistory
from h2swatch.watch.retention import Retention
from h2swatch_core.errors import InputError
from h2swatch_core.readings import Reading
from h2swatch_core.times import HOUR_MS, MINUTE_MS, parse_time
from h2swatch_core.wire import Calibration
from tests.server.features.data.test_imports import csv, undo
from tests.server.features.data.test_imports import store as import_text
from tests.support import wait_for
from tests.support.bench import HEAD, Bench
from tests.support.commands import h2swatch, h2swatch_json
from tests.support.pages import DESKTOP, HOSTILE, PHONE, serious_violations, visit
from tests.support.server import SITE, run_server

NOVEMBER_MS, MONTH = parse_time("2025-11-01T05:00:00Z"), "2025-11"
NORTH = '[[stations]]\nid = "north"\npublic = true\ninterval = "15min"\nlimits = ["ca-1h"]\n'


def at(hour):
    return NOVEMBER_MS + round(hour * HOUR_MS)


def hour_of(hour, value, station="north", quantity="h2s"):
    return [Reading(station, quantity, at(hour + n / 4), value) for n in range(4)]


def november(station="north", usual=2.0, high=50.0):
    hours = (hour for hour in range(722) if hour != 100)
    return [one for hour in hours for one in hour_of(hour, high if hour == 34 else usual, station)]


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path, NORTH)
    bench.send(november())
    bench.settle(MINUTE_MS)
    with bench.database.write() as connection:
        for name, role in (("ann", "operator"), ("tom", "technician")):
            add_user(connection, name, Hashed("x"), role, 0)
    yield bench
    bench.database.close()


def months(bench):
    return Months(bench.site, bench.database, SqliteHistory(bench.database), bench.now_ms)


def report(bench):
    period = month_period(MONTH, bench.site.zone, bench.now_ms)
    return fence.take_fence_report(bench.site, bench.database, SqliteHistory(bench.database), period)


def filed(bench, revision, name):
    with bench.database.read() as connection:
        return store.filed_file(connection, MONTH, revision, name)


def mark(bench, first, last):
    with bench.database.write() as connection:
        made = marks.add(
            connection, "north", None, (at(first), at(last)), "invalid", "Leak", "ann", bench.now_ms
        )
        bench.limit_engine.marks_changed()
    return made


def explain(bench):
    with bench.database.write() as connection:
        community_store.explain(connection, bench.exceedances()[0], "A valve stuck", "")


def calibrate(bench):
    who = {"instrument": "cell", "station": "north", "quantity": "h2s", "by": "tom", "raw_unit": "ppb"}
    entry = Calibration(
        v=1, id="a", time_ms=at(9), points=[], before=None, after=None, verdict="passed", **who
    )
    with bench.database.write() as connection:
        calibrations.add(connection, "edge", entry, bench.now_ms)


def test_late_data_make_a_numbered_revision_and_the_original_stays_as_filed(bench):
    assert "Preliminary data. Not yet signed off: November 2025." in fence_sheets.as_html(
        bench.site, report(bench), 0
    )
    assert months(bench).close(MONTH, "ANN").signer == "ann"
    original = filed(bench, 0, "fence.html")
    assert b"Final data. November 2025 was signed off by ann" in original
    assert original.decode() == fence_sheets.as_html(bench.site, report(bench), bench.now_ms)

    bench.send(hour_of(100, 85.0))
    assert report(bench).finality.preliminary  # before anything has been worked out or compared
    with pytest.raises(InputError, match="still being worked out"):
        months(bench).close(MONTH, "ann", "Logger recovered")
    bench.settle(MINUTE_MS)
    found = {one.name: (one.before, one.after) for one in months(bench).review(MONTH).differences}
    assert found["Limit ca-1h, highest"] == (
        "50 ppb from 2025-11-02 10:00 EST",
        "85 ppb from 2025-11-05 04:00 EST",
    )
    assert found["H2S, gap from 2025-11-05 04:00 EST"] == ("until 2025-11-05 05:00 EST", None)
    assert found["H2S on 2025-11-05"][1] == f"capture 100%, mean {(23 * 2 + 85) / 24:.7g} ppb, highest 85 ppb"
    assert not any("2025-11-06" in name for name in found)
    assert "Revision 1 is not yet signed off" in fence_sheets.as_html(bench.site, report(bench), 0)

    with pytest.raises(InputError, match="say why 2025-11 needs revision 1"):
        months(bench).close(MONTH, "ann")
    assert months(bench).close(MONTH, "ann", "Logger recovered").revision == 1
    assert not report(bench).finality.preliminary
    revised = filed(bench, 1, "fence.html").decode()
    assert all(one in revised for one in ("what revision 1 changed", "85 ppb from", "Logger recovered"))
    assert filed(bench, 0, "fence.html") == original
    with bench.database.read() as connection:
        trail = audit.entries(connection, audit.Filter(action="month"), 2**62, 9)[::-1]
    assert [(one.actor, one.action) for one in trail] == [
        ("ann", "month.closed"),
        ("h2swatch", "month.changed"),
        ("ann", "month.revised"),
    ]
    assert (
        json.loads(trail[0].detail)["sha256"] == hashlib.sha256(filed(bench, 0, "signoff.html")).hexdigest()
    )
    assert hashlib.sha256(original).hexdigest().encode() in filed(bench, 0, "signoff.html")
    assert b"Fence line: 1 exceedance was recorded" in filed(bench, 0, "signoff.html")
    with pytest.raises(sqlite3.IntegrityError), bench.database.write() as connection:
        connection.execute("UPDATE filed_files SET content = x''")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda bench: mark(bench, 34, 35), "reason Leak"),
        (lambda bench: bench.alarm_manager.close(bench.alarms()[0].id, 0, "ann", "Pump", ""), "cause Pump"),
        (explain, "explanation A valve stuck"),
        (calibrate, "instrument cell"),
        (lambda bench: bench.send(hour_of(5, 3.0, quantity="wind_speed")), "1 h with data, mean 3"),
    ],
)
def test_any_change_to_a_closed_month_ends_its_being_final(bench, change, words):
    months(bench).close(MONTH, "ann")
    change(bench)
    assert report(bench).finality.preliminary
    bench.settle(MINUTE_MS)
    review = months(bench).review(MONTH)
    assert review.month.state == "changed"
    assert any(words in (one.after or "") for one in review.differences), review.differences


def test_what_does_not_alter_a_month_leaves_it_final(bench):
    bench.live([2], 15 * MINUTE_MS)
    months(bench).close(MONTH, "ann")
    bench.send(november())  # all duplicates
    bench.live([2, 90, 90, 2], 15 * MINUTE_MS)
    assert not report(bench).finality.preliminary

    made = mark(bench, 20, 21)
    bench.settle(MINUTE_MS)
    assert months(bench).review(MONTH).month.state == "changed"
    with bench.database.write() as connection:
        marks.withdraw(connection, made.id, bench.now_ms)
        bench.limit_engine.marks_changed()
    bench.settle(MINUTE_MS)
    assert [one.name for one in months(bench).review(MONTH).differences] == []


def test_an_import_its_undoing_and_a_retirement_each_change_a_closed_month(bench):
    def changed():
        assert report(bench).finality.preliminary
        bench.settle(MINUTE_MS)
        return {one.name: one.after for one in months(bench).review(MONTH).differences}

    months(bench).close(MONTH, "ann")
    imported = import_text(bench, csv([4] * 12, start_ms=at(100)))  # at 5 minutes
    assert changed()["Limit ca-1h, valid averages"] == "100%"
    months(bench).close(MONTH, "ann", "Logger recovered")
    undo(bench, imported["import_id"])
    assert changed()["H2S, gap from 2025-11-05 04:00 EST"] == "until 2025-11-05 05:00 EST"
    assert months(bench).close(MONTH, "ann", "Wrong logger").revision == 2
    bench.restart(NORTH + "retired = 2025-11-20")
    assert changed()["Settings at 2025-11-20 00:00 EST"] == "The station was retired."


def test_a_recalculation_makes_a_revision_that_gives_its_reason(bench):
    months(bench).close(MONTH, "ann")
    bench.path.write_text(HEAD + NORTH + '[[limits]]\nid = "ca-1h"\nabove = "60 ppb"\n')
    h2swatch("recalculate", bench.path, "--from", "2025-10-01", "--reason", "The permit says 60")
    shown = h2swatch_json("signoff", "show", bench.path, MONTH)
    found = {one["what"]: (one["before"], one["after"]) for one in shown["differences"]}
    assert (shown["state"], found["Limit ca-1h, result"]) == ("changed", ("exceeded", "incomplete"))
    assert found["Limit ca-1h"] == ("30 ppb, 1 h block", "60 ppb, 1 h block")
    assert "The permit says 60" in found["Settings at 2025-11-01 01:00 EDT"][1]


def test_later_settings_and_a_new_id_leave_a_closed_month_final(bench):
    months(bench).close(MONTH, "ann")
    gate = NORTH.replace('"north"', '"gate"\nformerly = ["north"]').replace("15min", "10s")
    later = gate.replace('"ca-1h"', '"ab-1h"') + NORTH.replace("north", "south")
    bench.path.write_text(HEAD + later)
    renames.carry_over(load_site(bench.path), bench.database, bench.now_ms, "test")
    bench.restart(later)
    bench.settle(MINUTE_MS)
    review = months(bench).review(MONTH, afresh=True)
    assert (review.month.state, review.differences) == ("final", [])


def test_retention_is_no_change_to_a_closed_month(bench):
    months(bench).close(MONTH, "ann")
    bench.live([2], MINUTE_MS)
    bench.restart(NORTH + '[storage]\nretention = "10d"\n')
    bench.settle(MINUTE_MS)
    assert sum(Retention(bench.site, bench.database, None).prune(bench.now_ms)) > 2800
    review = months(bench).review(MONTH, afresh=True)
    assert (review.month.state, review.differences) == ("final", [])


@pytest.mark.parametrize(
    ("month", "signer", "words"),
    [
        ("2026-01", "ann", "the month is not over"),
        ("2026-02", "ann", "has not begun"),
        ("", "ann", "not a month"),
        (MONTH, "nobody", "there is no user 'nobody'"),
        (MONTH, "tom", "needs the role operator"),
    ],
)
def test_only_an_operator_closes_and_only_a_month_that_is_over(bench, month, signer, words):
    with pytest.raises(InputError, match=words):
        months(bench).close(month, signer)
    assert [one.state for one in months(bench).listed()] == ["preliminary"] * 3


def test_the_commands_give_back_the_same_bytes_from_a_backup(bench, tmp_path):
    closed = h2swatch_json("signoff", "close", bench.path, MONTH, "--by", "ann")
    assert closed["through"].startswith("shell")
    back_up(bench.path, bench.site, tmp_path / "backup.zip", bench.now_ms)
    restore(tmp_path / "backup.zip", tmp_path / "again")
    again = tmp_path / "again/site.toml"
    h2swatch("signoff", "get", again, MONTH, "--out", tmp_path / "out")
    assert closed["files"] == {
        path.name.removeprefix("mill-2025-11-r0-"): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in (tmp_path / "out").iterdir()
    }
    assert [*closed["files"]] == ["signoff.html", "fence.html", "fence.csv", "fence.json"]
    assert h2swatch("signoff", "show", again, MONTH).stdout.startswith("Final.")
    assert h2swatch_json("signoff", "list", again)["months"][-1]["signed_by"] == "ann"


def test_a_stacks_month_is_closed_and_revised_in_the_console(tmp_path, browser):
    drum = '[[stations]]\nid = "drum"\ninterval = "15min"\nlimits = ["nsps-j-h2s"]\n'
    stack = '[[stacks]]\nstation = "drum"\nquantity = "h2s"\nrule = "J"\n'
    with run_server(tmp_path, SITE.partition("[[limits]]")[0] + NORTH + drum + stack) as server:

        def catch_up():
            for _ in range(2):
                server.advance(MINUTE_MS)
                server.runtime.estimates.run_due(server.clock())
            server.advance(MINUTE_MS)

        def state():
            return server.http.get("/api/v1/public/signoff").json()["months"][-1]

        server.accept([*november(), *november("drum", 100_000.0, 100_000.0)])
        catch_up()
        path, token = f"/api/v1/signoff/{MONTH}", server.token("operator", "script")
        assert server.login("technician").post(path, json={}).status_code == 403
        assert "not a person" in token.post(path, json={}).json()["detail"]
        assert "own name" in server.login("admin").post(path, json={"by": "technician"}).json()["detail"]
        assert token.post(path, json={"by": "admin"}).json()["through"] == "token:script"
        assert (state()["state"], state()["signed_by"]) == ("final", None)
        assert "closed already" in token.post(path, json={"by": "admin"}).json()["detail"]
        readings = "/api/v1/public/stations/north/readings{}?start=2025-11-30T05:00:00Z&end=2025-12-01T{}Z"
        assert not server.http.get(readings.format("", "05:00:00")).json()["preliminary"]
        assert server.http.get(readings.format(".csv", "05:00:00")).headers["x-data-status"] == "final"
        both = server.http.get(readings.format(".csv", "05:01:00") + "&signoff=true")
        assert both.headers["x-data-status"] == "preliminary"
        assert [line.split(",")[-1] for line in both.text.split()[-2:]] == ["False", "True"]
        assert '"finality">Final' in server.http.get("/exceedances").text
        excess = "/api/v1/reports/excess?start=2025-11-01&end="
        assert token.get(f"{path}/0/excess.json").json() == token.get(excess + "2025-12-01").json()
        assert token.get(excess + "2025-12-02").json()["preliminary"]
        assert token.get(f"{path}/1/excess.json").status_code == 404

        server.accept(hour_of(100, 400_000.0, "drum"))  # three 3-hour means of 200 ppm, over five hours
        catch_up()
        wait_for(lambda: state()["state"] == "changed")  # by the server itself
        found = {one["what"]: (one["before"], one["after"]) for one in token.get(path).json()["differences"]}
        assert (found["H2S, excess emissions"], found["H2S, downtime"]) == (("0 h", "5 h"), ("1 h", "0 h"))
        for viewport, address in ((PHONE, ""), (DESKTOP, f"/{MONTH}")):
            with visit(browser, server, "/console/signoff" + address, "operator", viewport) as page:
                assert page.get_by_text("Changed since sign-off").is_visible()
                assert serious_violations(page) == []
                if address:
                    page.get_by_label("Why it is revised").fill(HOSTILE)
                    page.get_by_label("I have reviewed").check()
                    page.get_by_role("button", name="Sign off").click()
                    assert HOSTILE in page.locator("#revision-1").inner_text()
        revised = token.get(f"{path}/1/excess.html").text
        assert "signed off by operator" in revised and "&lt;img" in revised and "<img" not in revised

"""Audits at a running plant, from the command line, and in the console."""

from datetime import date
from pathlib import Path

import pytest
from playwright.sync_api import expect

from h2swatch.access.users import Hashed, add_user
from h2swatch.features.signoff.closing import Months
from h2swatch.features.stacks.audits import entry
from h2swatch.features.stacks.cems import drift, schedule
from h2swatch.features.stacks.cems.audits import audits
from h2swatch.features.stacks.cems.hours import hours
from h2swatch.features.stacks.report import excess, excess_sheets
from h2swatch.files.options import ReadOptions
from h2swatch.ingest import renames
from h2swatch.models.cems.cylinder_gas import AuditGas
from h2swatch.models.rata.parts import Terms
from h2swatch.reporting.periods import Period
from h2swatch.site import load_site
from h2swatch.store.history import SqliteHistory
from h2swatch_core.errors import InputError
from h2swatch_core.readings import Reading
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, parse_time
from tests.support.bench import HEAD
from tests.support.commands import h2swatch, h2swatch_json
from tests.support.pages import HOSTILE, PHONE, serious_violations, visit
from tests.support.server import SITE, run_server

from . import test_pems
from .test_cems_live import CHECKED, FUEL_GAS, T0, Plant, tables

SPANNED = FUEL_GAS + 'span = "300 ppm"\n'


def runs(monitor, count=9):
    """The reference is 100 and the difference constant, so relative accuracy is the difference itself."""
    return "reference,monitor\n" + f"100,{monitor}\n" * count


def enter(plant, kind, time_ms, passed=True, spec="ps2", text=None, stack=None, gases=(75, 165)):
    new = entry.NewAudit(plant.site, stack or plant.stack, time_ms)
    with plant.database.write() as connection:
        if kind == "cga":
            given = [
                AuditGas("CC7", date(2030, 1, 1), one, (one * (1 if passed else 0.8),) * 3) for one in gases
            ]
            judged = new.judge_gases(connection, given, "%" if new.stack.quantity == "o2" else "ppm")
        else:
            content = (text or runs(99 if passed else 70)).encode()
            judged = new.judge_runs(connection, kind, Path("runs"), ReadOptions(), Terms(spec=spec), content)
        return new.enter(connection, judged, "tom", "", plant.now_ms)


def withdraw(plant, audit):
    with plant.database.write() as connection:
        entry.withdraw(connection, plant.site, plant.stack, audit.id, "Wrong stack", "ann", plant.now_ms)


def form(plant, start_ms=T0, end_ms=None):
    period = Period(start_ms, end_ms or plant.at_ms, False)
    return excess.take_excess_report(plant.site, plant.database, period, plant.now_ms).forms[0]


def later(plant):
    plant.now_ms += MINUTE_MS
    plant.run()


def test_a_failed_rata_entered_late_is_downtime_until_a_rata_passes(tmp_path):
    plant = Plant(tmp_path, CHECKED)
    for hour in range(6):
        plant.hour(100, [0, 0, 240, 240] if hour == 2 else ())
    failed = enter(plant, "rata", T0 + HOUR_MS, passed=False)
    enter(plant, "cga", T0 + 3 * HOUR_MS)
    later(plant)
    assert (plant.values("h2s.hourly"), plant.faults()) == ([100e3] + [None] * 5, ["audit_failed"])
    assert "until a RATA passes" in plant.alarms("system")[0].detail
    with pytest.raises(InputError, match=f"already entered, as audit {failed.id}"):
        enter(plant, "rata", T0 + HOUR_MS + MINUTE_MS, passed=False)

    enter(plant, "rata", T0 + 4 * HOUR_MS)
    later(plant)
    assert (plant.values("h2s.hourly"), plant.faults()) == ([100e3, None, None, None, 100e3, 100e3], [])
    found = form(plant)
    assert [(*one[:2], one.reason.cause) for one in found.downtime] == [
        (T0 + HOUR_MS, T0 + 4 * HOUR_MS, "Out of control after a failed RATA")
    ]
    assert found.latest_audit == "2026-01-05, RATA, passed"
    assert form(plant, T0, T0 + 4 * HOUR_MS).latest_audit == (
        "2026-01-05, cylinder gas audit, passed; 2026-01-05, RATA, failed"
    )

    withdraw(plant, failed)
    assert form(plant).downtime_ms == 0  # before the server has caught up, too
    later(plant)
    assert plant.values("h2s.rolling_3h") == [None, None] + [100e3] * 4
    with plant.database.read() as connection:
        assert audits(connection, plant.stack)[0][-2:] == ("ann", "Wrong stack")
    assert enter(plant, "rata", T0 + HOUR_MS).result == "passed"


@pytest.mark.parametrize(
    ("minutes", "failed_at", "valid"), [(60, 30, False), (30, 45, False), (60, 60, True)]
)
def test_a_loggers_mean_that_runs_into_a_failed_audit_does_not_count(tmp_path, minutes, failed_at, valid):
    plant = Plant(tmp_path, tables("h2s", "", "").replace("5min", f"{minutes}min"))
    plant.now_ms = T0 + 2 * HOUR_MS
    plant.send([Reading("unit", "h2s", T0 + n * MINUTE_MS, 100e3) for n in range(0, 120, minutes)])
    enter(plant, "rata", T0 + (60 + failed_at) * MINUTE_MS, passed=False)
    later(plant)
    assert plant.values("h2s.hourly") == [100e3, 100e3 if valid else None]
    assert form(plant, T0, T0 + 2 * HOUR_MS).downtime_ms == (0 if valid else HOUR_MS)


def test_a_passed_audit_does_not_end_the_period_of_a_failed_check(tmp_path):
    plant = Plant(tmp_path, CHECKED)
    plant.hour(100, [1, 1, 301, 301])
    enter(plant, "rata", T0 + 30 * MINUTE_MS)
    plant.hour(100)
    assert (plant.values("h2s.hourly"), plant.faults()) == ([None, None], ["out_of_control"])


def test_high_readings_out_of_control_reach_staff_and_bar_a_nil_return(tmp_path):
    plant = Plant(tmp_path, SPANNED)
    for _ in range(3):
        plant.hour(100)
    enter(plant, "cga", plant.at_ms, passed=False)
    plant.hour(162)
    assert plant.events("suspect") == []
    plant.hour(170)
    plant.hour(None)  # no reading is no all-clear
    plant.hour(400)
    assert (plant.events("suspect"), plant.events()) == (["raised", "worsened"], [])
    assert (plant.alarms("suspect")[0].value, plant.alarms("suspect")[0].public) == (400e3, False)
    plant.hour(50)
    assert plant.events("suspect")[-1] == "cleared"
    found = form(plant)
    assert (found.nil, found.high_doubted_ms, found.downtime_ms) == (False, 2 * HOUR_MS, 5 * HOUR_MS)
    assert "undetermined" in excess_sheets.conclusion(found)[1]


def test_high_readings_that_come_late_while_out_of_control_are_told_once(tmp_path):
    plant = Plant(tmp_path, SPANNED)
    enter(plant, "rata", T0, passed=False)
    for ppm in (100, None, None, 100, 100):
        plant.hour(ppm)
    plant.send([Reading("unit", "h2s", T0 + HOUR_MS + n * 5 * MINUTE_MS, 250e3) for n in range(24)])
    later(plant)
    later(plant)
    assert plant.events("suspect") == ["found_late"]
    assert plant.alarms("suspect")[0].value == 250e3


def test_an_audit_of_the_pems_adjusts_and_then_stops_its_substitutes(tmp_path):
    plant = test_pems.Plant(tmp_path)
    plant.run(6, cems=None)
    before, start_ms = plant.values("nox.pems"), test_pems.T0
    audit = enter(plant, "rata", start_ms + 2 * HOUR_MS, spec="ps16", text=runs(95))
    enter(plant, "raa", start_ms + 4 * HOUR_MS, spec="ps16", text=runs(79, 3))  # PS-16 allows 20% here
    plant.engine.run_due(plant.now_ms)
    assert audit.monitor == "pems"
    assert plant.values("nox.pems") / before == pytest.approx([1, 1] + [1.053] * 4)
    assert [value is None for _, value, _ in plant.rows("nox.filled")] == [False] * 4 + [True] * 2
    with plant.database.read() as connection:
        assert drift.out_of_control(connection, plant.site, plant.stack) == []  # the CEMS is not at fault


def test_a_late_failure_does_not_silence_an_exceedance_that_goes_on(tmp_path):
    plant = Plant(tmp_path, SPANNED)
    for _ in range(4):
        plant.hour(200)
    enter(plant, "rata", T0, passed=False)
    later(plant)
    assert "cleared" not in plant.events()
    assert plant.events("suspect") == ["raised"]


def test_a_failed_audit_of_the_oxygen_analyser_voids_the_corrected_hours(tmp_path):
    more = 'oxygen = { channel = "unit/o2" }\nreference_oxygen_pct = 10\n'
    more += '[[stacks]]\nstation = "unit"\nquantity = "o2"'
    plant = Plant(tmp_path, tables("trs", "", more))
    for _ in range(2):
        plant.hour(4, o2=10)
    # 20% off, and no ppm allowance saves a diluent.
    audit = enter(
        plant, "cga", T0 + HOUR_MS, passed=False, stack=plant.site.settings.stacks[1], gases=(5, 10)
    )
    assert (audit.result, [hour.why for hour in plant.ask(hours)]) == ("failed", [None, "out_of_control"])
    later(plant)
    assert plant.values("trs.corrected") == [4e3, None]


def test_the_bias_factor_of_a_predictive_channel_multiplies_later_hours(tmp_path):
    plant = Plant(tmp_path, SPANNED)
    for _ in range(2):
        plant.hour(100)
    audit = enter(plant, "rata", T0 + HOUR_MS, spec="ps16", text=runs(95))  # 1 + 5 / 95
    later(plant)
    assert (audit.bias_factor, plant.values("h2s.hourly")) == (1.053, [100e3, pytest.approx(105.3e3)])
    assert set(plant.values("h2s")) == {100e3}
    withdraw(plant, audit)
    assert enter(plant, "rata", T0 + HOUR_MS, spec="part75", text=runs(95)).bias_factor is None
    later(plant)
    assert plant.values("h2s.hourly") == [100e3, 100e3]


def at(day):
    return parse_time(f"{day}T17:00:00Z")


def standing(plant, day):
    with plant.database.read() as connection:
        state, text, due = schedule.standing(connection, plant.site, plant.stack, "cems", at(day))
    return state, str(due), "A RATA" in text


def test_an_audit_is_due_each_quarter_and_a_rata_every_fourth(tmp_path):
    plant = Plant(tmp_path, SPANNED)
    assert standing(plant, "2026-03-30") == ("unknown", "None", False)
    enter(plant, "cga", at("2024-11-10"))
    assert standing(plant, "2024-12-30") == ("unknown", "2025-03-31", False)  # no RATA is on record
    enter(plant, "rata", at("2025-02-10"))
    assert standing(plant, "2025-05-31") == ("in_order", "2025-06-30", False)
    assert standing(plant, "2025-06-01") == ("due", "2025-06-30", False)
    assert standing(plant, "2025-07-01") == ("overdue", "2025-06-30", False)
    enter(plant, "cga", at("2025-08-10"))
    enter(plant, "cga", at("2025-11-10"))
    assert standing(plant, "2025-12-01") == ("in_order", "2026-03-31", True)
    enter(plant, "cga", at("2026-02-10"))  # a fourth running does not serve
    assert standing(plant, "2026-03-15") == ("due", "2026-03-31", True)
    assert standing(plant, "2026-04-01") == ("overdue", "2026-03-31", True)
    with plant.database.read() as connection:
        assert schedule.lapses(connection, plant.site, plant.stack, (at("2024-01-01"), at("2026-05-01"))) == [
            "2025 Q2 has no passed audit on record, and one was due.",
            "2026 Q1 has no passed RATA on record, and one was due.",
        ]


@pytest.mark.parametrize(("more", "faults"), [("", []), ("audits = { required = true }", ["audit_due"])])
def test_a_site_with_no_audit_hears_nothing_unless_it_asks(tmp_path, more, faults):
    plant = Plant(tmp_path, tables("h2s", "", more).replace('id = "unit"', 'id = "unit"\nstale_after = "0s"'))
    plant.hour(100)
    plant.chore(at("2026-03-20"))
    assert plant.faults() == faults
    plant.chore(at("2026-04-02"))
    assert plant.faults() == faults + ["audit_overdue"] * bool(faults)


def test_a_quarter_with_the_unit_off_needs_no_audit(tmp_path):
    plant = Plant(tmp_path, SPANNED)
    enter(plant, "rata", at("2025-08-10"))
    assert standing(plant, "2026-01-05")[0] == "overdue"
    october_ms = parse_time("2025-10-01T05:00:00Z")
    with plant.database.write() as connection:
        connection.executemany(
            "INSERT INTO estimate_records VALUES ('hours:unit/h2s', ?, 1, 0, 0, ?)",
            [(october_ms + n * HOUR_MS, b'{"operating":0.0}') for n in range(92 * 24)],
        )
    assert standing(plant, "2026-01-05")[:2] == ("in_order", "2026-03-31")


def test_a_closed_month_shows_what_a_late_audit_changed(tmp_path):
    plant = Plant(tmp_path, SPANNED.replace('id = "unit"', 'id = "unit"\nstale_after = "0s"'))
    for _ in range(4):
        plant.hour(100)
    plant.now_ms = T0 + 28 * DAY_MS
    plant.run()
    with plant.database.write() as connection:
        add_user(connection, "ann", Hashed("x"), "operator", 0)
    months = Months(plant.site, plant.database, SqliteHistory(plant.database), plant.now_ms)
    months.close("2026-01", "ann")
    audit = enter(plant, "cga", T0 + 2 * HOUR_MS, passed=False)
    later(plant)
    changed = {one.name: (one.before, one.after) for one in months.review("2026-01").differences}
    assert changed["H2S, downtime"] == ("740 h", "742 h")
    assert changed["H2S, latest audit"] == (None, "2026-01-05, cylinder gas audit, failed")
    withdraw(plant, audit)
    later(plant)
    assert [one for one in months.review("2026-01").differences if "audit" in one.name] == []


def test_audits_follow_a_renamed_station(tmp_path):
    plant = Plant(tmp_path, SPANNED)
    plant.hour(100)
    enter(plant, "rata", T0, passed=False)
    renamed = SPANNED.replace("unit", "drum").replace('id = "drum"', 'id = "drum"\nformerly = ["unit"]')
    plant.path.write_text(HEAD + renamed)
    site = load_site(plant.path)
    renames.carry_over(site, plant.database, plant.now_ms, "ann")
    with plant.database.read() as connection:
        assert drift.out_of_control(connection, site, site.settings.stacks[0]) == [
            (T0, None, "a failed RATA")
        ]


def test_the_commands(tmp_path):
    site, file = tmp_path / "site.toml", tmp_path / "runs.csv"
    site.write_text(HEAD + SPANNED)
    file.write_text(runs(79))
    failed = h2swatch_json("audit", "rata", site, file, "--time", "2025-03-05T14:30")
    assert (failed["time"], failed["passed"]) == ("2025-03-05T19:30:00Z", False)
    assert failed["test"]["relative_accuracy"] == 21
    gases = "--gas", "CC1,2026-01-01,75,74,75,79", "--gas", "CC2,2026-01-01,165,160,160,160"
    said = h2swatch("audit", "cga", site, "--time", "2025-03-06T09:00", *gases).stdout
    assert "76 against 75 ppm (+1.3%), cylinder CC1" in said
    assert "unconfirmed" in said
    assert "until a RATA passes" in said
    assert "time of day" in h2swatch("audit", "cga", site, "--time", "2025-03-07", *gases, status=2).stderr
    h2swatch("audit", "withdraw", site, failed["id"], "--reason", "Another stack's")
    (listed,) = h2swatch_json("audit", "list", site)["stacks"]
    assert [one["withdrawn"] and one["withdrawn"]["reason"] for one in listed["audits"]] == [
        "Another stack's",
        None,
    ]
    assert listed["monitors"][0]["out_of_control"] == []


def test_the_console(tmp_path, browser):
    path = "/api/v1/stacks/unit/h2s/audits"
    with (
        run_server(tmp_path, SITE + SPANNED) as server,
        visit(browser, server, "/console/stacks/audits", "technician", PHONE) as page,
    ):
        expect(page.locator("#standing-cems")).to_contain_text("No audit of H2S at unit is on record")
        gas_form, runs_form = page.locator("#new-cga"), page.locator("#new-runs")
        gas_form.get_by_label("Ended at").fill("2026-01-05T08:00")
        for group, values in zip(gas_form.locator(".gas").all(), ((75, 60), (165, 165)), strict=True):
            texts = HOSTILE, "2027-01-01", values[0], *[values[1]] * 3
            for field, text in zip(group.locator("input").all(), texts, strict=True):
                field.fill(str(text))
        gas_form.get_by_role("button").click()
        expect(page.locator("#standing-cems")).to_contain_text("out of control from 2026-01-05 08:00")
        expect(page.locator("#audit-1")).to_contain_text(HOSTILE)
        runs_form.get_by_label("Ended at").fill("2026-01-05T08:30")
        runs_form.locator("textarea").fill(runs(99, 8).replace(",", "\t"))
        runs_form.get_by_role("button").click()
        expect(runs_form.locator("[data-refusal]")).to_contain_text("too few runs")
        runs_form.locator("textarea").fill(runs(99).replace(",", "\t"))
        runs_form.get_by_role("button").click()
        expect(page.locator("#standing-cems")).to_contain_text("due by 2026-06-30")
        page.click("#withdraw-1")
        page.get_by_label("Reason").fill("Typed wrongly")
        page.locator("#withdraw").get_by_role("button", name="Withdraw").click()
        expect(page.locator("#audit-1")).to_contain_text("Withdrawn by technician")
        assert serious_violations(page) == []

        viewer, technician = server.token(), server.token("technician")
        assert [one["result"] for one in viewer.get(path).json()["audits"]] == ["failed", "passed"]
        assert viewer.post(f"{path}/2/withdraw", json={"reason": "No"}).status_code == 403
        assert "say why" in technician.post(f"{path}/2/withdraw", json={"reason": " "}).text
        body = {"time": "2026-01-06T00:00:00Z", "runs": runs(99)}
        assert "must have ended" in technician.post(f"{path}/runs", json=body).text
        body = {"time": "2026-01-04T00:00:00Z", "runs": runs(86, 3), "kind": "raa"}
        assert technician.post(f"{path}/runs", json=body).json()["passed"]

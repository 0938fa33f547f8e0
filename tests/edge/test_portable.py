import asyncio
import io
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from rich.console import Console

from h2swatch_core.errors import InputError
from h2swatch_core.limit_settings import LimitSettings
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.settings import Duration
from h2swatch_edge.agent import Agent
from h2swatch_edge.health import Snapshot, machine_battery_pct
from h2swatch_edge.intake import Intake
from h2swatch_edge.portable.guard import PersonalAlarms
from h2swatch_edge.portable.settings import PortableSettings
from h2swatch_edge.portable.view import render
from h2swatch_edge.settings import load_settings
from h2swatch_edge.simulators.hosts import serve_pty
from h2swatch_edge.simulators.t101 import T101, T101State
from h2swatch_edge.timekeeper import ClockState, Timekeeper

TRUE_MS, HOUR_MS = 1_780_000_000_000, 3_600_000
SETTINGS = """
[agent]
id = "pack"
site = "mill"
[[instruments]]
id = "gas"
station = "me"
profile = "teledyne-t101"
port = "./analyzer"
interval = "200ms"
[portable]
"""


def make_alarms(folder, boot="a"):
    return PersonalAlarms(
        PortableSettings().watched(), {("me", "h2s"): 1000}, folder / "exposure.db", boot, 0
    )


def breathe(guard, ppm, seconds, flags=0):
    for second in seconds:
        value = None if ppm is None else ppm * 1000.0
        guard.add(Reading("me", "h2s", 0, value, flags), second * 1000, second * 1000)
    return "; ".join(guard.alarms(second * 1000))


def screen(guard, now_ms):
    now = Snapshot(
        boot="a", elapsed_ms=now_ms, link="down", instruments=[], battery_pct=9, position=None,
        survey="[bold]x", alarms=guard.alarms(now_ms), problems=[], warnings=guard.range_warnings(),
    )  # fmt: skip
    console = Console(file=io.StringIO(), width=80)
    console.print(render(list(guard.watches.values()), now, None, width=80))
    return console.file.getvalue()


def test_the_ceiling_alarms_at_once_and_only_clean_air_clears_it(tmp_path):
    guard = make_alarms(tmp_path)
    assert breathe(guard, 20, [0]) == ""
    assert "No alarm" in screen(guard, 0)
    assert "[bold]x" in screen(guard, 0)
    assert "OSHA ceiling" in breathe(guard, 20.1, [1])
    assert len(guard.alarms(99_000)) == 2  # and silent
    assert "OSHA ceiling" in breathe(guard, 0, range(100, 130))
    assert breathe(guard, 0, [130]) == ""


def test_a_minimum_alarms_on_too_little_oxygen_and_not_on_time_that_was_not_measured(tmp_path):
    own = LimitSettings(id="air", quantity="o2", below="19.5 %", window="rolling", period=Duration(20_000))
    watched = PortableSettings(watch=(), limits=(own,)).watched()
    guard = PersonalAlarms(watched, {("me", "o2"): 1000}, tmp_path / "exposure.db", "a", 0)

    def breathe_oxygen(pct, seconds):
        for second in seconds:
            guard.add(Reading("me", "o2", 0, pct), second * 1000, second * 1000)
        return guard.alarms(second * 1000)

    assert breathe_oxygen(20.9, range(3)) == []
    assert "20.9 %" in screen(guard, 2000)
    assert breathe_oxygen(18.0, range(3, 20)) == ["Oxygen under air (19.5 %)"]
    assert "!! UNDER" in screen(guard, 19_000)
    assert breathe_oxygen(20.9, range(20, 80)) == []


def test_the_stel_alarms_when_the_dose_passes_75_ppm_minutes(tmp_path):
    guard = make_alarms(tmp_path)
    assert breathe(guard, 15, range(300)) == ""
    assert "short-term" in breathe(guard, 15, [300])


@pytest.mark.parametrize(
    ("ppm", "flags", "alarm"),
    [
        (0, Flag.FAULT, "fault"),
        (None, 0, "fault"),
        (2, Flag.OVER_RANGE, "over range"),
        (30, Flag.WARM_UP, "treat it as real"),
        (30, Flag.FAULT, "treat it as real"),
        (None, Flag.OVER_RANGE, "over range"),
        (None, Flag.OVER_RANGE | Flag.CALIBRATION_TAIL, "over range"),
        (-9, 0, "fault"),
        (2_000_000, 0, "treat it as real"),
        (0, Flag.WARM_UP, ""),
        (25, Flag.CALIBRATION, ""),
    ],
)
def test_a_doubtful_sensor_never_looks_safe(tmp_path, ppm, flags, alarm):
    guard = make_alarms(tmp_path)
    found = breathe(guard, ppm, [1], flags)
    assert alarm in found if alarm else not found
    assert ("A L A R M" if alarm else "NOT PROTECTING") in screen(guard, 1000)
    assert "under" not in screen(guard, 1000)


@pytest.mark.parametrize(
    ("boot", "offset_ms", "twa_ppb"),
    [("a", TRUE_MS, 250), ("b", TRUE_MS + HOUR_MS, 250), ("b", None, 250), ("b", TRUE_MS + 9 * HOUR_MS, 0)],
)
def test_exposure_outlasts_a_restart_but_not_the_night(tmp_path, boot, offset_ms, twa_ppb):
    """4 ppm for half an hour is 0.25 ppm over 8 hours."""
    before, after = make_alarms(tmp_path), make_alarms(tmp_path, boot)
    before.date(TRUE_MS, 0)
    breathe(before, 4, range(1800))
    with ThreadPoolExecutor(1) as disk:
        asyncio.run(before.save(disk, 1_800_000))
        asyncio.run(after.load(disk))
    after.date(offset_ms, 1_900_000)
    breathe(after, 0, [1900])
    assert after.watches["me", "h2s"].limits[3].exposure == pytest.approx(twa_ppb)


def reassures(guard, now_ms):
    return any(words in screen(guard, now_ms) for words in ("No alarm", "under"))


@pytest.mark.parametrize(
    ("ppm", "seconds", "alarm"),
    [
        (-0.5, range(300), "baseline far below zero"),
        (0.327, range(0, 13 * 3600, 60), "value frozen"),
        (0, range(0, 13 * 3600, 60), ""),
        (-0.02, range(300), ""),
    ],
)
def test_a_sunken_or_frozen_sensor_is_a_fault_but_one_at_rest_is_not(tmp_path, ppm, seconds, alarm):
    guard = make_alarms(tmp_path)
    found = breathe(guard, ppm, seconds)
    assert alarm in found if alarm else not found
    assert reassures(guard, 1000 * seconds[-1]) == (not alarm)
    assert breathe(guard, 0.01, range(seconds[-1] + 1, seconds[-1] + 300)) == ""


def test_an_impossible_value_neither_ends_an_alarm_nor_lowers_the_exposure(tmp_path):
    guard = make_alarms(tmp_path)
    breathe(guard, 25, [0])
    assert "OSHA ceiling" in breathe(guard, -9, range(1, 60))
    guard.date(TRUE_MS, 60_000)
    assert guard.watches["me", "h2s"].limits[2].exposure == pytest.approx(25_000 / 900)


def test_one_of_two_gases_dead_is_not_no_alarm(tmp_path):
    own = LimitSettings(id="co", quantity="co", above="35 ppm", window="instant")
    limits = PortableSettings(watch=("osha-ceiling",), limits=(own,)).watched()
    guard = PersonalAlarms(
        limits, {("me", "h2s"): 1000, ("me", "co"): 1000}, tmp_path / "exposure.db", "a", 0
    )
    assert breathe(guard, 0, [1]) == ""
    assert "NOT PROTECTING YOU (CO: no reading)" in screen(guard, 1000)
    assert guard.not_ready(1000) == ["CO: no reading"]
    assert "CO sensor silent" in breathe(guard, 0, [11])


@pytest.mark.parametrize(("ppm", "shown"), [(20.004, "20.004 ppm (100.02%)"), (19.98, "19.98 ppm (99.9%)")])
def test_a_value_is_never_rounded_onto_its_limit(tmp_path, ppm, shown):
    guard = make_alarms(tmp_path)
    breathe(guard, ppm, [1])
    assert shown in screen(guard, 1000)
    assert f"H2S {ppm} ppm at me" in screen(guard, 1000)


def test_a_number_beyond_full_scale_still_passes_a_limit(tmp_path):
    guard = make_alarms(tmp_path)
    guard.add(Reading("me", "h2s", 0, 10_000.0, Flag.OVER_RANGE, raw=150_000.0), 0, 0)
    assert "immediately dangerous" in "; ".join(guard.alarms(0))


def make_intake(guard):
    return Intake(Timekeeper(ClockState(), "a", TRUE_MS, 0), guard, None, lambda _: None, 0)


@pytest.mark.parametrize("step_ms", [-HOUR_MS, -480_000, 480_000, HOUR_MS])
@pytest.mark.parametrize("stepped", ["polling agent", "following agent", "logger"])
def test_gas_alarms_at_once_after_a_clock_steps(tmp_path, stepped, step_ms):
    guard = make_alarms(tmp_path)
    intake = make_intake(guard)
    for second in range(1, 21):
        now_ms, error_ms = 1000 * second, step_ms * (second == 20)
        assert guard.alarms(now_ms) == []
        intake.tick(TRUE_MS + now_ms + error_ms * (stepped != "logger"), now_ms)
        stamp_ms = TRUE_MS + now_ms + error_ms * (stepped != "following agent")
        reading = Reading("me", "h2s", stamp_ms, 50_000.0 * (second == 20))
        intake.take([reading], list, now_ms, own_stamps=stepped != "polling agent")
    assert guard.alarms(now_ms) == ["H2S over OSHA ceiling (20 ppm)"]


@pytest.mark.parametrize(("waited_ms", "live"), [(60_000, True), (200, False)])
def test_rows_with_a_wrong_clock_are_live_if_they_keep_pace_and_a_backlog_is_not(tmp_path, waited_ms, live):
    guard = make_alarms(tmp_path)
    intake = make_intake(guard)
    for minute in range(2):
        start_ms = TRUE_MS - 5 * HOUR_MS + 60_000 * minute
        rows = [Reading("me", "h2s", start_ms + 1000 * second, 50_000.0) for second in range(60)]
        intake.take(rows, list, minute * waited_ms, own_stamps=True)
    assert ("OSHA ceiling" in "; ".join(guard.alarms(waited_ms))) == live


@pytest.mark.parametrize(
    ("profile", "warning"),
    [
        ("spec-dgs", "cannot reach osha-ceiling (20 ppm): its full scale is 10 ppm"),
        ("dfrobot-sen0467", "cannot reach niosh-idlh (100 ppm): its full scale is 100 ppm"),
        ("scentroid-tr8-hc", "cannot reach acgih-twa (1 ppm): its detection limit is 15 ppm"),
        ("spec-dgs2", "has no full_scale"),
    ],
)
def test_a_limit_beyond_the_sensor_is_on_the_screen(tmp_path, profile, warning):
    (tmp_path / "edge.toml").write_text(SETTINGS.replace("teledyne-t101", profile))
    guard = Agent(load_settings(tmp_path / "edge.toml")).guard
    breathe(guard, 0, [1])
    assert warning in " ".join(screen(guard, 1000).split())
    assert ("beyond sensor" in screen(guard, 1000)) == ("cannot reach" in warning)


def run_agent(folder, extra, ppb, scenario):
    (folder / "edge.toml").write_text(SETTINGS + extra)
    agent = Agent(load_settings(folder / "edge.toml"), "Lagoon walk")

    async def main():
        async with serve_pty(T101(lambda _: T101State(ppb)), folder / "analyzer"), asyncio.timeout(60):
            task = asyncio.create_task(agent.run())
            try:
                while not await asyncio.to_thread(scenario):
                    assert not task.done(), task.exception()
                    await asyncio.sleep(0.1)
            finally:
                task.cancel()
                await asyncio.wait([task])

    asyncio.run(main())


def test_with_no_network_no_disk_and_a_hanging_buzzer_it_still_alarms(tmp_path):
    (tmp_path / "edge-data").write_text("not a directory")
    calls = tmp_path / "calls"
    calls.touch()
    command = ["sh", "-c", 'echo $1 >> "$0"; [ $1 = clear ] || sleep 600', str(calls)]
    run_agent(tmp_path, f"buzzer = {json.dumps(command)}", 25_000, calls.read_text)
    assert calls.read_text().split()[0] == "alarm"
    assert calls.read_text().split()[-1] == "clear"


def test_status_with_and_without_an_agent(tmp_path, caplog):
    def status():
        command = [sys.executable, "-m", "h2swatch_edge.cli.main", "status", tmp_path / "edge.toml", "--json"]
        return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=60).stdout)

    def reading():
        now = status()
        return now["running"] and now["instruments"][0]["connected"] and now["survey"] == "Lagoon walk"

    run_agent(tmp_path, "", 5, reading)
    after = status()
    assert (after["running"], after["instruments"][0]["connected"], after["alarms"]) == (False, False, None)
    assert after["spool"]["depth"] > 0
    warning = "H2S sensor cannot reach niosh-idlh (100 ppm): its full scale is 20 ppm"
    assert warning in after["warnings"]
    assert warning in caplog.messages


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('watch = ["osha"]', "no limit 'osha'"),
        ('survey = ""', "survey"),
        ('buzzer = "beep 1"', "buzzer"),
        (
            'limits = [{id = "c", quantity = "co", above = "9 ppm", window = "instant"}]',
            "no instrument reads co",
        ),
    ],
)
def test_mistakes_are_named(tmp_path, extra, message):
    (tmp_path / "edge.toml").write_text(SETTINGS + extra)
    with pytest.raises(InputError, match=message):
        Agent(load_settings(tmp_path / "edge.toml"))


def test_the_machines_battery_is_not_the_mouses(tmp_path):
    for name, files in {
        "AC": {"type": "Mains"},
        "BAT0": {"type": "Battery", "capacity": "64"},
        "mouse": {"type": "Battery", "capacity": "5", "scope": "Device"},
    }.items():
        (tmp_path / name).mkdir()
        for file, text in files.items():
            (tmp_path / name / file).write_text(text + "\n")
    assert machine_battery_pct(tmp_path) == 64
    assert machine_battery_pct(tmp_path / "absent") is None

import csv
import json

import pytest
from typer.testing import CliRunner

from h2swatch.main import app
from h2swatch_core.errors import InputError
from h2swatch_core.times import HOUR_MS, MINUTE_MS, iso, parse_zone, to_datetime
from tests.support.outlook import START_MS, YEAR_H, valley


def backtest(file, *options, above="10 ppb", start="2024-12-31"):
    words = ["forecast", "backtest", file, "--above", above, "--test-from", start, *options]
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def logger(tmp_path_factory):
    """Half-hourly ppm, on a clock five and a half hours ahead of UTC. Two test hours lack a reading."""
    path, zone = tmp_path_factory.mktemp("outlook") / "logger.csv", parse_zone("Asia/Kolkata")
    lines = ["time,H2S (ppm),wind speed (m/s),wind direction"]
    for hour, (time_ms, ppb, speed, from_deg) in enumerate(zip(*valley(YEAR_H + 48), strict=True)):
        for minute in (30,) if hour - YEAR_H in (3, 4) else (30, 60):
            stamp = to_datetime(int(time_ms) + minute * MINUTE_MS, zone)
            lines.append(f"{stamp:%Y-%m-%d %H:%M},{ppb / 1000:.5f},{speed},{from_deg}")
    path.write_text("\n".join(lines))
    return path


def test_the_csv_has_each_test_hour_and_leaves_the_unknown_empty(logger, tmp_path):
    out = tmp_path / "out.csv"
    said = backtest(logger, "--timezone", "Asia/Kolkata", "--out", out, start="2024-12-31T06:00")
    rows = rows_of(out)
    assert "with wind" in said and "Baseline: hour" in said
    assert list(rows[0]) == ["start", "value", "p_6h", "p_12h"] and len(rows) == 48
    assert (rows[0]["start"], float(rows[0]["value"])) == (
        "2024-12-31T00:30:00Z",
        valley(YEAR_H + 48)[1][YEAR_H],
    )
    assert [[*row.values()][1:] for row in rows[3:5]] == [["", "", ""]] * 2
    assert all(0 < float(row["p_6h"]) <= float(row["p_12h"]) < 1 for row in rows[5:])


def test_a_declined_backtest_says_why_and_gives_no_chances(logger, tmp_path):
    said = backtest(logger, "--timezone", "Asia/Kolkata", "--no-wind", "--out", tmp_path / "out.csv")
    assert "Declined to forecast, as it does not beat the baseline" in said
    first = rows_of(tmp_path / "out.csv")[0]
    assert first["value"] and not first["p_6h"] and not first["p_12h"]


@pytest.mark.parametrize("paces_min", [(60, 5), (5, 60)])
def test_a_logger_that_changes_its_pace_keeps_the_hours_of_both(tmp_path, paces_min):
    file, out, lines = tmp_path / "paces.csv", tmp_path / "out.csv", ["time,h2s_ppb"]
    for hour in range(6 * 24):
        minutes = range(0, 60, paces_min[hour >= 3 * 24])
        lines += [f"{iso(START_MS + hour * HOUR_MS + one * MINUTE_MS)},{hour}" for one in minutes]
    file.write_text("\n".join(lines))
    assert "The pace changes" in backtest(file, "--out", out, start="2024-01-01")
    values = [row["value"] for row in rows_of(out)]
    assert values[:72] + values[96:] == [*map(str, (*range(72), *range(96, 144)))]  # it adapts in a day


@pytest.mark.parametrize(("ppb", "noted"), [(3.27, True), (0, False)])
def test_a_frozen_sensor_is_noted(tmp_path, ppb, noted):
    file, values = tmp_path / "frozen.csv", [4, 5, *[ppb] * 30, 2]
    rows = (f"{iso(START_MS + hour * HOUR_MS)},{value}\n" for hour, value in enumerate(values))
    file.write_text("time,h2s_ppb\n" + "".join(rows))
    assert ("for 30 hours from 2024-01-01 02:00" in backtest(file, start="2024-01-01")) == noted


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"above": "10"}, "--above: '10' is not a number with a unit"),
        ({"above": "0 ppb"}, "--above: .* more than zero"),
        ({"start": "soon"}, "--test-from: 'soon' is not a time"),
        ({"start": "2030-01-01"}, "--test-from: .* no hour is left"),
    ],
)
def test_bad_options_are_named(tmp_path, keys, cause):
    file = tmp_path / "short.csv"
    file.write_text("time,h2s_ppb\n2025-01-01T00:00Z,1\n2025-01-01T01:00Z,2\n")
    with pytest.raises(InputError, match=cause):
        backtest(file, **keys)
    with pytest.raises(InputError, match="is not overwritten"):
        backtest(file, "--out", file)


def test_pittsburgh_is_warned_of_most_onsets(shared):
    file = shared / "data/pittsburgh/Feed_28_Liberty_ACHD.csv"
    scores = json.loads(backtest(file, "--json", start="2021-01-01"))["scores"]
    (own,) = (one for one in scores if (one["horizon_h"], one["method"]) == (12, "outlook"))
    assert own["onsets"] == 277
    assert own["onsets_in_notice"] >= 0.75 * 277 and own["onsets_warned_2h"] >= 0.5 * 277
    assert own["false_notices"] <= 0.5 * own["notices"]
    assert own["quiet_skill"] < 0.25  # more, without a weather forecast, would mean a leak


def test_carson_is_declined(shared):
    options = "--unit", "ppb", "--timezone", "America/Los_Angeles"
    said = backtest(shared / "data/carson/Chico_All.csv", *options, start="2021-12-15")
    assert "Declined to forecast, as there is not enough history" in said

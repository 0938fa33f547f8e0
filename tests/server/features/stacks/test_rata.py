import csv
import json
from datetime import UTC, datetime, timedelta

import pytest
import typer
from pytest import approx
from typer.testing import CliRunner

from h2swatch.features.stacks.cli.rata import rata as command
from h2swatch.models.rata.matching import run_average
from h2swatch.models.rata.statistics import correlation, critical_f, t_value
from h2swatch_core.errors import InputError
from h2swatch_core.readings import Flag, Reading
from tests.support.bench import HEAD
from tests.support.commands import h2swatch

app = typer.Typer()
app.command()(command)

# Its mean is 0 and its deviation 1, so that with nine runs the confidence coefficient is 2.306 / 3.
WOBBLE = (-1, 1, -1, 1, 0, -1, 1, -1, 1)
CC = 2.306 / 3


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def level(reference, difference, name="", wobble=1, count=9):
    return [f"{reference},{reference - difference + wobble * w:.6f},{name},yes" for w in WOBBLE[:count]]


def three(differences=(0, 0, 0), references=(50, 80, 150), **keywords):
    names = ("Low", "M", "HIGH")
    return [
        row for own in zip(references, differences, names, strict=True) for row in level(*own, **keywords)
    ]


def verdicts(found, name):
    return [criterion["verdict"] for criterion in found["criteria"] if criterion["name"] == name]


@pytest.fixture
def rata(tmp_path):
    def judge(rows, spec, *options, header="Reference,MONITOR,level,used"):
        (file := tmp_path / "runs.csv").write_text("\n".join([header, *rows]))
        return json.loads(run(file, "--spec", spec, "--json", *options))

    return judge


@pytest.mark.parametrize("number", range(1, 19))
def test_epa_reported_figures_are_reproduced(shared, number):
    with (shared / "data/rata/rata_results.csv").open() as file:
        epa = list(csv.DictReader(file))[number - 1]
    unit = {"30B": "ug/scm", "6C": "ppm", "7E,3A": "lb/MMBtu", "3A": "%"}.get(epa["REF_METHOD_CD"], "scfh")
    options = ("--where", f"SET={number}", "--spec", "part75", "--unit", unit, "--json")
    found = json.loads(run(shared / "data/rata/rata_runs.csv", *options))
    (own,) = found["levels"]
    assert own["rounded"]["relative_accuracy"] == float(epa["RELATIVE_ACCURACY"])
    assert found["mean_difference"] == approx(float(epa["MEAN_DIFF"]), abs=6e-6, rel=1e-8)
    assert found["confidence_coefficient"] == approx(float(epa["CONFIDENCE_COEF"]), abs=6e-6, rel=1e-8)
    assert (own["default_bias_factor"] or own["bias_factor"] or 1) == float(epa["BIAS_ADJ_FACTOR"])
    assert (found["passed"], own["alternative"]) == (True, epa["TEST_RESULT_CD"] == "PASSAPS")


def test_epa_set_with_eight_used_runs_is_refused(shared):
    file = shared / "data/rata/rata_runs.csv"
    done = h2swatch("rata", file, "--where", "SET=19", "--spec", "part75", "--json", status=2)
    assert "8 used, and part75 needs at least 9" in done.stderr and not done.stdout


def test_tabulated_statistics():
    assert [t_value(n) for n in (2, 9, 12, 27)] == [12.706, 2.306, 2.201, 2.056]
    assert [critical_f(n) for n in (9, 12)] == [3.438, 2.818]
    assert correlation([1, 2, 3], [1, 3, 2]) == approx(0.5)
    assert correlation([0.1] * 3, [1, 3, 2]) is None


@pytest.mark.parametrize(
    ("spec", "reference", "difference", "standard", "denominator", "passed"),
    [
        ("ps2", 100, 19, None, 100, True),
        ("ps2", 100, -20, None, 100, False),
        ("ps2", 40, 9, 100, 100, True),
        ("ps2", 50, 10, 100, 50, False),
        ("ps2", 20, 15, 100, 100, False),
        ("oaqps", 20, 15, 100, 100, True),
        ("oaqps", 25, 15, 100, 100, False),
        ("ps16", 101, 10, None, 101, False),
        ("ps16", 100, 19, None, 100, True),
        ("ps16", 10, 2, None, 10, False),
        ("ps16", 9, 2, None, 9, True),
        ("ps16", 9, -2.1, None, 9, False),
        ("ps16", 40, 15, 100, 100, True),
        ("part75", 300, 29, None, 300, True),
        ("part75", 300, 30, None, 300, False),
        ("part75", 50, 15, None, 50, True),
        ("part75", 50, 15.1, None, 50, False),
    ],
)
def test_limits_by_hand(rata, spec, reference, difference, standard, denominator, passed):
    found = rata(level(reference, difference), spec, *(("--standard", standard) if standard else ()))
    assert (found["mean_difference"], found["confidence_coefficient"]) == approx((difference, CC))
    assert found["relative_accuracy"] == approx(100 * (abs(difference) + CC) / denominator)
    assert found["passed"] is passed
    assert any("no full certification" in note for note in found["notes"]) == (spec in ("ps16", "oaqps"))


def test_part75_frequency_and_bias(rata):
    cases = [rata(level(*case), "part75") for case in ((300, 21), (300, 23), (50, 12), (50, -13))]
    assert [case["frequency"] for case in cases] == ["annual", "semiannual", "annual", "semiannual"]
    assert [case["bias_factor"] for case in cases] == [1.075, 1.083, 1.316, 1]
    assert [case["levels"][0]["default_bias_factor"] for case in cases] == [None, None, 1.111, None]
    rate = level(0.1, 0.03, wobble=0)
    assert not rata(rate, "part75", header="reference (lb/mmBtu),monitor,level,used")["passed"]


def test_zero_spread_at_the_limit_and_a_zero_reference(rata):
    found = rata(level(0.7, 0.14, wobble=0), "ps2")
    assert (found["confidence_coefficient"], found["passed"]) == (0, True)
    zero = level(0, -1)
    assert [rata(zero, spec)["relative_accuracy"] for spec in ("ps2", "ps16")] == [None, None]
    assert [rata(zero, spec)["passed"] for spec in ("ps2", "ps16", "part75")] == [False, True, True]


def test_ps16_judges_each_level_and_takes_bias_from_the_middle(rata):
    found = rata(three((3, 4, 0)), "ps16")
    assert (found["passed"], found["bias_factor"], found["figures_of"]) == (True, 1.053, "low")
    assert verdicts(found, "Correlation") == ["pass"]
    found = rata(three((8, 0, 16)), "ps16")
    assert (found["passed"], found["figures_of"], found["mean_difference"]) == (False, "high", 16)


def test_ps16_f_test_has_a_floor_and_a_waiver(rata):
    noisy = three(wobble=10, references=(5, 200, 300))
    assert verdicts(rata(noisy, "ps16"), "F-test") == ["waived", "fail", "fail"]  # 100 / 25
    assert verdicts(rata(noisy, "ps16", "--span", 200), "F-test") == ["waived", "pass", "pass"]  # 100 / 36


def test_ps16_correlation_can_fail_or_be_waived(rata):
    flat = three(references=(50, 50.5, 51))
    assert [rata(flat, "ps16", *options)["passed"] for options in ((), ("--waive-correlation",))] == [
        False,
        True,
    ]


def test_three_runs_a_level_serve_the_draft_and_excess_emissions(rata):
    rows = three((2, 2, 2), count=3, wobble=0)
    for arguments in (("oaqps",), ("ps16", "--purpose", "excess-emissions")):
        found = rata(rows, *arguments)
        assert (found["relative_accuracy"], len(found["criteria"])) == (approx(600 / 280), 1)
    with pytest.raises(InputError, match="level 'low': too few runs: 3 used"):
        rata(rows, "ps16")


@pytest.mark.parametrize(
    ("reference", "difference", "passed"), [(200, 20, True), (200, -21, False), (21, 4, True), (20, 3, False)]
)
def test_quarterly_audit(rata, reference, difference, passed):
    assert rata(level(reference, difference, wobble=0, count=3), "ps16", "--audit")["passed"] is passed


def test_discarded_runs_are_reported_and_not_counted(rata):
    found = rata([*level(100, 1), "100,5,,NOTUSED", "100,,,0", "100,5,,False"], "ps2")
    assert (found["mean_difference"], [own["monitor"] for own in found["discarded"]]) == (1, [5, None, 5])


def test_a_row_of_means_is_not_a_ninth_run(rata):
    with pytest.raises(InputError, match="8 used"):
        rata([*(f"{n};10,5;10,25" for n in range(8)), "Average;10,5;10,25"], "ps2", header="run;RM;CEMS")


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (level(9, 1) + ["9,1,,no"] * 4, ["ps2"], "discarded: 4"),
        ([*level(9, 1), "9,,,yes"], ["ps2"], "line 11: monitor"),
        ([*level(9, 1), "9,8,,maybe"], ["ps2"], "line 11: used"),
        ([*level(9, 1), "9,8,,yes,7"], ["ps2"], "line 11 has more cells"),
        (three()[:18], ["ps16"], "3 levels"),
        (three()[:20], ["oaqps"], "level 'high': 2 used"),
        (level(9, 1), ["ps2", "--standard", "nan"], "above zero"),
        (level(9, 1), ["ps2", "--audit"], "belong to --spec ps16"),
    ],
)
def test_bad_input_is_refused(rata, rows, arguments, message):
    with pytest.raises(InputError, match=message):
        rata(rows, *arguments)


def test_the_report_shows_every_run_and_keeps_text_as_text(rata, tmp_path):
    rows = [row.replace("Low", "[/x]<script>") for row in [*three(), "77.7,1,M,no"]]
    rata(rows, "ps16", "--html", page := tmp_path / "report.html")
    html = page.read_text()
    assert (html.count(">used<"), html.count(">discarded<"), html.count("<svg")) == (27, 1, 2)
    assert "<script>" not in html and "77.7" in html and "Unconfirmed" in html
    assert "[/x]<script>" in run(tmp_path / "runs.csv", "--spec", "ps16")


def test_the_report_can_be_dated_and_signed_with_or_without_a_site(rata, tmp_path):
    (site := tmp_path / "site.toml").write_text(HEAD + '[facility]\nname = "Mill 7"\npermit = "TV-42"\n')
    for options, facts in (((), ("Facility",)), (("--site", site), ("Mill 7", "TV-42"))):
        assert rata(level(50, 1), "ps2", "--html", tmp_path / "report.html", *options)["passed"]
        html = (tmp_path / "report.html").read_text()
        assert all(words in html for words in ("Test date", *facts))
        assert (html.count(">Signature<"), "1970" in html) == (1, False)


def test_a_run_average_weighs_part_slots_and_leaves_out_flagged_values():
    flags = (0, Flag.MODELLED, Flag.SUBSTITUTE, Flag.CALIBRATION, Flag.EXTRAPOLATED)
    readings = [Reading("s", "nox", 60_000 * n, 10.0 + 30 * n, own) for n, own in enumerate(flags)]
    assert run_average(readings, 30_000, 300_000, 60_000) == approx((30, 1 / 3))


def test_reference_runs_are_matched_to_stored_readings(rata, tmp_path):
    (site := tmp_path / "site.toml").write_text(HEAD + '[[stations]]\nid = "stack"\n')
    first = datetime(2025, 1, 6, 14, tzinfo=UTC)
    # The monitor shows each half-hour run two minutes late, and something else between runs.
    lines = [
        f"{first + timedelta(minutes=m)},{48 if 2 <= m % 60 < 32 else 500}" for m in range(540) if m != 9
    ]
    (log := tmp_path / "log.csv").write_text("time,nox_ppm\n" + "\n".join(lines))
    h2swatch("import", site, log, "--station", "stack", "--quantity", "nox")
    rows = [f"2025-01-06 {hour:02}:00,2025-01-06 {hour:02}:30,50" for hour in range(9, 19)]

    def judge(rows, quantity="nox"):
        options = ("--site", site, "--station", "stack", "--quantity", quantity, "--response-time", "2min")
        return rata(rows, "ps2", *options, "--html", tmp_path / "out.html", header="start,end,reference")

    found = judge(rows[:9])
    assert (found["relative_accuracy"], found["runs"][0]["coverage"]) == approx((4, 29 / 30))
    assert "<td>2025-01-06</td>" in (tmp_path / "out.html").read_text()  # the test date
    with pytest.raises(InputError, match=r"run '10'.* cover 0\.0%"):
        judge(rows)
    with pytest.raises(InputError, match="overlap"):
        judge([*rows[:8], rows[0]])
    for quantity in ("nox.tracked", "nox.filled"):
        with pytest.raises(InputError, match="never enters"):
            judge(rows[:9], quantity)


@pytest.mark.parametrize(
    ("reference", "difference", "options", "passed"),
    [
        (5, 2.5, "--spec j", True),  # 2.5 + 0.77 ppm
        (5, 2.5, "--spec Ja --quantity so2", True),
        (5, 3.3, "--spec j", False),  # 4.07 ppm
        (40, 7, "--spec j", True),  # 19.4%
        (40, 7.5, "--spec j", False),
        (5000, 2500, "--spec j --unit ppb", True),
        (5, 2.5, "--spec j --quantity h2s", False),  # PS-7 has no 4 ppm
        (50, 15, "--spec ja --quantity h2s --standard 162", True),  # 9.7% of the standard
        (5, 2.5, "--spec ps2", False),
    ],
)
def test_a_fuel_gas_so2_monitor_passes_within_20_percent_or_4_ppm(
    tmp_path, reference, difference, options, passed
):
    path = tmp_path / "runs.csv"
    path.write_text("\n".join(["reference,monitor,level,used", *level(reference, difference)]))
    found = json.loads(run(path, *options.split(), "--json"))
    assert found["passed"] is passed
    assert any("--spec j" in note for note in found["notes"]) == ("ps2" in options)

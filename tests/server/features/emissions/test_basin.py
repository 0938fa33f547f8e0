"""h2swatch basin, on the examples in its manual."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from h2swatch.features.emissions.site_factor import fit
from h2swatch.main import app
from h2swatch_core.errors import InputError
from tests.support.commands import h2swatch, h2swatch_json

MANUAL = (Path(__file__).parents[4] / "docs/reference/h2ssim.md").read_text(encoding="utf-8")
((BASIN, WHAT_IFS, UNCERTAINTY),) = re.findall(
    r"```toml\n(.*?)(\[\[what_if.*?)(\[uncertainty.*?)```", MANUAL, re.S
)
(MEASURED,) = re.findall(r"```csv\n(.*?)```", MANUAL, re.S)


@pytest.fixture
def basin(tmp_path):
    def run(*arguments, text=BASIN, measured=None, as_json=True):
        (tmp_path / "basin.toml").write_text(text)
        if measured is not None:
            (tmp_path / "measured.csv").write_text(measured)
            arguments += ("--fit", str(tmp_path / "measured.csv"))
        command = ["basin", str(tmp_path / "basin.toml"), *arguments, *["--json"] * as_json]
        done = CliRunner().invoke(app, command, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout) if as_json else done.stdout

    return run


def test_the_clarifier_example(shared):
    report = h2swatch_json("basin", shared / "examples" / "clarifier.toml")
    (zone,) = report["zones"]
    assert zone["sulfide_mg_l"] == pytest.approx(0.452, rel=0.005)
    assert report["emission_lb_yr"] == pytest.approx(11.1, rel=0.005)
    assert report["emission_g_s"] == zone["emission_g_s"] == pytest.approx(1.6e-4, rel=0.08)


def test_bad_input_exits_2_naming_file_and_key(tmp_path):
    (tmp_path / "bad.toml").write_text(BASIN.replace("ph = 7.0", "ph = 70"))
    done = h2swatch("basin", tmp_path / "bad.toml", "--json", status=2)
    assert "bad.toml: zones.2.ph: 70 is not possible" in done.stderr
    assert not done.stdout


def test_the_printed_report(basin):
    text = BASIN.replace("Aerated basin", r"[red]ASB\u001b[2J") + WHAT_IFS + UNCERTAINTY
    printed = basin("--sensitivity", text=text, measured=MEASURED, as_json=False)
    assert "[red]ASB" in printed and "\x1b" not in printed
    for part in (
        "lb/yr",
        "90% interval",
        "Sulfur balance",
        "outside the tested",
        "Hold the pH",
        "Site factor",
    ):
        assert part in printed


def test_a_what_if_equals_the_file_edited_by_hand(basin):
    report = basin("--set", "zones.*.ph=7.2", "--set", "influent.sulfide=x2", text=BASIN + WHAT_IFS)
    by_hand = basin(text=re.sub(r"ph = .*", "ph = 7.2", BASIN).replace("1.63 mg/L", "3.26 mg/L"))
    pretreated, _, typed = report["what_if"]
    assert typed["emission_g_s"] == pytest.approx(by_hand["emission_g_s"])
    assert report["emission_g_s"] == basin()["emission_g_s"]
    assert pretreated["name"] == "Pretreat half the sulfide"
    assert pretreated["change_percent"] == pytest.approx(-2 * 12.3, abs=1)  # Table 7.3, which is linear


def test_dotted_keys_need_no_quotes(basin):
    report = basin("--set", "zones.1.ph=6.9", text=BASIN + "[[what_if]]\nzones.1.ph = 6.9")
    assert report["what_if"][0]["emission_g_s"] == report["what_if"][1]["emission_g_s"]


def test_the_interval_repeats_with_its_seed(basin):
    first = basin("--seed", "7")
    assert first["interval"] == basin("--seed", "7")["interval"]
    assert first["interval"]["low_g_s"] != basin("--seed", "8")["interval"]["low_g_s"]
    assert first["interval"]["low_g_s"] < first["emission_g_s"] < first["interval"]["high_g_s"]
    assert "interval" not in basin("--draws", "0")


def test_the_uncertainty_table_replaces_the_usual_ones(basin):
    certain = "".join(f'"{path}" = 0\n' for path in basin()["inputs"] if path != "site_factor")
    report = basin("--draws", "20000", text=f'{BASIN}[uncertainty]\nsite_factor = "10%"\n{certain}')
    assert report["interval"]["high_g_s"] / report["emission_g_s"] == pytest.approx(1.1645, abs=0.005)


def test_an_uncertainty_in_fahrenheit_is_a_difference(basin):
    fahrenheit, celsius = (
        basin(text=f'{BASIN}[uncertainty]\n"zones.*.temperature" = "{sd}"') for sd in ("9 degF", "5 degC")
    )
    assert fahrenheit["interval"] == pytest.approx(celsius["interval"])


def test_ph_is_the_most_sensitive_measurement(basin):
    paths = [row["path"] for row in basin("--sensitivity")["sensitivity"]]
    assert next(path for path in paths if path.startswith(("zones", "influent"))) == "zones.1.ph"


def test_a_fit_recovers_a_known_factor(basin):
    changed = basin("--set", "zones.*.ph=6.8", "--set", "influent.flow=30 MGD")
    lb_h = [1.5 * case["emission_g_s"] * 3600 / 453.59237 for case in (changed, *changed["what_if"])]
    rows = (
        f"Emission (lb/hr);zones.*.ph;influent.flow (MGD)\n{lb_h[0]:.8f};;\n{lb_h[1]:.8f};6,8;30\nn/a;7;40\n"
    )
    fitted = basin(text="site_factor = 9\n" + BASIN, measured=rows)["fit"]
    assert fitted["site_factor"] == pytest.approx(1.5)
    assert fitted["rmse_g_s"] < 1e-6 < fitted["rmse_before_g_s"]
    assert [row["line"] for row in fitted["rows"]] == [2, 3]
    assert "(line 4)" in fitted["notes"][-1]


def test_fit_statistics_by_hand():
    fitted = fit(np.array([3.0, 3, 6]), np.array([1.0, 2, 3]))
    assert fitted.site_factor == 2
    assert fitted.rmse_g_s == pytest.approx((2 / 3) ** 0.5)
    assert fitted.standard_error == pytest.approx(1 / 3**0.5 / 2)
    assert fitted.left_out_rmse_g_s == pytest.approx(((1.2**2 + 1.5**2) / 3) ** 0.5)
    assert fitted.r == pytest.approx(3**0.5 / 2)
    assert fit(np.array([3.0]), np.array([1.0])).standard_error is None


@pytest.mark.parametrize(
    ("arguments", "more", "measured", "message"),
    [
        (["--set", "zones.4.ph=7"], "", None, "--set: zones.4.ph: use a number from 1 to 3"),
        (["--set", "zones.1.pH=7"], "", None, "--set: zones.1.pH: unknown key"),
        (["--set", "zones.1.ph=x3"], "", None, "--set: zones.1.ph: 19.5 is not possible"),
        (["--set", "wind_speed.x=3"], "", None, "no such input"),
        (["--set", "ph"], "", None, "is not PATH=VALUE"),
        ([], '[[what_if]]\nname = "A"', None, "what_if.1: changes nothing"),
        ([], '[[what_if]]\n"influent.flow" = 3', None, "basin.toml: what_if.1: influent.flow: 3 is not"),
        ([], "[uncertainty]\nph = 1", None, "uncertainty: 'ph' is not a number that this source takes"),
        ([], '[uncertainty]\n"zones.1.ph" = -1', None, "uncertainty: zones.1.ph: -1 is not possible"),
        ([], "[[", None, "basin.toml: "),
        ([], "", "rate\n1\n2\n", "measured.csv: needs one column such as"),
        ([], "", "emission\n1\n2\n", "line 2: emission: '1.0' is not a number with a unit"),
        ([], "", "emission_g_s\n1\n-2\n", "line 3: emission: -2.0 g/s is not possible"),
        ([], "", "emission_g_s,zones.1.ph\n1,7\n2,70\n", "line 3: zones.1.ph: 70.0 is not possible"),
        ([], "", "emission_g_s,zones.9.ph\n1,7\n", "'zones.9.ph' is not a number that this source takes"),
    ],
)
def test_mistakes_are_named(basin, arguments, more, measured, message):
    with pytest.raises(InputError, match=re.escape(message)):
        basin(*arguments, text=BASIN + more, measured=measured)


def test_other_kinds_of_source(basin):
    vent = 'kind = "vent"\nflow = "2 m3/s"\nconcentration = "100 ppm"\nflow_temperature = "25 degC"\n'
    report = basin("--set", "flow=x2", text=vent)
    assert report["emission_g_s"] == pytest.approx(2 * 100e-6 * 34.08 / 0.02447, rel=0.001)
    assert report["zones"] == []
    assert report["what_if"][0]["change_percent"] == pytest.approx(100)
    assert "By stack" in basin("--sensitivity", text=vent, measured="emission_g_s\n0.3\n", as_json=False)

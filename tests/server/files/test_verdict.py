"""No clean verdict on part of the evidence."""

import json
import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

from h2swatch.files.columns import read_columns
from h2swatch.files.options import ReadOptions
from h2swatch.files.reader import parse_readings
from h2swatch.files.verdict import judge, lowest_limits
from h2swatch.main import app
from h2swatch_core.errors import InputError
from h2swatch_core.limit_settings import find_limit
from h2swatch_core.readings import Flag
from tests.support.bench import HEAD
from tests.support.workbooks import rows_xml, text, workbook


def verdict(content, limit_id="ca-1h", **options):
    limit = find_limit(limit_id)
    options = ReadOptions(timezone=UTC, lowest_limits=lowest_limits([limit]), **options)
    content = content.encode() if isinstance(content, str) else content
    return judge(limit, parse_readings(content, "file", options))


def hours(*cells, header="h2s_ppb"):
    return f"time,{header}\n" + "".join(f"2024-01-25 {n:02}:00,{cell}\n" for n, cell in enumerate(cells))


def days(header, *cells):
    return f"Date,{header}\n" + "".join(f"2024-01-{n + 13},{cell}\n" for n, cell in enumerate(cells))


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.parametrize(
    "content, cause",
    [
        (hours(1, "OVER", 2), "'OVER' on line 3"),
        (hours(1, "####", 2), "'####' on line 3"),
        (hours(1, "45 J", 2), "'45 J' on line 3"),
        (hours(1, ">20", 2), "over range"),
        (hours(1, "<50", 2), "below detection"),
        (hours(1, 9999, 2), "--missing 9999"),
        (hours(1, "3e12", 2), "more than pure gas"),
        (hours(1, 2, "1,020", 3), "does not fit the header"),
        (hours(1, 2) + "25th at dusk,45\n2024-01-25 05:00,1\n", "its time cannot be used"),
        (hours(1, 2) + "2024-31-31,OVER\n", "its time cannot be used"),
        (hours(1, 2) + ",45\n", "its time cannot be used"),
        (hours(1, 45, 2) + "2024-01-25 01:00,3\n", "disagree"),
        (hours("1,ppb", "4,pphm", "2,ppb", header="h2s,unit"), "unit is not known"),
        (hours("1,A", "45,K", "2,A", header="h2s_ppb,Flag"), "'Flag' is 'K'"),
        (hours("1,1", "45,0", "2,1", header="h2s_ppb,Quality"), "'Quality' is '0'"),
        (hours("1,air", "45,span", "2,air", header="h2s_ppb,Port"), "'Port' is 'span'"),
        (hours("1,", ",over range", "2,", header="h2s_ppb,status"), "over range"),
        (hours("H2S,1", ",45", "H2S,2", header="gas,value (ppb)"), "no 'gas'"),
        (days("H2S (ppb)", 1, 2, 1), "covers 1 d"),
        (days("H2S max (ppb)", 1, 45), "holds maxima"),
        (hours(1, 2, 3, 4, 5) + "2024-01-25 05:00,6\n", None),
        (hours(1, "4 J", "NA", "Calib", "<Samp", "ND", -999, ""), None),
        (hours(1, 2) + "Count,744\nData[%],100\n", None),
        (hours("1,A", "4,K", "2,A", header="h2s_ppb,Flag"), None),
        (hours("1,1", "45,0", "2,1", header="h2s_ppb,Valid"), None),
        (hours("1,1", "45,\u22121", "2,1", header="h2s_ppb,Validity"), None),
        (hours("H2S,20", "H2S,25", header="gas,value (ppb)") + "Total,,45\n", None),
        (hours("1,ok,ok", "45,bad,ok", "2,ok,bad", header="h2s_ppb,H2SFlag,SO2Flag"), None),
        (days("H2S (ppb)", 1, 1.2), None),  # even all in one hour, 28.8 ppb
        (days("H2S 1-hr max (ppb)", 1, 29), None),
    ],
)
def test_what_could_change_the_verdict_leaves_it_undetermined(content, cause):
    found = verdict(content)
    assert found.outcome == ("undetermined" if cause else "not exceeded")
    assert (cause or "") in " ".join(found.causes)


def test_doubt_never_hides_an_exceedance_that_stands_without_it():
    assert verdict(hours(1, "OVER", 9999, "<50", "50+")).outcome == "exceeded"
    assert verdict(hours("45,A", "45,K", "2,A", header="h2s_ppb,Flag")).outcome == "exceeded"
    assert verdict(hours("1,ok", "45,bad", header="h2s_ppb,Battery status")).outcome == "exceeded"


def test_a_scrubbers_inlet_is_a_measurement_and_no_status():
    content = hours("45,1", "50,2", "55,3", header="H2S inlet (ppb),H2S outlet (ppb)")
    with pytest.raises(InputError, match="several columns hold H2S"):
        verdict(content)
    assert verdict(content, column="3").outcome == "not exceeded"


def test_options_settle_a_doubt():
    assert verdict(hours(1, 9999, "XX", 2), missing=("9999", "XX")).outcome == "not exceeded"
    assert verdict(hours(1, 9999, 2), missing=("none",)).outcome == "exceeded"
    coded = hours("1,A", "45,K", "2,A", header="h2s_ppb,Flag")
    assert verdict(coded, where=(("Flag", "A"), ("Flag", "K"))).outcome == "exceeded"


def test_a_high_hour_with_too_few_readings_is_no_pass():
    rows = [f"2024-01-25 {n // 12:02}:{n % 12 * 5:02},{2 if n < 12 else 50}\n" for n in range(18)]
    assert "6 of 12 readings" in verdict("time,h2s_ppb\n" + "".join(rows)).causes[0]


def test_a_second_sheet_of_the_same_table_is_no_pass():
    def sheet(*values):
        rows = [text(f"2024-01-25 0{n}:00") + f"<c><v>{value}</v></c>" for n, value in enumerate(values)]
        return rows_xml([text("Time") + text("H2S (ppb)"), *rows])

    assert "'Feb'" in verdict(workbook(Jan=sheet(1, 2, 3), Feb=sheet(45))).causes[0]


def test_a_second_table_in_another_unit_is_refused():
    with pytest.raises(InputError, match="line 4 starts another table"):
        verdict(hours(1, 2) + "time,h2s_ppm\n2024-01-25 05:00,0.5\n")


def test_an_impossible_value_is_flagged_and_dilutes_no_mean():
    content = hours(*[8] * 23, -200)
    assert verdict(content, "pa-24h").assessment.max.value == 8
    last = parse_readings(content.encode(), "file", ReadOptions(timezone=UTC)).readings[-1]
    assert (last.value, last.flags) == (-200, Flag.IMPLAUSIBLE)


def test_a_model_is_not_trained_on_codes_or_flagged_rows(tmp_path):
    rows = ("5,60,0", "6,-200,0", "-200,-200,0", "7,400,9", "8,63,0")
    (path := tmp_path / "plant.csv").write_text(hours(*rows, header="Load,NOx (ppm),QC Code"))
    data = read_columns([path], ReadOptions(), ["NOx"], others=True)
    assert data.names == ["NOx (ppm)", "Load"]
    assert data.values[~np.isnan(data.values).any(axis=1)].tolist() == [[60, 5], [63, 8]]
    assert not (data.values == -200).any()


def test_check_and_import_give_the_cause(tmp_path):
    (path := tmp_path / "log.csv").write_text(hours("1,7", "OVER,7", "2,7", header="h2s_ppb,Volts"))
    arguments = ("check", path, "--limit", "ca-1h", "--timezone", "UTC")
    assert "UNDETERMINED\n  A value that may be high was left out" in run(*arguments)
    report = json.loads(run(*arguments, "--json"))
    assert (report["limits"][0]["outcome"], report["unread_columns"]) == ("undetermined", ["Volts"])
    (site := tmp_path / "site.toml").write_text(
        HEAD + '[[stations]]\nid = "north"\ninterval = "1h"\nlimits = ["ca-1h"]\n'
    )
    assert "ca-1h is undetermined for this file" in run("import", site, path, "--station", "north")


def test_a_value_is_not_printed_rounded_onto_its_limit(tmp_path):
    (path := tmp_path / "log.csv").write_text(hours(1, 30.00004))
    assert run("check", path, "--limit", "ca-1h", "--timezone", "UTC").count("30.00004") == 2


def generated(dice, planted):
    """Three days of quiet hours in a random layout; if `planted`, one hour is over 30 ppb."""
    unit, per_ppb = dice.choice((("ppb", 1), ("ppm", 0.001), ("ug/m3", 1.393)))
    ppb = [round(dice.uniform(0, 1.2), 1) for _ in range(72)]
    cells = [f"{value * per_ppb:.6g}" for value in ppb]
    high = dice.randrange(72)
    if planted:
        ppb[high] = dice.choice((31, 45.5, 400, 7999, 9999))
        forms = ("{}",) * 6 + (">{}", "{}+", "{}*", "{} E", "OVER", "HIGH", "INF", "{},5")
        cells[high] = dice.choice(forms).format(f"{ppb[high] * per_ppb:.6g}")
    for row in {dice.randrange(72) for _ in range(3)} - {high}:
        cells[row] = dice.choice(("", "NA", "-999", "Calib", "-200"))
    moments = [datetime(2024, 3, 13, tzinfo=UTC) + timedelta(hours=n) for n in range(72)]
    date = dice.choice(("%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%Y", "%Y%m%d"))
    title = dice.choice(([], [["North fence"]], [["Times are GMT"], ["Serial", "123"]]))

    shape = dice.choice(("wide", "wide", "long", "hours", "hours", "daily"))
    if shape == "hours":
        form, first = dice.choice((("H{:02}", 1), ("{}:00", 0), ("{}", 0), ("Hr {}", 1), ("V{}", 1)))
        header = ["Date", *(form.format(n + first) for n in range(24))]
        rows = [[f"{moments[n]:{date}}", *cells[n : n + 24]] for n in (0, 24, 48)]
        title = [*title, [f"H2S ({unit})"]]
    elif shape == "daily":
        name, of = dice.choice(
            (("1-hour max", max), ("24-hr avg", np.mean), ("daily", np.mean), ("min", min))
        )
        header = ["Date", f"H2S {name} ({unit})"]
        rows = [[f"{moments[n]:{date}}", f"{of(ppb[n : n + 24]) * per_ppb:.6g}"] for n in (0, 24, 48)]
    else:
        clock = dice.choice(("%H:%M", "%H.%M.%S", "%H", "%H%M", "%I:%M %p", "%Hh%M"))
        header = ["Date", dice.choice(("Time", "Hour", "Uur"))]
        rows = [[f"{moment:{date}}", f"{moment:{clock}}"] for moment in moments]
        if dice.random() < 0.3:
            header, rows = ["Timestamp"], [[f"{moment:{date} %H:%M}"] for moment in moments]
        if planted and dice.random() < 0.15:
            rows[high][dice.randrange(len(header))] = dice.choice(("", "?", "31/31/2024"))
        if shape == "long":
            header += [dice.choice(("Parameter", "AirPollutant", "Stof")), "Value", "Unit"]
            gas, other = dice.choice((("H2S", "SO2"), ("Hydrogen sulfide", "Ozone"), ("42402", "42401")))
            others = [[*row, other, "0.001", unit] for row in rows]
            rows = [[*row, gas, cell, unit] for row, cell in zip(rows, cells, strict=True)] + others
        else:
            header += [f"H2S ({unit})", "Temp (C)"]
            rows = [[*row, cell, "12"] for row, cell in zip(rows, cells, strict=True)]
        if dice.random() < 0.5:
            name, good = dice.choice((("Status", "ok"), ("QC Code", "0"), ("Validity", "1"), ("Flag", "A")))
            header.append(name)
            rows = [[*row, dice.choice((good, "Q7")) if n == high else good] for n, row in enumerate(rows)]
    rows = rows[:: dice.choice((1, 1, -1))]
    separator = dice.choice(",;\t")
    return "".join(separator.join(row) + "\n" for row in [*title, header, *rows]), header


def outcomes(content, header, dice):
    """With no options, with a unit, and with any one column of values."""
    tries = [{}, {"unit": "ppb"} if "ppb" in content else {}]
    values = [name for name in header if name[-1].isdigit() or name == "Value" or "H2S" in name]
    tries.append({"column": dice.choice(values)})
    for options in tries:
        try:
            yield verdict(content, **options).outcome
        except InputError as error:
            assert not any(f"--where '{name}=" in str(error) for name in header[:2]), content
            yield "refused"


def test_a_planted_exceedance_is_never_passed_in_any_generated_layout():
    dice, seen = random.Random(14), Counter()
    for number in range(200):
        planted = number % 4 > 0
        content, header = generated(dice, planted)
        for outcome in outcomes(content, header, dice):
            allowed = (
                ("exceeded", "undetermined", "refused")
                if planted
                else ("not exceeded", "undetermined", "refused")
            )
            assert outcome in allowed, content
            seen[planted, outcome] += 1
    # Refusing everything would pass too.
    assert seen[True, "exceeded"] > 450 / 5 and seen[False, "not exceeded"] > 150 * 2 / 3, seen


FAULTS = {
    "01a": ("ca-1h", 14, 2, 88),
    "01b --quantity so2": ("so2-1h", 14, 2, 102.3),
    "01c": ("pa-24h", 12, 2, 11),
    "02a": ("ca-1h", 239, 3, 61.5),
    "02b --timezone UTC-06:00 --column 00:00 --unit ppb": ("ca-1h", 239, 3, 61.5),
    "03a": ("ca-1h", 10, 0, 5),
    "03b": ("ca-1h", 10, 0, 3.59),
    "03c": ("ca-1h", 10, 0, 5),
    "03d --timezone UTC": ("ca-1h", 10, 0, 5),
    "04b --timezone UTC-06:00 --unit ppb": ("ca-1h", 12, 0, 4),
    "05a": ("ca-1h", 24, 1, 48),
    "05b --timezone UTC": ("ca-1h", 16, 1, 36),
    "06a": ("pa-24h", 23, 1, 8),
    "07a --timezone UTC+01:00": ("ca-1h", 48, 2, 45.5),
    "07b --timezone UTC+01:00": ("pa-24h", 30, 1, 5.78),
    "08 --timezone UTC --stamps end": ("ca-1h", 10, 0, 13),
    "10": ("ca-1h", 11, 2, 50),
}


@pytest.mark.parametrize("case", FAULTS)
def test_files_with_known_results(case, shared):
    (name, *options), (limit, readings, exceeding, highest) = case.split(), FAULTS[case]
    (path,) = (shared / "faults/files").glob(f"{name}_*")
    report = json.loads(run("check", path, *options, "--limit", limit, "--json"))
    (found,) = report["limits"]
    assert (report["readings"], found["exceeding_windows"]) == (readings, exceeding)
    assert found["max"]["value"] == pytest.approx(highest, abs=0.005)
    assert found["outcome"] == ("exceeded" if exceeding else "not exceeded")

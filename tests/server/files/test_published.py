"""Quirks of files as agencies and loggers write them. Values are invented, and worked by hand."""

import json
from datetime import UTC

import pytest
from typer.testing import CliRunner

from h2swatch.files.verdict import judge
from h2swatch.main import app
from h2swatch_core.errors import InputError
from h2swatch_core.limit_settings import builtin_limits
from tests.server.files.test_agencies import AIRDATA, SITE, read, usable

UK_AIR = "Data supplied by UK-AIR on 1/11/2024\nAll Data GMT hour ending\n"
TOA5 = '"TOA5","S","CR1000"\nTIMESTAMP,{}\nTS,{}\n,{}\n2024-07-13 01:00:00,{}\n2024-07-13 02:00:00,{}\n'


def outcome(text, limit="ca-1h", **options):
    return judge(builtin_limits()[limit], read(text, **options)).outcome


def uk_air_by_hour(series, marks=("", "")):
    rows = [f"{mark}{13 + day}-07-2024" + ",1.0" * 23 + f",{1 + 99 * day}" for day, mark in enumerate(marks)]
    heads = "   Date   " + "".join(f", {hour:02}:00" for hour in range(1, 25))
    return UK_AIR + "\n".join(["Rows begining ## are Provisional", f"Town {series} ug/m-3", heads, *rows])


def raw_data(*rows, duration="1"):
    """Each row is an action, a stamp, a value and a qualifier."""
    return "".join(
        f"RD|{action}|48|135|0003|42402|1|{duration}|008|020|202407{stamp}|{value}||||{note}{'|' * 11}\n"
        for action, stamp, value, note in rows
    )


def hourly(heads, *rows):
    return f"Time,{heads}\n" + "".join(f"2024-07-13T{hour:02}:00Z,{row}\n" for hour, row in enumerate(rows))


@pytest.mark.parametrize("marks", [("", "##"), ("##", "##")])
def test_uk_airs_provisional_days_are_read(marks):
    found = usable(read(uk_air_by_hour("Hydrogen sulphide", marks)))
    assert (len(found), found[-1]) == (48, ("07-14T23:00", 71.79))  # 100 / 1.393


@pytest.mark.parametrize("series", ["PM<sub>2.5</sub> particulate matter", "Black Carbon (880nm)", "Ozone"])
def test_uk_airs_title_names_the_only_pollutant(series):
    with pytest.raises(InputError, match="H2S"):
        read(uk_air_by_hour(series), unit="ug/m3")


@pytest.mark.parametrize(("status", "wanted"), [("P*", "exceeded"), ("S", "undetermined")])
def test_a_layouts_own_codes_come_before_the_commonest(status, wanted):
    rows = "".join(f"13-07-2024,0{hour}:00,90,{status},ugm-3\n" for hour in (1, 2, 3))
    text = f"{UK_AIR}Date,time,Hydrogen sulphide,status,unit\n{rows}"
    assert outcome(text) == wanted
    assert outcome(text + "13-07-2024,04:00,1,R,ugm-3\n") == wanted


def test_airnow_hours_that_all_have_a_doubtful_code_are_no_all_clear():
    rows = "".join(f"Town,H2S,07/13/24 0{hour}:00,2,PPB,7\n" for hour in range(3))
    assert outcome("Site,Param,Date (UTC),Value,Unit,QC Code\n" + rows) == "undetermined"


def test_british_columbias_stamps_end_their_hours():
    rows = "".join(f"2024-07-13 0{hour}:00,Town,{hour},ppb,H2S\n" for hour in (2, 1))
    found = usable(read("DATE_PST,STATION_NAME,RAW_VALUE,UNITS,PARAMETER\n" + rows))
    assert found == [("07-13T08:00", 1), ("07-13T09:00", 2)]


def test_an_aqs_deletion_is_no_reading():
    text = raw_data(("I", "13|00:00", 1, ""), ("I", "13|01:00", 2, ""), ("D", "13|02:00", 90, ""))
    assert [value for _, value in usable(read(text, timezone=UTC))] == [1, 2]


def test_a_days_sample_every_sixth_day_covers_one_day():
    text = raw_data(*(("I", f"{day}|00:00", 2, "") for day in (13, 19, 25)), duration="7")
    assert read(text, timezone=UTC).intervals_ms == {"h2s": 86_400_000}
    assert outcome(text, "pa-24h", timezone=UTC) == "not exceeded"


def test_a_qualifier_for_over_range_is_no_all_clear():
    text = raw_data(("I", "13|00:00", 1, "IT"), ("I", "13|01:00", 25, "EH"))
    assert outcome(text, timezone=UTC) == "undetermined"
    assert outcome(text.replace("EH", "V"), timezone=UTC) == "not exceeded"
    assert outcome(hourly("H2S (ppb),Qualifier", "1,", "1,", "25,>")) == "undetermined"


def test_a_day_with_an_exceptional_event_is_read_with_it_for_each_limit(tmp_path):
    heads = "Sample Duration,Date Local,Units of Measure,Event Type,Arithmetic Mean,1st Max Value\n"
    days = ((13, "None", 1, 2), (14, "Included", 6, 85), (14, "Excluded", 1, 2), (15, "None", 1, 2))
    rows = (f"{SITE}1 HOUR,2024-07-{day},Parts per billion,{e},{mean},{top}\n" for day, e, mean, top in days)
    (tmp_path / "daily.csv").write_text(AIRDATA + heads + "".join(rows))
    result = CliRunner().invoke(
        app, ["check", str(tmp_path / "daily.csv"), "--json", "--limit", "ca-1h", "pa-24h"]
    )
    found = [(own["outcome"], own["max"]["value"]) for own in json.loads(result.stdout)["limits"]]
    assert found == [("exceeded", 85), ("exceeded", 6)]


def test_another_measurement_is_never_offered_as_a_series():
    rows = "".join(f"2024-07-13T0{hour}:00Z,{1 + own},{20 + own}\n" for hour in range(4) for own in (0, 1))
    assert len(read("Time,H2S (ppb),Temperature\n" + rows).readings) == 4


@pytest.mark.parametrize("status", ["High Alarm", "STEL alarm", "Not validated", "Unverified"])
def test_a_gas_alarm_or_a_pending_review_does_not_put_a_value_in_doubt(status):
    assert outcome(hourly("H2S (ppb),Status", "1,OK", "1,OK", f"85,{status}")) == "exceeded"


@pytest.mark.parametrize("state", ["Out Cal", "Stand By", "Precision"])
def test_envistas_states_hide_no_value(state):
    assert outcome(hourly("H2S (ppb)", 1, state, 2, 1)) == "not exceeded"


def test_a_report_of_several_stations_names_its_gases_in_a_second_row():
    text = hourly("East,,West\n,SO2,H2S,SO2\n,ppb,ppb,ppb", "90,1,80", "90,2,80")
    result = read(text)
    assert (result.columns[0].column, [r.value for r in result.readings]) == ("East H2S", [1, 2])
    with pytest.raises(InputError, match="names SO2"):
        read(text, column="4")


@pytest.mark.parametrize("name", ["H2SNorth_Avg", "NorthH2S_Avg", "H2S2_Avg"])
def test_a_second_analyser_is_seen_in_a_name_with_no_spaces(name):
    with pytest.raises(InputError, match="several columns hold H2S"):
        read(TOA5.format(f"H2S_Avg,{name}", "ppb,ppb", "Avg,Avg", "1,85", "1,1"), timezone=UTC)


@pytest.mark.parametrize(("peak_ppm", "wanted"), [(85, "undetermined"), (15, "not exceeded")])
def test_means_do_not_clear_a_ceiling_that_the_maxima_pass(peak_ppm, wanted):
    text = TOA5.format("H2S_Avg,H2S_Max", "ppm,ppm", "Avg,Max", f"0.01,{peak_ppm}", "0.01,1")
    assert outcome(text, "osha-ceiling", timezone=UTC) == wanted  # 20 ppm
    assert outcome(text, "ca-1h", timezone=UTC) == "not exceeded"


@pytest.mark.parametrize("name", ["Sensor", "Location", "Monitor Name"])
@pytest.mark.parametrize(("ppb", "wanted"), [(45, "undetermined"), (20, "not exceeded")])
def test_monitors_that_take_turns_do_not_dilute_each_other(name, ppb, wanted):
    rows = (f"2024-07-13T00:{5 * n:02}Z,{'AB'[n % 2]},{(1, ppb)[n % 2]}\n" for n in range(12))
    assert outcome(f"Time,{name},H2S (ppb)\n" + "".join(rows)) == wanted


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (hourly("H2SAvg (ppm),H2SMax (ppm)", "1,85", "1,2"), "undetermined"),
        (hourly("H2S (ppm),Max,SO2 (ppm),Max", "1,85,1,2", "1,2,1,2"), "undetermined"),
        (hourly("H2S (ppm),Max,SO2 (ppm),Max", "1,2,1,85", "1,2,1,2"), "not exceeded"),
        (hourly("H2S (ppm),H2S Max Time", "1,1530", "1,1630"), "not exceeded"),
        (hourly("Parameter,Value,Unit", "H2S Avg,1,ppm", "H2S Avg,1,ppm", "H2S Max,85,ppm"), "undetermined"),
        (hourly("Parameter,Value,Unit", "H2S Avg,1,ppm", "H2S Avg,1,ppm", "H2S Max,85,ppb"), "not exceeded"),
    ],
)
def test_only_the_gass_own_maxima_count(text, wanted):
    assert outcome(text, "osha-ceiling") == wanted


def test_rows_of_five_minute_maxima_are_no_hourly_means():
    text = hourly("Parameter,Value,Unit", *["SO2 max 5-min avg,200,ppb"] * 2)
    assert outcome(text, "so2-1h", quantity="so2") == "undetermined"


def test_a_title_that_names_an_unknown_pollutant_is_not_h2s():
    text = "Pollutant: Benzene\n" + hourly("Value (ppb)", 1, 85)
    with pytest.raises(InputError, match="Benzene"):
        read(text)
    assert outcome(text, column="2") == "exceeded"


@pytest.mark.parametrize("second", ["SO2 (ppb)", "H2S (ppm)"])
def test_a_second_table_under_the_same_header_keeps_its_own_title(second):
    def joined(title):
        first = hourly("Value", 1, 1, 1)
        return f"Parameter: H2S (ppb)\n{first}\nParameter: {title}\n{first.replace('-13T', '-14T')}"

    with pytest.raises(InputError, match="line 7 starts another table"):
        read(joined(second))
    assert len(read(joined("H2S (ppb)")).readings) == 6


def test_a_loggers_downloads_can_be_joined():
    first = TOA5.format("H2S_Avg", "ppb", "Avg", 1, 2)
    assert outcome(first + first.replace("-13 ", "-14 "), timezone=UTC) == "not exceeded"


def test_am_and_pm_may_have_a_column_of_their_own():
    text = "Date,Time,AM/PM,H2S (ppb)\n07/13/2024,01:00,AM,1\n07/13/2024,01:00,PM,85\n"
    assert usable(read(text, timezone=UTC)) == [("07-13T01:00", 1), ("07-13T13:00", 85)]


@pytest.mark.parametrize(("heading", "hours"), [("Time", ("05", "06")), ("Time (UTC)", ("01", "01"))])
def test_a_column_of_zones_is_honoured_unless_the_header_has_one(heading, hours):
    text = f"{heading},Time Zone,H2S (ppb)\n2024-11-03 01:00,EDT,1\n2024-11-03 01:30,EST,2\n"
    found = usable(read(text, timezone=UTC))
    assert found == [(f"11-03T{hours[0]}:00", 1), (f"11-03T{hours[1]}:30", 2)]


def test_canadas_wind_directions_are_in_tens_of_degrees():
    heads = "Climate ID,Date/Time (LST),Year,Wind Dir (10s deg),Wind Dir Flag,Wind Spd (km/h)\n"
    rows = "".join(f"6127510,2024-07-13 0{hour}:00,2024,27,,18\n" for hour in (0, 1))
    readings = read(heads + rows, timezone=UTC, all_quantities=True).readings
    assert {r.quantity: r.value for r in readings} == pytest.approx({"wind_speed": 5, "wind_direction": 270})

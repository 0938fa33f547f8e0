import re
import tomllib
from contextlib import chdir
from pathlib import Path

import pytest

from h2swatch import api
from tests.support.commands import h2swatch_json

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "api.md"
ZONE = {"timezone": "America/Chicago"}
FILES = {
    "logger.csv": """time,H2S (ppm),wind direction,wind speed (m/s)
2024-01-25 08:00,0.010,90,3
2024-01-25 09:00,0.045,180,2
2024-01-25 10:00,0.020,90,4
""",
    "basin.toml": """
kind = "settling"
wind_speed = "3 m/s"
air_temperature = "24 degC"
influent = { flow = "20 MGD", sulfide = "2 mg/L", sulfate = "400 mg/L" }

[[zones]]
length = "100 m"
width = "50 m"
depth = "3 m"
temperature = "35 degC"
ph = 7.0
dissolved_oxygen = "0.4 mg/L"
""",
    "runs.csv": "reference,monitor\n" + "100,98\n" * 9,
}


@pytest.fixture(scope="module", autouse=True)
def among_the_files(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("examples")):
        for name, text in FILES.items():
            Path(name).write_text(text)
        yield


def test_the_manuals_example_runs_every_function():
    example, made = "\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S)), {}
    assert set(re.findall(r"api\.(\w+)\(", example)) == set(api.__all__) - {"InputError"}
    exec(example, made)
    data, (limit,), basin = made["data"], made["checked"]["limits"], made["basin"]
    assert (data["unit"], [row["value"] for row in data["readings"]]) == ("ppb", [10, 45, 20])
    assert data["readings"][0]["time"].isoformat() == "2024-01-25T14:00:00+00:00"
    assert limit["outcome"] == "exceeded"
    assert limit["max"] == {"value": 45, "unit": "ppb", "start": "2024-01-25T15:00:00Z"}
    assert basin["interval"]["low_g_s"] < basin["emission_g_s"] < basin["interval"]["high_g_s"]
    assert basin["what_if"][0]["emission_g_s"] < basin["emission_g_s"]
    assert made["rata"]["passed"] and made["rata"]["relative_accuracy"] == 2
    assert {one["point"]: one["mean"] for one in made["rose"]["sectors"] if one["count"]} == {
        "E": 15,
        "S": 45,
    }


@pytest.mark.parametrize(
    ("call", "command"),
    [
        (
            lambda: api.check("logger.csv", ["ca-1h", "pa-24h"], **ZONE),
            "check logger.csv --limit ca-1h pa-24h --timezone America/Chicago",
        ),
        (
            lambda: api.basin("basin.toml", changes={"zones.1.ph": "8"}, draws=50, seed=3, sensitivity=True),
            "basin basin.toml --set zones.1.ph=8 --draws 50 --seed 3 --sensitivity",
        ),
        (
            lambda: api.rata("runs.csv", "part75", quantity="so2"),
            "rata runs.csv --spec part75 --quantity so2",
        ),
        (
            lambda: api.rose("logger.csv", calm="2.5 m/s", exclude_calms=True, **ZONE),
            "rose logger.csv --calm 2.5m/s --exclude-calms --timezone America/Chicago",
        ),
    ],
    ids=["check", "basin", "rata", "rose"],
)
def test_it_gives_what_the_command_prints(call, command):
    assert call() == h2swatch_json(*command.split())


def test_a_basin_may_be_a_dictionary():
    table = tomllib.loads(Path("basin.toml").read_text())
    assert api.basin(table, draws=0) == api.basin(Path("basin.toml"), draws=0)


def test_one_text_stands_for_a_list_of_one():
    data = api.read("logger.csv", where="wind direction=180", interval="1h", **ZONE)
    assert [row["value"] for row in data["readings"]] == [45]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: api.read("absent.csv"), "absent.csv: No such file"),
        (lambda: api.read(None), "file must be a path"),
        (lambda: api.read("logger.csv", zone="UTC"), "'zone' is not an option"),
        (lambda: api.read("logger.csv", timezone=5.5), "timezone must be text"),
        (lambda: api.check("logger.csv", []), "at least one limit"),
        (lambda: api.check("logger.csv", "ca-2h"), "ca-2h"),
        (lambda: api.check("logger.csv", "ca-1h", site="absent.toml"), "absent.toml"),
        (lambda: api.basin("absent.toml"), "absent.toml: No such file"),
        (lambda: api.basin("basin.toml", draws=-1), "draws"),
        (lambda: api.basin("basin.toml", changes={"zones.1.ph": 20}), "--set: zones.1.ph"),
        (lambda: api.rata("runs.csv", "ps2", column="monitor"), "does not apply"),
        (lambda: api.rata("runs.csv", "ps3"), "spec"),
        (lambda: api.rata("runs.csv", "ps2", standard=float("nan")), "standard"),
        (lambda: api.rata("runs.csv", "ps2", audit=True), "ps16"),
        (lambda: api.rose("logger.csv", above=30, **ZONE), "above"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(api.InputError, match=message):
        call()

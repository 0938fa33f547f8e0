"""The mistakes of a site's first months, made with the commands and no server."""

import json

import pytest
from typer.testing import CliRunner

from h2swatch.main import app
from h2swatch_core.errors import InputError
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, iso, parse_time
from tests.support.bench import HEAD
from tests.support.plant import BASIN, at_ph, source

START = parse_time("2025-11-10T05:00:00Z")
LIMIT = '[[limits]]\nid = "permit"\nabove = "100 ppb"\nwindow = "block"\nperiod = "1h"\n'
PROBES = '[[stations]]\nid = "probes"\ninterval = "1d"\n'


def station(*limits, id_="north", more=""):
    return f'{LIMIT}[[stations]]\nid = "{id_}"\ninterval = "1min"\nlimits = {list(limits)}\n{more}\n'


def basin(id_="asb"):
    return PROBES + source(id_=id_, more='name = "Basin"\nevery = "1d"')


class Folder:
    def __init__(self, path):
        self.path = path
        (path / "basin.toml").write_text(BASIN)

    def edit(self, tables):
        (self.path / "site.toml").write_text(HEAD + tables)

    def run(self, command, *options):
        arguments = [*command.split(), self.path / "site.toml", *options]
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in options else " ".join(result.stdout.split())

    def store(self, values, step_ms, *options, column="h2s_ppb", at="north"):
        rows = (f"{iso(START + n * step_ms)},{value}\n" for n, value in enumerate(values))
        (self.path / "log.csv").write_text(f"time,{column}\n" + "".join(rows))
        return self.run("import", self.path / "log.csv", "--station", at, *options)

    def store_ph(self, ph, *options):
        self.store([ph] * 6, DAY_MS, "--quantity", "ph", *options, column="pH", at="probes")

    def november(self):
        return self.run("report fence", "--month", "2025-11", "--json")["stations"]

    def pounds(self):
        return self.run("inventory", "--year", "2025", "--json")["plant"]["recorded_lb"]


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


def six_days_lb(ph):
    return pytest.approx(at_ph(ph).expected * 6 * 86_400 / 453.59237, rel=1e-4)


def test_a_finer_file_that_fills_in_a_coarser_one_gives_the_period_its_interval(folder):
    folder.edit(station("permit"))
    folder.store([5] * 96, 15 * MINUTE_MS)
    assert "which they keep" not in folder.store([5] * 288, 5 * MINUTE_MS)
    (north,) = folder.november()
    assert north["channels"][0]["days"][9]["completeness"] == 1
    assert len(north["changes"]) == 2  # to 5 min, and back
    folder.run("imports", "--undo", 2, "--reason", "Another logger's")
    assert folder.november()[0]["channels"][0]["days"][9]["completeness"] == 1


def test_with_no_server_the_inventory_follows_an_import_its_replacement_and_an_undo(folder):
    folder.edit(basin())
    folder.store_ph(6.1)
    assert folder.pounds() == six_days_lb(6.1)
    folder.store_ph(7.1, "--replace")
    assert folder.pounds() == six_days_lb(7.1)
    folder.run("imports", "--undo", 2, "--reason", "The first was right")
    assert folder.pounds() == six_days_lb(6.1)


def test_a_source_under_a_new_id_is_counted_once(folder):
    folder.edit(basin())
    folder.store_ph(7.1)
    for id_ in ("pond", "lagoon"):
        folder.edit(basin(id_))
        folder.run("recalculate", "--from", "2025-11-01", "--source", id_)
        assert folder.pounds() == six_days_lb(7.1)


def test_an_id_that_a_command_changed_does_not_come_back_when_formerly_is_dropped(folder):
    folder.edit(station("permit"))
    folder.store([5] * 24, HOUR_MS)
    folder.edit(station("permit", id_="gate", more='formerly = ["north"]'))
    assert [one["id"] for one in folder.november()] == ["gate"]
    folder.edit(station("permit", id_="gate"))
    assert [one["id"] for one in folder.november()] == ["gate"]


def test_an_edit_that_is_not_yet_in_force_is_named(folder):
    folder.edit(station("permit"))
    folder.store([5] * 24, HOUR_MS)
    assert folder.run("changes", "--json")["in_force"]
    folder.edit(station("permit").replace("100 ppb", "50 ppb"))
    assert not folder.run("changes", "--json")["in_force"]
    assert "not yet in force" in folder.run("changes")


def test_a_report_names_a_limit_that_came_after_its_readings(folder):
    report = "report fence", "--month", "2025-11"
    folder.edit(station())
    folder.store([85] * 24, HOUR_MS)
    folder.edit(station("permit"))
    with pytest.raises(InputError, match=r"permit at north.*recalculate"):
        folder.run(*report)
    folder.run("recalculate", "--from", "2025-11-01")
    assert "not judged by" not in folder.run(*report)

    folder.edit(station("permit", "ca-1h"))
    for _ in ("in the file", "in force"):
        assert "not judged by ca-1h at north" in (text := folder.run(*report)) and "recalculate" in text
        assert folder.run(*report, "--json")["later_limits"] == [{"station": "north", "limit": "ca-1h"}]
        folder.store([85] * 24, HOUR_MS)
    folder.run("recalculate", "--from", "2025-11-01")
    assert folder.run(*report, "--json")["later_limits"] == []
    assert [one["verdict"] for one in folder.november()[0]["channels"][0]["limits"]][1] == "exceeded"


@pytest.mark.parametrize("key", ["legal = false", "legal = true", "reference_oxygen_pct = 3"])
def test_a_key_that_changes_only_how_a_limit_is_reported_can_be_recalculated(folder, key):
    folder.edit(station("permit"))
    folder.store([150] * 8, 15 * MINUTE_MS)
    folder.edit(station("permit").replace("window =", f"{key}\nwindow ="))
    done = folder.run("recalculate", "--from", "2025-11-01", "--json")
    assert [one["key"] for one in done["settings"]] == ["limits.permit"]
    (limit,) = folder.november()[0]["channels"][0]["limits"]
    assert limit["legal"] is {"legal = false": False, "legal = true": True}.get(key)
    assert folder.run("recalculate", "--from", "2025-11-01", "--json")["stations"] == []

"""A peak at a fence whose vane stops one minute into a five-minute row of the wind table."""

from contextlib import closing

import pytest

from h2swatch.features.reports.report import incident_sheets
from h2swatch.features.reports.report.incident import take_incident
from h2swatch.reporting import alarm_text
from h2swatch.store.history import SqliteHistory
from h2swatch_core.readings import Reading
from h2swatch_core.times import MINUTE_MS
from tests.support.bench import T0, Bench

SITE = """
[[limits]]
id = "peak"
name = "Short peak"
above = "50 ppb"
window = "instant"
{}

[[stations]]
id = "north"
interval = "1min"
limits = ["peak"]
latitude = 35.0
longitude = -81.0
"""


def incident_of(folder, more=""):
    bench = Bench(folder, SITE.format(more), T0 + MINUTE_MS)
    with closing(bench.database):
        winds = (("wind_speed", 3.0), ("wind_direction", 180.0))
        bench.send([Reading("north", name, bench.now_ms, value) for name, value in winds])
        bench.live([80] * 9, MINUTE_MS // 2)
        history, (alarm,) = SqliteHistory(bench.database), bench.alarms()
        found = take_incident(bench.site, bench.database, history, alarm.id, bench.now_ms, sees_people=True)
    return found, incident_sheets.as_html(bench.site, found, bench.now_ms, alarm_text)


def test_the_last_row_of_wind_does_not_repeat_readings_from_before_its_start(tmp_path):
    rows = incident_of(tmp_path)[0].wind[-2:]
    assert [(row.start_ms, row.speed_m_s) for row in rows] == [(T0, 3.0), (T0 + 5 * MINUTE_MS, None)]


@pytest.mark.parametrize(("more", "kind"), [("", "limit"), ("legal = false", "internal level")])
def test_the_subtitle_says_what_the_name_is_of(tmp_path, more, kind):
    assert f"Over the {kind} “Short peak”" in incident_of(tmp_path, more)[1]

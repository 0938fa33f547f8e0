import re
from datetime import UTC
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import pytest

from h2swatch.format import percent, tabulated
from h2swatch.reporting import plots
from h2swatch.reporting.frame import document
from h2swatch.site import load_site
from h2swatch_core.times import DAY_MS, parse_time
from tests.support.pages import HOSTILE


def test_numbers_do_not_round_to_nothing_or_everything():
    values = (None, 0, 0.01164, 11.1, 99.96, 205_445.2)
    assert list(map(tabulated, values)) == ["no data", "0", "0.0116", "11.1", "100", "205,445"]
    assert list(map(percent, (0, 1e-5, 0.5, 0.99999, 1))) == ["0%", "<0.1%", "50%", ">99.9%", "100%"]


def test_a_report_needs_no_site():
    assert "not a certification" in document("report.html", None, 0)


@pytest.mark.parametrize("values", [[], [0.0], [5.0, 5.0], [-2e-7, 3e-7], [1.0, 4e9]])
def test_any_values_make_a_chart_and_text_stays_text(values):
    for svg in (
        plots.time_series(HOSTILE, list(enumerate(values)), unit=HOSTILE, zone=UTC, limit=1),
        plots.scatter(HOSTILE, [(v, v) for v in values], x_title=HOSTILE, y_title=HOSTILE, one_to_one=True),
        plots.bars(HOSTILE, [(HOSTILE, v, None) for v in values], unit=HOSTILE),
    ):
        root = ElementTree.fromstring(svg)
        assert root.get("aria-label") == root.find("text").text == HOSTILE


def test_a_gap_breaks_the_line_and_a_value_at_the_limit_meets_it():
    svg = plots.time_series("H2S", [(0, 1), (1000, None), (2000, 30)], unit="ppb", zone=UTC, limit=30)
    _, height = re.findall(r'([\d.]+)h0"', svg)
    assert f' {height}" stroke="#b3261e"' in svg


def test_a_month_is_marked_in_whole_weeks_though_the_clocks_change():
    start_ms = parse_time("2025-11-01T04:00:00Z")
    points = [(start_ms, 1), (start_ms + 30 * DAY_MS, 1)]
    svg = plots.time_series("H2S", points, unit="ppb", zone=ZoneInfo("America/New_York"))
    assert re.findall(r">2025-11-(\d\d)<", svg) == ["06", "13", "20", "27"]


def test_the_foot_of_each_page_names_the_site_as_text(tmp_path, browser):
    name = 'Rivière "A" </style> \\ & B'
    (path := tmp_path / "site.toml").write_text(
        f"[site]\nid = 'a'\nname = '{name}'\ntimezone = 'UTC'\n", "utf-8"
    )
    with browser.new_page() as page:
        page.set_content(document("report.html", load_site(path), 0))
        rules = page.evaluate("[...document.styleSheets[0].cssRules].map(rule => rule.cssText).join()")
    assert r'content: "Rivière \"A\" </style> \\ & B' in rules

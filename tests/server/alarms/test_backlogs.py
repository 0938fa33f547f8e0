"""Exceedances that arrive behind newer readings: each is told once, and only a second device is in doubt."""

import pytest

from h2swatch_core.times import MINUTE_MS
from tests.support.town import Town, site

STEP_MS = 10_000


def outage(town, values):
    """The rows that waited, once the link is back and clean live readings have overtaken them."""
    rows = [["north", "h2s", town.now_ms + STEP_MS * n, ppb, 0] for n, ppb in enumerate(values, 1)]
    town.now_ms += STEP_MS * len(rows)
    town.air([2, 3] * 4, STEP_MS)
    return rows


def deliver(town, rows, **fields):
    town.receive("_agent/edge/batch", {"v": 1, "id": "a", "readings": rows, **fields})
    town.air([2, 3] * 4, STEP_MS)


def spans(town):
    return [(alarm.from_ms, alarm.to_ms) for alarm in town.alarms()]


@pytest.fixture
def town(tmp_path):
    town = Town(tmp_path, site("peak", interval="10s", contacts=["first"]))
    town.air([2, 3], STEP_MS)
    return town


@pytest.mark.parametrize("size", [1, 20])
def test_the_exceedances_of_a_long_backlog_are_late_and_not_in_doubt(town, size):
    rows = outage(town, ([2] * 9 + [900] + [3] * 10) * 3)
    for first in range(0, len(rows), 20):
        for start in range(first, first + 20, size):
            batch = {"v": 1, "id": "a", "readings": rows[start : start + size], "backlog": True}
            town.receive("_agent/edge/batch", batch)
        town.air([2, 3] * 4, STEP_MS)
    assert town.events() == ["found_late"] * 3
    assert (town.events("suspect"), town.state()) == ([], "ok")


def test_nor_are_those_of_short_outages_whose_batches_do_not_say_that_they_waited(town):
    for _ in range(3):
        deliver(town, outage(town, [2, 900, 800, 3]))
    assert [(one.alarm.kind, one.event) for one in town.changes if one.alarm.kind != "stale"] == [
        ("limit", "found_late")
    ] * 3


@pytest.mark.parametrize("backlog", [False, True])
def test_a_second_device_is_in_doubt_however_slow_the_first_and_whatever_its_batches_say(town, backlog):
    for _ in range(3):
        town.air([2, 3] * 4, 2 * STEP_MS)
        rows = [["north", "h2s", town.now_ms - STEP_MS * n, 900, 0] for n in (5, 3, 1)]
        deliver(town, rows, backlog=backlog)
    assert town.events("suspect") == ["raised"]


def test_single_late_readings_of_a_second_device_are_in_doubt(town):
    for late_ms in (74_000, 124_000, 94_000):
        town.air([2, 3] * 7, STEP_MS)
        deliver(town, [["north", "h2s", town.now_ms - late_ms, 900, 0]])
    assert town.events("suspect") == ["raised"]


def hover(town, ppb=600):
    town.air([ppb] + [2, 3] * 5, STEP_MS)


def test_a_late_gust_of_an_episode_that_people_know_of_joins_its_alarm(town):
    hover(town)
    hover(town)
    rows = outage(town, [2, 700, 3])
    deliver(town, rows)
    hover(town)
    _, again = town.alarms()
    assert again.from_ms < rows[1][2] < again.to_ms and again.peak == 700
    town.air([2, 3] * 16, MINUTE_MS)
    assert town.told() == ["ALARM", "CLEARED", "ALARM", "CLEARED"]


@pytest.mark.parametrize(("returns", "late_ppb", "wait_minutes"), [(1, 700, 0), (2, 1500, 0), (2, 700, 30)])
def test_a_late_gust_that_is_news_has_an_alarm_that_no_other_overlaps(town, returns, late_ppb, wait_minutes):
    """It follows an all-clear, or it is much worse."""
    for _ in range(returns):
        hover(town)
    rows = outage(town, [2, late_ppb, 3])
    town.air([2] * wait_minutes, MINUTE_MS)
    deliver(town, rows)
    hover(town)
    assert town.events().count("found_late") == 1
    assert [span for span in spans(town) if span[0] <= rows[1][2] <= span[1]] == [(rows[1][2],) * 2]


def test_closing_a_late_alarm_does_not_make_the_next_return_a_new_episode(town):
    hover(town)
    deliver(town, outage(town, [2, 700, 3]))
    late = town.alarms()[-1]
    assert late.late
    town.alarm_manager.close(late.id, town.now_ms, "operator", "a vent", "")
    hover(town)
    hover(town)
    town.air([2, 3] * 16, MINUTE_MS)
    assert [word for word in town.told() if "LATE" not in word] == ["ALARM", "CLEARED", "ALARM", "CLEARED"]

import tracemalloc

import pytest

from h2swatch_core.assess import assess
from h2swatch_core.grids import plan
from h2swatch_core.limit_settings import LimitSettings, find_limit, resolve_limits
from h2swatch_core.quantities import QUANTITIES
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.settings import Duration, Id
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, iso, parse_time, parse_zone, standard_offset_ms
from h2swatch_core.tracker import Tracker

T0 = parse_time("2026-01-05T14:00:00Z")
CA = find_limit("ca-1h")


def minutes(values, start_ms=T0, flags=0):
    return [
        Reading("s", "h2s", start_ms + i * MINUTE_MS, v, flags) for i, v in enumerate(values) if v is not None
    ]


def own(**keys):
    return resolve_limits([LimitSettings(id=Id("own"), **keys)])["own"]


@pytest.mark.parametrize(("filled", "valid"), [(1, 0), (44, 0), (45, 1), (60, 1)])
def test_completeness_counts_expected_slots_not_readings(filled, valid):
    burst = [Reading("s", "h2s", r.time_ms + ms, 1.0) for r in minutes([1.0] * filled) for ms in (0, 1, 2)]
    assert assess(CA, burst, MINUTE_MS, 0).valid_windows == valid


def test_a_burst_weighs_no_more_than_one_reading():
    burst = [Reading("s", "h2s", T0 + ms, 60.0) for ms in range(500)]
    assert assess(CA, burst + minutes([None] + [0.0] * 59), MINUTE_MS, 0).max.value == 1


def test_a_steady_zero_is_a_complete_mean_of_zero():
    result = assess(CA, minutes([0.0] * 120), MINUTE_MS, 0)
    assert (result.valid_windows, result.max.value, result.max.slots) == (2, 0, 60)


def test_flags_exclude_span_gas_but_keep_small_negatives():
    readings = minutes([-0.5] * 50, flags=Flag.BELOW_DETECTION)
    readings += minutes([800.0] * 10, T0 + 50 * MINUTE_MS, Flag.CALIBRATION)
    assert assess(CA, readings, MINUTE_MS, 0).max.value == -0.5


@pytest.mark.parametrize("window", ["instant", "block", "rolling"])
@pytest.mark.parametrize("above", ["0.07 ppm", "0.0041 ppm", "42 ug/m3", "0.013 mg/m3"])
def test_a_value_equal_to_the_limit_does_not_exceed_it(window, above):
    limit = own(above=above, window=window, period=None if window == "instant" else Duration(HOUR_MS))
    value = QUANTITIES["h2s"].parse(above)
    assert assess(limit, minutes([value] * 120), MINUTE_MS, 0).episodes == []
    assert assess(limit, minutes([value * 1.00001] * 120), MINUTE_MS, 0).episodes


@pytest.mark.parametrize(("at", "valid"), [((0, 15, 30, 59), 1), (range(45), 0)])
def test_the_quadrant_rule_needs_a_reading_in_each_quarter(at, valid):
    limit = own(above="1 ppm", window="block", period=Duration(HOUR_MS), completeness="quadrants")
    readings = minutes([1.0 if minute in at else None for minute in range(60)])
    assert assess(limit, readings, MINUTE_MS, 0).valid_windows == valid


@pytest.mark.parametrize(
    ("zone", "start"),
    [("America/New_York", "05:00"), ("Europe/Dublin", "00:00"), ("Australia/Adelaide", "14:30")],
)
def test_days_start_at_standard_midnight_in_summer_too(zone, start):
    july_ms = parse_time("2026-07-01T00:00:00Z")
    offset_ms = standard_offset_ms(parse_zone(zone), july_ms)
    result = assess(find_limit("pa-24h"), minutes([1.0] * 2880, july_ms), MINUTE_MS, offset_ms)
    assert iso(result.max.start_ms)[11:16] == start


def test_a_week_of_one_second_readings_is_not_held_in_memory():
    limit = find_limit("catawba-7d")
    tracemalloc.start()
    tracker = Tracker(limit, plan(limit, 1000, 0))
    for time_ms in range(T0, T0 + 8 * DAY_MS, MINUTE_MS):
        tracker.add_slots(time_ms, 60 * 2 * 10**9, 60)
        tracker.take_closed()
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (tracker.current.value, tracker.current.slots) == (2, 604_800)
    assert held_bytes < 50_000

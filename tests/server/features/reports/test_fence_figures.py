"""The monthly figures against a plain calculation from the readings, and the memory that they take."""

import random
import tracemalloc
from collections import defaultdict
from itertools import pairwise
from statistics import fmean

import pytest

from h2swatch.features.reports.report import fence
from h2swatch.features.signoff import figures
from h2swatch.reporting.periods import month_period
from h2swatch.store import marks
from h2swatch.store.history import SqliteHistory
from h2swatch_core.readings import EXCLUDED, Flag, Reading, flag_names
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, parse_time
from tests.support.bench import Bench

START_MS = parse_time("2025-11-01T05:00:00Z")  # the clocks go back on the second day
END_MS = START_MS + 30 * DAY_MS
SITE = """
[[limits]]
id = "peak"
above = "500 ppb"
window = "instant"
[[limits]]
id = "floor"
below = "0.5 ppb"
window = "instant"
[[limits]]
id = "half-hour"
above = "400 ppb"
window = "rolling"
period = "30min"
[[stations]]
id = "north"
interval = "{}s"
limits = ["peak", "floor", "half-hour", "ca-1h"]
"""


def take(bench):
    period = month_period("2025-11", bench.site.zone, bench.now_ms)
    return fence.take_fence_report(bench.site, bench.database, SqliteHistory(bench.database), period)


def awkward(chance, step_ms, start_ms, end_ms):
    """Stretches that are whole, missing, patchy or flagged, many of them near the 15 minutes of a gap."""
    while start_ms < end_ms:
        until_ms = min(end_ms, start_ms + chance.choice([1, 2, 7, 14, 15, 16, 40, 200]) * MINUTE_MS)
        kept = chance.choice([1, 1, 1, 1, 0.5, 0.05, 0])
        flags = chance.choice([0, 0, 0, 0, Flag.CALIBRATION, Flag.FAULT | Flag.OVER_RANGE, Flag.OUT_OF_SPEC])
        for ms in range(start_ms, until_ms, step_ms):
            if chance.random() < kept:
                yield Reading("north", "h2s", ms, chance.randrange(10, 250) / 10, int(flags))
        start_ms = until_ms


@pytest.mark.parametrize(("step_s", "later_s"), [(20, 20), (20, 30), (60, 60)])
def test_the_figures_are_those_of_the_readings(tmp_path, step_s, later_s):
    """With a later interval the minute summaries no longer serve, and the readings are read."""
    step_ms, bench = step_s * 1000, Bench(tmp_path, SITE.format(step_s))
    readings = [*awkward(random.Random(step_s + later_s), step_ms, START_MS, START_MS + 2 * DAY_MS)]
    bench.send([*readings, Reading("north", "h2s", END_MS, 1.0)])
    marked = START_MS + 25 * HOUR_MS + 7 * MINUTE_MS, START_MS + 26 * HOUR_MS + 9 * MINUTE_MS
    with bench.database.write() as connection:
        marks.add(connection, "north", None, marked, "invalid", "Leak", "operator", bench.now_ms)
        bench.limit_engine.marks_changed()
    bench.settle(MINUTE_MS)
    bench.reload(SITE.format(later_s))
    bench.settle(MINUTE_MS)
    (channel,) = take(bench).stations[0].channels
    stored = {id_: [one for one in bench.averages(id_) if one.valid] for id_ in ("half-hour", "ca-1h")}
    bench.database.close()

    flags = {r.time_ms: r.flags | Flag.INVALID * (marked[0] <= r.time_ms < marked[1]) for r in readings}
    usable = {r.time_ms: r.value for r in readings if not flags[r.time_ms] & EXCLUDED}
    assert channel.whole[:3] == pytest.approx(
        (len(usable) * step_ms / (30 * DAY_MS), fmean(usable.values()), max(usable.values())), rel=1e-12
    )
    for n, day in enumerate([*channel.days.values()][:2]):
        own = [value for ms, value in usable.items() if (ms - START_MS) // DAY_MS == n]
        assert day[:3] == pytest.approx((len(own) * step_ms / DAY_MS, fmean(own), max(own)), rel=1e-12)
    assert not channel.over_range  # only readings that were left out had that flag

    cell_ms = max(step_ms, MINUTE_MS * (step_s == later_s))
    heard_ms = [START_MS - cell_ms, *sorted({ms - ms % cell_ms for ms in usable}), END_MS]
    gaps = [(a + cell_ms, b) for a, b in pairwise(heard_ms) if b - a - cell_ms >= 15 * MINUTE_MS]
    why = [{n for ms in flags if a <= ms < b for n in flag_names(flags[ms] & EXCLUDED)} for a, b in gaps]
    assert len(gaps) > 5
    assert channel.gaps == [(gap, tuple(sorted(names))) for gap, names in zip(gaps, why, strict=True)]

    judged = {one.limit.id: one for one in channel.limits}
    read = [(ms - ms % cell_ms, ms, value) for ms, value in usable.items()]
    ended = {id_: [(w.start_ms, w.end_ms - 1, w.value) for w in own] for id_, own in stored.items()}
    for id_, points in {"peak": read, "floor": read, **ended}.items():
        worst = min if id_ == "floor" else max
        from_ms, _, value = worst(points, key=lambda point: point[2])
        assert judged[id_].highest == (value, from_ms)
        for width_ms, found in (
            (DAY_MS, [(START_MS + (d.day - 1) * DAY_MS, v) for d, v in judged[id_].daily_highest.items()]),
            (HOUR_MS, judged[id_].values),
        ):
            assert worst_in(width_ms, found, worst) == worst_in(width_ms, (p[1:] for p in points), worst)
    assert judged["half-hour"].judged_share == len(stored["half-hour"]) / (30 * 24 * 60)
    assert judged["ca-1h"].judged_share == len(stored["ca-1h"]) / (30 * 24)


def worst_in(width_ms, points, worst):
    groups = defaultdict(list)
    for ms, value in points:
        groups[(ms - START_MS) // width_ms].append(value)
    return {n: worst(values) for n, values in groups.items()}


def test_a_report_does_not_hold_its_minutes(tmp_path):
    """Ten days of them took 10 MB."""
    bench = Bench(tmp_path, SITE.format(30))
    times_ms = range(START_MS, START_MS + 10 * DAY_MS, 30_000)
    bench.send([Reading("north", "h2s", ms, 2.0 + ms % 7) for ms in times_ms])
    bench.settle(MINUTE_MS)
    tracemalloc.start()
    try:
        report = take(bench)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        bench.database.close()
    assert report.stations[0].channels[0].whole.completeness == pytest.approx(1 / 3)
    assert peak_bytes < 1_000_000


def test_the_last_bit_of_a_mean_is_no_change_to_a_closed_month():
    assert figures._amount(2.0000015 - 1e-13, "ppb") == figures._amount(2.0000015 + 1e-13, "ppb")

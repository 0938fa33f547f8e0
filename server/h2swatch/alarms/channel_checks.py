"""Reads a channel's recent history for what no single reading shows: a slow, frozen or sunken sensor."""

import math
from sqlite3 import Connection
from statistics import median_low
from typing import NamedTuple

from h2swatch.config.stations import Station
from h2swatch.store import channels
from h2swatch.store.channels import Channel
from h2swatch_core import sensor_health
from h2swatch_core.pace import usual_gap_ms
from h2swatch_core.readings import Reading
from h2swatch_core.times import HOUR_MS, MINUTE_MS

from .policy import guideline_ppb
from .registry import ChannelState
from .silence import FAILED

_READINGS = 700
_BASELINE_LOOK_MS = 30 * MINUTE_MS
_BASELINE_READINGS, _STEADY_READINGS = 3, 10


class Findings(NamedTuple):
    """What a channel's recent readings show."""

    usual_gap_ms: int  # 0 unless it is too slow for its windows
    frozen: bool
    baseline: float | None  # None with too few readings, or while gas or noise covers it
    failing: bool  # some of the readings missing from that pace came as faults or codes
    lastingly_high: bool  # over one of the guideline levels for several hours


def check_channel(connection: Connection, station: Station, state: ChannelState, newest: Reading) -> Findings:
    channel, end_ms = state.channel, newest.time_ms + 1
    rows = channels.newest_values(connection, channel, 0, end_ms, _READINGS)
    # Imported history has a pace of its own.
    imported_to_ms = min(
        (evaluation.last_suppressed_ms(connection) for evaluation in state.evaluations), default=0
    )
    period_ms = min(
        (evaluation.limit.period_ms for evaluation in state.evaluations if evaluation.limit.period_ms),
        default=0,
    )
    stamps_ms = [time_ms for time_ms, _ in rows if time_ms > imported_to_ms]
    gap_ms = usual_gap_ms(stamps_ms, channel.interval_ms, period_ms)
    return Findings(
        gap_ms,
        _is_frozen(connection, channel, newest, rows, max(gap_ms, channel.interval_ms)),
        _baseline(rows, state.screen.plausible.scale or 0),
        bool(gap_ms) and channels.has_flagged(connection, channel, FAILED, end_ms - 3 * gap_ms, end_ms),
        any(
            (level := guideline_ppb(station, channel.quantity, hours * HOUR_MS))
            and any(value > level for _, value in rows[:_BASELINE_READINGS])  # one dip does not end it
            and channels.usable_range(connection, channel, end_ms - hours * HOUR_MS, end_ms)[2] > level
            and channels.newest_values(connection, channel, 0, end_ms - hours * HOUR_MS * 3 // 4, 1)
            for hours in (4, 8)
        ),
    )


def _is_frozen(
    connection: Connection, channel: Channel, newest: Reading, rows: list[tuple[int, float]], gap_ms: int
) -> bool:
    since_ms = newest.time_ms - max(sensor_health.FROZEN_AFTER_MS, sensor_health.FROZEN_READINGS * gap_ms)
    # A working sensor is cleared by the rows in hand or by one more, and never has its half day read.
    if sensor_health.may_rest(newest) or any(value != newest.value for ms, value in rows if ms >= since_ms):
        return False
    before = channels.newest_values(connection, channel, 0, since_ms + 1, 1)
    if not before or before[0][1] != newest.value:
        return False
    count, low, _, high = channels.usable_range(connection, channel, since_ms, newest.time_ms + 1)
    # A monitor that was switched off for most of that time has shown nothing.
    return low == high and sensor_health.is_frozen(newest, 2 * count * gap_ms, count)


def _baseline(rows: list[tuple[int, float]], scale: float) -> float | None:
    recent = [row for row in rows if rows[0][0] - row[0] <= _BASELINE_LOOK_MS]
    recent = max(recent, rows[:_STEADY_READINGS], key=len)
    if len(recent) < _BASELINE_READINGS or recent[0][0] - recent[-1][0] < sensor_health.BASELINE_MS:
        return None
    median = median_low(value for _, value in recent)
    # Four standard errors, from the median absolute deviation, so that noise alone shows nothing.
    error = 4 * 1.86 * median_low(abs(value - median) for _, value in recent) / math.sqrt(len(recent))
    if median >= scale / 2 or median - error < -scale / 3 < median + error:
        return None
    return median

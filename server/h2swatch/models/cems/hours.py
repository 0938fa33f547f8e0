"""Valid hours, by 40 CFR 60.13(h)(2)."""

from bisect import bisect_right
from collections.abc import Sequence
from statistics import fmean

from h2swatch_core.times import HOUR_MS

QUADRANT_MS = HOUR_MS // 4

Period = tuple[int, int]  # [start, end)


def spanned_ms(interval_ms: int) -> int:
    """The time that one reading stands for. A logger's hourly or half-hourly mean spans all its quadrants."""
    return interval_ms if interval_ms > QUADRANT_MS else 1


def hourly_mean(
    start_ms: int,
    points: Sequence[tuple[int, float]],
    running: Sequence[Period],
    *,
    serviced: bool = False,
    checks: Sequence[tuple[int, bool]] = (),
    interval_ms: int = 0,
) -> float | None:
    """The mean of a clock hour, or None if it is not valid.

    `points` are the hour's valid readings, `running` the parts of it in which the unit ran, and `checks`
    its daily checks as (end, passed), all in time order. `serviced` means maintenance or quality assurance.
    """
    starts_ms = [from_ms for from_ms, _ in running]
    points = [
        (time_ms, value)
        for time_ms, value in points
        if (index := bisect_right(starts_ms, time_ms)) and time_ms < running[index - 1][1]
    ]
    if failed_ms := [time_ms for time_ms, passed in checks if not passed]:
        # (iv): only what follows a later, passed check counts.
        passed_ms = next((time_ms for time_ms, _ in checks if time_ms > failed_ms[-1]), None)
        points = [] if passed_ms is None else [point for point in points if point[0] >= passed_ms]
    if not points:
        return None

    def quadrants(from_ms: int, to_ms: int) -> range:
        return range((from_ms - start_ms) // QUADRANT_MS, (to_ms - 1 - start_ms) // QUADRANT_MS + 1)

    needed = {quadrant for period in running for quadrant in quadrants(*period)}
    width_ms = spanned_ms(interval_ms)
    covered = {quadrant for time_ms, _ in points for quadrant in quadrants(time_ms, time_ms + width_ms)}
    if serviced or checks:  # (iii)
        valid = len(needed) == 1 or points[-1][0] + width_ms - 1 - points[0][0] >= QUADRANT_MS
    else:  # (i) and (ii)
        valid = needed <= covered
    return fmean(value for _, value in points) if valid else None  # (v)


def running_periods(
    states: Sequence[tuple[int, bool]], hold_ms: int, start_ms: int, end_ms: int
) -> list[Period]:
    """When the unit ran, from (time, running) in time order. A state holds for up to `hold_ms`.

    With no state known the unit counts as running, so that a lost signal cannot hide monitor downtime.
    """
    periods, from_ms = [], start_ms
    for index, (time_ms, running) in enumerate(states):
        next_ms = states[index + 1][0] if index + 1 < len(states) else end_ms
        if not running and time_ms < end_ms:
            if time_ms > from_ms:
                periods.append((from_ms, time_ms))
            from_ms = max(from_ms, min(next_ms, time_ms + hold_ms))
    return [*periods, (from_ms, end_ms)] if from_ms < end_ms else periods

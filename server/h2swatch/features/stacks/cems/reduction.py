"""Reduces a stack's stored readings to hourly means, by 40 CFR 60.13(h)."""

from collections.abc import Sequence
from sqlite3 import Connection
from typing import TYPE_CHECKING, Literal, NamedTuple

import msgspec

from h2swatch.config.dated import clipped
from h2swatch.config.history import load_history
from h2swatch.config.stacks import FromChannel, StackSettings
from h2swatch.estimator import Key
from h2swatch.models.cems import corrections
from h2swatch.models.cems.hours import Period, hourly_mean, running_periods, spanned_ms
from h2swatch.store import marks
from h2swatch_core.readings import EXCLUDED, Flag
from h2swatch_core.times import END_OF_TIME_MS, HOUR_MS

from . import audits, drift
from .oxygen import as_applied

if TYPE_CHECKING:
    from h2swatch.config.site import Site

Why = Literal["calibration", "fault", "maintenance", "out_of_control", "missing"]

_CALIBRATING = Flag.CALIBRATION | Flag.CALIBRATION_TAIL
_CAUSES: dict[Why, int] = {
    "fault": Flag.FAULT | Flag.INVALID | Flag.PUMP_OFF | Flag.WARM_UP,
    "maintenance": Flag.MAINTENANCE,
    "calibration": _CALIBRATING,
}


class Hour(msgspec.Struct, frozen=True, omit_defaults=True):
    """One clock hour, in the stored unit. An hour with the unit off is not valid, and has no `why`."""

    start_ms: int
    operating: float  # the share of it in which the unit ran
    valid: bool
    why: Why | None = None  # an operating hour is not valid
    value: float | None = None  # as measured
    dry: float | None = None
    oxygen_pct: float | None = None  # dry
    corrected: float | None = None  # dry, and at the reference oxygen
    mass_rate_lb_h: float | None = None
    emission_factor_lb_mmbtu: float | None = None
    over_range: bool = False  # the true mean may be higher
    doubted: "Hour | None" = None  # what an hour that is out of control would have been, were it to count


class _Mean(NamedTuple):
    """One analyser's hourly mean, or why it has none."""

    value: float | None
    why: Why | None = None
    over_range: bool = False


def stored(
    connection: Connection, key: Key, start_ms: int, end_ms: int
) -> list[tuple[int, float | None, int]]:
    """A channel's readings in [start, end) as (time, value, flags), including those that are not usable."""
    return connection.execute(
        "SELECT time_ms, value, flags | marks FROM readings WHERE time_ms >= ? AND time_ms < ? AND "
        "channel = (SELECT id FROM channels WHERE station = ? AND quantity = ?) ORDER BY time_ms",
        (start_ms, end_ms, *key),
    ).fetchall()


def hold_ms(site: "Site", key: Key) -> int:
    """For how long a reading of the operating signal is taken to hold."""
    return site.station(key[0]).stale_after_ms(key[1])


def running(
    connection: Connection, site: "Site", stack: StackSettings, start_ms: int, end_ms: int
) -> list[Period]:
    if stack.operating is None:
        return [(start_ms, end_ms)]
    key = stack.operating.key
    above, held_ms = stack.operating.threshold(site.quantity(key[1])), hold_ms(site, key)
    states = [
        (time_ms, value > above)
        for time_ms, value, flags in stored(connection, key, start_ms - held_ms, end_ms)
        if value is not None and not flags & EXCLUDED
    ]
    return running_periods(states, held_ms, start_ms, end_ms)


class _Analyser:
    """One channel, with the checks and marks that bear on it."""

    def __init__(self, connection: Connection, site: "Site", key: Key) -> None:
        self._connection, self._key = connection, key
        self._intervals = load_history(connection).intervals(*key)
        self._usual_ms = site.station(key[0]).interval_ms(key[1])
        stack = next((one for one in site.settings.stacks if one.key == key), None)
        self._checks = drift.checks(connection, site, stack) if stack else []
        periods = drift.out_of_control(connection, site, stack) if stack else []
        self._void = [(one.start_ms, one.end_ms or END_OF_TIME_MS) for one in periods]
        self._biases = audits.bias_spans(audits.in_force(connection, stack)) if stack else []
        self._marks = marks.in_force(connection).get(key[0], [])

    def mean(self, start_ms: int, periods: Sequence[Period], *, in_control: bool = False) -> _Mean:
        """With `in_control`, as if no check or audit had failed."""
        end_ms = start_ms + HOUR_MS
        void = [(from_ms, to_ms) for from_ms, to_ms in self._void if from_ms < end_ms and to_ms > start_ms]
        checks = [(one.time_ms, one.passed) for one in self._checks if start_ms <= one.time_ms < end_ms]
        if in_control:
            void, checks = [], [(time_ms, True) for time_ms, _ in checks]
        # An hour in which the interval changed goes by the longer, which both parts can meet.
        intervals_ms = (one.value for one in clipped(self._intervals, start_ms, end_ms))
        interval_ms = min(max(intervals_ms, default=self._usual_ms), HOUR_MS)
        points, seen, over_range, width_ms = [], 0, False, spanned_ms(interval_ms)
        for time_ms, value, flags in stored(self._connection, self._key, start_ms, end_ms):
            seen |= flags
            measured = value is not None and not flags & (EXCLUDED | int(Flag.SUBSTITUTE))
            if value is not None and measured and not any(a - width_ms < time_ms < b for a, b in void):
                factor = next((factor for a, b, factor in self._biases if a <= time_ms < b), 1)
                points.append((time_ms, value * factor))
                over_range |= bool(flags & int(Flag.OVER_RANGE))
        for mark in self._marks:  # an analyser on the bench sends nothing that could carry the mark
            if mark.covers(self._key[1], start_ms, end_ms):
                seen |= mark.flag
        serviced = bool(seen & (_CALIBRATING | Flag.MAINTENANCE))
        mean = hourly_mean(
            start_ms, points, periods, serviced=serviced, checks=checks, interval_ms=interval_ms
        )
        if mean is not None:
            return _Mean(mean, None, over_range)
        if void:
            return _Mean(None, "out_of_control")
        seen |= Flag.CALIBRATION if checks else 0
        return _Mean(None, next((why for why, flags in _CAUSES.items() if seen & flags), "missing"))


def reduce_hours(
    connection: Connection, site: "Site", stack: StackSettings, starts_ms: Sequence[int]
) -> list[Hour]:
    stack = as_applied(site, stack)
    analysers = {key: _Analyser(connection, site, key) for key in stack.measured}
    found = []
    for start_ms in starts_ms:
        periods = running(connection, site, stack, start_ms, start_ms + HOUR_MS)
        share = sum(to_ms - from_ms for from_ms, to_ms in periods) / HOUR_MS
        if not share:
            found.append(Hour(start_ms, 0.0, False))
            continue
        means = {key: analyser.mean(start_ms, periods) for key, analyser in analysers.items()}
        hour = _hour(site, stack, start_ms, share, means)
        if any(mean.why == "out_of_control" for mean in means.values()):
            means = {key: one.mean(start_ms, periods, in_control=True) for key, one in analysers.items()}
            hour = msgspec.structs.replace(hour, doubted=_hour(site, stack, start_ms, share, means))
        found.append(hour)
    return found


def _hour(site: "Site", stack: StackSettings, start_ms: int, share: float, means: dict[Key, _Mean]) -> Hour:
    def given(source: FromChannel | str | None, quantity: str) -> float | None:
        if isinstance(source, FromChannel):
            return means[source.key].value
        return None if source is None else site.quantity(quantity).parse(source)

    moisture = given(stack.moisture, "moisture")
    if moisture is not None and not 0 <= moisture < 100:
        moisture = None

    def dried(value: float | None, basis: str) -> float | None:
        if value is None or basis == "dry":
            return value
        return None if moisture is None else corrections.dry(value, moisture)

    gas = means[stack.key]
    dry, oxygen = dried(gas.value, stack.basis), dried(given(stack.oxygen, "o2"), stack.oxygen_basis)
    flow = given(stack.flow, "flow")
    if flow is not None and stack.flow_basis == "wet":
        flow = None if moisture is None else flow * (1 - moisture / 100)
    rate = factor = None
    if dry is not None and (weight := corrections.lb_scf_per_unit(site.quantity(stack.quantity))):
        if flow is not None and flow >= 0:
            rate = corrections.mass_rate_lb_h(dry * weight, flow)
        if oxygen is not None and stack.fuel_factor:
            factor = corrections.emission_factor_lb_mmbtu(dry * weight, stack.fuel_factor, oxygen)

    # The monitoring system is down when any analyser that the standard's units need is down.
    corrects = stack.reference_oxygen_pct is not None
    why = gas.why
    if not why and (dry is None or (corrects and oxygen is None)):
        sources = (stack.oxygen if corrects else None, stack.moisture)
        causes = (means[source.key].why for source in sources if isinstance(source, FromChannel))
        why = next(filter(None, causes), "fault")
    value = corrected(stack, dry, oxygen)
    return Hour(start_ms, share, not why, why, gas.value, dry, oxygen, value, rate, factor, gas.over_range)


def corrected(stack: StackSettings, dry: float | None, oxygen_pct: float | None) -> float | None:
    if dry is None or stack.reference_oxygen_pct is None:
        return dry
    if oxygen_pct is None:
        return None
    air_pct = stack.air_oxygen_pct
    most_pct = air_pct if stack.rule else corrections.MOST_OXYGEN_PCT  # no subpart has a cut-off
    return corrections.at_reference_oxygen(dry, oxygen_pct, stack.reference_oxygen_pct, air_pct, most_pct)

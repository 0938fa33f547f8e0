"""Calibration and flags for one instrument's readings. No I/O, and time comes from the readings."""

from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime, time

import msgspec

from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import HOUR_MS, MINUTE_MS, to_ms
from h2swatch_core.wire import Calibration

from .settings import QualitySettings, SensorSpec
from .tail import CalibrationTail

_AIR_FRESH_MS = 10 * MINUTE_MS


class ChannelState(msgspec.Struct):
    """What must outlive a restart. It holds spans, not deadlines, so a stepped clock prolongs nothing."""

    last_ms: int | None = None
    warm_up_left_ms: int = 0
    flush_left_ms: int = 0
    ambient: float = 0.0
    tail: CalibrationTail | None = None


class QualityRules:
    """Applies the calibration, then flags range, tail, warm-up, ambient conditions, pump and due date."""

    def __init__(
        self,
        specs: Mapping[str, SensorSpec],
        settings: QualitySettings,
        interval_ms: int,
        channels: dict[str, ChannelState],
    ) -> None:
        self.channels = channels
        self.calibrations: Mapping[str, Sequence[Calibration]] = {}  # accepted ones, oldest first
        self.unchecked: Collection[str] = ()  # quantities of a replacement that nobody has seen to
        self._specs, self._settings, self._interval_ms = specs, settings, interval_ms
        self._air: dict[str, Reading] = {}
        self._seen_this_run: set[str] = set()

    def clock_moved(self, by_ms: int) -> None:
        """The stamps to come are on a corrected clock. That is no time passing, and so no silence."""
        for name, state in self.channels.items():
            # An earlier run had a clock of its own.
            if name in self._seen_this_run and state.last_ms is not None:
                state.last_ms += by_ms
        for name, air in self._air.items():
            self._air[name] = msgspec.structs.replace(air, time_ms=air.time_ms + by_ms)

    def check(self, readings: list[Reading], held: str | None = None) -> list[Reading]:
        """`held` is the quantity being calibrated by hand. Its gas reaches the other gas sensors too."""
        checked = {}
        # Air first, as it decides the flags of the gases that were read with it.
        for index, reading in sorted(
            enumerate(readings),
            key=lambda pair: (pair[1].time_ms, pair[1].quantity not in ("temperature", "humidity")),
        ):
            checked[index] = own = self._check(reading, held)
            if own.quantity in ("temperature", "humidity") and own.usable:
                self._air[own.quantity] = own
        return [checked[index] for index in range(len(readings))]

    def _check(self, reading: Reading, held: str | None) -> Reading:
        spec = self._specs.get(reading.quantity, SensorSpec())
        state = self.channels.setdefault(reading.quantity, ChannelState())
        step_ms = None if state.last_ms is None else max(0, reading.time_ms - state.last_ms)
        state.last_ms = reading.time_ms
        self._seen_this_run.add(reading.quantity)
        history = self.calibrations.get(reading.quantity, ())

        value, flags = _measure(reading, spec, history)
        if held and (spec.gas or held == reading.quantity):
            flags |= Flag.CALIBRATION
        measured = None if flags & Flag.IMPLAUSIBLE else value
        flags |= self._tail(state, spec, measured, flags, step_ms or 0)
        flags |= self._warm_up(state, spec, measured, flags, step_ms)
        flags |= self._air_flags(spec, reading.time_ms)
        if spec.gas:
            flags |= self._pump(state, spec, reading.time_ms, step_ms)
        if spec.gas or history or spec != SensorSpec():
            flags |= self._overdue(history, reading.time_ms)
        if reading.quantity in self.unchecked:
            flags |= Flag.CALIBRATION_OVERDUE

        raw = reading.value if reading.raw is None and value != reading.value else reading.raw
        result = msgspec.structs.replace(reading, value=value, flags=int(flags), raw=raw)
        if result.usable and value is not None:
            state.ambient = value
        return result

    def _tail(
        self, state: ChannelState, spec: SensorSpec, value: float | None, flags: int, step_ms: int
    ) -> int:
        if step_ms > HOUR_MS + self._interval_ms:
            state.tail = None
        if flags & Flag.CALIBRATION:
            if spec.gas or spec.response_ms or self._settings.tail:
                state.tail = state.tail or CalibrationTail(ambient=state.ambient)
                state.tail.calibrating(value)
        elif state.tail:
            if state.tail.lasts(None if flags & Flag.FAULT else value, step_ms, spec, self._settings.tail):
                return Flag.CALIBRATION_TAIL
            state.tail = None
        return 0

    def _warm_up(
        self, state: ChannelState, spec: SensorSpec, value: float | None, flags: int, step_ms: int | None
    ) -> int:
        pump = self._settings.pump
        usual_ms = max(MINUTE_MS, 3 * self._interval_ms) + (pump.every - pump.run if pump else 0)
        if step_ms is None:
            state.warm_up_left_ms = spec.warm_up_ms
        else:
            # A silence may have been only the link, so it costs no more warm-up than its own length.
            away_ms = step_ms if step_ms > usual_ms else 0
            state.warm_up_left_ms = min(spec.warm_up_ms, max(state.warm_up_left_ms - step_ms, away_ms))
        # A saturated sensor may be in any amount of gas.
        dangerous = spec.trust_above and (flags & Flag.OVER_RANGE or (value or 0) >= spec.trust_above)
        return Flag.WARM_UP if state.warm_up_left_ms and not dangerous else 0

    def _pump(self, state: ChannelState, spec: SensorSpec, time_ms: int, step_ms: int | None) -> int:
        pump = self._settings.pump
        if pump is None:
            return 0
        flush_ms = min(spec.response_ms or 0, pump.run // 2)  # every run must leave readings that count
        if pump.offset is not None:
            return 0 if flush_ms <= (time_ms - pump.offset) % pump.every < pump.run else Flag.PUMP_OFF
        if step_ms is None or step_ms > self._interval_ms + (pump.every - pump.run) / 2:
            state.flush_left_ms = flush_ms
        else:
            state.flush_left_ms = max(0, state.flush_left_ms - step_ms)
        return Flag.PUMP_OFF if state.flush_left_ms else 0

    def _air_flags(self, spec: SensorSpec, time_ms: int) -> int:
        for quantity, bounds in (("temperature", spec.temperature_c), ("humidity", spec.humidity_pct)):
            air = self._air.get(quantity)
            if not bounds or not air or air.value is None or abs(time_ms - air.time_ms) > _AIR_FRESH_MS:
                continue
            if not bounds[0] <= air.value <= bounds[1]:
                return Flag.OUT_OF_SPEC
        return 0

    def _overdue(self, history: Sequence[Calibration], time_ms: int) -> int:
        if not self._settings.calibration_interval:
            return 0
        times_ms = [entry.time_ms for entry in history if len(entry.points) > 1]  # a zero alone is not enough
        if day := self._settings.last_calibrated:
            times_ms.append(to_ms(datetime.combine(day, time(), UTC)))
        fresh = times_ms and time_ms - max(times_ms) <= self._settings.calibration_interval
        return 0 if fresh else Flag.CALIBRATION_OVERDUE


def range_flags(
    raw: float, spec: SensorSpec, history: Sequence[Calibration], written: float | None = None
) -> int:
    """IMPLAUSIBLE, OVER_RANGE or neither, for an uncalibrated value.

    A code, or saturation, is known by the instrument's own number, whatever the calibration makes of it.
    Far below zero is judged after calibration, since correcting a low zero is what that is for.
    """
    value = _calibrated(raw, history)
    if raw > spec.plausible.high or spec.plausible.problem(value, raw if written is None else written):
        return Flag.IMPLAUSIBLE
    return Flag.OVER_RANGE if spec.full_scale and max(value, raw) >= spec.full_scale else 0


def _calibrated(raw: float, history: Sequence[Calibration]) -> float:
    factors = next((entry.after for entry in reversed(history) if entry.applied), None)
    return float(f"{(raw - factors.offset) / factors.sensitivity:.10g}") if factors else raw


def _measure(reading: Reading, spec: SensorSpec, history: Sequence[Calibration]) -> tuple[float | None, int]:
    """The calibrated value, and what the sensor's range says of it."""
    raw, flags = reading.value, reading.flags
    if raw is not None and not flags & Flag.IMPLAUSIBLE:
        flags |= range_flags(raw, spec, history)
    if flags & Flag.IMPLAUSIBLE and flags & Flag.OVER_RANGE:  # the instrument's code for saturation
        return spec.full_scale, flags ^ Flag.IMPLAUSIBLE
    if flags & Flag.IMPLAUSIBLE:
        return raw, flags  # as it came, so that a code can still be recognised
    if spec.full_scale and flags & Flag.OVER_RANGE:
        return spec.full_scale, flags
    if raw is None:
        return None, flags or Flag.FAULT
    value = _calibrated(raw, history)
    if spec.detection_limit and value < spec.detection_limit:
        flags |= Flag.BELOW_DETECTION
    return value, flags

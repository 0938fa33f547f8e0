"""From what a source says to a reading. The agent's drivers and the server's mapped sources all ask here.

A source adds only where to find a value: a register, a field, a node or a key. Two rules hold throughout.
What cannot be read is a fault, never zero. Doubt flags a value but keeps it, so that a high one still alarms.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from decimal import Decimal
from math import inf, isfinite
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from .errors import InputError
from .plausibility import MISSING_CODES
from .quantities import QUANTITIES, Quantity, find_quantity
from .readings import EXCLUDED, Flag, Reading
from .settings import Id, Section
from .stamps import parse_stamp

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"

FlagName = Literal["calibration", "fault", "maintenance", "warm_up", "over_range"]
Stamps = Literal["start", "end"]  # which end of its interval a source's time marks
Codes = list[float | str] | float | None


@dataclass(frozen=True)
class Sample:
    """A value in its quantity's own unit, before it has a station or a time."""

    quantity: str
    value: float | None
    flags: int = 0
    # The number before its unit was converted, by which a missing-value code is known.
    written: float | None = field(default=None, compare=False)
    problem: str | None = field(default=None, compare=False)  # why it is a fault, for staff


class Band(Section, frozen=True, kw_only=True):
    """Loop currents that stand for a state. Both ends are included."""

    from_ma: float = -inf
    """The band's lowest current in mA, which is included. A band must lie below 4 mA or from 20 mA up."""
    to_ma: float = inf
    """The band's highest current in mA, which is included."""
    flag: FlagName
    """The state for which these currents stand. The reading gets this flag and no value."""

    def __post_init__(self) -> None:
        if self.from_ma > self.to_ma:
            raise InputError("from_ma must not be above to_ma")
        if self.to_ma >= 4 and self.from_ma < 20:
            raise InputError("a band must lie below 4 mA or from 20 mA up: the currents between are values")


# The makers' manuals give one current for each state. The 0.2 mA on either side is our allowance.
_BANDS = {
    "namur": [],
    "msa-s5000": [
        Band(from_ma=1.3, to_ma=1.7, flag="calibration"),
        Band(from_ma=3.3, to_ma=3.7, flag="maintenance"),
    ],
    "rki-m2a": [Band(from_ma=3.3, to_ma=3.7, flag="calibration")],  # or warming up
}
_MEASURING_MA = (3.8, 20.5)  # NAMUR NE 43


class Loop(Section, frozen=True, kw_only=True):
    """A 4-20 mA loop. `low` and `high` are the values at 4 and at 20 mA."""

    low: float = 0.0
    """The value at 4 mA."""
    high: float
    """The value at 20 mA. For a gas it is also the full scale."""
    bands: str | list[Band] = "namur"
    """The currents that stand for a state. `"namur"` has none, `"msa-s5000"` has 1.5 mA for calibration and
    3.5 mA for maintenance, and `"rki-m2a"` has 3.5 mA for calibration or warm-up. Each reaches 0.2 mA to
    either side. On an S5000 with HART a fault can be 3.5 mA too, so use `"namur"` there."""

    def __post_init__(self) -> None:
        if self.low >= self.high:
            raise InputError("high, the value at 20 mA, must be above low, the value at 4 mA")
        if isinstance(self.bands, str) and self.bands not in _BANDS:
            raise InputError(f"bands: {self.bands!r} is not one of {', '.join(_BANDS)}, or a list of bands")

    @property
    def states(self) -> list[Band]:
        return _BANDS[self.bands] if isinstance(self.bands, str) else self.bands

    def read(self, current_ma: float, *, gas: bool) -> tuple[float | None, int]:
        """The value and the flags that a current stands for."""
        flags = _flags(band.flag for band in self.states if band.from_ma <= current_ma <= band.to_ma)
        if current_ma >= 20 and (gas or flags == Flag.OVER_RANGE):
            # NE 43 calls the high side a failure, but a gas detector goes there in gas.
            return self.high, flags | Flag.OVER_RANGE
        if flags or not _MEASURING_MA[0] <= current_ma <= _MEASURING_MA[1]:
            return None, flags or Flag.FAULT
        return _linear(_linear(current_ma, 1, -4), (self.high - self.low) / 16, self.low), 0


class ChannelMap(Section, frozen=True, kw_only=True):
    """What one of a source's values means. Its number, times `scale`, plus `offset`, is in `unit`.

    With a `loop`, that result is the current in mA, and the loop's range is in `unit`.
    """

    quantity: str
    """The quantity that the value measures, such as `"h2s"`. A second one at a station takes a suffix, as in
    `"temperature.box"`."""
    unit: str = ""
    """The unit of the value after `scale` and `offset`. With a `loop`, it is the unit of the loop's range."""
    scale: float = 1.0
    """The device's number is multiplied by this."""
    offset: float = 0.0
    """This is added after `scale`."""
    station: Id | None = None
    """The station to which this value belongs. Default: that of the instrument or input."""
    loop: Loop | None = None
    """Reads the value as a 4-20 mA loop. The number after `scale` and `offset` is then the current in mA."""
    bad: Codes = None
    """The numbers or texts that mean a fault, as the device sends them before scaling."""
    over_range: Codes = None
    """The numbers or texts that mean over range, as the device sends them before scaling."""

    def check(self, known: Mapping[str, Quantity] = QUANTITIES) -> None:
        """Raises InputError for a map that could never give a true reading."""
        find_quantity(self.quantity, known).conversion(self.unit)
        if not self.scale:
            raise InputError("scale must not be 0: every reading would be the same")

    def sample(
        self,
        number: object,
        flags: int = 0,
        *,
        word: int | None = None,
        known: Mapping[str, Quantity] = QUANTITIES,
    ) -> Sample:
        """The sample for what the source sent: a number, a text such as ">100", or anything else.

        `flags` are those of its status. `word` is the unsigned integer that the number was decoded from,
        since manuals give codes such as 0x8000 that way.
        """
        quantity, sent = find_quantity(self.quantity, known), number
        gas = quantity.unit == "ppb"
        if isinstance(number, str):
            number, bound = split_bound(number.strip())
            flags |= bound
        raw = None if isinstance(number, bool) and quantity.unit else _as_number(number)
        if _is_listed(self.over_range, sent, raw, word):
            raw, flags = None, flags | Flag.OVER_RANGE
        elif _is_listed(self.bad, sent, raw, word):
            return self._fault(flags, f"has the fault code {sent if raw is None else f'{raw:.10g}'}")
        scaled = None if raw is None else _linear(raw, self.scale, self.offset)
        if self.loop and scaled is not None:
            current_ma, (scaled, state) = scaled, self.loop.read(scaled, gas=gas)
            flags |= state
            if scaled is None and state & Flag.FAULT:
                return self._fault(flags, f"has a loop current of {current_ma:.4g} mA: a fault or a cut wire")
            if scaled is None:
                return Sample(self.quantity, None, int(flags))
        elif self.loop and flags & Flag.OVER_RANGE:
            scaled = self.loop.high
        value = None if scaled is None else quantity.convert(scaled, self.unit)
        if value is None or not isfinite(value):
            saturated = flags & Flag.OVER_RANGE  # no fault: it must alarm as gas
            return Sample(self.quantity, None, int(flags)) if saturated else self._fault(flags)
        # For a gas, -999 is a code at any scale. In hundredths of a degree it is a cold day.
        written = raw if (gas or self.scale == 1) and raw in MISSING_CODES else scaled
        return Sample(self.quantity, value, int(flags), written)

    def reading(
        self,
        number: object,
        station: str,
        time_ms: int,
        flags: int = 0,
        known: Mapping[str, Quantity] = QUANTITIES,
    ) -> Reading:
        """The same as a reading, at `station` unless the map names its own."""
        sample = self.sample(number, flags, known=known)
        code = Flag.IMPLAUSIBLE if sample.written in MISSING_CODES else 0  # conversion would disguise it
        flags = int(sample.flags | code)
        return Reading(str(self.station or station), self.quantity, time_ms, sample.value, flags)

    def _fault(self, flags: int, cause: str = "is not a number") -> Sample:
        return Sample(self.quantity, None, int(flags | Flag.FAULT), problem=f"{self.quantity} {cause}")


class StatusTest(Section, frozen=True, kw_only=True):
    """Raised when a status, under `mask`, is among `in` or not among `not_in`. With neither: when not 0."""

    name: str = ""
    """What the status means, in words. A test needs a name, a flag or both."""
    mask: Annotated[int, Meta(gt=0)] | None = None
    """The bits of the status to look at. Default: all."""
    in_: list[bool | int | str] | None = msgspec.field(default=None, name="in")
    """The test is raised when the status is one of these. Under `mask = 0x30`, write `[0x20]`. A list that
    does not fit the mask, such as `[2]`, is counted from the mask's lowest bit."""
    not_in: list[bool | int | str] | None = None
    """The test is raised when the status is none of these. With neither this nor `in`, it is raised when any
    bit is set."""
    flag: FlagName | None = None
    """The flag that readings get while the test is raised. With none, the name is shown as a warning and the
    readings count."""
    station: Id | None = None
    """Narrows the test to the values of this station."""
    quantity: str | None = None
    """Narrows the test to the values of this quantity."""

    def __post_init__(self) -> None:
        if self.in_ is not None and self.not_in is not None:
            raise InputError("give in or not_in, not both")
        if [] in (self.in_, self.not_in):
            raise InputError("in and not_in need at least one value")
        if not self.name and not self.flag:
            raise InputError("give a flag, or a name to show as a warning")
        self.listed()

    @property
    def label(self) -> str:
        return self.name or f"the status says {str(self.flag).replace('_', ' ')}"

    def listed(self) -> list[bool | int | str]:
        """The values as they stand under the mask. Manuals also count a field from its own lowest bit."""
        values, mask = self.in_ or self.not_in or [], self.mask
        if mask is None:
            return values
        for step in (1, mask & -mask):
            if all(isinstance(value, int) and not value * step & ~mask for value in values):
                return [value * step for value in values]
        raise InputError(f"no status under mask {mask:#x} can be each of {values}")

    def applies_to(self, channel: ChannelMap, station: str | None = None) -> bool:
        """`station` is the source's own."""
        at = channel.station or station
        return self.station in (None, at) and self.quantity in (None, channel.quantity)

    def is_raised(self, status: object) -> bool | None:
        """None for a status that cannot be read."""
        number, listed = _as_number(status), self.listed()
        if number is None:
            if not isinstance(status, str) or not any(isinstance(value, str) for value in listed):
                return None
        elif not number.is_integer():
            return None
        elif self.mask:
            status = number = int(number) & self.mask
        if not listed:
            return bool(number)
        return _is_listed([*listed], status, number) == (self.not_in is None)


def judge_status(tested: Iterable[tuple[StatusTest, object]]) -> tuple[int, list[str]]:
    """The flags that tests give for the status beside each, and what staff should hear of."""
    flags, problems = 0, []
    for test, status in tested:
        raised = test.is_raised(status)
        if raised is None:  # with the state unknown, the value may be span gas or a dead sensor's zero
            flags |= Flag.FAULT
            problems.append("the status cannot be read")
        elif raised:
            flags |= _flags([test.flag])
            problems += [test.label] if test.flag in ("fault", None) else []
    return int(flags), list(dict.fromkeys(problems))


class Heartbeat:
    """Whether a value that must keep changing does. A PLC holds its last numbers when its program stops."""

    _CLOSE_MS = 1500  # looks that are further apart can miss a bit that toggles and comes back

    def __init__(self, timeout_ms: int) -> None:
        self._timeout_ms = timeout_ms
        self._last: tuple[object, int] | None = None
        self._changed_ms: int | None = None
        self._watched_since_ms = 0

    def is_alive(self, value: object, now_ms: int) -> bool | None:
        """None while it is too early to say: look again within a second."""
        last, self._last = self._last, (value, now_ms)
        if last and value != last[0]:
            self._changed_ms = self._watched_since_ms = now_ms
        elif not last or now_ms - last[1] > self._CLOSE_MS:
            self._watched_since_ms = now_ms
        if self._changed_ms is not None and now_ms - self._changed_ms < self._timeout_ms:
            return True
        return None if now_ms - self._watched_since_ms < self._timeout_ms else False


class HeldValue:
    """One channel of a source that reports only changes, sampled on the interval grid."""

    def __init__(self, interval_ms: int) -> None:
        self._interval_ms = interval_ms
        self._held: Reading | None = None

    def report(self, reading: Reading) -> None:
        """Take what the source has just said. A flagged or empty report ends the holding."""
        good = not reading.flags & EXCLUDED and (reading.value is not None or reading.flags & Flag.OVER_RANGE)
        self._held = reading if good else None

    def lose(self) -> None:
        """The link is down, or the source is dead. Nothing is held until it reports again."""
        self._held = None

    def repeat(self, alive_ms: int) -> list[Reading]:
        """The held value at each step not yet given, up to a time at which the link is known to be good."""
        if self._held is None:
            return []
        step_ms = self._interval_ms
        times_ms = range(self._held.time_ms // step_ms * step_ms + step_ms, alive_ms + 1, step_ms)
        readings = [msgspec.structs.replace(self._held, time_ms=time_ms) for time_ms in times_ms]
        self._held = readings[-1] if readings else self._held
        return readings


def start_ms(
    stamp: object, zone: tzinfo | None, near_ms: int, stamps: Stamps = "start", interval_ms: int = 0
) -> int:
    """The start of the interval that a source's time stands for: a text, or Unix seconds or milliseconds.

    `zone` is for a time that names none. What the text leaves open is taken nearest to `near_ms`.
    """
    text = str(int(stamp) if isinstance(stamp, float) and stamp.is_integer() else stamp).strip()
    if (time_ms := parse_stamp(text[:100], zone, near_ms)) is None:
        raise InputError(f"{text[:40]!r} is not a time such as 2026-01-05T14:00:00Z")
    return time_ms - (interval_ms if stamps == "end" else 0)


def split_bound(cell: str) -> tuple[str, int]:
    """A cell such as >100, <0.4 or OVER: the text of its number, if any, and the flag that it stands for."""
    if cell.startswith(">") or re.fullmatch(r"(?i)over.*|o\.?[lr]\.?|\+?inf", cell):
        return cell.lstrip(">= "), Flag.OVER_RANGE
    return (cell.lstrip("<= "), Flag.BELOW_DETECTION) if cell.startswith("<") else (cell, 0)


def from_float32(number: float) -> float:
    """A float32 holds 7 digits: 12.34 must not become 12.340000152587891, which exceeds 12.34."""
    return float(f"{number:.7g}")


def _flags(names: Iterable[str | None]) -> int:
    return sum({Flag[name.upper()] for name in names if name})


def _as_number(value: object) -> float | None:
    if isinstance(value, str):
        value = float(value) if re.fullmatch(NUMBER, value.strip()) else None
    return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else None


def _is_listed(codes: Codes, *forms: object) -> bool:
    """Whether any of a value's forms is one of the codes. Texts match in either case."""
    if codes is None:
        return False
    folded = [one.strip().casefold() if isinstance(one, str) else one for one in forms]
    listed = codes if isinstance(codes, list) else [codes]
    return any((code.casefold() if isinstance(code, str) else code) in folded for code in listed)


def _linear(number: float, scale: float, offset: float) -> float:
    # Rounding undoes binary noise: 226 x 0.1 is 22.6. The sum is decimal, so that 4 mA is exactly zero.
    product = f"{number * scale:.14g}"
    return float(Decimal(product) + Decimal(repr(offset)) if offset else product)

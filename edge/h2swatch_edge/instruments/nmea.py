"""NMEA 0183: position from GGA and RMC, wind and weather from MWV, MWD, MDA and XDR."""

import re
from datetime import date, datetime, time
from typing import Any, Literal

import msgspec
import pynmea2  # type: ignore[import-untyped]

from ..settings import InstrumentSettings
from .base import Channel, Driver, Fix, Profile, Sample, Step
from .framing import NUMBER, FramedDriver, TextSplitter, xor_check
from .wind import NorthOffset, direction_sample, speed_sample, weather_sample
from .wind import Report as Report

# For each type of XDR transducer, its quantity and the names that makers give to the one in the open air.
# A device has others of the same type, for its heater or its tilt. The numbers are Vaisala's.
_TRANSDUCERS: dict[str, tuple[Report, str]] = {
    "A": ("wind_direction", r"1"),
    "S": ("wind_speed", r"1"),
    "C": ("temperature", r"0?|temp(erature)?|.*(air|outside|ambient).*"),
    "H": ("humidity", r"0?|rh|hum.*|.*(air|outside|ambient).*"),
    "P": ("pressure", r"0?|pres.*|.*(air|baro|atmos).*"),
}
_TRUE_WIND_LASTS = 30  # directions of other sentences, after which the preferred one is taken to have stopped


class NmeaProfile(Profile, frozen=True, kw_only=True):
    position: bool = False
    """Takes the position from GGA and RMC sentences, and the time from RMC. Dead reckoning does not count as
    a fix."""
    reports: list[Report] = msgspec.field(default_factory=list)
    """The weather quantities to read."""
    wind_reference: Literal["R", "T"] | None = None
    """Which MWV sentences to use, relative or true, for a sensor that sends both. Default: either."""
    north_offset_deg: NorthOffset = 0
    """The true bearing of the sensor's north mark, in degrees. It is added to all directions but those of MWD
    and MDA sentences."""
    transducers: dict[Report, str] = {}
    """The XDR name to take for a quantity, as in `{ temperature = "4" }`. Default: Vaisala's numbers at
    address 0, and names such as `TempAir` and `Barometer`."""

    def quantities(self) -> list[str]:
        return list(self.reports)

    def driver(self, instrument: InstrumentSettings) -> Driver:
        return NmeaDriver(self)


class NmeaDriver(FramedDriver):
    streams = True

    def __init__(self, profile: NmeaProfile) -> None:
        super().__init__(TextSplitter(rb"\*[0-9A-Fa-f]{2}", b"$"))
        self._profile = profile
        self._preferred_for = 0

    def _begin(self) -> bytes:
        return b""

    def _decode(self, frame: bytes) -> Step:
        if frame[-2:].upper() != xor_check(frame[1:-3]):
            raise ValueError("wrong check")
        # Only known sentences reach pynmea2, whose parsers of makers' own sentences can raise anything.
        if not re.match(rb"\$[A-OQ-Z][A-Z0-9](GGA|RMC|MWV|MWD|MDA|XDR),", frame):
            return Step()
        sentence = pynmea2.parse(frame.decode("ascii"), check=True)
        if sentence.sentence_type in ("GGA", "RMC"):
            if not self._profile.position:
                return Step()
            fix = _fix(sentence)
            self.problem = "no GPS fix" if fix.latitude is None else None
            return Step(fix=fix)
        kind = sentence.sentence_type
        read = {"MWV": self._wind, "MWD": _true_wind, "MDA": _weather, "XDR": self._transducers}[kind]
        samples = [sample for sample in read(sentence) if sample.quantity in self._profile.reports]
        return Step(samples=[sample for sample in samples if self._is_preferred(kind, sample)])

    def _is_preferred(self, kind: str, sample: Sample) -> bool:
        """A direction from true north and one from the sensor's mark must not be averaged together."""
        if sample.quantity != "wind_direction" or kind == "MDA":
            return True
        if (kind == "MWD") != bool(self._profile.north_offset_deg):
            self._preferred_for = _TRUE_WIND_LASTS
            return True
        self._preferred_for -= 1
        return self._preferred_for < 0

    def _transducers(self, sentence: Any) -> list[Sample]:
        samples, fields = [], sentence.data
        for at in range(0, len(fields) - 2, 4):
            kind, text, letter, name = [*fields[at : at + 4], ""][:4]
            if kind not in _TRANSDUCERS:
                continue
            quantity, usual = _TRANSDUCERS[kind]
            own = self._profile.transducers.get(quantity)
            if re.fullmatch(usual if own is None else re.escape(own), name, re.I):
                number = float(text) if letter != "#" and re.fullmatch(NUMBER, text) else None
                samples.append(weather_sample(quantity, number, letter, self._profile.north_offset_deg))
        return samples

    def _wind(self, sentence: Any) -> list[Sample]:
        if self._profile.wind_reference not in (None, sentence.reference):
            return []
        angle, speed = _number(sentence, "wind_angle"), _number(sentence, "wind_speed")
        if sentence.status != "A" or speed is None:
            self.problem = "the wind sensor marks its data invalid"
            return [speed_sample(None), direction_sample(None)]
        self.problem = None
        samples = [speed_sample(speed, sentence.wind_speed_units)]
        if angle is not None:
            samples.append(direction_sample(angle, self._profile.north_offset_deg))
        return samples


def _number(sentence: Any, name: str) -> float | None:
    index = sentence.name_to_idx[name]
    text = sentence.data[index] if index < len(sentence.data) else ""
    if text and not re.fullmatch(NUMBER, text):
        raise ValueError("not a number")
    return float(text) if text else None


def _true_wind(sentence: Any) -> list[Sample]:
    """A magnetic direction alone is left out: it can be 20 degrees from the true one."""
    speeds = ((_number(sentence, "wind_speed_meters"), "M"), (_number(sentence, "wind_speed_knots"), "N"))
    samples = [speed_sample(speed, unit) for speed, unit in speeds if speed is not None][:1]
    direction = _number(sentence, "direction_true")
    return samples if direction is None else [*samples, direction_sample(direction)]


def _weather(sentence: Any) -> list[Sample]:
    """An MDA sentence leaves empty what the station does not measure. The finer unit is tried first."""
    samples: dict[str, Sample] = {}
    for name, quantity, unit in (
        ("wind_speed_meters", "wind_speed", "m/s"),
        ("wind_speed_knots", "wind_speed", "kn"),
        ("air_temp", "temperature", "degC"),
        ("rel_humidity", "humidity", "%"),
        ("b_pressure_bar", "pressure", "bar"),
        ("b_pressure_inch", "pressure", "inHg"),
    ):
        if (number := _number(sentence, name)) is not None:
            samples.setdefault(quantity, Channel(quantity=quantity, unit=unit).sample(number))
    if (direction := _number(sentence, "direction_true")) is not None:
        samples["wind_direction"] = direction_sample(direction)
    return list(samples.values())


def _fix(sentence: Any) -> Fix:
    rmc = sentence.sentence_type == "RMC"
    # Dead reckoning, manual input and simulation are not fixes. pynmea2's own test for RMC is not used:
    # it also wants the navigational status, which most receivers leave void.
    if rmc:
        valid = sentence.status == "A" and sentence.mode_indicator not in ("N", "E", "M", "S")
    else:
        valid = sentence.gps_qual in range(1, 6)
    if not valid:
        return Fix()
    text = f"{sentence.lat}{sentence.lat_dir}{sentence.lon}{sentence.lon_dir}"
    if not re.fullmatch(r"\d\d[0-5]\d\.\d+[NS]\d{3}[0-5]\d\.\d+[EW]", text):
        raise ValueError("not a position")  # pynmea2 would give 0 for a missing part
    if abs(sentence.latitude) > 90 or abs(sentence.longitude) > 180:
        raise ValueError("not on Earth")
    utc_ms = None
    if rmc and isinstance(sentence.datestamp, date) and isinstance(sentence.timestamp, time):
        utc_ms = round(datetime.combine(sentence.datestamp, sentence.timestamp).timestamp() * 1000)
    return Fix(round(sentence.latitude, 7), round(sentence.longitude, 7), utc_ms)

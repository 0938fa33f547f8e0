"""Vaisala WXT weather transmitters, after "Retrieving Data Messages" in the WXT520 and WXT530 guides."""

import re
from typing import Annotated

import msgspec
from msgspec import Meta

from ..settings import InstrumentSettings
from .base import Driver, Profile, Sample, Step, choose_address
from .framing import LINE_END, NUMBER, FramedDriver, TextSplitter
from .wind import CALM_M_S, NorthOffset, Report, weather_sample

# The means. Dn, Dx, Sn and Sx are the extremes, and Tp and Th are temperatures inside the instrument.
NAMES: dict[str, Report] = {
    "Dm": "wind_direction",
    "Sm": "wind_speed",
    "Ta": "temperature",
    "Ua": "humidity",
    "Pa": "pressure",
}


class WxtProfile(Profile, frozen=True, kw_only=True):
    reports: Annotated[list[Report], Meta(min_length=1)] = msgspec.field(
        default_factory=lambda: list(NAMES.values())
    )
    """The quantities to read. The wind is the mean, and not the extremes."""
    polled: bool = False
    """Asks with `R1` and `R2`, for a transmitter that is not in automatic mode."""
    address: int = 0
    """The transmitter's address. An instrument's own `address` overrides it."""
    north_offset_deg: NorthOffset = 0
    """The true bearing of the sensor's north mark, in degrees. It is added to every direction."""

    def quantities(self) -> list[str]:
        return list(self.reports)

    def driver(self, instrument: InstrumentSettings) -> Driver:
        return WxtDriver(self, choose_address(instrument.address, self.address, 9))


def crc(text: bytes) -> bytes:
    """CRC-16 as SDI-12 has it, in three characters of six bits."""
    value = 0
    for byte in text:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return bytes(0x40 | value >> shift & 0x3F for shift in (12, 6, 0))


class WxtDriver(FramedDriver):
    """Sends only the queries R1, for wind, and R2, for the rest."""

    def __init__(self, profile: WxtProfile, address: int) -> None:
        super().__init__(TextSplitter(LINE_END))
        self._profile, self._address = profile, address
        self.streams = not profile.polled
        self._messages = sorted({"1" if name.startswith("wind") else "2" for name in profile.reports})
        self._waiting: list[str] = []
        self._polled: list[Sample] = []
        self._invalid: dict[str, bool] = {}

    def _begin(self) -> bytes:
        self._waiting, self._polled = list(self._messages), []
        return b"" if self.streams else self._request()

    def _request(self) -> bytes:
        return f"{self._address}R{self._waiting[0]}\r\n".encode()

    def _decode(self, frame: bytes) -> Step:
        line = frame.strip(b"\r\n")
        if line[1:2] == b"r":  # a lower-case letter says that a CRC follows
            line, check = line[:-3], line[-3:]
            if crc(line) != check:
                raise ValueError("wrong CRC")
        head, *fields = line.decode("ascii").split(",")
        if not re.fullmatch(r"(?i)\w(R[0-5]|TX)", head):
            raise ValueError("not a message")
        if head[0] != str(self._address) or head[1] in "Tt" or not fields:  # another's, a text or an echo
            return Step()
        samples = self._samples(dict(field.strip().split("=", 1) for field in fields))
        self._invalid |= {sample.quantity: sample.value is None for sample in samples}
        invalid = ", ".join(name for name, is_invalid in self._invalid.items() if is_invalid)
        self.problem = f"the transmitter marks as invalid: {invalid}" if invalid else None
        if self.streams or head[2] != self._waiting[0]:
            return Step(samples=samples if self.streams else ())
        self._polled += samples
        del self._waiting[0]
        return Step(send=self._request()) if self._waiting else Step(samples=self._polled, done=True)

    def _samples(self, fields: dict[str, str]) -> list[Sample]:
        samples = {}
        for name, quantity in NAMES.items():
            if name in fields:
                number, unit = fields[name][:-1], fields[name][-1:]
                if unit != "#" and not re.fullmatch(NUMBER, number):
                    raise ValueError("not a number")
                value = None if unit == "#" else float(number)
                samples[quantity] = weather_sample(quantity, value, unit, self._profile.north_offset_deg)
        speed = samples.get("wind_speed")
        if speed and speed.value is not None and speed.value < CALM_M_S:
            samples.pop("wind_direction", None)  # in a calm it is the last one, or marked invalid
        return [sample for quantity, sample in samples.items() if quantity in self._profile.reports]

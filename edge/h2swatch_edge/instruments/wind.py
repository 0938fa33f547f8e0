"""What weather sensors share, and the polar format of the Gill WindSonic user manual."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from ..settings import InstrumentSettings
from .base import Channel, Driver, Profile, Sample, Step
from .framing import ETX_AND_CHECK, STX, FramedDriver, TextSplitter, xor_check

NorthOffset = Annotated[float, Meta(ge=-360, le=360)]

Report = Literal["wind_speed", "wind_direction", "temperature", "humidity", "pressure"]

# The letters of NMEA 0183, and those that Gill and Vaisala add to them.
SPEED_UNITS = {"M": "m/s", "N": "kn", "K": "km/h", "P": "mph", "S": "mph", "F": "ft/min"}
UNIT_LETTERS = {
    "wind_speed": SPEED_UNITS,
    "wind_direction": {"D": "deg"},
    "temperature": {"C": "degC", "F": "degF", "K": "K"},
    "humidity": {"P": "%"},
    "pressure": {"H": "hPa", "P": "Pa", "B": "bar", "M": "mmHg", "I": "inHg"},
}
CALM_M_S = 0.05  # below this a WindSonic's direction is empty or frozen
_POLAR = re.compile(r"([A-Z]),(\d{3}(?:\.\d+)?)?,(\d+(?:\.\d+)?)?,([MNKPF]),([0-9A-F]{2}),")


def speed_sample(speed: float | None, unit: str = "M") -> Sample:
    if unit not in SPEED_UNITS or (speed is not None and speed < 0):
        raise ValueError("not a wind speed")
    return Channel(quantity="wind_speed", unit=SPEED_UNITS[unit]).sample(speed)


def direction_sample(degrees: float | None, north_offset_deg: float = 0) -> Sample:
    if degrees is not None:
        if not 0 <= degrees <= 360:
            raise ValueError("not a direction")
        degrees = round(degrees + north_offset_deg, 6) % 360
    return Channel(quantity="wind_direction", unit="deg").sample(degrees)


def weather_sample(quantity: str, number: float | None, letter: str, north_offset_deg: float = 0) -> Sample:
    """For a value that comes with the letter of its unit. Raises ValueError for a letter that is not one."""
    letters = UNIT_LETTERS[quantity]
    if number is None:
        letter = next(iter(letters))
    if letter not in letters:
        raise ValueError("not a unit")
    if quantity == "wind_direction":
        return direction_sample(number, north_offset_deg)
    if quantity == "wind_speed":
        return speed_sample(number, letter)
    return Channel(quantity=quantity, unit=letters[letter]).sample(number)


class WindSonicProfile(Profile, frozen=True, kw_only=True):
    node: Annotated[str, Meta(pattern="^[A-Z]$")] | None = None
    """The unit's letter, from A to Z. Default: any."""
    north_offset_deg: NorthOffset = 0
    """The true bearing of the sensor's north mark, in degrees. It is added to every direction."""

    def quantities(self) -> list[str]:
        return ["wind_speed", "wind_direction"]

    def driver(self, instrument: InstrumentSettings) -> Driver:
        return WindSonicDriver(self)


class WindSonicDriver(FramedDriver):
    streams = True

    def __init__(self, profile: WindSonicProfile) -> None:
        super().__init__(TextSplitter(ETX_AND_CHECK, STX))
        self._profile = profile

    def _begin(self) -> bytes:
        return b""

    def _decode(self, frame: bytes) -> Step:
        body = frame[1:-3]
        match = _POLAR.fullmatch(body.decode("ascii"))
        if not match or frame[-2:].upper() != xor_check(body):
            raise ValueError("wrong check or format")
        node, direction, speed, unit, status = match.groups()
        if self._profile.node not in (None, node):
            return Step()
        if status != "00" or speed in (None, "999.99"):
            self.problem = f"no wind measurement: status {status}"
            return Step(samples=[speed_sample(None), direction_sample(None)])
        self.problem = None
        samples = [speed_sample(float(speed), unit)]
        if direction and (samples[0].value or 0) >= CALM_M_S:
            samples.append(direction_sample(float(direction), self._profile.north_offset_deg))
        return Step(samples=samples)

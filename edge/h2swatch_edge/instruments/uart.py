"""Gas modules with 0xFF frames: Winsen ZE03, DFRobot SEN0467 and ECsense TB600B.

Commands 0x87 and 0x88 are readings on some modules but zero and span calibration on Winsen's. So no
request comes from a profile, 0x88 is never sent, and 0x87 only to what has just answered as a TB600B.
"""

import math
import struct
from typing import Annotated, Literal

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.readings import Flag

from ..settings import InstrumentSettings
from .base import Channel, Driver, Profile, Step
from .framing import BinarySplitter, FramedDriver

READ_GAS = bytes.fromhex("FF 01 86 00 00 00 00 00 79")
TB600B_IDENTIFY = b"\xd7"
TB600B_READ_ALL = bytes.fromhex("FF 01 87 00 00 00 00 00 78")

_SIZES = {
    "ze03": {b"\xff\x86": 9},
    "sen0467": {b"\xff\x86": 9, b"\xff\x88": 9},
    "tb600b": {b"\xff\x86": 9, b"\xff\xd7": 9, b"\xff\x87": 13},
}


class UartChannel(Channel, frozen=True, kw_only=True):
    field: Literal["gas", "temperature", "humidity"] = "gas"
    """Which of the module's values to read. A ZE03 has only gas, and a SEN0467 has no humidity."""


class UartProfile(Profile, frozen=True, kw_only=True):
    module: Literal["ze03", "sen0467", "tb600b"]
    """The kind of module. The commands that calibrate a Winsen module are never sent to one."""
    channels: Annotated[list[UartChannel], Meta(min_length=1)]
    """The values to read."""
    gas_code: Annotated[int, Meta(ge=0, le=0xFF)] | None = None
    """The code of the gas that the module should report. A module for another gas then gives a fault. A ZE03
    takes none."""

    def __post_init__(self) -> None:
        fields = {channel.field for channel in self.channels}
        if self.module == "ze03" and (fields != {"gas"} or self.gas_code is not None):
            raise InputError("a ze03 reports only a gas value, and no gas_code")
        if self.module == "sen0467" and ("humidity" in fields or "gas" not in fields):
            raise InputError("a sen0467 reports a gas value, and no humidity")

    def quantities(self) -> list[str]:
        return [channel.quantity for channel in self.channels]

    def driver(self, instrument: InstrumentSettings) -> Driver:
        return UartDriver(self)


def check(body: bytes) -> int:
    return -sum(body) & 0xFF


class UartDriver(FramedDriver):
    """Leaves the module in the mode it is in: a frame that it pushes serves as the reply."""

    def __init__(self, profile: UartProfile) -> None:
        super().__init__(BinarySplitter(_SIZES[profile.module], self._valid))
        self._profile = profile
        self._decimals: int | None = None

    def _valid(self, frame: bytes) -> bool:
        # DFRobot's own library leaves the last data byte out of the sum.
        short = self._profile.module == "sen0467" and frame[-1] == check(frame[1:-2])
        return short or frame[-1] == check(frame[1:-1])

    def _begin(self) -> bytes:
        self._decimals = None
        return TB600B_IDENTIFY if self._profile.module == "tb600b" else READ_GAS

    def _decode(self, frame: bytes) -> Step:
        if self._profile.module == "tb600b":
            return self._tb600b(frame)
        value, gas_code, decimals, count = struct.unpack(">HBBH", frame[2:8])
        if self._profile.module == "ze03":
            return self._done({"gas": value})
        if decimals > 2:
            raise ValueError("no such resolution")
        numbers = {"gas": value / 10**decimals}
        if frame[1] == 0x88 and 0 < count < 1024:
            # The thermistor's beta equation, with the constants of the DFRobot_MultiGasSensor library.
            kelvin = 1 / (1 / 298.15 + math.log(count / (1024 - count)) / 3380.13)
            numbers["temperature"] = round(kelvin - 273.15, 1)
        return self._wrong_gas(gas_code) or self._done(numbers)

    def _tb600b(self, frame: bytes) -> Step:
        if frame[1] == 0xD7 and self._decimals is None:
            self._decimals = frame[6] >> 4
            return self._wrong_gas(frame[2]) or Step(send=TB600B_READ_ALL)
        if frame[1] != 0x87 or self._decimals is None:
            return Step()
        full_scale, count, temperature, humidity = struct.unpack(">HHhH", frame[4:12])
        gas = count / 10**self._decimals
        numbers = {"gas": gas, "temperature": temperature / 100, "humidity": humidity / 100}
        return self._done(numbers, Flag.OVER_RANGE if 0 < full_scale <= gas else 0)

    def _wrong_gas(self, code: int) -> Step | None:
        if self._profile.gas_code in (None, code):
            return None
        self.problem = f"the module measures gas 0x{code:02X}, not 0x{self._profile.gas_code:02X}"
        return Step(samples=[channel.sample(None) for channel in self._profile.channels], done=True)

    def _done(self, numbers: dict[str, float], gas_flags: int = 0) -> Step:
        self.problem = None
        channels = [channel for channel in self._profile.channels if channel.field in numbers]
        samples = [c.sample(numbers[c.field], gas_flags if c.field == "gas" else 0) for c in channels]
        return Step(samples=samples, done=True)

"""Bayern-Hessen, after the Geysitech appendix of the Thermo 42i manual and the Ecotech Serinus manual."""

import re
from collections.abc import Hashable
from typing import Annotated

from msgspec import Meta
from msgspec.structs import replace

from h2swatch_core.errors import InputError
from h2swatch_core.quantities import find_quantity
from h2swatch_core.readings import Flag

from ..settings import InstrumentSettings
from .base import Channel, Driver, Profile, Step, choose_address
from .framing import ETX, ETX_AND_CHECK, STX, FramedDriver, TextSplitter, xor_check

Mask = Annotated[int, Meta(ge=0, le=0xFF)]

# Makers differ in the filler between records, so each is found by the shape of its value.
_RECORD = re.compile(rb" (\d{3}) ([-+]\d{4})([-+]\d\d) ([0-9A-Fa-f]{2}) ([0-9A-Fa-f]{2})(?= )")
STATUS_UNITS = {0x00: "ug/m3", 0x20: "mg/m3", 0x40: "ppb", 0x60: "ppm"}  # Teledyne's, under mask 0x60


class Record(Channel, frozen=True, kw_only=True):
    id: Annotated[int, Meta(ge=0, le=999)] | None = None
    """The record's three-digit ID. With every ID given and no address, the request is a bare `DA`. Default:
    the instrument's address."""


class HessenProfile(Profile, frozen=True, kw_only=True):
    channels: Annotated[list[Record], Meta(min_length=1)]
    """The records to read. Thermo analyzers send 0.0 for a channel that is invalid in their current mode, so
    leave such a channel out."""
    address: int | None = None
    """The instrument's ID. An instrument's own `address` overrides it."""
    calibration_mask: Mask = 0x0C
    """The bits of the operating status that mean calibration."""
    maintenance_mask: Mask = 0x02
    """The bits of the operating status that mean maintenance."""
    fault_mask: Mask = 0xFF
    """The bits of the error status that mean a fault. The others are warnings, and the reading counts."""
    unit_from_status: bool = False
    """Takes the unit from the operating status, as Teledyne codes it."""

    def __post_init__(self) -> None:
        if len({channel.id for channel in self.channels}) < len(self.channels):
            raise InputError("channels: each needs an id of its own")
        if self.unit_from_status:
            for channel in self.channels:
                find_quantity(channel.quantity).conversion("ug/m3")

    def quantities(self) -> list[str]:
        return [channel.quantity for channel in self.channels]

    def places(self) -> dict[str, Hashable]:
        return {channel.quantity: channel.id for channel in self.channels}

    def driver(self, instrument: InstrumentSettings) -> Driver:
        given = instrument.address is not None or self.address is not None
        if given or any(channel.id is None for channel in self.channels):
            return HessenDriver(self, choose_address(instrument.address, self.address, 999))
        return HessenDriver(self, None)


def frame(text: bytes) -> bytes:
    return STX + text + ETX + xor_check(STX + text + ETX)


class HessenDriver(FramedDriver):
    """Sends only the data request, DA. A value and its status come in one record."""

    def __init__(self, profile: HessenProfile, address: int | None) -> None:
        super().__init__(TextSplitter(ETX_AND_CHECK, STX))
        self._profile = profile
        self._request = frame(b"DA" if address is None else b"DA%03d" % address)
        self._channels = [(address if c.id is None else c.id, c) for c in profile.channels]

    def _begin(self) -> bytes:
        return self._request

    def _decode(self, frame: bytes) -> Step:
        if frame == self._request:  # two-wire RS-485 adapters echo
            return Step()
        found = _RECORD.findall(frame)
        if frame[-2:].upper() != xor_check(frame[:-2]) or frame[1:5] != b"MD%02d" % len(found):
            raise ValueError("wrong check or count")
        records: dict[int | None, list[bytes]] = {int(id_): rest for id_, *rest in found}
        if not any(id_ in records for id_, _ in self._channels):
            raise ValueError("another instrument's reply")
        profile, samples, problems = self._profile, [], []
        for id_, channel in self._channels:
            if id_ not in records:
                samples.append(channel.sample(None))
                problems.append(f"the reply has no record {id_}")
                continue
            mantissa, exponent, *words = records[id_]
            status, error = (int(word, 16) for word in words)
            flags = Flag.CALIBRATION if status & profile.calibration_mask else 0
            flags |= Flag.MAINTENANCE if status & profile.maintenance_mask else 0
            flags |= Flag.FAULT if error & profile.fault_mask else 0
            if error:
                problems.append(f"{channel.quantity}: error status {error:02X}")
            unit = STATUS_UNITS[status & 0x60] if profile.unit_from_status else channel.unit
            number = float(f"{int(mantissa)}e{int(exponent) - 3}")
            samples.append(replace(channel, unit=unit).sample(number, flags))
        self.problem = "; ".join(problems) or None
        return Step(samples=samples, done=True)

"""Bluetooth LE instruments whose values are GATT characteristics. Not yet tried on hardware."""

import re
import struct
from typing import Annotated, Literal
from uuid import UUID

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.mapping import from_float32
from h2swatch_core.readings import Flag

from ..settings import InstrumentSettings
from ..transports.gatt import HEADER, GattTransport, WantedCharacteristic
from .base import Channel, Driver, Profile, Sample, Step

_MAX_VALUE_BYTES = 512  # Bluetooth Core Specification, Vol 3, Part F, 3.2.9
# IEEE 11073-20601 SFLOAT: NaN, not at this resolution, reserved and -infinity; then +infinity.
_MEDFLOAT_MISSING = (0x07FF, 0x0800, 0x0801, 0x0802)
_MEDFLOAT_INFINITY = 0x07FE


class Characteristic(Channel, frozen=True, kw_only=True):
    uuid: str
    """The characteristic's UUID, as four hex digits or in full."""
    type: Literal[
        "uint8", "int8", "uint16", "int16", "uint24", "int24", "uint32", "int32", "float32", "medfloat16"
    ]
    """How the number is encoded. In `medfloat16`, +infinity is over range and the other special words are
    faults."""
    mode: Literal["read", "notify"] = "read"
    """`"read"` asks at least twice in each interval. `"notify"` subscribes, and the characteristic must then
    send within the instrument's `silence`."""
    start: Annotated[int, Meta(ge=0, lt=_MAX_VALUE_BYTES)] = 0
    """The number's first byte, where a value packs several numbers."""
    byte_order: Literal["little", "big"] = "little"
    """The order of the number's bytes."""
    unknown: int | None = None
    """The word that means no value, which is flagged as a fault."""
    optional: bool = False
    """The agent goes on if the device lacks this characteristic."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"(?i)[\da-f]{4}|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}", self.uuid):
            raise InputError(f'uuid {self.uuid!r} is neither 4 hex digits, as in "2A6E", nor a full UUID')

    @property
    def full_uuid(self) -> str:
        return (f"0000{self.uuid}-0000-1000-8000-00805f9b34fb" if len(self.uuid) == 4 else self.uuid).lower()

    @property
    def size(self) -> int:
        return int(re.sub(r"\D", "", self.type)) // 8

    def decode(self, value: bytes) -> Sample | None:
        """The sample in a characteristic's value, or None if that is too short to hold it."""
        data = value[self.start : self.start + self.size]
        if len(data) < self.size:
            return None
        word = int.from_bytes(data, self.byte_order)
        number: float = int.from_bytes(data, self.byte_order, signed=self.type.startswith("int"))
        medfloat = self.type == "medfloat16"
        if medfloat and word == _MEDFLOAT_INFINITY:
            return self.sample(None, Flag.OVER_RANGE)
        if self.unknown in (word, number) or (medfloat and word in _MEDFLOAT_MISSING):
            return self.sample(None, word=word)
        if medfloat:  # a signed power of ten in 4 bits, then a signed mantissa in 12
            number = float(f"{(word & 0xFFF ^ 0x800) - 0x800}e{(word >> 12 ^ 8) - 8}")
        elif self.type == "float32":
            number = from_float32(struct.unpack(">f", word.to_bytes(4))[0])
        return self.sample(number, word=word)


class GattProfile(Profile, frozen=True, kw_only=True):
    channels: Annotated[list[Characteristic], Meta(min_length=1)]
    """The characteristics to read."""

    def quantities(self) -> list[str]:
        return [channel.quantity for channel in self.channels]

    def driver(self, instrument: InstrumentSettings) -> Driver:
        if instrument.scheme != "ble":
            raise InputError(f'{self.name} needs a Bluetooth port, such as "ble://AA:BB:CC:DD:EE:01"')
        return GattDriver(self)

    def transport(self, instrument: InstrumentSettings) -> GattTransport:
        wanted: dict[str, WantedCharacteristic] = {}
        for channel in self.channels:
            if channel.quantity not in instrument.omit:
                uuid = channel.full_uuid
                known = wanted.get(uuid, WantedCharacteristic(uuid, notify=False, optional=True))
                wanted[uuid] = WantedCharacteristic(
                    uuid, known.notify or channel.mode == "notify", known.optional and channel.optional
                )
        return GattTransport(
            instrument, list(wanted.values()), instrument.interval / 1000, instrument.silence_s
        )


class GattDriver(Driver):
    """Decodes what a `GattTransport` delivers."""

    streams = True

    def __init__(self, profile: GattProfile) -> None:
        self._channels: dict[bytes, list[Characteristic]] = {}
        for channel in profile.channels:
            self._channels.setdefault(UUID(channel.full_uuid).bytes, []).append(channel)
        self._buffer = bytearray()
        self._skipping = False

    def poll(self) -> Step:
        self._buffer.clear()
        return Step()

    def feed(self, data: bytes) -> Step:
        buffer = self._buffer
        buffer += data
        samples = []
        while len(buffer) >= HEADER.size:
            uuid, length = HEADER.unpack_from(buffer)
            if uuid not in self._channels or length > _MAX_VALUE_BYTES:
                self.bad_frames += not self._skipping
                self._skipping = True
                del buffer[0]
                continue
            self._skipping = False
            end = HEADER.size + length
            if len(buffer) < end:
                break
            decoded = [channel.decode(bytes(buffer[HEADER.size : end])) for channel in self._channels[uuid]]
            del buffer[:end]
            samples += [sample for sample in decoded if sample]
            self.bad_frames += None in decoded
        return Step(samples=samples)

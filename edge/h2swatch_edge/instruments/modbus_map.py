"""The entries of a Modbus profile: where a value or a status is, and how its bytes are read."""

import struct
from dataclasses import replace
from math import isfinite
from typing import Annotated, Literal

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.mapping import StatusTest, from_float32
from h2swatch_core.quantities import find_quantity
from h2swatch_core.readings import Flag

from .base import Channel, HeartbeatSettings, Sample
from .modbus_frames import Read

Address = Annotated[int, Meta(ge=0, le=0xFFFF)]
Number = Annotated[int, Meta(ge=0, le=465_536)]  # an address, or a number such as 40001 or 400001
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]  # as sent, where A is the highest byte

FORMATS = {"float32": ">f", "int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float64": ">d"}
_ORDERS: tuple[ByteOrder, ...] = ("ABCD", "CDAB", "BADC", "DCBA")
_HIGHEST = {"int16": 0x7FFF, "uint16": 0xFFFF, "int32": 0x7FFF_FFFF, "uint32": 0xFFFF_FFFF}
# No instrument reports a float outside these, but bytes that are out of order usually make one.
_SMALLEST, _LARGEST = 1e-20, 1e12


class Register(Channel, frozen=True, kw_only=True):
    register: Number
    """The value's first register, as an address or as a number such as 40001 or 400001."""
    function: Literal[3, 4] | None = None
    """The Modbus function: 3 for holding registers, or 4 for input registers. Default: 4, unless the
    register's number says otherwise."""
    type: Literal["float32", "int16", "uint16", "int32", "uint32", "float64"] = "float32"
    """How the number is encoded."""
    byte_order: ByteOrder | None = None
    """The order on the wire of this value, whatever its size. Default: the profile's."""

    @property
    def read(self) -> Read:
        return Read(self.function or 4, self.register, struct.calcsize(FORMATS[self.type]) // 2)

    def decode(self, data: bytes, flags: int) -> Sample:
        """The sample in the register's bytes. A number that cannot be a measurement is a named fault."""
        order = self.byte_order or "ABCD"
        number = self._number(data, order)
        sample = self.sample(number, flags, word=int.from_bytes(reorder(data, order)))
        if sample.value is None or sample.flags & Flag.OVER_RANGE:
            return sample
        if number == _HIGHEST.get(self.type) and find_quantity(self.quantity).unit == "ppb":
            if self.loop:  # the module is at the top of its range, whatever the scale rounds that to
                return self.sample(None, flags | Flag.OVER_RANGE)
            cause = f"is {number}, the register's highest number: list it under bad or over_range"
        elif number and not _SMALLEST < abs(number) < _LARGEST:
            others = ((other, self._number(data, other)) for other in _ORDERS)
            hints = [f" ({other} would give {value:g})" for other, value in others if 1e-4 < abs(value) < 1e6]
            cause = f"cannot be {number:.4g}: check its register, address_base and byte_order{''.join(hints)}"
        elif self.loop and self.type.startswith("uint") and not self.sample(0).flags:
            advice = "set it to its 0-20 mA range, or list 0 under bad"
            return replace(sample, problem=f"{self.quantity}'s module cannot show a cut wire: {advice}")
        else:
            return sample
        value = sample.value if abs(number) > 1 else None  # it may be gas, but it is no zero
        problem = f"{self.quantity} {cause}"
        return replace(sample, value=value, flags=int(sample.flags | Flag.FAULT), problem=problem)

    def _number(self, data: bytes, order: ByteOrder) -> float:
        number: float = struct.unpack(FORMATS[self.type], reorder(data, order))[0]
        return from_float32(number) if self.type == "float32" and isfinite(number) else number


class StatusBit(StatusTest, frozen=True, kw_only=True):
    """A test of a coil or a discrete input, or of the bits of a register."""

    register: Number | None = None
    """The register that holds the status. Leave it out for a coil or a discrete input."""
    bit: Address | None = None
    """The number of a coil or a discrete input. With `register`, it is one bit of that register, from 0 to
    15."""
    function: Literal[1, 2, 3, 4] | None = None
    """The Modbus function: 1 for coils, 2 for discrete inputs, and 3 or 4 for a register. Default: 2 for a
    bit alone, or else that of the register's number or of the channels."""
    when: bool = True
    """With `false`, the test is turned round, as for a bit that means "sampling"."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.register is None and self.bit is None:
            raise InputError("give a register, or the bit of a coil or a discrete input")
        if self.function and (self.function <= 2) != (self.register is None):
            raise InputError("function must be 1 or 2 for a bit alone, and 3 or 4 for a register")
        if self.bit is not None and (self.mask or self.in_ or self.not_in):
            raise InputError("mask, in and not_in go with a register, and without bit")
        if self.register is not None and (self.bit or 0) > 15:
            raise InputError("a register's bits are 0 to 15")
        if not all(isinstance(n, int) and 0 <= n <= 0xFFFF for n in [self.mask or 0, *self.listed()]):
            raise InputError("a register holds whole numbers from 0 to 65535")

    @property
    def read(self) -> Read:
        if self.register is None:
            return Read(self.function or 2, self.bit or 0, 1)
        return Read(self.function or 4, self.register, 1)

    def is_raised(self, status: object) -> bool | None:
        if isinstance(status, int) and self.register is not None and self.bit is not None:
            status = status >> self.bit & 1
        raised = super().is_raised(status)
        return None if raised is None else raised == self.when


class HeartbeatRegister(HeartbeatSettings, frozen=True, kw_only=True):
    register: Number
    """The register that must keep changing."""
    function: Literal[3, 4] | None = None
    """The Modbus function: 3 for a holding register, or 4 for an input register. Default: that of the
    register's number or of the channels."""
    mask: Annotated[int, Meta(gt=0, le=0xFFFF)] = 0xFFFF
    """The bits of the register to watch."""

    @property
    def read(self) -> Read:
        return Read(self.function or 4, self.register, 1)


def reorder(data: bytes, order: ByteOrder) -> bytes:
    """From the order on the wire to highest byte first, or back."""
    words = [data[at : at + 2][:: -1 if order in ("BADC", "DCBA") else 1] for at in range(0, len(data), 2)]
    return b"".join(words[:: -1 if order in ("CDAB", "DCBA") else 1])


def from_manual(number: int) -> tuple[Literal[3, 4], int] | None:
    """The function and address of a register as manuals number it: 40001 is function 3, address 0."""
    for table, count in ((10_000, 9999), (100_000, 65_536)):
        if number // table in (3, 4) and 1 <= number % table <= count:
            return 3 if number // table == 4 else 4, number % table - 1
    return None

"""The base classes of transports, which move bytes to and from one kind of port."""

import asyncio
from abc import ABC, abstractmethod
from typing import Annotated, Literal

from msgspec import Meta

from h2swatch_core.settings import Section

MAX_UNREAD_BYTES = 65_536


class PortSettings(Section, frozen=True, kw_only=True):
    port: Annotated[str, Meta(min_length=1)]
    """How the instrument is connected: a serial device such as `/dev/ttyUSB0` or `COM3`, `tcp://host:502`,
    `opc.tcp://host:4840`, `ble://` with an address or name, or files to follow such as `logs/*.csv`."""
    baud: Annotated[int, Meta(ge=50, le=4_000_000)] = 9600
    """The speed of a serial line. Instruments that share a port must agree on this and the next three
    keys."""
    data_bits: Literal[7, 8] = 8
    """The data bits of a serial line."""
    parity: Literal["none", "even", "odd"] = "none"
    """The parity of a serial line. One described as 8E1 has even parity."""
    stop_bits: Literal[1, 2] = 1
    """The stop bits of a serial line."""

    @property
    def scheme(self) -> str:
        scheme, separator, _ = self.port.partition("://")
        return scheme if separator else "serial"


class Inbox(asyncio.Protocol):
    """The unread bytes of one connection, so that nothing from an old one reaches the next."""

    def __init__(self) -> None:
        self._unread = bytearray()
        self._changed = asyncio.Event()
        self.lost: str | None = None

    def data_received(self, data: bytes) -> None:
        self._unread += data
        del self._unread[:-MAX_UNREAD_BYTES]
        self._changed.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = f"the connection was lost ({exc})" if exc else "the connection was closed"
        self._changed.set()

    def take(self) -> bytes:
        data = bytes(self._unread)
        self._unread.clear()
        return data

    async def read(self) -> bytes:
        while not self._unread:
            if self.lost:
                raise ConnectionError(self.lost)
            self._changed.clear()
            await self._changed.wait()
        return self.take()


class Transport(ABC):
    """A port that can be opened again and again. Failures are OSError; callers set the timeouts."""

    open_timeout_s: float | None = 10.0  # None where it queues for a shared radio, and times itself

    @abstractmethod
    async def open(self, inbox: Inbox) -> None:
        """Connect, and from then on tell `inbox` of every byte and of a lost connection."""

    @abstractmethod
    async def write(self, data: bytes) -> None: ...

    @abstractmethod
    async def close(self) -> None:
        """Let go of the port, whether or not it is open."""


class AsyncioTransport(Transport):
    """A port that asyncio, or a library in its style, already knows how to drive."""

    _wire: asyncio.Transport | None = None

    async def write(self, data: bytes) -> None:
        if self._wire is None or self._wire.is_closing():
            raise ConnectionError("the connection was closed")
        self._wire.write(data)

    async def close(self) -> None:
        wire, self._wire = self._wire, None
        if wire is not None:
            wire.abort()  # close() would wait for a dead port to drain

"""The base classes of profiles, which describe a model of instrument, and drivers, which decode it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated

import msgspec

from h2swatch_core.errors import InputError
from h2swatch_core.mapping import ChannelMap
from h2swatch_core.mapping import Sample as Sample
from h2swatch_core.settings import Duration, Range, Section

from ..quality.settings import Sensor
from ..settings import InstrumentSettings

FROZEN = "the heartbeat has stopped, so the values may be old"


@dataclass(frozen=True)
class Fix:
    """What a GPS receiver says. Without a fix there is no position."""

    latitude: float | None = None
    longitude: float | None = None
    utc_ms: int | None = None


@dataclass(frozen=True)
class Step:
    """What a driver wants done next."""

    send: bytes = b""
    samples: Sequence[Sample] = ()
    fix: Fix | None = None
    done: bool = False  # the poll is over
    again: bool = False  # and it proved nothing yet: poll again soon, in the same slot


class Driver(ABC):
    """Requests out, bytes in, samples out. Buffers are bounded, and no input makes a driver raise."""

    streams = False  # it sends unasked: `poll` is called once for each connection, then only `feed`
    bad_frames = 0
    problem: str | None = None  # what the instrument said was wrong during the last poll
    serial_number: str | None = None  # where the protocol gives one; empty if it is unreadable

    @abstractmethod
    def poll(self) -> Step:
        """Begin a poll, forgetting any that was left unfinished."""

    @abstractmethod
    def feed(self, data: bytes) -> Step:
        """Take bytes as they come, in pieces of any size."""

    def timed_out(self) -> Step | None:
        """A request has had no valid reply. Gives the poll's last step, if the earlier replies make one."""
        return None

    def unanswered(self) -> str | None:
        """Why the poll has had no valid reply, if what came in its place tells."""
        return None


class Channel(ChannelMap, frozen=True, kw_only=True):
    """A quantity that an instrument reports. Each protocol adds where to find it."""

    def __post_init__(self) -> None:
        self.check()


class HeartbeatSettings(Section, frozen=True, kw_only=True):
    """A value that must keep changing. Each protocol adds where to find it."""

    timeout: Annotated[Duration, Range("100ms", "10min")] = msgspec.field(
        default_factory=lambda: Duration(10_000)
    )
    """Values are flagged as a fault when the heartbeat has not changed for this long."""

    def __post_init__(self) -> None:
        self.check_ranges()


class Profile(Section, frozen=True, kw_only=True):
    """A model of instrument. Each protocol adds its own keys, and its `channels`."""

    protocol: str
    """The protocol, which is one of those below. A profile that extends another may leave it out."""
    name: str
    """The model's name. A profile that extends another may leave it out."""
    extends: str | None = None
    """The shipped profile that gives every key left out. A key replaces the shipped one whole, lists
    included, but `sensors` is replaced one quantity at a time."""
    sensors: dict[str, Sensor] = {}
    """The data sheet of each sensor, by quantity, as in `[sensors.h2s]`."""

    def quantities(self) -> list[str]:
        raise NotImplementedError

    def places(self) -> dict[str, Hashable]:
        """Where in the device each quantity is. Two instruments may share a device, but not a gas in it."""
        return dict.fromkeys(self.quantities())

    def driver(self, instrument: InstrumentSettings) -> Driver:
        """A new driver for one instrument of this model. Raises InputError if its settings do not fit."""
        raise NotImplementedError


def choose_address(own: int | None, usual: int | None, highest: int) -> int:
    """The instrument's own address, or else its model's usual one."""
    address = usual if own is None else own
    if address is None:
        raise InputError("address is required: use the ID in the instrument's communication settings")
    if not 0 <= address <= highest:
        raise InputError(f"address must be between 0 and {highest}")
    return address


def joined(problems: Iterable[str | None]) -> str | None:
    """Each problem once, as one text. None if there is none."""
    return "; ".join(filter(None, dict.fromkeys(problems))) or None

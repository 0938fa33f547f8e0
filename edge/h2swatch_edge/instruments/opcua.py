"""Tags of an OPC UA server. Not yet tried on a plant's own server.

All tags are read once in each interval. A server that reports only changes is thus sampled for as long as
its session is alive, and no longer.
"""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Annotated

import msgspec
from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.mapping import Heartbeat, StatusTest, judge_status
from h2swatch_core.quantities import find_quantity
from h2swatch_core.readings import Flag

from ..clock import elapsed_ms
from ..settings import InstrumentSettings
from ..transports.opcua_settings import NODE, TagValue
from .base import FROZEN, Channel, Driver, HeartbeatSettings, Profile, Sample, Step, joined

# The layout of a status code: OPC UA Part 4, 7.39, and Part 8, 7.3.
_LOCAL_OVERRIDE = 0x0096  # "good", but typed in by somebody
_UNITS_EXCEEDED = 0x4094
_LIMIT_MASK, _AT_HIGH_LIMIT = 0xF00, 0x600


def _check_node(node: str) -> None:
    if not re.fullmatch(NODE, node):
        raise InputError(f'node: {node!r} is not a node such as "nsu=urn:example:plant;s=AT101.PV"')


class Tag(Channel, frozen=True, kw_only=True):
    node: str
    """The value's node, such as `"nsu=urn:example:plant;s=AT101.PV"`. `ns=2;` works too, but an index can
    change when the server restarts."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_node(self.node)

    def decode(self, tag: TagValue, flags: int) -> Sample:
        sample = self.sample(tag.value, flags)
        code, gas = tag.code >> 16, find_quantity(self.quantity).unit == "ppb"
        saturated = gas and tag.code & _LIMIT_MASK == _AT_HIGH_LIMIT
        if saturated:
            sample = self.sample(tag.value, flags | Flag.OVER_RANGE)
        if _is_good(tag) or (saturated and code == _UNITS_EXCEEDED):
            return sample
        # A failed sensor comes as 0.0. A number above that may be gas, so it stays, flagged.
        value = sample.value if gas and (sample.value or 0) > 0 else None
        problem = f"{self.quantity} has the status {tag.status}"
        return replace(sample, value=value, flags=int(sample.flags | Flag.FAULT), problem=problem)


class StatusTag(StatusTest, frozen=True, kw_only=True):
    node: str
    """The node that holds the status."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_node(self.node)


class HeartbeatTag(HeartbeatSettings, frozen=True, kw_only=True):
    node: str
    """The node that must keep changing."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_node(self.node)


class OpcUaProfile(Profile, frozen=True, kw_only=True):
    channels: Annotated[list[Tag], Meta(min_length=1)]
    """The tags to read. Each is read once in every interval, so a peak between two reads is missed."""
    status: list[StatusTag] = msgspec.field(default_factory=list)
    """The tests of status tags, which flag the values."""
    heartbeat: HeartbeatTag | None = None
    """A tag that must keep changing. Give one for a PLC, which holds its last numbers when its program
    stops."""

    @property
    def address(self) -> int:
        """Stands in for a bus address, so that instruments can share one session."""
        return 0

    def quantities(self) -> list[str]:
        return [channel.quantity for channel in self.channels]

    def places(self) -> dict[str, Hashable]:
        return {channel.quantity: channel.node for channel in self.channels}

    def driver(self, instrument: InstrumentSettings) -> Driver:
        if instrument.scheme != "opc.tcp":
            raise InputError(f'{self.name} needs a port such as "opc.tcp://host:4840"')
        return OpcUaDriver(self)


class OpcUaDriver(Driver):
    """Asks an `OpcUaTransport` for the values and their status in one request."""

    def __init__(self, profile: OpcUaProfile, clock: Callable[[], int] = elapsed_ms) -> None:
        self._profile, self._clock = profile, clock
        beats = [profile.heartbeat.node] if profile.heartbeat else []
        nodes = [*(one.node for one in profile.channels), *(one.node for one in profile.status), *beats]
        self._nodes = list(dict.fromkeys(nodes))
        self._heartbeat = profile.heartbeat and Heartbeat(profile.heartbeat.timeout)

    def poll(self) -> Step:
        return Step(send=msgspec.json.encode(self._nodes))

    def feed(self, data: bytes) -> Step:
        try:
            tags = dict(zip(self._nodes, msgspec.json.decode(data, type=list[TagValue]), strict=True))
        except (ValueError, msgspec.DecodeError):
            self.bad_frames += 1
            return Step()
        profile = self._profile
        good = {node: tag.value for node, tag in tags.items() if _is_good(tag)}
        alive: bool | None = True
        if profile.heartbeat and self._heartbeat:
            beat = good.get(profile.heartbeat.node)
            alive = beat is not None and self._heartbeat.is_alive(beat, self._clock())
        if alive is None:
            return Step(done=True, again=True)
        samples, problems = [], list[str | None]()
        for channel in profile.channels:
            tests = [test for test in profile.status if test.applies_to(channel, channel.station)]
            tested = [(test, good.get(test.node)) for test in tests]
            flags, said = judge_status(tested) if alive else (int(Flag.FAULT), [FROZEN])
            samples.append(channel.decode(tags[channel.node], flags))
            problems += [*said, samples[-1].problem]
        own = {channel.node for channel in profile.channels}
        problems += [f"{node}: {tag.status}" for node, tag in tags.items() if node not in {*good, *own}]
        self.problem = joined(problems)
        return Step(samples=samples, done=True)

    def unanswered(self) -> str | None:
        return "the OPC UA server does not answer"


def _is_good(tag: TagValue) -> bool:
    return tag.code >> 30 == 0 and tag.code >> 16 != _LOCAL_OVERRIDE

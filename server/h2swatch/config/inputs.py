"""The [[inputs]] tables of site.toml: other makers' messages, by MQTT or HTTP, and what their values mean."""

import re
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations
from typing import Literal, NamedTuple

from h2swatch_core.errors import InputError
from h2swatch_core.mapping import ChannelMap, Stamps, StatusTest
from h2swatch_core.quantities import Quantity
from h2swatch_core.settings import Id, Section
from h2swatch_core.times import parse_zone

from .stations import Station
from .topics import check_filter, overlap

_SHORTEST_TOKEN = 20


class Layout(NamedTuple):
    """Where things are in a message. Each is a path of keys joined by dots, or empty for none."""

    values_key: str = ""
    time_key: str = ""
    device_key: str = ""
    undecoded_key: str = ""  # the radio's own bytes, of which the network server makes the values
    simulated_key: str = ""
    sends_at_once: bool = False  # so the arrival can stand in for a clock that is unset or has no zone


_PRESETS: Mapping[str | None, Layout] = {
    None: Layout(),
    "the-things-stack": Layout(
        "uplink_message.decoded_payload",
        "received_at",
        "end_device_ids.device_id",
        "uplink_message.frm_payload",
        "simulated",
    ),
    "chirpstack": Layout("object", "time", "deviceInfo.devEui", "data"),
    "tasmota": Layout(time_key="Time", sends_at_once=True),
    "esphome": Layout(),
}


class InputValue(ChannelMap, frozen=True, kw_only=True):
    key: str = ""
    """The path to the value, within the preset's values. Leave it out if the whole message is one number."""
    devices: tuple[str, ...] = ()
    """The devices that send this value. Default: all."""
    omitted_is_zero: bool = False
    """Takes a message without this key as a zero. Some senders leave zeros out, but a dead sensor can look
    the same. Add `only` if the device also sends other kinds of message."""


class InputStatus(StatusTest, frozen=True, kw_only=True):
    key: str
    """The path to the status in the message."""


class InputSettings(Section, frozen=True, kw_only=True):
    id: Id
    """The input's name in the console, and in its address `/push/ID`."""
    preset: Literal["the-things-stack", "chirpstack", "tasmota", "esphome"] | None = None
    """A known layout of messages, which says where the values, the time and the device's name are."""
    topic: str | None = None
    """The MQTT topic to read, which may hold `+` and `#`. Give this or `token`."""
    token: str | None = None
    """The secret with which a sender posts messages by HTTP. It needs 20 or more random characters."""
    station: Id | None = None
    """The station to which all readings belong. Give this or `devices`."""
    devices: dict[str, Id] = {}
    """The station of each device, as in `{ 24e124798c000001 = "north" }`. A topic with a wildcard needs
    it."""
    device_key: str | None = None
    """The path to the device's name. Default: the preset's, or else the topic's first `+`."""
    time_key: str | None = None
    """The path to the time of the reading. Default: the preset's, or else the time of arrival."""
    timezone: str | None = None
    """The time zone of a time that names none. Give one for Tasmota only if the device's own zone is set."""
    stamps: Stamps = "start"
    """Whether the time in a message marks the start or the end of its averaging interval."""
    only: dict[str, bool | int | str] = {}
    """Messages without these values are ignored, as in `{ fPort = 85 }`."""
    availability_topic: str | None = None
    """For a sender that reports only changes. Its last value is repeated while this topic says that it is
    online, and `""` turns that off. Default: `NODE/status` with the `esphome` preset."""
    online: str = "online"
    """The message on that topic which means online, in upper or lower case."""
    values: tuple[InputValue, ...]
    """The values to read from each message. List at least one."""
    status: tuple[InputStatus, ...] = ()
    """The tests of a message's status, which flag its values."""

    def __post_init__(self) -> None:
        if (self.topic is None) == (self.token is None):
            raise InputError("give topic for MQTT, or token for HTTP, but not both")
        if self.token and not re.fullmatch(rf"[!-~]{{{_SHORTEST_TOKEN},}}", self.token):
            raise InputError(f"token: must be {_SHORTEST_TOKEN} or more random characters, with no spaces")
        if self.timezone:
            parse_zone(self.timezone)
        if not self.values:
            raise InputError("values: list at least one")
        if self.topic is not None:
            check_filter("topic", self.topic)
        if self.availability_topic:
            check_filter("availability_topic", self.availability_topic)
            if not self.topic or "#" in self.availability_topic or self.availability_topic == self.topic:
                raise InputError(
                    "availability_topic: needs a topic beside it, and must be another, with no #"
                )
        if self.availability and self.availability.count("+") != self.named_by_topic:
            raise InputError("availability_topic: needs one + for the device where topic has one, else none")
        self._check_devices()

    def _check_devices(self) -> None:
        mixed = bool(self.layout.device_key) if self.topic is None else bool({"+", "#"} & set(self.topic))
        if self.devices and self.station:
            raise InputError("give station or devices, not both")
        if mixed and not self.devices:
            raise InputError(
                'devices: many can send here, so name each one\'s station: { "node-1" = "north" }'
            )
        if self.devices and not (self.layout.device_key or self.named_by_topic):
            raise InputError("devices: give device_key, or a + in the topic, to tell them apart")
        for name in self.devices if self.named_by_topic else ():
            if not re.fullmatch(r"[^/+#*>\s]+", name):
                raise InputError(f"devices: {name[:64]!r} cannot be one level of a topic")
        fed: set[tuple[str, str]] = set()
        for index, value in enumerate(self.values):
            if unknown := set(value.devices) - set(self.devices):
                raise InputError(f"values[{index}].devices: {min(unknown)[:64]!r} is not among the devices")
            if not value.key and (self.layout.values_key or self.layout.time_key or len(self.values) > 1):
                raise InputError(f"values[{index}].key: this key is required")
            for station in self.stations_of(value):
                if not station:
                    raise InputError("station: this key is required")
                if (station, value.quantity) in fed:
                    raise InputError(f"values[{index}]: {value.quantity} would reach station {station} twice")
                fed.add((station, value.quantity))
        for index, test in enumerate(self.status):
            homes = [str(home) for home in (*self.devices.values(), self.station)]
            if not any(test.applies_to(value, home) for value in self.values for home in homes):
                raise InputError(f"status[{index}]: its station and quantity fit none of the values")

    @property
    def layout(self) -> Layout:
        own = {
            key: getattr(self, key) for key in ("device_key", "time_key") if getattr(self, key) is not None
        }
        return _PRESETS[self.preset]._replace(**own)

    @property
    def named_by_topic(self) -> bool:
        return "+" in (self.topic or "") and not self.layout.device_key

    @property
    def availability(self) -> str:
        """The topic on which the sender says that it is online. Empty if its values are not held."""
        if self.availability_topic is None and self.preset == "esphome" and "/sensor/" in (self.topic or ""):
            return f"{str(self.topic).rpartition('/sensor/')[0]}/status"
        return self.availability_topic or ""

    @property
    def topics(self) -> list[str]:
        return [topic for topic in (self.topic, self.availability) if topic]

    @property
    def stations(self) -> set[str]:
        return {station for value in self.values for station in self.stations_of(value)}

    def stations_of(self, value: InputValue) -> list[str]:
        homes = [str(self.devices[name]) for name in value.devices or self.devices]
        return [str(value.station or home) for home in homes or [self.station or ""]]

    def topics_for(self, stations: Collection[str]) -> list[str]:
        """Where a login may publish that has these stations. It gets no topic that feeds another."""
        if self.stations <= set(stations):
            return self.topics
        if not self.named_by_topic or any(value.station for value in self.values):
            return []
        own = [name for name, station in self.devices.items() if station in stations]
        return [topic.replace("+", name, 1) for name in own for topic in self.topics]


def push_topic(site_id: str, input_id: str) -> str:
    """What a pushed message goes by inside the server, and among rejected messages."""
    return f"h2swatch/{site_id}/_push/{input_id}"


def subscriptions(inputs: Iterable[InputSettings]) -> dict[str, int]:
    """Each topic's QoS. A message with no time is not worth queueing: it would be stamped wrongly."""
    found: dict[str, int] = {}
    for one in inputs:
        for topic in one.topics:
            stamped = topic == one.topic and one.layout.time_key and not one.layout.sends_at_once
            found[topic] = max(found.get(topic, 0), 1 if stamped else 0)
    return found


def check_inputs(
    inputs: tuple[InputSettings, ...],
    site_id: str,
    stations: Mapping[str, Station],
    quantities: Mapping[str, Quantity],
) -> None:
    for index, one in enumerate(inputs):
        try:
            _check_input(one, site_id, stations, quantities)
        except InputError as error:
            raise InputError(f"inputs[{index}] ({one.id}): {error}") from None
    topics = [(index, topic) for index, one in enumerate(inputs) for topic in one.topics]
    for (_, first), (index, second) in combinations(topics, 2):
        if first != second and overlap(first, second):
            raise InputError(
                f"inputs[{index}] ({inputs[index].id}): topic: {second} overlaps {first}, so the broker "
                "would send some messages twice. Write the same topic in both, or keep them apart"
            )


def _check_input(
    one: InputSettings, site_id: str, stations: Mapping[str, Station], quantities: Mapping[str, Quantity]
) -> None:
    if any(overlap(topic, f"h2swatch/{site_id}/#") for topic in one.topics):
        raise InputError(f"topic: must not match the server's own, under h2swatch/{site_id}/")
    if unknown := one.stations - set(stations):
        raise InputError(f"{'devices' if one.devices else 'station'}: there is no station {min(unknown)!r}")
    for index, value in enumerate(one.values):
        try:
            value.check(quantities)
            for station in one.stations_of(value):
                stations[station].check_measured(value.quantity)
        except InputError as error:
            raise InputError(f"values[{index}]: {error}") from None

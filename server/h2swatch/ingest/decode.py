"""MQTT messages into checked readings. Whatever cannot be used comes back with its reason."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from functools import lru_cache
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from h2swatch.alarms.diagnostics import Refusal
from h2swatch.config.site import Site
from h2swatch.store.set_aside import Rejected, Why
from h2swatch_core import wire
from h2swatch_core.errors import InputError
from h2swatch_core.plausibility import MISSING_CODES
from h2swatch_core.quantities import gross_of, split_key
from h2swatch_core.readings import EXCLUDED, Flag, Reading
from h2swatch_core.times import END_OF_TIME_MS, iso, parse_time

from . import guesses
from .fields import EARLIEST_MS as EARLIEST_MS
from .fields import LARGEST_VALUE as LARGEST_VALUE
from .fields import (
    OF_A_GAS,
    UNREADABLE,
    clock_problem,
    in_calendar,
    is_place,
    json_object,
    parse_flags,
    parse_stamp,
    usable_number,
)
from .inputs import Inputs
from .link import Message

MAX_PAYLOAD_BYTES = 1 << 20
MOST_ROWS = 5 * wire.MAX_BATCH_READINGS  # readings and calibrations in a batch
MOST_KEYS = 1000  # in a plain message
MOST_VARIANTS = 200  # channels such as temperature.box at a station, beyond those in the site file
MOST_AGENTS = 1000  # that are not registered devices
_LARGEST_STATUS_BYTES = 64 * 1024
_MOST_REASONS = 50  # for one batch, since each becomes a row
_COMPUTED = int(Flag.COMPUTED)
_BURST_MS = 5000  # unstamped readings that arrive together are spread over at most this

_Placed = TypeVar("_Placed", Reading, wire.InstrumentStatus, wire.Calibration)


class _Envelope(msgspec.Struct):
    v: int
    id: str = ""
    calibrations: list[msgspec.Raw] = []
    backlog: bool = False


class _LooseBatch(msgspec.Struct):
    readings: list[msgspec.Raw]


_decode_batch = msgspec.json.Decoder(wire.Batch).decode


@dataclass
class Decoded:
    """All that a group of messages held, ready to be stored in one transaction."""

    readings: list[Reading] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    receipts: list[tuple[str, wire.Receipt]] = field(default_factory=list)  # by agent
    calibrations: list[tuple[str, wire.Calibration]] = field(default_factory=list)
    statuses: dict[str, wire.Status] = field(default_factory=dict)
    refusals: list[Refusal] = field(default_factory=list)  # what staff may need to hear of among the rejected
    latest: list[Reading] = field(
        default_factory=list
    )  # from statuses; they are stored when their batch comes
    # By station and quantity: the last stamp that an agent sent from the middle of a backlog.
    backlog_to_ms: dict[tuple[str, str], int] = field(default_factory=dict)

    def extend(self, later: "Decoded") -> None:
        self.readings += later.readings
        self.rejected += later.rejected
        self.receipts += later.receipts
        self.calibrations += later.calibrations
        self.statuses |= later.statuses
        self.refusals += later.refusals
        self.latest += later.latest
        self.backlog_to_ms |= later.backlog_to_ms


class Decoder:
    """Checks messages against the site file and each device's rights."""

    def __init__(self, site: Site, stored: Callable[[str], Iterable[str]] = lambda _: ()) -> None:
        """`stored` gives the quantities that a station already has."""
        self.rights: Mapping[str, frozenset[str]] = {}  # the stations of each registered device
        self.inputs = Inputs(site, self._spread)
        self._site = site
        self._stored = stored
        self._variants: dict[str, set[str]] = {}
        self._admitted: set[tuple[str, str]] = set()
        self._agents: set[str] = set()
        self._lead_ms = int(site.settings.ingest.max_clock_lead)
        self._last_arrival_ms: dict[tuple[str, str], int] = {}
        self._split_key = lru_cache(maxsize=1024)(lambda key: split_key(key, site.quantities))
        self._quantity = lru_cache(maxsize=1024)(site.quantity)

    def carry_on(self, before: "Decoder") -> None:
        """Take the place of `before`, which may have other settings."""
        self.rights = before.rights
        self.inputs.carry_on(before.inputs)

    def decode(self, message: Message, into: Decoded) -> None:
        def reject(kind: Why, reason: str) -> None:
            into.rejected.append(Rejected(message.topic, kind, reason, message.payload[:MAX_PAYLOAD_BYTES]))
            *_, station, leaf = ["", *message.topic.split("/")]
            station = self._site.renamed.get(station, station)
            if leaf in ("reading", "batch") and not message.retained:
                known = leaf == "reading" and station in self._site.stations
                into.refusals.append(Refusal(station if known else "", "", kind, reason))

        try:
            if len(message.payload) > MAX_PAYLOAD_BYTES:
                raise InputError(f"the message is over {MAX_PAYLOAD_BYTES} bytes; its start is kept")
            if mapped := self.inputs.read(message):
                into.readings += mapped.readings
                into.rejected += mapped.rejected
                into.refusals += mapped.refusals
                return
            match message.topic.split("/")[2:]:
                case [station, "reading"] if station in self._site.renamed:
                    self._plain(self._site.renamed[station], message, into)
                case [station, "reading"] if station not in self._site.stations:
                    reject("station", f"station {station[:64]!r} is not in the site file")
                case [station, "reading"]:
                    self._plain(station, message, into)
                case ["_agent", agent, "batch"]:
                    self._batch(agent, message, into)
                case ["_agent", agent, "status"]:
                    status, allowed = self._status(agent, message.payload), self.rights.get(agent)
                    latest = self._renamed(status.latest)
                    into.latest += [one for one in latest if not self._problem(one, agent, allowed)]
                    instruments = self._renamed(status.instruments)
                    into.statuses[agent] = replace(status, latest=[], instruments=instruments)
                case _:
                    reject("payload", "the server reads nothing on this topic")
        except (InputError, *UNREADABLE) as error:
            reject("payload", str(error)[:300])

    def _renamed(self, rows: list[_Placed]) -> list[_Placed]:
        """A device, and what waits in its spool, may go on naming a station by a former id."""
        if not (renamed := self._site.renamed):
            return rows
        return [replace(row, station=renamed.get(row.station, row.station)) for row in rows]

    def _status(self, agent: str, payload: bytes) -> wire.Status:
        if len(payload) > _LARGEST_STATUS_BYTES or len(agent) > 64:
            raise InputError(f"a status may have {_LARGEST_STATUS_BYTES:,} bytes, and its agent's id 64")
        status = msgspec.json.decode(payload, type=wire.Status)
        numbers = [status.time_ms, status.spool_depth, status.spool_oldest_age_ms, status.spool_dropped]
        numbers += [n for one in status.instruments for n in (one.last_reading_ms, one.bad_frames)]
        if not all(-EARLIEST_MS / 2 < (number or 0) < END_OF_TIME_MS for number in numbers):
            raise InputError("a time or a count in the status is out of all range")
        if agent not in self.rights and agent not in self._agents:
            if len(self._agents) >= MOST_AGENTS:
                raise InputError(f"{MOST_AGENTS:,} agents report already: register this one as a device")
            self._agents.add(agent)
        return status

    def _admit_channel(self, station: str, quantity: str) -> None:
        """A suffix is free text. What the site file names is always let in, so no alarm is crowded out."""
        if "." not in quantity or quantity in self._variants.get(station, ()):
            return
        if station not in self._variants:
            self._variants[station] = {name for name in self._stored(station) if "." in name}
        variants = self._variants[station]
        if quantity in variants or quantity in self._site.stations[station].intervals:
            return
        if any(
            gross_of(one.quantity.id) == quantity or one.quantity.id == quantity
            for one in self._site.limits_at(station)
        ):
            return
        if len(variants) >= MOST_VARIANTS:
            raise InputError(
                f"station {station} has {MOST_VARIANTS} channels with a suffix: name more in `intervals`"
            )
        variants.add(quantity)

    def _plain(self, station: str, message: Message, into: Decoded) -> None:
        fields = json_object(message.payload)
        if len(fields) > MOST_KEYS:
            raise InputError(f"the message has over {MOST_KEYS:,} keys")
        stamp = fields.pop("time", None)
        if stamp is None and message.retained:
            raise InputError("a retained message with no time could be of any age")
        time_ms, wrong_time = self._time_of(stamp, message.arrived_ms)
        latitude, longitude = fields.pop("latitude", None), fields.pop("longitude", None)
        named_flags = fields.pop("flags", None)
        if not fields and not wrong_time:
            raise InputError('the message holds no value, such as "h2s_ppb": 12.3')
        try:
            flags, wrong = parse_flags(named_flags), wrong_time
        except InputError as error:  # a flag that is not understood may be one that excludes the values
            flags, wrong = 0, wrong_time or ("payload", str(error))
        problems = {}
        if not is_place(latitude, longitude):
            problems["latitude"] = f"{latitude!r:.20}, {longitude!r:.20} is not a position"
            latitude = longitude = None
        readings, guessed = [], []
        for key, value in fields.items():
            try:
                reading = self._value(station, key, value, time_ms, flags)
                placed = latitude is not None
                readings.append(
                    replace(reading, latitude=latitude, longitude=longitude) if placed else reading
                )
            except InputError as error:
                problems[key] = str(error)
                if refusal := guesses.of_key(
                    self._site, station, key, value, message.arrived_ms, flags, str(error)
                ):
                    guessed.append(refusal)
        # Beside a good value, such a key is an extra, as h2s_mv is beside h2s_ppb.
        for refusal in guessed:
            if all(refusal.quantity != good.quantity for good in readings):
                into.refusals.append(refusal)
        if flags & OF_A_GAS and any(self._quantity(one.quantity).unit == "ppb" for one in readings):
            # One list serves the whole message, but it is the gas sensor that saturates.
            readings = [
                one
                if self._quantity(one.quantity).unit == "ppb"
                else replace(one, flags=one.flags & ~OF_A_GAS)
                for one in readings
            ]
        if wrong:
            into.rejected.append(Rejected(message.topic, *wrong, message.payload))
            kind = "clock" if wrong_time else wrong[0]
            if not message.retained:
                into.refusals += [Refusal(station, one.quantity, kind, wrong[1], one) for one in readings]
            return
        into.readings += readings if stamp is not None else map(self._spread, readings)
        if problems:
            rest = {"flags": named_flags} if named_flags else {}
            kept = msgspec.json.encode(
                {"time": iso(time_ms), **{key: fields.get(key) for key in problems}, **rest}
            )
            reason = "; ".join(problems.values())[:300]
            into.rejected.append(Rejected(message.topic, "payload", reason, kept, len(problems)))
            if not readings and not guessed:
                into.refusals.append(Refusal(station, "", "payload", reason))

    def _time_of(self, stamp: object, arrived_ms: int) -> tuple[int, tuple[Why, str] | None]:
        """The time as far as it can be told, and what is wrong with it."""
        try:
            time_ms = arrived_ms if stamp is None else parse_stamp(stamp)
        except InputError as error:
            with suppress(InputError):  # with no zone it is still a clock, wrong by a steady amount
                return parse_time(str(stamp), UTC), ("payload", str(error)[:300])
            return 0, ("payload", str(error)[:300])
        problem = clock_problem(time_ms, arrived_ms, self._lead_ms)
        return (in_calendar(time_ms), ("clock", problem)) if problem else (time_ms, None)

    def _value(self, station: str, key: str, value: object, time_ms: int, flags: int) -> Reading:
        quantity, unit = self._split_key(key)
        if is_new := (station, quantity.id) not in self._admitted:
            self._site.stations[station].check_measured(quantity.id)
        number = None
        if value is not None or not flags & (EXCLUDED | Flag.OVER_RANGE):
            written = usable_number(key, value)
            number = quantity.convert(written, unit)
            flags |= int(Flag.IMPLAUSIBLE) if written in MISSING_CODES else 0  # conversion would disguise it
        if is_new:
            self._admit_channel(station, quantity.id)
            self._admitted.add((station, quantity.id))
        return Reading(station, quantity.id, time_ms, number, flags)

    def _spread(self, reading: Reading) -> Reading:
        """Two unstamped readings that arrive in one millisecond are still two readings."""
        key = reading.station, reading.quantity
        last_ms = self._last_arrival_ms.get(key, 0)
        if 0 <= last_ms - reading.time_ms < _BURST_MS:
            reading = replace(reading, time_ms=last_ms + 1)
        self._last_arrival_ms[key] = reading.time_ms
        return reading

    def _batch(self, agent: str, message: Message, into: Decoded) -> None:
        envelope = msgspec.json.decode(message.payload, type=_Envelope)
        if envelope.v != wire.VERSION:
            # No receipt: the readings stay in the agent's spool until the server is upgraded.
            reason = f"the batch is version {envelope.v}, and this server reads version {wire.VERSION}"
            into.rejected.append(Rejected(message.topic, "version", reason, message.payload))
            into.refusals.append(Refusal("", "", "version", f"agent {agent[:64]}: {reason}"))
            return
        bad: dict[tuple[Why, str], list[Reading | msgspec.Raw]] = defaultdict(list)
        readings: list[Reading] = []
        loose: list[msgspec.Raw] = []
        try:
            readings = _decode_batch(message.payload).readings
        except msgspec.ValidationError:
            loose = msgspec.json.decode(message.payload, type=_LooseBatch).readings
        if (count := len(readings) + len(loose) + len(envelope.calibrations)) > MOST_ROWS:
            reason = f"the batch has {count:,} entries: send at most {MOST_ROWS:,} at a time"
            into.rejected.append(Rejected(message.topic, "payload", reason, message.payload, count))
            into.receipts.append((agent, wire.Receipt(wire.VERSION, envelope.id, count)))
            return

        def put_aside(kind: Why, reason: str, row: Reading | msgspec.Raw) -> None:
            if len(bad) >= _MOST_REASONS and (kind, reason) not in bad:
                reason = "more readings of a batch with many different faults"
            bad[kind, reason].append(row)

        for row in loose:
            try:
                readings.append(msgspec.json.decode(row, type=Reading))
            except (msgspec.ValidationError, UnicodeDecodeError) as error:
                put_aside("payload", f"a reading cannot be read: {error}", row)

        allowed = self.rights.get(agent)
        wrong_clock = None
        latest_ms = message.arrived_ms + self._lead_ms
        for reading in self._renamed(readings):
            if problem := self._problem(reading, agent, allowed):
                put_aside(*problem, reading)
            elif not EARLIEST_MS <= reading.time_ms <= latest_ms:
                wrong_clock = wrong_clock or clock_problem(reading.time_ms, message.arrived_ms, self._lead_ms)
                put_aside("clock", wrong_clock or "", reading)
            else:
                into.readings.append(reading)
                if envelope.backlog:
                    into.backlog_to_ms[reading.station, reading.quantity] = reading.time_ms
        for (kind, reason), rows in bad.items():
            kept = msgspec.json.encode({"v": wire.VERSION, "id": "", "readings": rows})
            into.rejected.append(Rejected(message.topic, kind, reason[:300], kept, len(rows)))
            into.refusals += [guesses.of_row(self._site, kind, reason[:300], row) for row in rows]
        for row in envelope.calibrations:
            self._calibration(agent, row, message.topic, into)
        into.receipts.append((agent, wire.Receipt(wire.VERSION, envelope.id, sum(map(len, bad.values())))))

    def _calibration(self, agent: str, row: msgspec.Raw, topic: str, into: Decoded) -> None:
        problem: tuple[Why, str] | None
        try:
            (entry,) = self._renamed([msgspec.json.decode(row, type=wire.Calibration)])
        except (msgspec.ValidationError, UnicodeDecodeError) as error:
            problem = "payload", f"a calibration cannot be read: {error}"
        else:
            channel = Reading(entry.station, entry.quantity, entry.time_ms, None)
            problem = self._problem(channel, agent, self.rights.get(agent))
            if entry.v != wire.VERSION:
                problem = "version", f"the calibration is version {entry.v}"
            if problem is None:
                into.calibrations.append((agent, entry))
                return
        assert problem
        kept = msgspec.json.encode({"v": wire.VERSION, "id": "", "readings": [], "calibrations": [row]})
        into.rejected.append(Rejected(topic, problem[0], problem[1][:300], kept))

    def _problem(
        self, reading: Reading, agent: str, allowed: frozenset[str] | None
    ) -> tuple[Why, str] | None:
        if allowed is not None and reading.station not in allowed and reading.station in self._site.stations:
            return "rights", f"device {agent} may not report for station {reading.station}"
        if (key := (reading.station, reading.quantity)) not in self._admitted:
            if reading.station not in self._site.stations:
                return "station", f"station {reading.station[:64]!r} is not in the site file"
            try:
                self._quantity(reading.quantity)
                self._site.stations[reading.station].check_measured(reading.quantity)
                self._admit_channel(*key)
            except InputError as error:
                return "payload", str(error)
            self._admitted.add(key)
        if abs(reading.value or 0) > LARGEST_VALUE or not 0 <= reading.flags < 2**32:
            return "payload", "a value or its flags are out of all range"
        if reading.flags & _COMPUTED:
            return "payload", "only the server's own readings may be flagged as computed"
        placed = reading.latitude is not None or reading.longitude is not None
        if placed and not is_place(reading.latitude, reading.longitude):
            return "payload", "a reading's latitude and longitude are not a position"
        return None


def conflict(site_id: str, reading: Reading) -> Rejected:
    reason = (
        f"{reading.station} already has another {reading.quantity} value for {iso(reading.time_ms)}; "
        "the first one stands"
    )
    payload = msgspec.json.encode(wire.Batch(wire.VERSION, "", [reading]))
    return Rejected(wire.agent_topic(site_id, "_server", "batch"), "conflict", reason, payload)

"""An alarm, and reading alarms back from the store."""

from collections.abc import Iterable
from enum import StrEnum
from sqlite3 import Connection
from typing import Any, Literal

import msgspec

from h2swatch_core.lifecycle import STANDING, Event, State
from h2swatch_core.readings import Reading
from h2swatch_core.times import END_OF_TIME_MS


class Kind(StrEnum):
    """What an alarm is about."""

    LIMIT = "limit"  # its subject is the limit's id
    WARNING = "warning"  # on course to exceed that limit
    OVER_RANGE = "over_range"  # its subject is the quantity
    STALE = "stale"  # one for the station, with no subject
    SYSTEM = "system"  # a part of h2swatch itself, with no station
    DIVERGENCE = "divergence"  # a CEMS and its PEMS disagree; its subject is the gas, its value their bias
    ODOUR = "odour"  # a cluster of neighbours' reports, with no station; its subject names the first
    SUSPECT = (
        "suspect"  # a high value that was flagged or rejected, and may be true; its subject is the quantity
    )
    RELEASE = "release"  # the plant's 24-hour total must be reported; its `cure` says to whom
    DIAGNOSTIC = "diagnostic"  # a sensor, clock or setting keeps the server from judging: see diagnostics.py


class Category(StrEnum):
    """The causes by which the summary report of 40 CFR 60.7(d), Figure 1, adds up its hours."""

    STARTUP_SHUTDOWN = "startup_shutdown"
    CONTROL_EQUIPMENT = "control_equipment"
    PROCESS = "process"
    MONITOR_FAULT = "monitor_fault"
    NON_MONITOR_FAULT = "non_monitor_fault"
    QA_CALIBRATION = "qa_calibration"
    OTHER_KNOWN = "other_known"
    UNKNOWN = "unknown"


_OTHER = (Category.OTHER_KNOWN, Category.UNKNOWN)
EXCESS_CATEGORIES = (Category.STARTUP_SHUTDOWN, Category.CONTROL_EQUIPMENT, Category.PROCESS, *_OTHER)
DOWNTIME_CATEGORIES = (Category.MONITOR_FAULT, Category.NON_MONITOR_FAULT, Category.QA_CALIBRATION, *_OTHER)

Suspect = Literal["cems", "pems", "both", "undetermined"]
Key = tuple[Kind, str, str]  # kind, station, subject: at most one standing alarm has each


class Alarm(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """People's work on one episode or fault. It is stored as JSON, so give every new field a default."""

    id: int = 0
    kind: Kind
    station: str = ""
    subject: str = ""
    state: State = State.ACTIVE
    level: Literal["warning", "alarm", "health"] = "alarm"
    late: bool = False
    detail: str = ""
    cure: str = ""  # what to do about a diagnostic
    public: bool = False  # it was raised for subscribers too

    quantity: str = ""
    unit: str = ""
    threshold: float | None = None
    averaging: str = ""  # the form of its limit when it was raised
    minimum: bool = False  # of its limit: lower is worse, and `peak` is the lowest value
    estimated: bool = False  # judged on held values, since no window could be valid
    value: float | None = None  # at the latest change of state
    window_valid: bool = True  # if not, `value` is the mean so far, and the exceedance is certain anyway
    told_value: float | None = None  # what people were last alerted to
    peak: float | None = None
    latitude: float | None = None  # of a carried monitor
    longitude: float | None = None
    suspect: Suspect = "undetermined"  # the side at fault in a divergence; `detail` says why
    reporters: int = 0  # the different people behind an odour alarm

    # On the readings' time line.
    since_ms: int  # the start of the first window
    time_ms: int  # the reading that `value` belongs to
    from_ms: int  # the first and last windows that this alarm answers for
    to_ms: int | None = None

    # On the server's clock.
    raised_ms: int = 0
    changed_ms: int = 0
    ended_ms: int | None = None
    shelved_until_ms: int | None = None

    # An alarm that returns soon after clearing carries on where it was.
    repeat: bool = False
    state_before_clearing: State | None = None
    shelf_before_clearing_ms: int | None = None
    withdrawn_for: Literal["", "invalid_data", "limit_changed", "settings"] = ""

    cause: str = ""
    action: str = ""
    category: Category | None = None

    @property
    def key(self) -> Key:
        return self.kind, self.station, self.subject

    @property
    def standing(self) -> bool:
        return self.state in STANDING

    def worst(self, *values: float | None) -> float | None:
        known = (value for value in values if value is not None)
        return min(known, default=None) if self.minimum else max(known, default=None)

    @property
    def categories(self) -> tuple[Category, ...]:
        """Those that it can be closed with."""
        monitoring = self.kind in (Kind.STALE, Kind.SYSTEM, Kind.DIVERGENCE, Kind.SUSPECT, Kind.DIAGNOSTIC)
        return DOWNTIME_CATEGORIES if monitoring else EXCESS_CATEGORIES


class Change(msgspec.Struct, frozen=True):
    """One event in an alarm's timeline."""

    id: int
    time_ms: int
    event: Event
    actor: str  # empty for the server itself
    note: str
    alarm: Alarm  # as it stood afterwards


_decode = msgspec.json.Decoder(Alarm).decode


def select_alarms(connection: Connection, clauses: str, *parameters: object) -> list[Alarm]:
    return [_decode(body) for (body,) in connection.execute(f"SELECT body FROM alarms {clauses}", parameters)]


def get_alarm(connection: Connection, alarm_id: int) -> Alarm | None:
    return next(iter(select_alarms(connection, "WHERE id = ?", min(alarm_id, 2**62))), None)


def latest_alarm(connection: Connection, key: Key) -> Alarm | None:
    """The last one with this key that was raised live. A late one is passed over, even once it is closed."""
    clauses = (
        "WHERE kind = ? AND station = ? AND subject = ? AND state != 'late' "
        "AND json_extract(body, '$.late') IS NOT 1 ORDER BY id DESC LIMIT 1"
    )
    return next(iter(select_alarms(connection, clauses, *key)), None)


def covering(connection: Connection, key: Key, first_ms: int, last_ms: int) -> list[Alarm]:
    """Those that answer for any of this span of the readings' time, oldest first."""
    alarms = select_alarms(
        connection,
        "WHERE kind = ? AND station = ? AND subject = ? AND from_ms <= ? AND coalesce(to_ms, ?) >= ? "
        "ORDER BY from_ms",
        *(*key, last_ms, END_OF_TIME_MS, first_ms),
    )
    return [alarm for alarm in alarms if alarm.withdrawn_for != "invalid_data"]


def standing_at(connection: Connection, station: str) -> list[Alarm]:
    return select_alarms(connection, "WHERE state IN (?, ?, ?) AND station = ?", *STANDING, station)


def position_of(reading: Reading) -> dict[str, Any]:
    """As an alarm's fields. A reading with no position leaves the last one standing."""
    return {} if reading.latitude is None else {"latitude": reading.latitude, "longitude": reading.longitude}


def list_alarms(
    connection: Connection, states: Iterable[State] = State, *, before_id: int = 2**62, limit: int = 200
) -> list[Alarm]:
    """Newest first."""
    names = [state.value for state in states]
    clauses = f"WHERE state IN ({','.join('?' * len(names))}) AND id < ? ORDER BY id DESC LIMIT ?"
    return select_alarms(connection, clauses, *names, before_id, limit)


def select_changes(connection: Connection, clauses: str, *parameters: object) -> list[Change]:
    query = f"SELECT id, time_ms, event, actor, note, body FROM alarm_events {clauses}"
    return [
        Change(id_, time_ms, Event(event), actor, note, _decode(body))
        for id_, time_ms, event, actor, note, body in connection.execute(query, parameters)
    ]


def timeline(connection: Connection, alarm_id: int) -> list[Change]:
    return select_changes(connection, "WHERE alarm = ? ORDER BY id", alarm_id)

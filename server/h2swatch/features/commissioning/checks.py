"""Whether gas at each station would reach a person. "Yes" needs proof of every link in the chain.

All but the server's own state is read from the database, so a stopped server's site can be checked too.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from sqlite3 import Connection
from typing import Literal, NamedTuple

from h2swatch.alarms import policy
from h2swatch.alarms.alarm import Alarm, Kind, latest_alarm, standing_at
from h2swatch.alarms.diagnostics import BLINDING
from h2swatch.alarms.manager import REPEAT_WITHIN_MS
from h2swatch.alarms.silence import flags_in_words
from h2swatch.config.restart_keys import OPEN_THE_BROKER, takes_only_local_devices
from h2swatch.config.site import Site
from h2swatch.config.stations import Station
from h2swatch.ingest.devices import list_devices
from h2swatch.notify.outbox import Destination
from h2swatch.notify.reach import address_problem, channel_names
from h2swatch.notify.routing import FAULT_PREFIX, notified_for
from h2swatch.store import marks
from h2swatch_core.clocks import CLOCK_SLACK_MS
from h2swatch_core.figures import span
from h2swatch_core.limits import Limit
from h2swatch_core.quantities import gross_of
from h2swatch_core.readings import EXCLUDED
from h2swatch_core.times import DAY_MS, format_duration, iso, wall_time
from h2swatch_core.windows import VALID_SHARE

from . import scope, store
from .schemas import ANSWERS, Answer, CheckName, CommissioningReport, ReadinessCheck, StationReadiness

PROOF_LASTS_MS = 90 * DAY_MS  # numbers are given up and mail filters change, with no setting touched
_PACE_READINGS, _LEAST_READINGS = 12, 3
_DOUBTS = (*BLINDING, "clock", "batches", "rejected")

_PEOPLE, _SETTINGS = "/console/people", "/console/settings"
_CHECK_DEVICE = "Check the device", "/console/devices"


class ServerState(NamedTuple):
    state: Literal["running", "stopped"]
    problem: str | None = None  # why it is not storing and sending
    subscribed: bool | None = None  # None if that is not known


class _Finding(NamedTuple):
    answer: Answer
    detail: str
    fix: str = ""
    link: str = ""


def _worst(answers: Iterable[Answer]) -> Answer:
    return min(answers, key=list(ANSWERS).index, default="no")


def report(connection: Connection, site: Site, server: ServerState, now_ms: int) -> CommissioningReport:
    stations = [
        _Checks(connection, site, server, station, now_ms).run()
        for station in scope.stations_in_service(site, now_ms)
    ]
    answer = _worst(one.answer for one in stations if one.measures_gas)
    return CommissioningReport(site.id, iso(now_ms), server.state, answer, stations)


def whom(site: Site, to: Destination) -> str:
    """With no address, since viewers read it."""
    return f"{site.contact_name(to.contact)} by {'SMS' if to.channel == 'sms' else to.channel}"


@dataclass
class _Checks:
    """Each check yields its findings, and the worst of them stand for it."""

    connection: Connection
    site: Site
    server: ServerState
    station: Station
    now_ms: int

    def run(self) -> StationReadiness:
        found: dict[CheckName, Iterable[_Finding]] = {
            "server": self._server(),
            "real_site": self._real_site(),
            "broker": self._broker(),
            "device": self._device(),
            "readings": self._readings,
            "limits": self._limits(),
            "suppression": self._suppression(),
            "people": self._people(),
            "drill": self._drill(),
        }
        checks = []
        for name, each in found.items():
            findings = list(each)
            answer = _worst(one.answer for one in findings)
            worst = [one for one in findings if one.answer == answer]
            detail = " ".join(dict.fromkeys(one.detail for one in worst))
            checks.append(ReadinessCheck(name, answer, detail, worst[0].fix, worst[0].link))
        return StationReadiness(
            str(self.station.id),
            str(self.station.title),
            _worst(check.answer for check in checks),
            bool(self._gas_limits or self._gases or not (self._stored or self.station.distant)),
            checks,
            self._latest_drill.body if self._latest_drill else None,
        )

    @cached_property
    def _latest_drill(self) -> store.Drill | None:
        return store.latest_drill(self.connection, self.station.id)

    @cached_property
    def _gas_limits(self) -> list[Limit]:
        return scope.gas_limits(self.site, self.station)

    @cached_property
    def _stored(self) -> list[str]:
        names = store.stored_quantities(self.connection, self.station.id)
        return [name for name in names if scope.base_of(name) in self.site.quantities]

    @cached_property
    def _gases(self) -> list[str]:
        measured = filter(self.station.speaks_for_itself, self._stored)
        return [name for name in measured if scope.is_gas(self.site, name)]

    @cached_property
    def _needed(self) -> list[str]:
        """The channels that must be current. A computed one outlives its analyzer, so that counts too."""
        names = {gross_of(limit.quantity.id) for limit in self._gas_limits}
        names |= {scope.base_of(name) for name in names if self.station.computes(name)} & {*self._stored}
        return sorted(names) or self._gases or self._stored[:1] or ["h2s"]

    @cached_property
    def _alarms(self) -> list[Alarm]:
        return standing_at(self.connection, self.station.id)

    @cached_property
    def _arriving(self) -> bool:
        """Whether anything that the station measures is current, usable or not."""
        return any(
            abs(self.now_ms - time_ms) <= self.station.stale_after_ms(name)
            for name in filter(self.station.speaks_for_itself, self._stored)
            for time_ms, _, _ in store.newest_readings(self.connection, self.station.id, name, 1)
        )

    @property
    def _settings_page(self) -> str:
        return f"{_SETTINGS}/stations/{self.station.id}"

    def _when(self, time_ms: int) -> str:
        return wall_time(time_ms, self.site.zone)

    def _server(self) -> Iterator[_Finding]:
        if self.server.state == "stopped":
            yield _Finding("no", "The server is stopped.", "Start it with `h2swatch serve`")
        elif self.server.problem:
            detail = f"The server is not working: {self.server.problem}."
            yield _Finding("no", detail, "See the server's state", "/console/devices")
        else:
            yield _Finding("yes", "The server is running and storing.")

    def _real_site(self) -> Iterator[_Finding]:
        if self.site.settings.site.simulated:
            detail = "The site is simulated, so no message leaves the server."
            yield _Finding("no", detail, "Turn the simulation off", f"{_SETTINGS}/site")
        else:
            yield _Finding("yes", "The site is not simulated.")

    def _broker(self) -> Iterator[_Finding]:
        if self.server.subscribed is None:
            yield _Finding("not_proven", "Only a working server can try the broker.")
        elif not self.server.subscribed:
            yield _Finding("no", "The server is not connected to the broker.", "See why", "/console/devices")
        elif self._arriving:
            yield _Finding("yes", "The server is subscribed, and this station's readings reach it.")
        elif takes_only_local_devices(self.site.settings):
            detail = (
                "A device on another computer cannot connect until that is allowed and the server restarted."
            )
            yield _Finding("not_proven", detail, OPEN_THE_BROKER, f"{_SETTINGS}/site")
        else:
            detail = "The server is subscribed, but nothing shows that the device reaches the broker."
            yield _Finding("not_proven", detail, "Check the device's link and login", "/console/devices")

    def _device(self) -> Iterator[_Finding]:
        devices = [one.id for one in list_devices(self.connection) if self.station.id in one.stations]
        add = "Add a device", f"{_SETTINGS}/devices?station={self.station.id}"
        if pushed := [one.id for one in scope.inputs_of(self.site, self.station) if one.topic is None]:
            yield _Finding("yes", f"Input {', '.join(pushed)} may report for this station, by HTTP.")
        elif devices:
            yield _Finding("yes", f"Device {', '.join(devices)} may report for this station.")
        elif not self.site.settings.mqtt:
            yield _Finding("no", "No device may report for this station.", *add)
        elif self._arriving:
            yield _Finding("yes", "Your own broker lets a device report for this station.")
        else:
            detail = "No device is registered for this station, and none reports through your own broker."
            yield _Finding("not_proven", detail, *add)

    @cached_property
    def _readings(self) -> list[_Finding]:
        found = []
        for alarm in self._alarms:
            problem, _, quantity = alarm.subject.partition(":")
            if alarm.kind is Kind.DIAGNOSTIC and problem in _DOUBTS and quantity in ("", *self._needed):
                found.append(_Finding("not_proven", f"{alarm.detail}.", "See the cure", _page_of(alarm)))
        channels = [self._channel(name) for name in self._needed]
        if any(one.answer == "no" for one in channels):  # a known cause comes first
            found = [one._replace(answer="no") for one in found]
        return found + channels

    def _channel(self, name: str) -> _Finding:
        station, label = self.station, self.site.quantity(name).label
        newest = store.newest_readings(self.connection, station.id, name, 1)
        if not newest:
            return _Finding("no", f"No {label} reading has arrived.", *_CHECK_DEVICE)
        time_ms, value, flags = newest[0]
        old = f"The last {label} reading is {span(self.now_ms - time_ms)} old."
        if self.now_ms - time_ms > station.stale_after_ms(name):
            return _Finding("no", old, *_CHECK_DEVICE)
        if time_ms > self.now_ms + CLOCK_SLACK_MS:
            detail = f"The last {label} reading is stamped {span(time_ms - self.now_ms)} ahead of the server."
            return _Finding("not_proven", detail, "Check the device's clock", "/console/devices")
        if value is None or flags & EXCLUDED:
            why = f"is flagged {flags_in_words(flags & EXCLUDED)}" if flags & EXCLUDED else "has no value"
            return _Finding("no", f"The last {label} reading {why}, so no limit sees it.", *_CHECK_DEVICE)
        interval_ms = station.interval_ms(name)
        if self.now_ms - time_ms > max(3 * interval_ms, self.site.settings.ingest.late_after + interval_ms):
            # A long `stale_after` only puts off the alarm for communication loss.
            return _Finding("not_proven", old, *_CHECK_DEVICE)
        if station.computes(name):
            return _Finding("yes", f"{label} is being computed.")
        since_ms = time_ms - max(DAY_MS, _PACE_READINGS * interval_ms)
        recent = store.newest_readings(
            self.connection, station.id, name, _PACE_READINGS, usable_since_ms=since_ms
        )
        if len(recent) < _LEAST_READINGS:
            detail = f"{label} arrives, but it takes {_LEAST_READINGS} readings to show how often."
            return _Finding(
                "not_proven", detail, "Watch them come", f"/console/trends?channel={station.id}/{name}"
            )
        gaps_ms = sorted(later[0] - earlier[0] for later, earlier in pairwise(recent))
        if len(recent) == _PACE_READINGS:
            gaps_ms.pop()  # one outage that is over says nothing of the pace
        pace_ms, stated = sum(gaps_ms) // len(gaps_ms), format_duration(interval_ms)
        if pace_ms * VALID_SHARE > interval_ms:
            detail = (
                f"Usable {label} readings come about every {span(pace_ms)}, but the interval is {stated}."
            )
            return _Finding("no", detail, "Set the station's interval", self._settings_page)
        return _Finding("yes", f"Usable {label} readings are current, and keep to the interval of {stated}.")

    def _limits(self) -> Iterator[_Finding]:
        choose = "Choose its limits", self._settings_page
        limited = [limit.quantity.id for limit in self._gas_limits]
        if not limited:
            yield _Finding("no", "The station has no limit on a gas.", *choose)
        elif not any(map(policy.is_toxic, limited)):
            for name in filter(policy.is_toxic, self._gases):
                yield _Finding("no", f"{self.site.quantity(name).label} arrives, but has no limit.", *choose)
        for name, top in self.station.full_scale.items():
            own = [one for one in self._gas_limits if one.quantity.id == name and not one.minimum]
            if own and not any(one.breaches(one.quantity.parse(top)) for one in own):
                detail = f"The sensor reads up to {top}, so it can show no limit on {own[0].quantity.label}."
                yield _Finding("no", detail, *choose)
        for limit in self._gas_limits:
            about = f"{limit.name} is on {limit.quantity.label}"
            if gross_of(limit.quantity.id) in self._stored:
                yield _Finding("yes", f"{limit.name}: {limit.comparison} {limit.above}, {limit.terms}.")
            elif self._stored:
                sent = ", ".join(self.site.quantity(name).label for name in self._stored[:8])
                yield _Finding("no", f"{about}, but the station has only sent {sent}.", *choose)
            else:
                yield _Finding("not_proven", f"{about}, which has not arrived yet.", *_CHECK_DEVICE)

    def _suppression(self) -> Iterator[_Finding]:
        yield _Finding("yes", "No alarm is shelved, and no flagged period is in force.")
        for limit in self._gas_limits:
            alarm = latest_alarm(self.connection, (Kind.LIMIT, self.station.id, limit.id))
            if alarm and (until_ms := _shelved_until_ms(alarm)) > self.now_ms:
                detail = f"The alarm of {limit.name} is shelved until {self._when(until_ms)}."
                yield _Finding("no", detail, "See the alarm", _page_of(alarm))
        channels = {*self._needed, *(limit.quantity.id for limit in self._gas_limits)}
        for mark in marks.select(
            self.connection,
            "WHERE station = ?1 AND withdrawn_ms IS NULL AND start_ms <= ?2 AND end_ms > ?2",
            *(self.station.id, self.now_ms),
        ):
            if mark.quantity in (None, *channels):
                detail = f"Readings are flagged until {self._when(mark.end_ms)}, and raise no alarm."
                yield _Finding("no", detail, "See the flagged period", f"/console/marks/{mark.id}")

    def _people(self) -> Iterator[_Finding]:
        for limit_id in [limit.id for limit in self._gas_limits] or [""]:
            steps = notified_for(self.connection, self.site, limit_id, self.now_ms)
            if not steps:
                yield self._nobody()
                continue
            findings = [self._address(to) for to in steps[0]]
            best = max((one.answer for one in findings), key=list(ANSWERS).index)  # one way is enough
            yield from (one for one in findings if one.answer == best)

    def _nobody(self) -> _Finding:
        wanted = {channel for one in self.site.alarm_contacts for channel in one.addresses}
        if missing := sorted(wanted - channel_names(self.site)):
            names = " or ".join(missing).replace("sms", "SMS")
            return _Finding(
                "no",
                f"Nobody can be notified: {names} is not set up.",
                "Set it up",
                _SETTINGS if missing[0] == "push" else f"{_SETTINGS}/{missing[0]}",  # it has no form
            )
        return _Finding("no", "Nobody would be notified.", "Add a person with an address", _PEOPLE)

    def _address(self, to: Destination) -> _Finding:
        who = whom(self.site, to)
        if problem := address_problem(self.connection, to):
            return _Finding("no", f"Notifying {who} does not work: {problem}.", "See why", "/console/outbox")
        fault = latest_alarm(self.connection, (Kind.SYSTEM, "", FAULT_PREFIX + to.channel))
        if fault and fault.standing:
            return _Finding(
                "not_proven", f"It would notify {who}. {fault.detail}.", "See why", _page_of(fault)
            )
        proven_ms = store.last_acknowledged_ms(self.connection, scope.address_fingerprint(self.site, to))
        if proven_ms is not None and self._is_fresh(proven_ms):
            return _Finding("yes", f"It notifies {who}, who acknowledged a drill on {self._when(proven_ms)}.")
        since = "under these settings" if proven_ms is None else f"since {self._when(proven_ms)}"
        return self._needs_drill(f"No drill sent to {who} has been acknowledged {since}.")

    def _drill(self) -> Iterator[_Finding]:
        drill = store.latest_drill(self.connection, self.station.id, decided=True)
        if drill is None:
            yield self._needs_drill("No drill has passed here.")
            return
        last = f"The drill of {self._when(drill.started_ms)}"
        if drill.result == "failed":
            yield self._needs_drill(f"{last} failed.")
        elif drill.fingerprint != scope.station_fingerprint(self.site, self.station):
            yield self._needs_drill(f"{last} passed, but the settings that it rested on have changed.")
        elif not self._is_fresh(drill.started_ms):
            yield self._needs_drill(f"{last} passed, but a proof lasts {PROOF_LASTS_MS // DAY_MS} days.")
        else:
            yield _Finding("yes", f"{last} passed.")

    def _is_fresh(self, proven_ms: int) -> bool:
        return abs(self.now_ms - proven_ms) < PROOF_LASTS_MS

    def _needs_drill(self, detail: str) -> _Finding:
        running = self._latest_drill is not None and self._latest_drill.result == "running"
        fix = "Finish the drill that is running" if running else "Run a drill"
        return _Finding("not_proven", detail, fix, f"{store.PAGE}#drill-{self.station.id}")


def _page_of(alarm: Alarm) -> str:
    return f"/console/alarms/{alarm.id}"


def _shelved_until_ms(alarm: Alarm) -> int:
    """An alarm that returns soon after clearing goes back on its shelf."""
    if alarm.standing or alarm.state_before_clearing is None:
        return alarm.shelved_until_ms or 0
    return min(alarm.shelf_before_clearing_ms or 0, (alarm.ended_ms or 0) + REPEAT_WITHIN_MS)

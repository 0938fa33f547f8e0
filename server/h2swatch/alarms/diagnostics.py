"""Notices what keeps the server from judging a station, and tells staff the cause and the cure.

Each finding is an alarm of kind `diagnostic`, whose subject is the problem's name and, after a colon, the
quantity or limit that it concerns. It is told once, and it clears only on evidence: one that stands at a
restart stays until readings show otherwise.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from sqlite3 import Connection
from typing import Literal, NamedTuple

from msgspec.structs import replace

from h2swatch.config.site import Site
from h2swatch.config.stations import Station
from h2swatch.store.set_aside import Why
from h2swatch_core import sensor_health
from h2swatch_core.clocks import CLOCK_SLACK_MS
from h2swatch_core.figures import beside_limit, figure, span
from h2swatch_core.lifecycle import Event
from h2swatch_core.readings import Reading
from h2swatch_core.times import HOUR_MS, MINUTE_MS, SECOND_MS, format_duration
from h2swatch_core.wire import Status

from . import policy
from .alarm import Kind
from .channel_checks import check_channel
from .manager import AlarmManager
from .registry import ChannelState

# While one of these stands for a quantity, its readings prove nothing about the air.
BLINDING: tuple[Literal["interval", "frozen", "baseline"], ...] = ("interval", "frozen", "baseline")
_OF_A_CHANNEL = (*BLINDING, "batches", "guideline")
_OF_THE_SETTINGS = ("unused_limit", "full_scale")

_REFUSALS = 3  # within an hour. One garbled message among good ones is no fault.
_REFUSALS_OVER_MS = 10 * MINUTE_MS
_WARNING_LASTS_MS = MINUTE_MS
_CHECK_EVERY_MS = 2 * SECOND_MS
_CHECK_COST_MS = 60  # for each channel, so that a large site is checked less often and costs no more
_CHECKS_AT_ONCE = 20  # in a second, which an alarm may have to wait for; the rest follow in the next ones
_CLOCK_CURE = "Set the device's clock and zone, best by NTP. If every device is off, set the server's."
_CURES: Mapping[Why, str] = {
    "clock": _CLOCK_CURE,
    "rights": "Register the device for this station with `h2swatch device`, or correct its station.",
    "station": "Add the station to the site file, or correct the device's topic.",
    "conflict": "Give each device a station of its own, and check their clocks.",
    "version": "Upgrade the server.",
    "payload": "Correct what the device sends. The console lists each rejected message.",
}


_Finding = tuple[str, str] | Literal[False]  # a problem and its cure


class Refusal(NamedTuple):
    """A reading that arrived and was not stored."""

    station: str  # empty if it is not in the site file
    quantity: str  # empty if it could not be told
    kind: Why
    reason: str
    reading: Reading | None = None  # as far as it could be read


@dataclass
class _Refusals:
    last: Refusal
    times_ms: deque[int] = field(default_factory=lambda: deque(maxlen=_REFUSALS))


class Diagnostics:
    """Raises and clears the findings. What it remembers in memory only serves to detect them."""

    def __init__(self, site: Site, alarm_manager: AlarmManager, started_ms: int) -> None:
        self._site = site
        self._alarm_manager = alarm_manager
        self._started_ms = started_ms
        self._refusals: dict[str, dict[str, _Refusals]] = {}  # by station, then subject
        self._warned_ms: dict[tuple[str, str], int] = {}
        self._checked: dict[tuple[str, str], tuple[Reading, int]] = {}
        self._checks = 0, 0  # a second, and how many channels were looked at again in it

    def reconfigure(self, site: Site) -> None:
        self._site = site
        self._checked = {}  # what was found of a channel rests on its settings

    def _set(self, station: str, subject: str, problem: str | None, now_ms: int, cure: str = "") -> None:
        key = (Kind.DIAGNOSTIC, station, subject)
        if bool(problem) != (key in self._alarm_manager.standing):
            self._alarm_manager.set_problem(key, problem, now_ms, cure)

    def _stands(self, station: str, subject: str) -> bool:
        return (Kind.DIAGNOSTIC, station, subject) in self._alarm_manager.standing

    def check_settings(self, states: Iterable[ChannelState], now_ms: int) -> None:
        """At the start: name the limits that cannot do their job, and end what no longer applies."""
        found = dict(_settings_problems(self._site))
        checked = {
            (state.channel.station, state.channel.quantity) for state in states if state.screen.is_judged
        }
        for (kind, station, subject), alarm in list(self._alarm_manager.standing.items()):
            name, _, about = subject.partition(":")
            if kind is Kind.DIAGNOSTIC and name in _OF_THE_SETTINGS and (station, subject) not in found:
                self._set(station, subject, None, now_ms)
            elif kind is Kind.DIAGNOSTIC and name in _OF_A_CHANNEL and (station, about) not in checked:
                self._alarm_manager.apply(
                    alarm, Event.WITHDRAWN, now_ms, note="it has no limit now", to_ms=now_ms
                )
        for (station, subject), (problem, cure) in found.items():
            self._set(station, subject, problem, now_ms, cure)

    def refused(self, refusal: Refusal, now_ms: int, *, alone: bool) -> None:
        """`alone` says that no good readings are arriving in its place."""
        subject = "clock" if refusal.kind == "clock" else "rejected"
        recent = self._refusals.setdefault(refusal.station, {}).setdefault(subject, _Refusals(refusal))
        recent.last = refusal
        if now_ms not in recent.times_ms:
            recent.times_ms.append(now_ms)
        if alone or (len(recent.times_ms) == _REFUSALS and now_ms - recent.times_ms[0] <= HOUR_MS):
            problem = f"Readings arrive and are rejected: {refusal.reason}"
            self._set(refusal.station, subject, problem, now_ms, _CURES[refusal.kind])

    def still_arriving(self, station: Station, now_ms: int) -> set[str]:
        """The quantities that are being rejected, of which staff know. "" stands for any."""
        return {
            recent.last.quantity
            for subject, recent in self._refusals.get(station.id, {}).items()
            if self._stands(station.id, subject)
            and 0 <= now_ms - recent.times_ms[-1] <= station.stale_after_ms(recent.last.quantity)
        }

    def instruments_reported(self, status: Status, now_ms: int) -> None:
        """A connected instrument's own warning. One that is not connected shows as a communication loss."""
        for instrument in status.instruments:
            if instrument.station not in self._site.stations or not instrument.connected:
                continue
            key = instrument.station, f"instrument:{instrument.id[:64]}"
            if not instrument.problem:
                self._warned_ms.pop(key, None)
                self._set(*key, None, now_ms)
            elif abs(now_ms - self._warned_ms.setdefault(key, now_ms)) >= _WARNING_LASTS_MS:
                problem = f"Instrument {instrument.id[:64]} reports: {instrument.problem[:300]}"
                self._set(
                    *key,
                    problem,
                    now_ms,
                    "Run `h2swatch-edge status` for the details, then check or service the instrument.",
                )

    def check_arrivals(self, station_id: str, states: list[ChannelState], now_ms: int) -> None:
        """Name a wrong clock, and end the findings about clocks and rejections once readings are right."""
        wrong = next((state.clock.error_ms for state in states if state.clock.error_ms), 0)
        if wrong > 0:
            problem = (
                f"The device's clock is {span(_rounded(wrong))} slow, or its readings are held up that long"
            )
            self._set(station_id, "clock", problem, now_ms, _CLOCK_CURE)
        elif wrong:
            self._set(
                station_id,
                "clock",
                f"The device's clock is {span(_rounded(-wrong))} fast",
                now_ms,
                _CLOCK_CURE,
            )
        for subject in ("rejected",) if wrong else ("rejected", "clock"):
            if not self._stands(station_id, subject):
                continue
            recent = self._refusals.get(station_id, {}).get(subject)
            last_ms = recent.times_ms[-1] if recent else self._started_ms if subject == "rejected" else 0
            quantity = recent.last.quantity if recent else ""
            if not any(state.channel.quantity == quantity for state in states):
                quantity = ""  # it was never stored, so the cure may have been to stop sending it
            wait_ms = max([_REFUSALS_OVER_MS, *(3 * state.channel.interval_ms for state in states)])
            mended = not station_id or any(
                state.clock.right_ms > (last_ms if last_ms <= now_ms else 0)
                for state in states
                if quantity in ("", state.channel.quantity)
            )
            if mended and abs(now_ms - last_ms) >= wait_ms:
                self._set(station_id, subject, None, now_ms)

    def check_channel(
        self, connection: Connection, station: Station, state: ChannelState, now_ms: int
    ) -> None:
        """Look at a channel that has new readings, now and then."""
        channel, newest = state.channel, state.channel.last_usable
        if newest is None:
            return
        key = station.id, channel.quantity
        every_ms = max(_CHECK_EVERY_MS, _CHECK_COST_MS * len(self._checked))
        if before := self._checked.get(key):
            moved_ms = max(abs(now_ms - before[1]), abs(newest.time_ms - before[0].time_ms))
            if before[0] is newest or moved_ms < every_ms:
                return
            second = now_ms // SECOND_MS  # a tick comes in parts, each with its own time
            done = self._checks[1] if self._checks[0] == second else 0
            if done >= _CHECKS_AT_ONCE and abs(now_ms - before[1]) < 3 * every_ms:
                return
            self._checks = second, done + 1
        self._checked[key] = newest, now_ms
        found = check_channel(connection, station, state, newest)
        channel.usual_gap_ms, state.lastingly_high = found.usual_gap_ms, found.lastingly_high
        may_batch = station.alarms_on_silence and not station.stale_after and not found.usual_gap_ms
        channel.delivered_every_ms = state.clock.delivered_every_ms if may_batch else 0
        self._check_guideline(station, state, now_ms)
        problems = {"interval": self._slow(station, state, failing=found.failing)}
        if channel.delivered_every_ms or not may_batch or now_ms - self._started_ms > HOUR_MS:
            problems["batches"] = channel.delivered_every_ms > 0 and (
                f"Readings arrive in batches about every {span(channel.delivered_every_ms)}, so they are "
                "seldom current, and an alarm can be that late",
                "Have the device send each reading at once, or set `stale_after` longer than that.",
            )
        quantity = self._site.quantity(channel.quantity)
        if quantity.unit == "ppb":
            problems["frozen"] = found.frozen and (
                f"{quantity.label} has read exactly {newest.value:g} ppb for "
                f"{span(sensor_health.FROZEN_AFTER_MS)} or more, so the sensor may be frozen",
                "Bump test the sensor, and check that its logger or gateway is not repeating an old value.",
            )
        if quantity.unit == "ppb" and found.baseline is not None:
            was_sunken = self._stands(station.id, f"baseline:{quantity.id}")
            problems["baseline"] = sensor_health.is_sunken(
                found.baseline, state.screen.plausible, was_sunken=was_sunken
            ) and (
                f"The {quantity.label} baseline has sunk to {figure(found.baseline)} ppb, which hides gas",
                "Zero and calibrate the instrument, or replace its sensor.",
            )
        for name, finding in problems.items():
            problem, cure = finding or (None, "")
            self._set(station.id, f"{name}:{quantity.id}", problem, now_ms, cure)

    def _slow(self, station: Station, state: ChannelState, *, failing: bool) -> _Finding:
        channel = state.channel
        averaged = [evaluation.limit.id for evaluation in state.evaluations if evaluation.limit.period_ms]
        if channel.usual_gap_ms <= (0 if averaged or failing else station.stale_after_ms(channel.quantity)):
            return False
        harm = f"no average for {', '.join(averaged)} can be valid" if averaged else "it is seldom current"
        return (
            f"Usable {self._site.quantity(channel.quantity).label} readings come about every "
            f"{span(channel.usual_gap_ms)}, but the station's interval is "
            f"{format_duration(channel.interval_ms)}, so {harm}",
            "Set `interval` to the device's real pace, or have the device report steadily and not on change. "
            "Meanwhile alarms take each reading to last until the next.",
        )

    def _check_guideline(self, station: Station, state: ChannelState, now_ms: int) -> None:
        """Air above AEGL-1 at a public station, where no limit is low and short enough to alarm on it."""
        name, value = (state.channel.quantity, (state.channel.last and state.channel.last.value) or 0)
        key, level = (
            (Kind.DIAGNOSTIC, str(station.id), f"guideline:{name}"),
            policy.guideline_ppb(station, name),
        )
        told = self._alarm_manager.standing.get(key)
        if not level or not state.is_above_guideline(station):
            if told and state.channel.last and state.channel.last.usable:
                self._alarm_manager.set_problem(key, None, now_ms)
            return
        if any(
            evaluation.alarm_key in self._alarm_manager.standing
            or (
                not state.lastingly_high
                and not evaluation.limit.minimum
                and evaluation.limit.boundary <= level
                and evaluation.limit.period_ms <= HOUR_MS
            )
            for evaluation in state.evaluations
        ):
            return
        how = f"is {beside_limit(value, level)} ppb," if value > level else "has for hours averaged"
        problem = (
            f"{self._site.quantity(name).label} {how} above AEGL-1, and no limit of this station has alarmed"
        )
        if told is None:
            cure = "Look for the source. Add an AEGL-1 limit, so that neighbours are alerted too."
            self._alarm_manager.set_problem(key, problem, now_ms, cure)
            self._alarm_manager.amend(self._alarm_manager.standing[key], told_value=max(value, level))
        elif policy.is_worse(replace(told, value=value), told):
            self._alarm_manager.apply(
                told, Event.WORSENED, now_ms, detail=problem, told_value=value, time_ms=now_ms
            )


def _rounded(error_ms: int) -> int:
    return error_ms + CLOCK_SLACK_MS if error_ms > 2 * MINUTE_MS else error_ms


def _settings_problems(site: Site) -> Iterable[tuple[tuple[str, str], tuple[str, str]]]:
    used = {limit_id for station in site.stations.values() for limit_id in station.limits}
    for row in site.settings.limits:
        if row.id not in used:
            problem = (
                f"Limit {row.id} is in the site file, but no station lists it, so nothing is checked by it"
            )
            yield ("", f"unused_limit:{row.id}"), (problem, "Add it to a station's `limits`, or remove it.")
    for station in site.stations.values():
        for limit in site.limits_at(station.id):
            top = station.full_scale.get(limit.quantity.id)
            if (
                top
                and not station.retired
                and not limit.minimum
                and not limit.breaches(limit.quantity.parse(top))
            ):
                problem = f"The sensor reads up to {top}, so it cannot show limit {limit.id} ({limit.above})"
                cure = "Fit a sensor with a wider range, or remove the limit. Over range still alarms."
                yield (str(station.id), f"full_scale:{limit.id}"), (problem, cure)

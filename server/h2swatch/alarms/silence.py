"""Communication loss: when a channel or a station has been without a usable reading for too long."""

from collections.abc import Collection, Iterable

from h2swatch.config.site import Site
from h2swatch.config.stations import Station
from h2swatch.store.channels import Channel
from h2swatch_core.lifecycle import Event
from h2swatch_core.quantities import gross_of
from h2swatch_core.readings import EXCLUDED, Flag, Reading, flag_names
from h2swatch_core.times import HOUR_MS

from .alarm import Alarm, Kind
from .manager import AlarmManager

_LONGEST_CALIBRATION_MS = HOUR_MS
FAILED = int(Flag.FAULT | Flag.IMPLAUSIBLE)
MISSED_READINGS = 3  # of a slow device, before it counts as silent


class Silence:
    """Raises and clears each station's `stale` alarm."""

    def __init__(self, site: Site, alarm_manager: AlarmManager, started_ms: int) -> None:
        self._site, self._alarm_manager, self._started_ms = site, alarm_manager, started_ms
        # By station: nothing of it can fall silent in this span, so it need not be looked at.
        self._safe_ms: dict[str, tuple[int, int]] = {}
        self._watched_from_ms: dict[tuple[str, str], int] = {}  # where that is later than the start

    def reconfigure(self, site: Site, now_ms: int) -> None:
        """What is newly watched gets its full time to report. All else keeps the time that it had."""
        self._watched_from_ms |= dict.fromkeys(_watched_at(site) - _watched_at(self._site), now_ms)
        self._site, self._safe_ms = site, {}

    def judge(
        self,
        station: Station,
        channels: Iterable[Channel],
        now_ms: int,
        *,
        misstamped: Collection[str] = (),
        rejected: Collection[str] = (),
    ) -> None:
        """Watch each quantity that has a limit; a station is also silent when all that it measures is.

        Quantities that arrive `misstamped` or `rejected` are no communication loss: staff have the cause.
        """
        self._started_ms = min(self._started_ms, now_ms)  # the clock may have been set back
        alarm = self._alarm_manager.standing.get((Kind.STALE, station.id, ""))
        safe_from_ms, safe_to_ms = self._safe_ms.get(station.id, (0, 0))
        if alarm is None and safe_from_ms <= now_ms <= safe_to_ms:
            return
        known = {channel.quantity: channel for channel in channels}
        watched = _watched(self._site, station)

        def started_ms(name: str) -> int:
            """After a restart each station gets its full time to report, and so does one that is new."""
            added_ms = max(self._watched_from_ms.get((station.id, one), 0) for one in ("", name))
            return max(self._started_ms, added_ms if added_ms <= now_ms else 0)

        def silent_among(names: Iterable[str]) -> list[str]:
            return [
                name
                for name in sorted(names)
                if is_silent(station, name, known.get(name), now_ms, 0 if alarm else started_ms(name))
                and name not in misstamped
                and (alarm or not (name in rejected or "" in rejected or (rejected and not name)))
            ]

        def deadline_ms(name: str) -> int:
            heard_ms = known[name].heard_ms(now_ms, usable=True) if name in known else 0
            return min(now_ms, max(heard_ms, started_ms(name))) + station.stale_after_ms(name)

        self._safe_ms[station.id] = now_ms, min(map(deadline_ms, watched | known.keys() or {""}))
        silent = silent_among(watched)
        if not any(map(station.speaks_for_itself, watched)):
            own = set(filter(station.speaks_for_itself, known)) or {""}
            if len(silent_among(own)) == len(own):
                silent += sorted(own)
        if silent and not alarm:
            heard = [known[name] for name in silent if name in known]
            since_ms = max((one.heard_ms(now_ms, usable=True) for one in heard), default=0) or started_ms(
                silent[0]
            )
            labels = ", ".join(self._site.quantity(name).label for name in silent if name in watched)
            draft = Alarm(
                kind=Kind.STALE,
                station=str(station.id),
                detail=(f"No usable {labels} readings" if labels else "No usable readings") + _why(heard),
                since_ms=since_ms,
                time_ms=now_ms,
                from_ms=since_ms,
            )
            self._alarm_manager.apply(draft, Event.RAISED, now_ms)
        elif alarm and not silent:
            self._alarm_manager.apply(alarm, Event.CLEARED, now_ms, time_ms=now_ms, to_ms=now_ms)


def _watched(site: Site, station: Station) -> set[str]:
    limited = {limit.quantity.id for limit in site.limits_at(station.id)}
    # A net value is often absent by design: its instrument is what must not go silent.
    return {gross_of(name) for name in limited if not station.only_predicts(name)}


def _watched_at(site: Site) -> set[tuple[str, str]]:
    """(station, quantity), with "" for the station itself."""
    return {(id_, name) for id_, one in site.stations.items() for name in ("", *_watched(site, one))}


def is_failure(reading: Reading) -> bool:
    """A fault, an impossible value, or a missing one with no flag to excuse it: none is planned."""
    return bool(reading.flags & FAILED or (reading.value is None and not _is_planned(reading)))


def _is_planned(reading: Reading) -> bool:
    return bool(reading.flags & EXCLUDED) and not reading.flags & Flag.COMPUTED


def _why(channels: list[Channel]) -> str:
    """What the last reading was, where one came that could not be used."""
    for channel in channels:
        if (last := channel.last) and last.flags & Flag.IMPLAUSIBLE:
            drift = " (if it has drifted there, it needs zeroing)" if -99 < (last.value or 0) < 0 else ""
            return f": the last, {last.value:g}, is a missing-value code or impossible{drift}"
        if last and last.flags & EXCLUDED:
            return f": the last is flagged {flags_in_words(last.flags & EXCLUDED)}"
    return ""


def flags_in_words(flags: int) -> str:
    return ", ".join(flag_names(flags)).replace("_", " ")


def is_silent(
    station: Station, quantity: str, channel: Channel | None, now_ms: int, floor_ms: int = 0
) -> bool:
    """Whether a channel has had no usable reading for too long, counting from `floor_ms` at the earliest."""
    allowed_ms = station.stale_after_ms(quantity)
    if channel is None:
        return now_ms - floor_ms > allowed_ms
    allowed_ms, last = (
        max(allowed_ms, MISSED_READINGS * (channel.usual_gap_ms or channel.delivered_every_ms)),
        channel.last,
    )
    if last and not last.usable and not is_failure(last) and now_ms - channel.heard_ms(now_ms) <= allowed_ms:
        # Calibration and warm-up are planned, but an analyzer left in span mode is as blind as a dead one.
        allowed_ms = max(allowed_ms, _LONGEST_CALIBRATION_MS)
    return now_ms - max(channel.heard_ms(now_ms, usable=True), floor_ms) > allowed_ms

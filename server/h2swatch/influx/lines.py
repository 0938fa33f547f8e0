"""The measurements, as line protocol. docs/reference/storage.md lists them. Every number is a float."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from math import isfinite
from typing import Any
from urllib.parse import unquote

from h2swatch.alarms.alarm import Change, Key, Kind
from h2swatch.alarms.status import StationStatus
from h2swatch.config.site import Site
from h2swatch.store.channels import USABLE
from h2swatch_core.readings import Reading
from h2swatch_core.wire import Status

SCHEMA_VERSION = 1
_SEVERITY = ("ok", "maintenance", "no_data", "alarm")  # so that max() gives the worst of a period
_TEXT_CHARACTERS = 2000  # InfluxDB takes 64 kB in a field
# In the order that they must be applied. The versions of InfluxDB disagree about a backslash in a tag.
_TAG_ESCAPES = str.maketrans({"\\": "/", ",": r"\,", "=": r"\=", " ": r"\ ", "\n": r"\ ", "\r": r"\ "})
_TEXT_ESCAPES = str.maketrans({"\\": "\\\\", '"': r"\"", "\n": " ", "\r": " "})


def series(measurement: str, **tags: str) -> str:
    pairs = (f",{key}={text.translate(_TAG_ESCAPES)}" for key, text in sorted(tags.items()) if text)
    return measurement + "".join(pairs)


def line(key: str, time_ms: int, **fields: float | str | None) -> bytes:
    pairs = [
        f'{name}="{value[:_TEXT_CHARACTERS].translate(_TEXT_ESCAPES)}"'
        if isinstance(value, str)
        else f"{name}={float(value)!r}"
        for name, value in fields.items()
        if isinstance(value, str) or (value is not None and isfinite(value))
    ]
    return f"{key} {','.join(pairs)} {time_ms}".encode(errors="replace")


def _sql_replace(column: str, escapes: Mapping[int, str]) -> str:
    for code, text in escapes.items():
        column = f"replace({column}, char({code}), '{text}')"
    return column


def _sql_field(name: str, column: str, condition: str = "") -> str:
    # quote() gives as many digits as it takes to read the same number back.
    return f"CASE WHEN {condition or column + ' IS NOT NULL'} THEN ',{name}=' || quote({column}) ELSE '' END"


# Writing a point again cannot remove a field from it, so a bit of `present` marks each that is current.
_OPTIONAL = {"measured": "value"} | {name: name for name in ("raw", "latitude", "longitude", "survey")}
_PRESENT = " + ".join(f"({column} IS NOT NULL) * {1 << bit}" for bit, column in enumerate(_OPTIONAL.values()))
# A survey's name must come back as it was, and a line break cannot be escaped.
_SURVEY_ESCAPES = {ord("%"): "%25"} | _TEXT_ESCAPES | {ord("\n"): "%0A", ord("\r"): "%0D"}

# SQLite writes the bulk of the lines itself, since it does so without holding the GIL.
READING_SERIES_SQL = f"""
    'reading,quantity=' || {_sql_replace("quantity", _TAG_ESCAPES)} || ',site=' || :site
    || ',station=' || {_sql_replace("station", _TAG_ESCAPES)}
"""
_ANY_READING = f"""
    ' flags=' || flags || ',marks=' || marks || ',usable=' || ({USABLE}) || ',present=' || ({_PRESENT})
    || ',revision=' || :revision || {_sql_field("value", "value", USABLE)}
    || {" || ".join(_sql_field(name, column) for name, column in _OPTIONAL.items() if name != "survey")}
    || coalesce(',survey="' || {_sql_replace("survey", _SURVEY_ESCAPES)} || '"', '') || ' ' || time_ms
"""
# All that follows the series. Each || takes time, so the commonest kind of reading has a shorter way.
READING_REST_SQL = f"""
    CASE WHEN flags = 0 AND marks = 0 AND value IS NOT NULL
        AND raw IS NULL AND latitude IS NULL AND longitude IS NULL AND survey IS NULL
    THEN ' flags=0,marks=0,usable=1,present=1,revision=' || :revision || ',value='
        || replace('?,measured=? ', '?', quote(value)) || time_ms
    ELSE {_ANY_READING} END
"""
READING_SQL = f"{READING_SERIES_SQL} || {READING_REST_SQL}"
AVERAGE_SQL = f"""
    :series || ' value=' || quote(value) || ',valid=' || valid || ',exceeds=' || exceeds || ',slots=' || slots
    || ',expected=' || expected || ',start_ms=' || start_ms || ',end_ms=' || end_ms
    || {_sql_field("threshold", "coalesce(threshold, :threshold)")}
    || ',revision=' || :revision || ' ' || at_ms
"""
WITHDRAWN_SQL = ":series || ' valid=0,exceeds=0,slots=0,revision=' || :revision || ' ' || at_ms"
# A point cannot be deleted on every version, so a reading that was taken away is written again as removed.
_REMOVED = 1 << len(_OPTIONAL)
REMOVED_SQL = f"""
    {READING_SERIES_SQL} || ' flags=0,marks=0,usable=0,present={_REMOVED},revision=' || :revision
    || ' ' || time_ms
"""
READING_FIELDS = ", ".join(f'"{name}"' for name in ("flags", "marks", "present", *_OPTIONAL))


def is_removed(row: Mapping[str, Any]) -> bool:
    return bool(int(row["present"]) & _REMOVED)


def parse_reading(station: str, quantity: str, row: Mapping[str, Any]) -> Reading:
    """A row of READING_FIELDS."""
    *numbers, survey = (
        row[name] if int(row["present"]) >> bit & 1 else None for bit, name in enumerate(_OPTIONAL)
    )
    value, raw, latitude, longitude = (None if number is None else float(number) for number in numbers)
    flags = int(row["flags"]) | int(row["marks"])
    survey = survey and unquote(survey)
    return Reading(station, quantity, int(row["time"]), value, flags, raw, latitude, longitude, survey)


def alarm_line(site: Site, change: Change, ordinal: int) -> bytes:
    """`ordinal` keeps apart like events of the same millisecond, which InfluxDB would take for one point."""
    alarm = change.alarm
    limit_id = alarm.subject if alarm.kind in (Kind.LIMIT, Kind.WARNING) else ""
    key = series(
        "alarm",
        site=site.id,
        station=alarm.station,
        quantity=alarm.quantity,
        limit=limit_id,
        kind=alarm.kind,
        event=change.event,
        ordinal=str(ordinal),
    )
    what = " ".join(filter(None, (alarm.kind.replace("_", " "), alarm.subject, change.event)))
    return line(
        key,
        change.time_ms,
        alarm_id=alarm.id,
        title=f"{alarm.station}: {what}" if alarm.station else what,
        state=alarm.state,
        level=alarm.level,
        standing=alarm.standing,
        late=alarm.late,
        value=alarm.value,
        threshold=alarm.threshold,
        unit=alarm.unit,
        since_ms=alarm.since_ms,
        detail=alarm.detail,
        actor=change.actor,
        note=change.note,
    )


def server_line(site: Site, now_ms: int, **fields: float) -> bytes:
    return line(series("server", site=site.id), now_ms, schema=SCHEMA_VERSION, **fields)


def state_lines(site: Site, status: StationStatus, standing: Collection[Key], now_ms: int) -> Iterator[bytes]:
    station = status.station
    if now_ms >= station.retired_ms(site.zone) and status.status != "alarm":
        return  # or Grafana would alert on its silence
    tags = {"site": site.id, "station": station.id, "mount": "portable" if station.portable else "fixed"}
    kinds = {kind for kind, place, _ in standing if place == station.id}
    yield line(
        series("station_state", **tags),
        now_ms,
        status=status.status,
        state=status.state,
        cause=status.doubt.cause if status.doubt else "",
        reporting=status.reporting,
        alarm=status.status == "alarm",
        severity=_SEVERITY.index(status.status),
        stale=Kind.STALE in kinds,
        over_range=Kind.OVER_RANGE in kinds,
    )
    for state in status.limits:
        limit, window = state.limit, state.window
        channel = status.channels.get(limit.quantity.id)
        yield line(
            series("limit_state", **tags, quantity=limit.quantity.id, limit=limit.id),
            now_ms,
            value=window.value if window else None,
            valid=window.valid if window else None,
            exceeds=window.exceeds if window else None,
            threshold=limit.threshold,
            minimum=limit.minimum or None,
            period_s=limit.period_ms / 1000,
            alarm=state.alarm is not None,
            reporting=bool(channel and channel.measuring == "ok"),
        )


def agent_lines(site: Site, agents: Iterable[tuple[str, int, Status]], now_ms: int) -> Iterator[bytes]:
    for agent, heard_ms, status in agents:
        silent_s = max(0, now_ms - heard_ms) / 1000
        yield line(
            series("agent", site=site.id, agent=agent),
            now_ms,
            silent_s=silent_s,
            clock_lead_s=(status.time_ms - heard_ms) / 1000,
            spool_depth=status.spool_depth,
            spool_oldest_age_s=(status.spool_oldest_age_ms or 0) / 1000,
            spool_dropped=status.spool_dropped,
        )
        for instrument in status.instruments:
            last_ms = instrument.last_reading_ms
            yield line(
                series(
                    "instrument",
                    site=site.id,
                    agent=agent,
                    instrument=instrument.id,
                    station=instrument.station,
                ),
                now_ms,
                silent_s=silent_s,
                connected=instrument.connected,
                reading_age_s=None if last_ms is None else (now_ms - last_ms) / 1000,
                bad_frames=instrument.bad_frames,
                problem=instrument.problem or "",
            )

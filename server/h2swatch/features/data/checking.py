"""A file checked against limits, for `h2swatch check` and the Python API."""

import gc
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple

from h2swatch.files.options import ReadOptions
from h2swatch.files.reader import ReadingSet, read_readings
from h2swatch.files.verdict import Verdict, judge, lowest_limits
from h2swatch.format import percent
from h2swatch.reporting.allowance_text import allowance_body
from h2swatch_core.assess import Assessment
from h2swatch_core.episodes import Episode
from h2swatch_core.errors import InputError
from h2swatch_core.limit_settings import builtin_limits, find_limit
from h2swatch_core.limits import Limit
from h2swatch_core.quantities import QUANTITIES, Quantity, find_quantity
from h2swatch_core.readings import Flag
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, format_duration, iso
from h2swatch_core.windows import VALID_SHARE

Results = list[tuple[Limit, Verdict]]


class CheckedFile(NamedTuple):
    """What was read, each limit's verdict, and what a reader of the verdicts should know."""

    data: ReadingSet
    results: Results
    notes: list[str]


class Definitions(NamedTuple):
    """The limits and quantities that can be named, and the time zone of a file that states none."""

    limits: Mapping[str, Limit]
    quantities: Mapping[str, Quantity]
    zone: tzinfo | None


def definitions(site_file: Path | None) -> Definitions:
    """Those of a site, or else the built-in ones."""
    if site_file is None:
        return Definitions(builtin_limits(), QUANTITIES, None)
    from h2swatch.site import load_site

    site = load_site(site_file, secrets=False)
    return Definitions(site.limits, site.quantities, site.zone)


def check_file(
    file: Path, limit_ids: Sequence[str], options: ReadOptions, defined: Definitions
) -> CheckedFile:
    limits = [find_limit(limit_id, defined.limits) for limit_id in dict.fromkeys(limit_ids)]
    options, known = replace(options, default_timezone=defined.zone), defined.quantities
    quantity = find_quantity(options.quantity.lower(), known)
    for own in limits:
        if own.quantity.id not in (quantity.id, quantity.id.partition(".")[0]):
            raise InputError(
                f"{own.id} is a limit on {own.quantity.id}, not {quantity.id}: check it with "
                f"--quantity {own.quantity.id}, and --column if the file names it otherwise"
            )

    limits = [replace(own, quantity=quantity) for own in limits]
    within_a_day = all(own.period_ms < DAY_MS and not own.minimum for own in limits)
    options = replace(options, lowest_limits=lowest_limits(limits), prefer_maxima=within_a_day)

    gc.disable()  # rows hold no cycles, and a large file would be searched for them again and again
    try:
        data = read_readings(file, options, known=known)
    finally:
        gc.enable()
    results = [(own, judge(own, data)) for own in limits]
    notes = [*data.notes, *_caveats(data, options, results)]
    short = [own for own in limits if own.period_ms < DAY_MS and not own.minimum]
    if short and not within_a_day and data.intervals_ms[data.columns[0].quantity] >= DAY_MS:
        peaks = read_readings(file, replace(options, prefer_maxima=True), known=known)
        if (column := peaks.columns[0].column) != data.columns[0].column:  # a summary of each day has both
            results = [(own, judge(own, peaks) if own in short else verdict) for own, verdict in results]
            notes = [*data.notes, *_caveats(data, options, [own for own in results if own[0] not in short])]
            notes += [f"{own.id} was checked on {column!r}, with a day as one window." for own in short]
    return CheckedFile(data, results, notes)


def _caveats(data: ReadingSet, options: ReadOptions, results: Results) -> list[str]:
    notes = []
    interval_ms = data.intervals_ms[data.columns[0].quantity]
    if over := sum(1 for reading in data.readings if reading.flags and reading.flags & Flag.OVER_RANGE):
        notes.append(f"Readings over range ({over:,}) count at full scale: the true means may be higher.")
    if flagged := len(data.readings) - data.columns[0].readings:
        notes.append(f"Readings that are flagged as not valid ({flagged:,}) are left out of the means.")
    slots = (data.readings[-1].time_ms - data.readings[0].time_ms) // interval_ms + 1
    if (share := data.columns[0].readings / slots) < VALID_SHARE:
        notes.append(
            f"Readings cover only {percent(share)} of the file's period; nothing is known of the rest."
        )
    for limit, verdict in results:
        if (
            limit.window == "block"
            and HOUR_MS % limit.period_ms
            and not (options.timezone or options.default_timezone)
        ):
            notes.append(f"{limit.id}: blocks start at midnight {data.zone}; --timezone changes that.")
        if 0 < limit.period_ms < interval_ms and data.columns[0].statistic == "maximum":
            notes.append(f"{limit.id}: each row gives only its highest value, so it counts as one window.")
        elif 0 < limit.period_ms < interval_ms:
            notes.append(
                f"{limit.id}: readings are {format_duration(interval_ms)} apart, so each is a window; "
                f"a {format_duration(limit.period_ms)} mean within it may have been "
                + ("lower." if limit.minimum else "higher.")
            )
        if not verdict.assessment.valid_windows:
            notes.append(
                f"{limit.id}: no window has enough readings to be valid, so this is not an all-clear."
            )
    return notes


def median_lead_min(result: Assessment) -> float | None:
    """How long before a window's end its exceedance was certain."""
    leads_ms = sorted(result.leads_ms)
    middle = len(leads_ms) // 2
    return (leads_ms[middle] + leads_ms[~middle]) / 2 / MINUTE_MS if leads_ms else None


def as_json(checked: CheckedFile) -> dict[str, Any]:
    data, results, notes = checked
    column = data.columns[0]
    return {
        "readings": column.readings,
        "quantity": column.quantity,
        "column": column.column,
        "file_unit": column.unit,
        "start": iso(data.readings[0].time_ms),
        "end": iso(data.readings[-1].time_ms),
        "interval_s": data.intervals_ms[column.quantity] / 1000,
        "limits": [_limit_report(limit, result) for limit, result in results],
        "notes": notes,
        "unread_columns": data.unread_columns,
        "skipped": [asdict(entry) for entry in data.skipped],
    }


def _peak(value: float, unit: str, start_ms: int) -> dict[str, Any]:
    return {"value": round(value, 6), "unit": unit, "start": iso(start_ms)}


def episode_report(episode: Episode, unit: str) -> dict[str, Any]:
    return {
        "start": iso(episode.start_ms),
        "end": iso(episode.end_ms),
        "windows": episode.windows,
        "valid_windows": episode.valid_windows,
        "peak": _peak(episode.peak, unit, episode.peak_start_ms),
    }


def _limit_report(limit: Limit, verdict: Verdict) -> dict[str, Any]:
    unit, result, used = limit.quantity.unit, verdict.assessment, verdict.account
    worst = _peak(result.max.value, unit, result.max.start_ms) if result.max else None
    highest = _peak(result.highest.value, unit, result.highest.start_ms) if result.highest else worst
    return {
        "id": limit.id,
        "outcome": verdict.outcome,
        "causes": verdict.causes,
        "valid_windows": result.valid_windows,
        "exceeding_windows": result.exceeding_windows,
        "certain_incomplete_windows": result.certain_incomplete_windows,
        "max": highest,
        **({"min": worst} if limit.minimum else {}),
        "first_alarm": None if result.first_alarm_ms is None else iso(result.first_alarm_ms),
        "median_lead_min": median_lead_min(result),
        "episodes": [episode_report(episode, unit) for episode in result.episodes],
        **(allowance_body(limit, used) if used else {}),
    }

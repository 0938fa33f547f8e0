"""A logger, agency or spreadsheet file as readings, with an account of how it was read."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from h2swatch.format import percent
from h2swatch_core.errors import InputError, naming
from h2swatch_core.quantities import QUANTITIES, Quantity
from h2swatch_core.readings import EXCLUDED, Flag, Reading
from h2swatch_core.times import SECOND_MS, format_duration

from .agencies import recognise
from .bounds import read_file
from .doubts import (
    doubt_left_out,
    doubt_maxima,
    doubt_turns,
    flag_implausible,
    nines,
    row_statuses,
    untimed_cells,
)
from .exported import is_export, split_details
from .hour_columns import unpivot
from .intervals import find_interval
from .layout import Series, find_series, require_one_station, several_series
from .names import column_key, match_key, quantity_in_name, statistic_in_name, unit_in
from .numbers import Number, is_missing_code, looks_numeric, read_numbers
from .options import ReadOptions
from .positions import find_positions, position_columns
from .remarks import Doubt, Remarks, Skipped, listing
from .stamps import Stamps, read_stamps, to_utc
from .table import Table, read_table
from .time_columns import find_time_columns
from .units import find_units, signal_factors

__all__ = ["ColumnRead", "ReadOptions", "ReadingSet", "parse_readings", "read_readings"]


@dataclass(frozen=True)
class ColumnRead:
    """A column that was read, and what it was taken to hold."""

    column: str
    quantity: str
    unit: str  # as in the file
    readings: int  # usable ones
    statistic: str = "mean"  # or "maximum" or "minimum"
    averaging_ms: int = 0  # what each value is a mean over; 0 for an instant's maximum


@dataclass(frozen=True)
class ReadingSet:
    """A file's readings, with what was assumed and what was left out in reading them."""

    readings: list[Reading]  # in each quantity's own unit, by time, one for each quantity and time
    intervals_ms: dict[str, int]
    columns: list[ColumnRead]  # the quantity that was asked for comes first
    time_columns: list[str]
    zone: tzinfo  # the one given, else the stamps' least offset
    notes: list[str]
    skipped: list[Skipped]
    doubts: list[Doubt] = field(default_factory=list)
    unread_columns: list[str] = field(default_factory=list)
    spans_ms: dict[str, tuple[int, int]] = field(default_factory=dict)  # of the rows, blank or not


def read_readings(
    source: Path, options: ReadOptions, *, station: str = "", known: Mapping[str, Quantity] = QUANTITIES
) -> ReadingSet:
    with naming(source):
        content = read_file(source)
    return parse_readings(content, str(source), options, station=station, known=known)


def parse_readings(
    content: bytes,
    name: str,
    options: ReadOptions,
    *,
    station: str = "",
    known: Mapping[str, Quantity] = QUANTITIES,
) -> ReadingSet:
    """Read a file's bytes. Its `name` is only for messages."""
    remarks = Remarks()
    with naming(name):
        table = recognise(read_table(content, options, remarks), options, remarks)
        table, options = unpivot(table, options, remarks)
        time = find_time_columns(table, options.time_columns, remarks)
        found = find_series(table, time.indexes, options, known, remarks)
        require_one_station(table, found[0].rows, options, remarks)
        if table.names[found[0].column] in table.averaged:  # Campbell stamps an average at its end
            time = dataclasses.replace(time, ending=True)
        stamps = read_stamps(table, time, options, remarks)

        readings: list[Reading] = []
        intervals_ms: dict[str, int] = {}
        spans_ms: dict[str, tuple[int, int]] = {}
        columns: list[ColumnRead] = []
        times: list[int | None] = []
        used: set[int | None] = {*time.indexes, *table.selected}
        for series in found:
            main = series is found[0]
            if main or series.rows != found[0].rows:
                times = to_utc(stamps, series.rows, table.lines, remarks)
            try:
                own, interval_ms, unit, spans_ms[series.quantity.id] = _read_series(
                    table, series, times, stamps, options, main, station, remarks
                )
            except InputError as error:
                if main:
                    raise
                remarks.note(f"{series.quantity.label} was left out: {error}.")
                continue
            readings += own
            intervals_ms[series.quantity.id] = interval_ms
            usable = sum(reading.usable for reading in own)
            labels = dict.fromkeys((table.label(series.column), series.label))
            statistic = _statistic(" ".join(labels), interval_ms)
            columns.append(
                ColumnRead(table.names[series.column], series.quantity.id, unit, usable, *statistic)
            )
            used |= {series.column, series.unit_column, series.parameter_column, *series.status_columns}
    if len(columns) > 1:
        readings.sort(key=lambda reading: reading.time_ms)
    time_names = [table.names[index] for index in time.indexes]
    skipped = list(remarks.skipped.values())
    if any(reading.latitude is not None for reading in readings[:1000]):
        used |= set(position_columns(table))
    unread = [own for index, own in enumerate(table.names) if index not in used and any(table.columns[index])]
    if unread and not is_export(table):
        remarks.note(f"Columns that were not read: {listing(unread)}.")
    return ReadingSet(
        readings,
        intervals_ms,
        columns,
        time_names,
        _zone(stamps),
        remarks.notes,
        skipped,
        remarks.doubts,
        unread,
        spans_ms,
    )


def _statistic(label: str, interval_ms: int) -> tuple[str, int]:
    statistic, span_ms = statistic_in_name(label)
    if statistic != "maximum":
        return statistic, max(span_ms, interval_ms)
    return statistic, span_ms if span_ms < interval_ms else 0  # an hour's "1 h max" is its highest instant


def _zone(stamps: Stamps) -> tzinfo:
    offset_ms = min((ms for ms in set(stamps.offsets_ms) if ms is not None), default=0)
    return stamps.zone or (timezone(timedelta(milliseconds=offset_ms)) if offset_ms else UTC)


def _read_series(
    table: Table,
    series: Series,
    times: list[int | None],
    stamps: Stamps,
    options: ReadOptions,
    main: bool,
    station: str,
    remarks: Remarks,
) -> tuple[list[Reading], int, str, tuple[int, int]]:
    """One quantity's readings, their interval, the unit that they were written in, and its rows' span."""
    whole, quantity, name = table, series.quantity, table.names[series.column]
    timed = [row for row, time_ms in zip(series.rows, times, strict=True) if time_ms is not None]
    times_ms = [time_ms for time_ms in times if time_ms is not None]
    if not timed:
        raise InputError("; ".join([f"{name!r} has no row with a time", *map(str, remarks.skipped.values())]))
    untimed = untimed_cells(table, series, times) if len(timed) < len(times) else []
    if len(timed) < len(table.lines):
        table = table.take(timed)
    details: dict[int, dict[str, Any]] = {}
    if is_export(table):
        # It has no codes for a missing value, and may hold a channel's only reading.
        alone_ms = SECOND_MS if len(set(times_ms)) == 1 else None
        options = dataclasses.replace(
            options, missing=options.missing or ("none",), interval_ms=options.interval_ms or alone_ms
        )
        table, details = split_details(table, options)
    given, option = (options.unit, "--unit") if main else (None, f"--quantity {quantity.id} and --unit")
    factors = signal_factors(given, quantity)
    if companion := options.companion(quantity.id):
        given, option = companion.unit, companion.unit_option
    units = find_units(
        table, series, quantity.unit if factors else given, option, remarks, signal=bool(factors)
    )
    numbers = read_numbers(table, series.column, options, remarks)
    statuses, unsure = row_statuses(table, series, remarks)
    if not any(numbers):
        reasons = [str(entry) for entry in remarks.skipped.values() if main]
        raise InputError("; ".join([f"{name!r} has no readable values", *reasons]))
    interval_ms = options.interval_ms or _duration_ms(table) or _interval_ms(times_ms, numbers, name, remarks)
    shift_ms = {"start": 0, "middle": interval_ms // 2, "end": interval_ms}[stamps.position]
    halfway = (ms is None or ms % interval_ms * 2 == interval_ms for ms in stamps.written_ms)
    if main and not options.stamps and all(halfway):
        remarks.note("Every stamp is halfway through an interval: --stamps middle moves it to the start.")

    used: dict[str, None] = {}

    @cache
    def convert(number: Number, unit: str | None) -> float | None:
        unit = unit_in(number.unit, quantity) if number.unit else unit
        if unit is None:
            return None
        used[unit] = None
        return quantity.convert(number.value, unit)

    positions = find_positions(table, remarks)
    cells = table.columns[series.column]
    read: list[tuple[int, float, Reading]] = []
    unreadable, unitless = [], []
    for line, time_ms, cell, number, unit, flags in zip(
        table.lines, times_ms, cells, numbers, units, statuses, strict=True
    ):
        if number is None:
            if not flags & EXCLUDED and (flags & Flag.OVER_RANGE.value or cell):
                unreadable.append((line, cell or "over range"))
            continue
        value = convert(number, unit)
        if value is None:
            remarks.skip(f"no unit of {quantity.label} for {name!r}", line)
            unitless += [] if flags & EXCLUDED else [(line, cell)]
            continue
        if quantity.unit == "deg" and not 0 <= value <= 360:
            remarks.skip(f"not a direction in {name!r}", line, f"{value:g}")
            continue
        reading = Reading(station, quantity.id, time_ms - shift_ms, value, flags | number.flags)
        if factors:
            reading = replace(reading, value=(value - factors.offset) / factors.sensitivity, raw=value)
        if position := positions.get(line):
            reading = replace(reading, latitude=position[0], longitude=position[1])
        if line in details:
            reading = replace(reading, **details[line])
        read.append((line, number.value, reading))
    if not (is_export(table) and options.all_quantities):  # `import` restores an export as it was
        flag_implausible(read, series, dict(options.lowest_limits).get(quantity.id), remarks)
    by_time = _one_for_each_time(read, table, series, times_ms, stamps.daily, remarks)

    def largest(written: float) -> float:
        if factors:
            return (written - factors.offset) / factors.sensitivity
        return max((quantity.convert(written, unit) for unit in used), default=math.inf)

    misfits = [
        (line, cell) for line, row in remarks.unread for cell in _misplaced(row, series, len(table.names))
    ]
    for left_out, why, scale in (
        (untimed, "as its time cannot be used", largest),
        (unreadable, "as it is not a plain number", largest),
        (misfits, "as its row does not fit the header", largest),
        (unitless, "as its unit is not known", lambda _: math.inf),
    ):
        codes = {cell for cell in {cell for _, cell in left_out} if is_missing_code(cell, table, options)}
        doubt_left_out((own for own in left_out if own[1] not in codes), why, series, scale, remarks)
    doubt_maxima(whole, series, largest, options, remarks)
    doubt_turns(table, series, read, remarks)
    for cause, rows in (unsure | nines(table, series, options)).items():
        instead = dict.fromkeys(times_ms[row] - shift_ms for row in rows if numbers[row])
        if instead:
            remarks.doubt(Doubt(cause, quantity.id, instead=instead))
            if cause not in unsure:
                remarks.note(cause)
    if not by_time:
        raise InputError(f"{name!r} has no values in a unit of {quantity.label}")
    return (
        [by_time[time_ms] for time_ms in sorted(by_time)],
        interval_ms,
        "mV" if factors else ", ".join(used),
        (min(times_ms) - shift_ms, max(times_ms) - shift_ms + interval_ms),
    )


def _misplaced(cells: list[str], series: Series, width: int) -> list[str]:
    """The cells that may be the value in a row of another width. A comma may have cut 1,020 in two."""
    own = cells[series.column : series.column + 1 + max(0, len(cells) - width)]
    joined = [
        before + after for before, after in pairwise(own) if re.fullmatch(r"[0-9]{3}(\.[0-9]+)?", after)
    ]
    return [cell for cell in (*own, *joined) if looks_numeric(cell)]


def _one_for_each_time(
    read: list[tuple[int, float, Reading]],
    table: Table,
    series: Series,
    times_ms: list[int],
    daily: bool,
    remarks: Remarks,
) -> dict[int, Reading]:
    name = table.names[series.column]
    by_time: dict[int, Reading] = {}
    lowest: dict[int, Reading] = {}
    conflicts = 0
    for line, _, reading in read:
        other = by_time.setdefault(reading.time_ms, reading)
        if other is reading:
            continue
        if (other.value, other.flags) == (reading.value, reading.flags):
            remarks.skip(f"duplicate of an earlier row in {name!r}", line)
            continue
        # The higher cannot hide an exceedance, and does not depend on the order of the rows.
        by_time[reading.time_ms] = max(
            other, reading, key=lambda own: (own.usable, own.value or 0, own.flags)
        )
        rivals = (lowest.get(reading.time_ms, other), reading)
        lowest[reading.time_ms] = min(rivals, key=lambda own: (not own.usable, own.value or 0))
        remarks.skip(f"another value for the same time in {name!r} (the higher was kept)", line)
        conflicts += 1
    if conflicts:
        _refuse_interleaved(table, series, times_ms)
        if daily and conflicts > 2 * len(by_time):
            raise _no_time_of_day()
        cause = f"{conflicts:,} rows disagree with another row on {name!r} at one time; the higher was kept."
        remarks.note(cause)
        remarks.doubt(Doubt(cause, series.quantity.id, instead=lowest))
    return by_time


def _no_time_of_day(column: str = "") -> InputError:
    where = f", which may be in {column!r}" if column else ""
    return InputError(
        f"many rows share each stamp, and the rest of their time was not found{where}: "
        "give --time-column twice, for the date and for the time of day"
    )


def _duration_ms(table: Table) -> int | None:
    """What the rows say that each covers. A day's sample may be taken every sixth day."""
    indexes = table.named(("sampleduration", "durcode", "averagingtime", "aggtype"))
    codes = {match_key(cell) for index in indexes for cell in set(table.columns[index])}
    return table.stated.durations_ms.get(codes.pop()) if len(codes) == 1 else None


def _interval_ms(times_ms: list[int], numbers: Sequence[Number | None], name: str, remarks: Remarks) -> int:
    # Rows with no value count too: a series that is half missing must not pass for a slower, complete one.
    found = find_interval(times_ms)
    if found is None:
        raise InputError(
            f"{name!r} has a single time, which shows no interval: give --interval, such as 5min"
        )
    interval_ms, share = found
    step = format_duration(interval_ms)
    if share < 0.9:
        remarks.note(
            f"Only {percent(share)} of rows are {step} apart, which was taken as the interval; "
            "see --interval."
        )
    if numbers.count(None) * 3 > len(numbers):
        own = find_interval(time_ms for time_ms, number in zip(times_ms, numbers, strict=True) if number)
        if own and own[0] > interval_ms:
            slower = format_duration(own[0])
            remarks.note(
                f"Rows are {step} apart but values of {name!r} {slower}; the rest count as missing. "
                f"If each value covers {slower}, give --interval {slower.replace(' ', '')}."
            )
    return interval_ms


def _refuse_interleaved(table: Table, series: Series, times_ms: list[int]) -> None:
    """Rows that share times may be several monitors, told apart by a column of whatever name."""
    repeats = len(times_ms) - len(set(times_ms))
    for index, cells in enumerate(table.columns):
        kinds = list(dict.fromkeys(cells))
        if index in (series.column, *series.status_columns) or not 1 < len(kinds) <= len(cells) / 2:
            continue
        measured = quantity_in_name(table.label(index), QUANTITIES) not in (None, "no")  # but "Box No"
        is_label = all((cell.isdecimal() and not measured) or not looks_numeric(cell) for cell in kinds)
        left = len(times_ms) - len(set(zip(times_ms, cells, strict=True)))
        if is_label and repeats * 10 > len(times_ms) and left * 10 < repeats:
            # Choosing one hour of the day would judge a fraction of the file.
            counted = all(re.search("[0-9]", cell) for cell in kinds if cell)
            names_monitor = re.search("poc|id$|serial|sensor|unit|box", column_key(table.names[index]))
            if counted and not names_monitor and (len(kinds) > 3 or re.search("[0-9][:.h][0-9]", kinds[0])):
                raise _no_time_of_day(table.names[index])
            raise several_series(table.names[index], kinds)

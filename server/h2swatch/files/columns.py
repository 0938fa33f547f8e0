"""Files of process data as columns of numbers, in time order. No column needs to hold time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from h2swatch_core.errors import InputError
from h2swatch_core.quantities import QUANTITIES, find_quantity
from h2swatch_core.readings import EXCLUDED, Flag

from .agencies import recognise
from .bounds import read_file
from .doubts import file_range
from .intervals import find_interval
from .names import (
    TIME_WORDS,
    is_derived,
    is_unit,
    quantity_in_name,
    split_words,
    unit_in,
    unit_in_name,
    words,
)
from .numbers import read_numbers
from .options import ReadOptions
from .remarks import Remarks
from .stamps import read_stamps, to_utc
from .statuses import read_statuses, status_columns
from .table import Table, read_table
from .time_columns import find_time_columns

Floats = NDArray[np.float64]

_VALIDITY_WORDS = frozenset({"flag", "flags", "qc", "qa", "qaqc", "qualifier", "valid", "validity"})


@dataclass(frozen=True)
class Columns:
    """Process data as a matrix, with a row for each time and a column for each measurement."""

    names: list[str]
    units: list[str | None]
    values: Floats  # a column for each name, NaN in gaps
    interval_ms: int | None
    notes: list[str]


def read_columns(
    paths: Sequence[Path],
    options: ReadOptions,
    wanted: Sequence[str],
    *,
    others: bool = False,
    ignore: Sequence[str] = (),
) -> Columns:
    """The `wanted` columns and then, with `others`, the first file's other measurements."""
    names: list[str] = []
    units: list[str | None] = []
    parts, notes = [], []
    stamps: list[list[int] | None] = []
    for path in paths:
        remarks = Remarks()
        try:
            table = recognise(read_table(read_file(path), options, remarks), options, remarks)
            indexes = [table.find(name, "needed") for name in names or wanted]
            table, time_columns, times_ms = _timed(table, indexes, options, remarks)
            if not names:
                taken = {*indexes, *time_columns, *(table.find(name, "--ignore") for name in ignore)}
                indexes += _measurements(table, taken, options, remarks) if others else []
                names, units = [table.names[i] for i in indexes], [_unit(table, i) for i in indexes]
            for name, unit, index in zip(names, units, indexes, strict=True):
                if table.names.count(table.names[index]) > 1:
                    raise InputError(f"several columns are named {name!r}")
                if unit and (own := _unit(table, index)) and words(own) != words(unit):
                    raise InputError(f"{name!r} is in {own!r} here, and in {unit!r} in {paths[0]}")
            parts.append(_valid_values(table, indexes, time_columns, options, remarks))
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix('needed: ')}") from None
        stamps.append(times_ms)
        notes += [f"{path.name}: {text}" for text in (*remarks.notes, *remarks.skipped.values())]
    values = np.vstack(parts)
    if None in stamps:
        return Columns(names, units, values, options.interval_ms, notes)
    times = [time_ms for own in stamps for time_ms in own or ()]
    # Overlapping exports would put the same row on both sides of a validation cut.
    distinct = {(times[row], values[row].tobytes()): row for row in np.argsort(times, kind="stable")}
    if len(distinct) < len(times):
        notes.append(f"{len(times) - len(distinct):,} repeated rows were read once.")
    interval_ms = options.interval_ms or (find_interval(times) or (None,))[0]
    return Columns(names, units, values[list(distinct.values())], interval_ms, notes)


def _timed(
    table: Table, needed: Sequence[int], options: ReadOptions, remarks: Remarks
) -> tuple[Table, Sequence[int], list[int] | None]:
    """The rows with a time, its columns and the times; or all the rows where time cannot be read."""
    # Times only put rows in order, so neither their zone nor their place in the interval matters.
    lenient = replace(options, timezone=options.timezone or UTC, stamps=options.stamps or "start")
    indexes: Sequence[int] = ()
    try:
        time = find_time_columns(table, options.time_columns, remarks)
        if set(time.indexes) & set(needed):
            return table, (), None
        indexes = time.indexes
        stamps = read_stamps(table, time, lenient, remarks)
        times_ms = to_utc(stamps, range(len(table.lines)), table.lines, remarks)
    except InputError as error:
        if options.time_columns:
            raise
        if indexes:
            remarks.note(f"Rows were taken in the file's order: {error}.")
        return table, indexes, None
    rows = [row for row, time_ms in enumerate(times_ms) if time_ms is not None]
    return table.take(rows), indexes, [time_ms for time_ms in times_ms if time_ms is not None]


def _measurements(table: Table, taken: set[int], options: ReadOptions, remarks: Remarks) -> list[int]:
    found = []
    for index, name in enumerate(table.names):
        if index in taken:
            continue
        if _is_validity(table, index) and len(set(table.columns[index])) <= 20:
            remarks.note(f"{name!r} was left out: it says which values are valid.")
            continue
        values = _numbers(table, index, options, Remarks()) if table.is_numeric(index) else np.empty(0)
        values = values[~np.isnan(values)]
        steps = np.diff(values)
        clock = bool({*TIME_WORDS, "year"}.intersection(words(name))) and (steps >= 0).all()
        if len(values) * 2 < len(table.lines):
            remarks.note(f"{name!r} was left out: it is text, or mostly empty.")
        elif steps.size and (clock or (steps == 1).all()):
            remarks.note(f"{name!r} was left out: it counts rows or time.")
        else:
            found.append(index)
    return found


def _is_validity(table: Table, index: int) -> bool:
    """Whether a column flags validity. A burner's status or the steam's quality is a measurement instead."""
    own = split_words(table.names[index])
    return own == ("status",) or not _VALIDITY_WORDS.isdisjoint(own)


def _numbers(table: Table, index: int, options: ReadOptions, remarks: Remarks) -> Floats:
    numbers = read_numbers(table, index, options, remarks)
    if over := sum(1 for number in numbers if number and number.flags == Flag.OVER_RANGE):
        remarks.note(f"Values of {table.names[index]!r} over range ({over:,}) count at full scale.")
    return np.array([number.value if number else np.nan for number in numbers])


def _valid_values(
    table: Table, indexes: Sequence[int], time: Sequence[int], options: ReadOptions, remarks: Remarks
) -> Floats:
    """A column for each index, with NaN where a value is missing, flagged or impossible."""
    values = np.column_stack([_numbers(table, index, options, remarks) for index in indexes])
    impossible = [_impossible(table, index, own) for index, own in zip(indexes, values.T, strict=True)]
    # A negative one that repeats is the logger's code, also in columns whose quantity is not known.
    codes = [
        code
        for own, found in zip(values.T, impossible, strict=True)
        for code in found
        if code < 0 and code % 1 == 0 and (own == code).sum() > 1
    ]
    free = [
        other
        for other in range(len(table.names))
        if other not in (*indexes, *time) and (_is_validity(table, other) or not table.is_numeric(other))
    ]
    for index, own, found in zip(indexes, values.T, impossible, strict=True):
        name = table.names[index]
        lowest = own[~np.isnan(own)].min(initial=0)
        if (bad := np.isin(own, [*found, *(code for code in codes if code == lowest)])).any():
            row = int(bad.argmax())
            remarks.note(
                f"Values of {name!r} that cannot be measurements ({bad.sum():,}, such as {own[row]:g} on "
                f"line {table.lines[row]}) were left out."
            )
            own[bad] = np.nan
        for other in status_columns(table, index, quantity_in_name(name, QUANTITIES) or "", free):
            if (bad := np.array(read_statuses(table, other, remarks), int) & EXCLUDED > 0).any():
                remarks.note(f"Values that {table.names[other]!r} flags ({bad.sum():,} rows) were left out.")
                own[bad] = np.nan
    return values


def _impossible(table: Table, index: int, values: Floats) -> list[float]:
    """The numbers that the quantity in the column's name cannot be."""
    name = table.names[index]
    if not (id_ := quantity_in_name(name, QUANTITIES)) or is_derived(name):
        return []
    quantity = find_quantity(id_)
    unit = unit_in(table.units[index], quantity) or unit_in_name(name, quantity)
    if not unit and quantity.unit != "ppb":  # "O2 valve" or "Temp" in some unit could be anything
        return []
    written = np.unique(values[~np.isnan(values)]).tolist()
    converted = [quantity.convert(value, unit or quantity.unit) for value in written]
    possible = file_range(quantity, converted, None)
    return [own for own, value in zip(written, converted, strict=True) if possible.problem(value, own)]


def _unit(table: Table, index: int) -> str | None:
    bracketed = re.search(r"[(\[]([^()\[\]]+)[)\]]$", table.names[index])
    return table.units[index] or (bracketed[1] if bracketed and is_unit(bracketed[1]) else None)

"""A file as named columns of text: finds the header among titles, units rows and footers."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile, zip_longest
from operator import itemgetter

from h2swatch_core.errors import InputError
from h2swatch_core.quantities import QUANTITIES

from . import bounds
from .bounds import at_most
from .cells import Row, read_rows
from .names import TIME_WORDS, column_key, is_unit, match_key, plain, quantity_in_name, words
from .numbers import looks_numeric
from .options import ReadOptions
from .remarks import Remarks, listing
from .stamp_text import hour_headings, stamp_kind
from .stated import Stated

_HEAD_ROWS = 500
_NO_UNIT = re.compile(r"[(\[]?[-\u2013\u2014]+[)\]]?")
# The look of a unit that no quantity here has: [rpm], lb/mmBtu.
_UNIT_LIKE = re.compile(r"[(\[].{1,20}[)\]]|[a-zA-Z]{1,3}\d?/[a-zA-Z]{1,5}\d?")
# AQS raw data is sent with no header. Its fields are fixed.
_AQS_FIELDS = [
    "RD", "Action Code", "State Code", "County Code", "Site ID", "Parameter", "POC", "Sample Duration",
    "Unit", "Method", "Date", "Start Time", "Sample Value", "Null Data Code", "Sampling Frequency",
    "Monitor Protocol ID", *(f"Qualifier - {number}" for number in range(1, 11)), "Alternate MDL",
    "Uncertainty",
]  # fmt: skip


@dataclass(frozen=True)
class Table:
    """A file's data rows as columns of text, with its header and title."""

    names: list[str]
    units: list[str]  # from a units row, else empty texts
    columns: list[Sequence[str]]
    lines: Sequence[int]  # where each row is in the file
    encoding: str  # for a workbook, its sheet
    separator: str  # empty for a workbook
    campbell: bool
    title: Sequence[str] = ()  # the lines above the header
    stated: Stated = field(default_factory=Stated)
    selected: frozenset[int] = frozenset()  # the columns that --where named
    averaged: frozenset[str] = frozenset()  # the columns that a Campbell logger made from an interval
    later_titles: Sequence[tuple[int, str]] = ()  # the lines above each repeat of the header

    def label(self, index: int) -> str:
        """What a column's name stands for."""
        return self.stated.labels.get(column_key(self.names[index]), self.names[index])

    def find(self, name: str, option: str) -> int:
        """The column with this name (exactly, else loosely) or this number, counted from 1."""
        found = [i for i, own in enumerate(self.names) if own == name.strip()]
        found = found or [i for i, own in enumerate(self.names) if plain(own) == plain(name) != ""]
        if not found and name.isdecimal() and len(name) < 6 and 0 < int(name) <= len(self.names):
            return int(name) - 1
        # "H2S" for "H2S (ppb)"
        found = found or [i for i, own in enumerate(self.names) if plain(own.split("(")[0]) == plain(name)]
        if len(found) > 1:
            numbers = " or ".join(str(index + 1) for index in found)
            raise InputError(f"{option}: several columns are named {name!r}: give its number, {numbers}")
        if not found:
            raise InputError(f"{option}: there is no column {name!r} among {listing(self.names, 40)}")
        return found[0]

    def named(self, names: Sequence[str]) -> list[int]:
        """The columns whose `column_key` is one of `names`, in the order of `names`."""
        own = [column_key(name) for name in self.names]
        return [index for name in names for index, other in enumerate(own) if other == name]

    def sample(self, index: int) -> list[str]:
        """Some filled cells from all along a column."""
        filled = list(filter(None, self.columns[index]))
        return filled[:: len(filled) // 40 + 1]

    def is_numeric(self, index: int) -> bool:
        return any(map(looks_numeric, self.sample(index)))

    def take(self, rows: Sequence[int]) -> "Table":
        columns: list[Sequence[str]] = [[column[row] for row in rows] for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def without(self, indexes: Collection[int]) -> "Table":
        kept = [index for index in range(len(self.names)) if index not in indexes]
        return replace(
            self,
            names=[self.names[index] for index in kept],
            units=[self.units[index] for index in kept],
            columns=[self.columns[index] for index in kept],
            selected=frozenset(new for new, old in enumerate(kept) if old in self.selected),
        )

    def adding(self, columns: Mapping[str, Sequence[str]]) -> "Table":
        names, units = [*self.names, *columns], self.units + [""] * len(columns)
        return replace(self, names=names, units=units, columns=[*self.columns, *columns.values()])


def read_table(content: bytes, options: ReadOptions, remarks: Remarks) -> Table:
    """The rows that `options.where` selects. No column needs to hold time."""
    rows, encoding, separator = read_rows(content, options, remarks)
    if not rows:
        raise InputError("the file is empty")
    line, widest = max(rows, key=lambda row: len(row[1]))
    at_most(len(widest), bounds.MAX_COLUMNS, "columns", f"line {line}")
    campbell = rows[0][1][0] == "TOA5" and len(rows) > 3
    averaged: frozenset[str] = frozenset()
    if campbell:
        names, units, body = rows[1][1], rows[2][1], rows[4:]
        averaged = frozenset(n for n, how in zip(names, rows[3][1], strict=False) if how not in ("", "Smp"))
    else:
        names, units, body = _aqs_header(rows) or _find_header(rows, remarks)
    above = takewhile(lambda row: row[1] is not names and row not in body[:1], rows)
    title = [] if campbell else [" ".join(filter(None, cells))[:1000] for _, cells in above]
    width = len(names)
    at_most(width * len(body), bounds.MAX_CELLS, "cells")  # short rows are filled out
    lines, kept = [], []
    later_titles = []
    heads = (names, units, rows[0][1], rows[3][1]) if campbell else (names, units)
    for position, (line, cells) in enumerate(body):
        if cells in heads:
            remarks.skip("repeated header", line)
            before = body[max(0, position - len(title)) : position] if cells == names else []
            later_titles += [(n, " ".join(own)[:1000]) for n, own in before if not any(map(_kind, own))]
        elif cells[0].startswith("#") and not (len(cells) == width and re.fullmatch(r"#\S+", cells[0])):
            remarks.skip("comment", line)  # but not a row that starts with #N/A or station #2
            remarks.unread.append((line, cells))
        elif len(cells) > width and any(cells[width:]):
            remarks.skip("more cells than the header has", line, separator.join(cells))
            remarks.unread.append((line, cells))
        else:
            lines.append(line)
            kept.append(cells if len(cells) == width else (cells + [""] * width)[:width])
    if not kept:
        raise InputError("; ".join(["there are no rows of data", *map(str, remarks.skipped.values())]))
    names = [name.lstrip("# ") or str(number) for number, name in enumerate(names, 1)]
    columns: list[Sequence[str]] = [list(map(itemgetter(index), kept)) for index in range(width)]
    for column in columns:
        longest = max(column, key=len)
        place = f"a cell on line {lines[column.index(longest)]}"
        at_most(len(longest), bounds.MAX_CELL_LENGTH, "characters", place)
    units = ["" if _NO_UNIT.fullmatch(unit) else unit for unit in units]
    table = Table(names, (units + [""] * width)[:width], columns, lines, encoding, separator, campbell)
    table = replace(table, title=title, averaged=averaged, later_titles=later_titles)
    return _select(table, options.where, remarks)


def _aqs_header(rows: list[Row]) -> tuple[list[str], list[str], list[Row]] | None:
    for first, (_, cells) in enumerate(rows[:_HEAD_ROWS]):
        if cells[0] == "RD" and len(cells) > 12 and cells[1] in ("I", "U", "D"):
            # An extract describes each kind of transaction that it could hold.
            own = (names for _, names in rows[:first] if plain(names[0]) in ("rd", "transactiontype"))
            return next(own, _AQS_FIELDS), [], rows[first:]
    return None


def _find_header(rows: list[Row], remarks: Remarks) -> tuple[list[str], list[str], list[Row]]:
    """The names, the units and the rows below them."""
    later = rows[len(rows) // 2 :]
    sample = [[_kind(cell) for cell in cells] for _, cells in later[:: len(later) // 40 + 1]]
    counts = Counter((index, kind) for kinds in sample for index, kind in enumerate(kinds) if kind)
    usual = {index: kind for (index, kind), count in counts.items() if count * 3 >= len(sample)}

    def is_data(cells: list[str]) -> bool:
        alike = [index for index, kind in usual.items() if index < len(cells) and _kind(cells[index]) == kind]
        if "stamp" in usual.values():
            stamped = any(usual[index] == "stamp" for index in alike)
            return stamped and (0 in alike or len(alike) * 2 > len(usual)) and len(cells) > 1
        return len(alike) * 2 > len(usual) or (0 in alike and len(cells) > max(usual))

    def is_units(cells: list[str]) -> bool:
        units = sum(_is_unit_cell(cell) for index, cell in enumerate(cells) if usual.get(index) != "stamp")
        return units > 0 and units * 3 >= sum(map(bool, cells))

    def fitness(position: int) -> tuple[bool, bool, bool, int, bool, int]:
        cells = rows[position][1]
        covered = sum(
            index < len(cells) and bool(cells[index]) and not _kind(cells[index]) for index in usual
        )
        timed = any(TIME_WORDS.intersection(words(cell)) for cell in cells)
        return (
            bool(hour_headings(cells)),
            covered * 2 >= len(usual) and len(cells) > max(usual),
            not is_units(cells),
            covered,
            timed,
            position,
        )

    data = [position for position, (_, cells) in enumerate(rows[:_HEAD_ROWS]) if is_data(cells)]
    if data and not stamp_kind(rows[data[0]][1][0]) and _heads_hours(rows[data[0]][1]):
        data = data[1:]
    if not data:
        raise InputError(f"there are no rows of numbers; line {rows[0][0]} holds {listing(rows[0][1])}")
    # A title may be a bare date, so data starts at the first row that has a value beside its stamp.
    first = next((p for p in data[:5] if sum(map(bool, rows[p][1])) > 1), data[0])
    if first == 0:
        width = Counter(len(cells) for _, cells in rows[:_HEAD_ROWS]).most_common(1)[0][0]
        return [""] * width, [], rows
    header = max(range(first), key=fitness)
    if header:
        remarks.note(f"The header is on line {rows[header][0]}; the lines above it were taken as a title.")
    body = rows[header + 1 :]
    names = rows[header][1]
    if header + 1 < first and (joined := _with_quantities(names, body[0][1])):
        names, body, header = joined, body[1:], header + 1
    for position, (_, cells) in enumerate(rows[header + 1 : first]):
        # A first row of data may have dashes for its gaps.
        if any(map(is_unit, cells)) or (is_units(cells) and not any(map(_kind, cells))):
            return names, body.pop(position)[1], body
    return names, [], body


def _with_quantities(stations: list[str], below: list[str]) -> list[str]:
    """A report of several stations names each above its first column, and the quantities below."""

    def named(cells: list[str]) -> bool:
        return any(quantity_in_name(cell, QUANTITIES) not in (None, "no", "co", "pm") for cell in cells)

    if named(stations) or not named(below) or any(map(_kind, below)):
        return []
    names, station = [], ""
    for own, quantity in zip_longest(stations, below, fillvalue=""):
        station = (own or station) if quantity else ""
        names.append(f"{station or own} {quantity}".strip())
    return names


def _heads_hours(cells: list[str]) -> bool:
    """A header of 0 to 23 looks like a row of numbers."""
    hours = list(hour_headings(cells).values())
    return len(hours) >= 24 and hours == sorted(set(hours))


def _is_unit_cell(cell: str) -> bool:
    return is_unit(cell) or bool(_NO_UNIT.fullmatch(cell) or _UNIT_LIKE.fullmatch(cell))


def _kind(cell: str) -> str:
    return "number" if looks_numeric(cell) else "stamp" if stamp_kind(cell) else ""


def _select(table: Table, where: Sequence[tuple[str, str]], remarks: Remarks) -> Table:
    wanted: dict[int, list[str]] = {}
    for name, value in where:
        wanted.setdefault(table.find(name, "--where"), []).append(value)
    total = len(table.lines)
    for index, values in wanted.items():
        column = table.columns[index]
        keys = {match_key(value) for value in values}
        matching = {cell for cell in set(column) if match_key(cell) in keys}
        if not matching:
            raise InputError(
                f"--where: no row has {listing(values)} in {table.names[index]!r}, only {listing(column)}"
            )
        table = table.take([row for row, cell in enumerate(column) if cell in matching])
    if wanted:
        remarks.note(f"--where selected {len(table.lines):,} of {total:,} rows.")
    return replace(table, selected=frozenset(wanted))

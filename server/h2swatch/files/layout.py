"""Where each quantity's values are: a column of its own (wide) or rows of a shared one (long)."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from h2swatch_core.errors import InputError
from h2swatch_core.quantities import Quantity, find_quantity

from .exported import is_export
from .names import (
    column_key,
    is_derived,
    is_unit,
    match_key,
    plain,
    quantity_in_name,
    statistic_in_name,
    unit_in_name,
    words,
)
from .numbers import looks_numeric
from .options import ReadOptions
from .remarks import Doubt, Remarks, listing
from .stamp_text import stamp_kind
from .statuses import following, is_status, status_columns
from .statuses import read_statuses as read_statuses
from .table import Table

_PARAMETERS = (
    "parametername", "parameter", "quantity", "pollutant", "pollutantname", "variable", "species", "analyte",
    "compound", "gas", "param", "parametercode", "channel", "measurement", "metric", "field",
    "airpollutant", "pollutantcode", "component", "substance", "chemical", "contaminant", "contaminante",
    "polluant", "inquinante", "schadstoff", "komponente", "magnitud", "sitesiteaqsparampoc",
)  # fmt: skip
_VALUES = (
    "samplemeasurement", "samplevalue", "value", "concentration", "conc", "result", "reading", "measurement",
    "arithmeticmean", "reportedvalue", "reportvalue", "rawvalue",
)  # fmt: skip
_UNITS = (
    "unit", "units", "unitsofmeasure", "unitofmeasure", "unitofmeasurement", "uom", "reportingunits",
    "unitname", "unitcode", "unitats",
)  # fmt: skip
_STATIONS = (
    "station", "stationid", "stationname", "stationcode", "site", "siteid", "sitename", "sitecode", "sitenum",
    "sitenumber", "aqsid", "countycode", "statecode", "siteaqs", "napsid", "airqualitystation",
    "samplingpoint", "aggtype", "averagingtime", "sampleduration", "durcode",
)  # fmt: skip
# These may also be the stops of one carried monitor, or one monitor that replaced another.
_PLACES = ("location", "locationid", "locationname", "monitor", "monitorid", "device", "deviceid", "sensorid")
# These are also a state, an answer and a time of day.
_SHORT_NAMES = ("no", "co", "pm")


@dataclass(frozen=True)
class Series:
    """The column and rows that hold one quantity, and the columns that give its unit and status."""

    quantity: Quantity
    column: int
    rows: Sequence[int]
    label: str  # the text that named the quantity, which may hold its unit too
    unit_column: int | None
    status_column: int | None
    more_status_columns: tuple[int, ...] = ()
    other_columns: frozenset[int] = frozenset()  # those with no known job
    parameter_column: int | None = None

    @property
    def status_columns(self) -> tuple[int, ...]:
        return () if self.status_column is None else (self.status_column, *self.more_status_columns)


def find_series(
    table: Table, time: Sequence[int], options: ReadOptions, known: Mapping[str, Quantity], remarks: Remarks
) -> list[Series]:
    """The wanted quantity's series, then the others if `options` asks for them."""
    wanted = find_quantity(options.quantity.lower(), known)
    chosen = table.find(options.column, "--column") if options.column else None
    free = [index for index in range(len(table.names)) if index not in time]
    generic = [index for name in _VALUES for index in free if _is_named(table.names[index], name)]
    generic = table.named([table.stated.values or "?"]) or [i for i in generic if table.is_numeric(i)]
    value = chosen if chosen is not None else next(iter(generic), None)
    parameter = None
    if value is not None and not quantity_in_name(table.label(value), known):
        parameter = _parameter_column(table, value, free, wanted, known)
    if value is not None and parameter is not None:
        found = _long(table, parameter, value, wanted, options, known, remarks)
    else:
        found = _wide(table, chosen, generic, free, wanted, options, known, remarks)

    others = frozenset(
        index
        for index in free
        if index not in (value, parameter)
        and not (is_status(table.names[index]) or quantity_in_name(table.label(index), known))
    )
    for position, series in enumerate(found):
        first, *more = status_columns(table, series.column, series.quantity.id, free) or [-1]
        found[position] = replace(
            series,
            status_column=None if first < 0 else first,
            more_status_columns=tuple(more),
            other_columns=frozenset() if table.stated.all_valid else others - {series.column},
        )
    return found


def _wide(
    table: Table,
    chosen: int | None,
    generic: list[int],
    free: list[int],
    wanted: Quantity,
    options: ReadOptions,
    known: Mapping[str, Quantity],
    remarks: Remarks,
) -> list[Series]:
    ids = {index: quantity_in_name(table.label(index), known) for index in free}
    named: dict[str, list[int]] = {}
    for index, id_ in ids.items():
        if (
            id_
            and index != chosen
            and not is_derived(table.label(index))
            and not is_status(table.names[index])
        ):
            named.setdefault(id_, []).append(index)
    named |= {c.quantity: [table.find(c.column, c.column_option)] for c in options.companions if c.column}
    own = named.pop(wanted.id, None) or named.pop(wanted.id.partition(".")[0], [])
    if chosen is None:
        maxima = [
            i for i in free if ids[i] == wanted.id and statistic_in_name(table.names[i])[0] == "maximum"
        ]
        own = own or [index for index in generic if not ids[index]][:1] or maxima
        own = own or [i for i in free if is_unit(table.names[i])]
        taken = {index for indexes in named.values() for index in indexes}
        unnamed = [i for i in free if not (own or ids[i] or i in taken) and table.is_numeric(i)]
        if not own and (table.stated.weather or not unnamed) and _is_weather(named, options, known):
            wanted, own = known["wind_speed"], named.pop("wind_speed")
            own = own[:1] if table.stated.weather else own
        if not own:
            raise _absent(table, wanted, ids.values(), unnamed, known)
        chosen = _choose(table, wanted, own)
    _check_gas(table, chosen, wanted, bool(options.column), known, remarks)
    if _may_be_hours(table, chosen):
        remarks.doubt(Doubt(f"{table.names[chosen]!r} is one of many numbered columns, which may be hours."))

    columns = {wanted.id: chosen}
    for id_, indexes in named.items():
        if not ((companion := options.companion(id_)) or options.all_quantities):
            continue
        quantity = find_quantity(id_, known)
        fitting = [i for i in indexes if unit_in_name(f"{table.label(i)} ({table.units[i]})", quantity)]
        if len(fitting or indexes) == 1 or (fitting and table.stated.weather):
            columns[id_] = (fitting or indexes)[0]
        else:
            names = listing(table.names[index] for index in indexes)
            option = companion.column_option if companion else "--column"
            remarks.note(f"{quantity.label} was left out, as it could be any of {names}; see {option}.")
    return [
        Series(
            find_quantity(id_, known),
            index,
            range(len(table.lines)),
            table.label(index),
            _unit_column(table, index, id_, shared=index == chosen),
            None,
        )
        for id_, index in columns.items()
    ]


def _is_gas(id_: str | None, known: Mapping[str, Quantity]) -> bool:
    return id_ is not None and find_quantity(id_, known).unit == "ppb"


def _is_weather(ids: Iterable[str], options: ReadOptions, known: Mapping[str, Quantity]) -> bool:
    """A file of wind and no gas is read for its wind, by the commands that have a use for that."""
    ids, useful = set(ids), options.all_quantities or bool(options.companion("wind_speed"))
    return useful and "wind_speed" in ids and not any(_is_gas(id_, known) for id_ in ids)


def _absent(
    table: Table,
    wanted: Quantity,
    ids: Iterable[str | None],
    unnamed: list[int],
    known: Mapping[str, Quantity],
) -> InputError:
    """The error for a missing quantity. Beside another gas, it offers --column only if a unit fits."""
    held = [find_quantity(id_, known) for id_ in dict.fromkeys(ids) if id_ and id_ != wanted.id]
    text = f"no column of {listing(table.names, 40)} is named for {wanted.label}"
    text += f": the file holds {', '.join(own.label for own in held)}" if held else ""
    fitting = (unit_in_name(f"{table.names[index]} ({table.units[index]})", wanted) for index in unnamed)
    if any(_may_be_hours(table, index) for index in unnamed[-1:]):
        text += ". If the numbered columns are a day's hours, head them H01 to H24 or 0:00 to 23:00"
    elif unnamed and (not any(own.unit == wanted.unit for own in held) or any(fitting)):
        text += f". If one holds {wanted.label} under another name, give it with --column"
    return InputError(text)


def _check_gas(
    table: Table, index: int, wanted: Quantity, asked: bool, known: Mapping[str, Quantity], remarks: Remarks
) -> None:
    """Refuse a column that the header or the title gives to another gas."""
    name, base = table.names[index], wanted.id.partition(".")[0]
    if own := quantity_in_name(table.label(index), known):
        ids, place = {own.partition(".")[0]}, f"column {name!r}"
    else:
        ids, place = _in_title(table.title, known), "the title"
        for line, text in table.later_titles:
            if any(_is_gas(id_, known) for id_ in _in_title([text], known) - ids - {base}):
                raise another_table(line, text)
    gases = sorted(known[id_].label for id_ in ids if id_ in known and _is_gas(id_, known))
    if base in ids:
        return
    if table.stated.subject and not (own or gases or asked):
        raise InputError(f"the title names {table.stated.subject[:80]!r}, not {wanted.label}")
    # Total reduced sulfur is reported as H2S, and holding it to an H2S limit is the user's choice.
    if gases and _is_gas(base, known) and not (asked and (ids | {base} == {"h2s", "trs"} or not own)):
        raise InputError(f"{place} names {' and '.join(gases)}, not {wanted.label}")
    if gases:
        remarks.note(f"Column {name!r} was read as {wanted.label}, though {place} names {gases[0]}.")
    elif not asked and not own:
        remarks.note(f"Column {name!r} names no quantity and was read as {wanted.label}.")


def _in_title(lines: Sequence[str], known: Mapping[str, Quantity]) -> set[str]:
    parts = (part for line in lines for part in re.split(r"[,;/&]| and ", line))
    return {quantity_in_name(part, known) or "" for part in parts} - {"", *_SHORT_NAMES}


def another_table(line: int, text: str) -> InputError:
    return InputError(
        f"line {line} starts another table, of {text[:80]!r}: split the file there, and read each part"
    )


def _may_be_hours(table: Table, index: int) -> bool:
    """Whether the column is one of about 24 numbered ones in a table of days."""
    shapes = [re.sub("[0-9]+", "#", name) for name in table.names]
    timed = any(":" in cell for column in table.columns for cell in column[1:3] if "00:00" not in cell)
    return "#" in shapes[index] and shapes.count(shapes[index]) >= 23 and not timed


def _parameter_column(
    table: Table, value: int, free: list[int], wanted: Quantity, known: Mapping[str, Quantity]
) -> int | None:
    """The column that says which quantity each row holds, in a long layout."""
    likely = [index for index in table.named(_PARAMETERS) if index != value]
    for index in [*likely, *(index for index in free if index != value and _holds_names(table, index))]:
        cells = set(table.columns[index]) - {""}
        ids = {quantity_in_name(cell, known) for cell in cells} if len(cells) <= 500 else {None}
        gases = any(_is_gas(id_, known) and id_ not in _SHORT_NAMES for id_ in ids)
        if index in likely and any(ids):
            return index
        if index not in likely and (wanted.id in ids or gases) and (len(ids - {None}) > 1 or all(ids)):
            return index
    # Rows of "Benzene" are not H2S, unless the user has picked them.
    return None if table.selected.intersection(likely) else next(iter(likely), None)


def _is_named(name: str, word: str) -> bool:
    """Whether `name` is this word, alone or before its unit."""
    own = words(name)
    return plain(name) == word or (own[:1] == (word,) and is_unit(" ".join(own[1:])))


def _holds_names(table: Table, index: int) -> bool:
    """Text, or the five digits of AQS parameter codes."""
    return all(re.fullmatch("[46][0-9]{4}", cell) or not looks_numeric(cell) for cell in table.sample(index))


def _choose(table: Table, quantity: Quantity, indexes: list[int]) -> int:
    if len(indexes) > 1:
        indexes = [i for i in indexes if any(map(looks_numeric, table.columns[i]))] or indexes
    if len(indexes) > 1:
        names = ", ".join(f"{table.names[index][:60]!r} (column {index + 1})" for index in indexes[:12])
        raise InputError(f"several columns hold {quantity.label}: {names}; read each in turn with --column")
    return indexes[0]


def _unit_column(table: Table, index: int, id_: str, *, shared: bool) -> int | None:
    stems = (table.names[index], re.sub(r"(?i)[ _]?(value|conc\w*)$", "", table.names[index]), id_)
    own = [plain(stem) + kind for stem in stems if stem for kind in _UNITS]
    common = table.named(_UNITS)
    if len(common) > 1 and len({plain(table.names[other]) for other in common}) == 1:
        common, shared = following(common, index), True
    return next(iter(table.named(own) + (common if shared else [])), None)


def _long(
    table: Table,
    parameter: int,
    value: int,
    wanted: Quantity,
    options: ReadOptions,
    known: Mapping[str, Quantity],
    remarks: Remarks,
) -> list[Series]:
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(table.columns[parameter]):
        rows.setdefault(cell, []).append(row)
    named: dict[str, list[str]] = {}
    for cell in rows:
        if is_export(table) and cell.partition(".")[0] in known:
            named[cell] = [cell]
        elif (id_ := quantity_in_name(cell, known)) and (len(rows) == 1 or not is_derived(cell)):
            named.setdefault(id_, []).append(cell)
    name = table.names[parameter]
    if is_export(table) and options.all_quantities and named and wanted.id not in named:
        wanted = find_quantity(next(iter(named)), known)
    own = named.pop(wanted.id, None) or named.pop(wanted.id.partition(".")[0], [])
    unknown = [cell for cell in rows if cell and not quantity_in_name(cell, known)]
    if not own and not unknown and _is_weather(named, options, known):
        wanted, own = known["wind_speed"], named.pop("wind_speed")
    if not own:
        held = [find_quantity(id_, known).label for id_ in named]
        others = [cell for cell in rows if not any(cell in cells for cells in named.values())]
        advice = f". If one of the unknown names means {wanted.label}, give it with --where" * bool(unknown)
        raise InputError(
            f"no value of {name!r} is {wanted.label}: the file holds "
            f"{', '.join([*held, *([listing(others)] if others else [])])}{advice}"
        )
    if len(set(map(plain, own))) > 1:
        raise several_series(name, own)
    groups = {wanted.id: own}
    for one in options.companions:
        if one.column:
            named[one.quantity] = [cell for cell in rows if match_key(cell) == match_key(one.column)]
            if not named[one.quantity]:
                raise InputError(f"{one.column_option}: {name!r} is never {one.column!r}: {listing(rows)}")
    for id_, cells in named.items():
        companion = options.companion(id_)
        if len(set(map(plain, cells))) == 1 and (companion or options.all_quantities):
            groups[id_] = cells
        elif companion:
            label, option = find_quantity(id_, known).label, companion.column_option
            remarks.note(f"{label} was left out, as it could be any of {listing(cells)}; see {option}.")
    read = {cell for cells in groups.values() for cell in cells}
    if others := [cell for cell in rows if cell not in read]:
        remarks.note(f"Rows where {name!r} is {listing(others)} were not read.")
    nameless = (row for row in rows.get("", ()) if looks_numeric(table.columns[value][row]))
    if lines := [table.lines[r] for r in nameless if any(stamp_kind(own[r]) for own in table.columns)]:
        remarks.doubt(Doubt(f"Line {lines[0]} has a value but no {name!r}, and was left out."))
    return [
        Series(
            find_quantity(id_, known),
            value,
            sorted(r for c in cells for r in rows[c]),
            cells[0],
            next(iter(table.named(_UNITS)), None),
            None,
            parameter_column=parameter,
        )
        for id_, cells in groups.items()
    ]


def require_one_station(table: Table, rows: Sequence[int], options: ReadOptions, remarks: Remarks) -> None:
    for index in table.named((*_STATIONS, *_PLACES)):
        cells = list(dict.fromkeys(table.columns[index][row] for row in rows))
        if index not in table.selected and len({match_key(cell) for cell in cells if cell}) > 1:
            name = table.names[index]
            if column_key(name) in _STATIONS:
                raise several_series(name, cells)
            remarks.note(f"Rows where {name!r} is {listing(cells)} were read as one series; see --where.")


def several_series(name: str, cells: Sequence[str]) -> InputError:
    return InputError(
        f"the file holds several series, as {name!r} is {listing(cells)}: "
        f"read each in turn, as with --where {f'{name}={next(filter(None, cells))}'[:120]!r}"
    )

"""The runs of a relative accuracy test: from a file, and from stored readings."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from h2swatch.config.site import Site
from h2swatch.files.names import match_key, plain
from h2swatch.files.numbers import read_numbers
from h2swatch.files.options import ReadOptions
from h2swatch.files.remarks import Remarks, listing
from h2swatch.files.stamps import read_stamps, to_utc
from h2swatch.files.table import Table, read_table
from h2swatch.files.time_columns import find_time_columns
from h2swatch.models.rata.matching import LEAST_COVERAGE, counts, run_average
from h2swatch.models.rata.parts import Run, known_unit
from h2swatch.store.history import History, all_readings
from h2swatch_core.errors import InputError
from h2swatch_core.quantities import QUANTITIES, find_quantity
from h2swatch_core.readings import Flag
from h2swatch_core.times import MINUTE_MS, format_duration

_NAMES = {
    "reference": ("reference", "ref", "rm", "referencemethod", "ratarefvalue"),
    "monitor": ("monitor", "cems", "pems", "cemvalue"),
    "level": ("level", "oplevelcd"),
    "used": ("used", "runstatuscd"),
    "run": ("run", "runnum", "runnumber", "runno"),
    "start": ("start", "starttime"),
    "end": ("end", "endtime"),
}
_USED = dict.fromkeys(("yes", "y", "1", "1.0", "true", "runused", "used"), True)
_USED |= dict.fromkeys(("no", "n", "0", "0.0", "false", "notused", "discarded"), False)
_LEVELS = {"l": "low", "m": "mid", "middle": "mid", "medium": "mid", "h": "high"}
_SUMMARY = re.compile(r"(mean|average|avg|total|sum|sd|std|stdev|standard deviation)s?\b.*", re.I)


def read_runs(
    content: bytes, options: ReadOptions, remarks: Remarks, *, timed: bool
) -> tuple[list[Run], str | None]:
    """The runs, and their unit where the file gives it. `timed` runs have times in place of a monitor."""
    table = read_table(content, options, remarks)
    if broken := remarks.skipped.get("more cells than the header has"):
        raise InputError(f"line {broken.lines[0]} has more cells than the header: no run may be dropped")
    wanted = ("reference", "start", "end") if timed else ("reference", "monitor")
    found = {name: column for name in _NAMES if (column := _column(table, name))}
    if missing := [name for name in wanted if name not in found]:
        hint = "; --site and --station take it from stored readings" if missing == ["monitor"] else ""
        raise InputError(f"there is no column {missing[0]!r} among {listing(table.names, 40)}{hint}")
    index = {name: position for name, (position, _) in found.items()}
    table = _only_runs(table, [index[name] for name in (*wanted, "used") if name in index], remarks)

    sides = wanted[:1] if timed else wanted
    numbers = {name: read_numbers(table, index[name], options, remarks) for name in sides}
    units = [found[name][1] for name in sides] + [n.unit for own in numbers.values() for n in own if n]
    spelled = {known_unit(unit) or unit for unit in units if unit}
    if len(spelled) > 1:
        raise InputError(
            f"the values are in different units, {listing(sorted(spelled))}: convert them to one"
        )
    times = [_times(table, index[name], options, remarks) for name in wanted[1:]] if timed else []

    runs = []
    for row, line in enumerate(table.lines):
        cells = {name: table.columns[position][row] for name, position in index.items()}
        used = _USED.get(re.sub(r"[\s_]", "", cells.get("used", "yes").lower()))
        if used is None:
            raise InputError(f"line {line}: used is {cells['used'][:40]!r}, and must be yes or no")
        level = match_key(cells.get("level", ""))
        if not level and "level" in index and any(table.columns[index["level"]]):
            raise InputError(f"line {line}: this run has no level, though others have")
        values: dict[str, float] = {}
        for name in sides:
            if number := numbers[name][row]:
                values[name] = number.value
                if number.flags:
                    remarks.note(f"Line {line}: {cells[name]!r} was taken as {number.value:g}.")
            elif used:
                raise InputError(
                    f"line {line}: {name} is {cells[name][:40]!r}, and a used run needs a number"
                )
        start_ms, end_ms = (times[0][row], times[1][row]) if timed else (None, None)
        if timed and (start_ms is None or end_ms is None or end_ms <= start_ms):
            raise InputError(f"line {line}: a run needs a readable start and a later end")
        runs.append(
            Run(
                name=cells.get("run") or str(row + 1),
                reference=values.get("reference"),
                monitor=values.get("monitor"),
                level=_LEVELS.get(level, level),
                used=used,
                start_ms=start_ms,
                end_ms=end_ms,
            )
        )
    return runs, next(iter(spelled), None)


def _column(table: Table, name: str) -> tuple[int, str] | None:
    """A column and its unit, as in "reference", "Reference (ppm)" or "reference_lb_mmbtu"."""
    for alias in _NAMES[name]:
        found = []
        for index, title in enumerate(table.names):
            head, *rest = re.split(r"[(\[]", title, maxsplit=1)
            if plain(head) == alias:
                found.append((index, rest[0].strip(" )]") if rest else table.units[index].strip("()[]")))
            elif title.lower().startswith(alias) and (unit := known_unit(title[len(alias) :])):
                found.append((index, unit))
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {alias!r}: keep one")
        if found:
            return found[0]
    return None


def _only_runs(table: Table, filled: Sequence[int], remarks: Remarks) -> Table:
    """A tester's sheet ends with means and remarks, which must not count as runs."""
    rows = []
    for row, line in enumerate(table.lines):
        if _SUMMARY.fullmatch(first := table.columns[0][row]) and plain(table.names[0]) != "level":
            remarks.skip("a summary, not a run", line, first)
        elif not any(table.columns[index][row] for index in filled):
            remarks.skip("no values", line)
        else:
            rows.append(row)
    if not rows:
        raise InputError("too few runs: 0")
    return table.take(rows)


def _times(table: Table, index: int, options: ReadOptions, remarks: Remarks) -> list[int | None]:
    column = find_time_columns(table, [table.names[index]], remarks)
    stamps = read_stamps(table, column, replace(options, stamps="start"), remarks)
    return to_utc(stamps, range(len(table.lines)), table.lines, remarks)


def match_runs(
    runs: Sequence[Run],
    site: Site,
    history: History,
    *,
    station: str,
    quantity: str,
    unit: str,
    response_ms: int,
    remarks: Remarks,
) -> list[Run]:
    """Each run with the channel's average over its period, moved later by the monitor's response time."""
    if {"tracked", "adaptive", "learned", "filled"} & set(quantity.partition(".")[2].split("_")):
        raise InputError(
            f"--quantity {quantity}: a bias-tracked, refitted or filled channel mixes two monitors, "
            "so it never enters a relative accuracy test"
        )
    interval_ms = site.station(station).interval_ms(quantity)
    scale, offset = site.quantity(quantity).conversion(unit)
    periods = [(run.start_ms or 0, run.end_ms or 0, run) for run in runs]
    in_order = sorted((period for period in periods if period[2].used), key=lambda period: period[0])
    for (_, end_ms, first), (start_ms, _, second) in pairwise(in_order):
        if start_ms < end_ms:
            raise InputError(f"runs {first.name!r} and {second.name!r} overlap in time")

    matched, left_out, flags = [], 0, 0
    for start_ms, end_ms, run in periods:
        if run.used and end_ms - start_ms < interval_ms:
            raise InputError(f"run {run.name!r} is shorter than one {format_duration(interval_ms)} reading")
        if run.used and end_ms - start_ms < 21 * MINUTE_MS:
            remarks.note(f"Run {run.name!r} is shorter than the usual least of 21 minutes.")
        start_ms, end_ms = start_ms + response_ms, end_ms + response_ms
        readings = list(all_readings(history, station, quantity, start_ms - start_ms % interval_ms, end_ms))
        mean, coverage = run_average(readings, start_ms, end_ms, interval_ms)
        if run.used and coverage < LEAST_COVERAGE:
            raise InputError(
                f"run {run.name!r}: valid readings of {quantity} at {station} cover {coverage:.1%} of it, "
                f"and {LEAST_COVERAGE:.0%} is the least: check its times, or mark it as not used"
            )
        for reading in readings:
            left_out += not counts(reading)
            flags |= reading.flags if counts(reading) else 0
        monitor = None if mean is None else (mean - offset) / scale
        matched.append(replace(run, monitor=monitor, coverage=coverage))
    remarks.note(
        f"Monitor values are averages of {quantity} at {station}, with a response time of "
        f"{response_ms / 1000:g} s. The least coverage of a used run is "
        f"{min((run.coverage or 0 for run in matched if run.used), default=0):.1%}; "
        f"flagged or substituted readings left out: {left_out:,}."
    )
    if flags & Flag.MODELLED:
        remarks.note("The monitor's values are modelled, not measured.")
    if flags & Flag.OVER_RANGE:
        remarks.note("Some readings were over range and count at full scale.")
    return matched


def ppm_per_unit(unit: str, quantity: str | None, site: Site | None) -> float | None:
    """How many ppm one of the runs' unit is. None where that unit is no known gas concentration."""
    gas = find_quantity(quantity, site.quantities if site else QUANTITIES) if quantity else None
    if unit in ("mg/m3", "ug/m3") and gas and gas.molar_mass_g_mol:
        return gas.conversion(unit)[0] / 1000
    return {"ppm": 1.0, "ppb": 0.001}.get(unit)

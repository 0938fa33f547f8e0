"""The Python API for notebooks and scripts: see docs/reference/api.md.

`check`, `basin`, `rata` and `rose` return what their commands print with --json. `**reading` takes the
commands' options for reading a file, such as `unit="ppb"`. Bad input raises InputError.
"""

import inspect
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from h2swatch.config.wind import CALM_M_S
from h2swatch.features.data import checking
from h2swatch.features.dispersion.file_rose import read_rose
from h2swatch.features.emissions.study import Study
from h2swatch.features.stacks.rata_file import judge_file
from h2swatch.features.stacks.report import rata as rata_report
from h2swatch.files.bounds import read_file
from h2swatch.files.options import ReadOptions, parse_options
from h2swatch.files.reader import read_readings
from h2swatch.models.rata.judge import SPECS
from h2swatch.models.rata.parts import Terms
from h2swatch_core.errors import InputError, naming
from h2swatch_core.quantities import find_quantity
from h2swatch_core.readings import flag_names
from h2swatch_core.settings import parse_settings

__all__ = ["InputError", "basin", "check", "rata", "read", "rose"]

_File = str | os.PathLike[str]
_Texts = str | Sequence[str]
_Result = dict[str, Any]

_REPEATABLE = ("where", "time_column", "missing")
_MOST_DRAWS = 100_000


def read(file: _File, **reading: _Texts | None) -> _Result:
    """Read one quantity from a logger or agency file. Times are in UTC, and values in the result's `unit`."""
    data = read_readings(_path(file), _options(reading))
    column = data.columns[0]
    return {
        "quantity": column.quantity,
        "unit": find_quantity(column.quantity).unit,
        "column": column.column,
        "file_unit": column.unit,
        "interval_s": data.intervals_ms[column.quantity] / 1000,
        "readings": [
            {
                "time": datetime.fromtimestamp(one.time_ms / 1000, UTC),
                "value": one.value,
                "flags": list(flag_names(one.flags)),
                "usable": one.usable,
            }
            for one in data.readings
        ],
        "notes": data.notes,
        "skipped": [*map(asdict, data.skipped)],
        "doubts": [doubt.cause for doubt in data.doubts],
    }


def check(file: _File, limits: _Texts, *, site: _File | None = None, **reading: _Texts | None) -> _Result:
    """Check a file against one limit or several, by id. A `site` file adds its limits and time zone."""
    if not (ids := _texts("limits", limits)):
        raise InputError("limits: give at least one limit, such as 'ca-1h'")
    defined = checking.definitions(None if site is None else _path(site, "site"))
    return _plain(checking.as_json(checking.check_file(_path(file), ids, _options(reading), defined)))


def basin(
    source: _File | Mapping[str, object],
    *,
    changes: Mapping[str, object] | None = None,
    sensitivity: bool = False,
    draws: int = 2000,
    seed: int = 0,
) -> _Result:
    """Estimate the emission of a basin (H2SSIM) or another source, from a TOML file or its keys.

    `changes`, such as {"zones.*.ph": 7.2}, adds a case to `what_if`. With no `draws` there is no interval.
    """
    if not (isinstance(draws, int) and 0 <= draws <= _MOST_DRAWS):
        raise InputError(f"draws must be a whole number from 0 to {_MOST_DRAWS:,}")
    if not (isinstance(seed, int) and seed >= 0):
        raise InputError("seed must be a whole number, 0 or more")
    if changes and not (isinstance(changes, Mapping) and all(isinstance(key, str) for key in changes)):
        raise InputError("changes must be a dictionary, such as {'zones.*.ph': 7.2}")
    if isinstance(source, Mapping):
        place, table = "source", source
    else:
        path = _path(source, "source")
        with naming(place := str(path)):
            content = read_file(path)
        table = parse_settings(content, dict[str, Any], path, os.environ)
    with naming(place):
        study = Study(table)
    return _plain(study.report(place, changes or {}, draws, seed, sensitivity=sensitivity))


def rata(
    file: _File,
    spec: str,
    *,
    standard: float | None = None,
    quantity: str | None = None,
    purpose: str = "compliance",
    span: float | None = None,
    audit: bool = False,
    waive_correlation: bool = False,
    **reading: _Texts | None,
) -> _Result:
    """Judge a file of reference and monitor runs by ps2, ps16, oaqps, part75, j or ja."""
    if (spec := _text("spec", spec).lower()) not in SPECS:
        raise InputError(f"spec {spec!r:.60} is not one of {', '.join(SPECS)}")
    if purpose not in ("compliance", "excess-emissions"):
        raise InputError("purpose must be 'compliance' or 'excess-emissions'")
    if unused := sorted(reading.keys() & {"column", "time_column", "stamps", "interval"}):
        raise InputError(f"{unused[0]!r} does not apply to a file of runs")
    _optional_texts(quantity=quantity)
    terms = Terms(
        spec=spec,
        standard=standard,
        span=span,
        purpose=purpose,
        audit=audit,
        waive_correlation=waive_correlation,
    )
    return _plain(rata_report.as_json(judge_file(_path(file), _options(reading), terms, quantity)))


def rose(
    file: _File,
    *,
    above: str | None = None,
    direction_column: str | None = None,
    speed_column: str | None = None,
    speed_unit: str | None = None,
    calm: str = f"{CALM_M_S} m/s",
    exclude_calms: bool = False,
    **reading: _Texts | None,
) -> _Result:
    """Sort a file's values by wind direction. `above` and `calm` carry their units, as in "30 ppb"."""
    columns = {"direction_column": direction_column, "speed_column": speed_column, "speed_unit": speed_unit}
    _optional_texts(above=above, **columns)
    found = read_rose(
        _path(file),
        _options(reading),
        above=above,
        calm=_text("calm", calm),
        exclude_calms=exclude_calms,
        **columns,
    )
    return _plain(found.as_json())


def _path(value: object, name: str = "file") -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {type(value).__name__}")
    return Path(value)


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {value!r:.60}")
    return value


def _optional_texts(**values: object) -> None:
    for name, value in values.items():
        if value is not None:
            _text(name, value)


def _texts(name: str, value: object) -> list[str]:
    return [_text(name, one) for one in (value if isinstance(value, list | tuple) else [value])]


def _options(reading: Mapping[str, object]) -> ReadOptions:
    known = inspect.signature(parse_options).parameters
    given: dict[str, Any] = {}
    for name, value in reading.items():
        if name not in known:
            raise InputError(f"{name!r} is not an option: those for reading a file are {', '.join(known)}")
        if value is not None:
            given[name] = _texts(name, value) if name in _REPEATABLE else _text(name, value)
    return parse_options(**given)


def _plain(result: object) -> _Result:
    """Only the types that JSON has, so that a result equals its command's output."""
    return dict(json.loads(json.dumps(result, default=float)))

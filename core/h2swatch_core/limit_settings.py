"""How limits are written in TOML and checked, and the built-in ones."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from .errors import InputError, naming
from .limits import CALENDAR_MONTHS, Excuse, Level, Limit, WindowKind
from .margin import with_margin
from .quantities import QUANTITIES, Quantity, find_quantity
from .settings import Duration, Id, Period, Range, Section, parse_settings
from .times import CALENDAR_YEAR_MS, DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, parse_duration

Completeness = Literal["75%", "quadrants", "any"]  # the first is the default

REFERENCE_TEMPERATURE = "25 degC"
_SIGNED_UNITS = ("degC", "mV")
_WINDOWS = '"instant", "block" or "rolling" (its length is given apart, as period = "1h")'


class LimitSettings(Section, frozen=True, kw_only=True):
    """A [[limits]] table. One with a built-in id changes only the keys that it gives."""

    id: Id
    """The limit's short name, by which stations list it."""
    name: str | None = None
    """The name that pages and reports show, such as Permit, 1 hour. Default: the id."""
    quantity: str | None = None
    """The quantity that is limited."""
    above: Annotated[str, Meta(description='a number and its unit in quotes, such as "30 ppb"')] | None = None
    """The level with its unit, such as 30 ppb or 42 ug/m3. A value equal to it complies. A limit of your own
    needs one of `above`, `at_or_above` and `below`."""
    window: Annotated[WindowKind, Meta(description=_WINDOWS)] | None = None
    """Whether each reading, a rolling average or a clock average is compared with the level. A limit of your
    own needs a `window`."""
    period: Period | None = None
    """The length of the average, such as 30 min, 24 h or calendar year. A limit on each reading has none. It
    is at most a year, and a `block` must divide a day or be a calendar year."""
    completeness: Completeness | None = None
    """What makes an average valid. `"75%"` asks for that share of its intervals. `"quadrants"`, for 1-hour
    blocks, asks for a reading in each quarter hour, as 40 CFR 60.13(h)(2) does. `"any"`, with `mean_of`,
    counts each inner mean that has one reading."""
    reference_temperature: str | None = None
    """The temperature at which a level given as a mass, such as ug/m3, is converted. The pressure is 1
    atm."""
    level: Level | None = None
    """A health alert gives firmer advice than an alarm, and ignores quiet hours."""
    deadband_pct: Annotated[float | None, Range(0, 50)] = None
    """The value must be this many percent within the limit for the alarm to clear."""
    raise_after: Duration | None = None
    """How long an exceedance must last before the alarm is raised. Time with no readings does not count."""
    clear_after: Duration | None = None
    """How long the value must stay back within the limit before the alarm clears. Time with no readings
    does not count."""
    notify: tuple[str, ...] | None = None
    """The ids of the contacts to notify, in order of escalation. The rota is used only if the list holds
    `"@on-call"`. Default: the rota, then `notify.contacts`."""
    source: str | None = None
    """Where the limit comes from, such as the permit and its condition."""
    confirmed: bool | None = None
    """Set this when the level has been read in the rule or the permit itself."""
    note: str | None = None
    """A remark that is shown with the limit."""
    reference_oxygen_pct: Annotated[float | None, Range(0, 19)] = None
    """The percentage of oxygen at which a stack's limit is stated."""
    oxygen_optional: bool | None = None
    """A stack with no oxygen reading is judged uncorrected against this limit."""
    legal: bool | None = None
    """Whether a rule, order or permit sets the limit. Reports list internal levels apart. The excess-emission
    report leaves out a limit with `legal = false`. Default: not stated, which reports count as legal."""
    at_or_above: str | bool | None = None
    """A level that an equal value also exceeds, such as 30 ppb. Give it in place of `above`, or as `true`
    beside it."""
    below: str | float | None = None
    """A minimum, such as 2 mg/L, or 6.5 for pH. A value equal to it complies. Give it in place of `above`,
    and write a range as two limits."""
    round_to: str | float | None = None
    """The value is rounded to this step before it is compared, such as 0.1 ppm. A half goes up, so against
    0.5 ppm, 0.54 complies and 0.55 exceeds. A bare number is in the limit's unit, and stored values are not
    rounded."""
    mean_of: Duration | None = None
    """Makes the average a mean of means of this length, such as 1 d for daily means. It must be whole minutes
    that divide both a day and the period. Each inner mean needs 75% of its intervals, and the average needs
    75% of the means."""
    longer_than: Annotated[Duration | None, Range(most="1d")] = None
    """For a limit on each reading, only a spell longer than this is an exceedance. It then counts from its
    start. Up to two missing readings, or a minute, do not end a spell."""
    allowed: int | str | None = None
    """How many exceedances are not violations, as a count such as 2 or a share of the blocks such as 1%. They
    still raise alarms. With `0` each one is a violation. Without this key, none is called a violation."""
    per: str | None = None
    """The period of that allowance, such as 5 d or calendar year. It is a number of days running, up to a
    year, or a calendar month, quarter, half year or year. `allowed` requires it, and a share needs a calendar
    period."""
    allowed_up_to: str | None = None
    """An average above this level is a violation, however few there are. It needs `allowed`."""
    not_counted: tuple[Excuse, ...] | None = None
    """An exceedance whose alarm is closed with one of these categories does not use up the allowance. It
    needs `allowed`."""
    startup_oxygen_pct: Annotated[float | None, Range(0, 21)] = None
    """A stack's block at this percentage of oxygen or more complies if its uncorrected mean is under the
    limit and its alarm is closed as startup or shutdown, as in 40 CFR 60.284a(e)(3). It needs `allowed`."""


_LEVEL_KEYS = ("above", "at_or_above", "below")
# Change any of these, or the level, and the limit is no longer the one that its source sets.
_DEFINING_KEYS = ("quantity", "window", "period", "reference_temperature", "reference_oxygen_pct")
_FORM_KEYS = (
    *("at_or_above", "round_to", "mean_of", "longer_than"),
    *("allowed", "per", "allowed_up_to", "not_counted", "startup_oxygen_pct"),
)


class _LimitsFile(Section, frozen=True):
    limits: list[LimitSettings]


@cache
def _builtin_settings() -> dict[str, LimitSettings]:
    content = files(__package__).joinpath("limits.toml").read_bytes()
    return {row.id: row for row in parse_settings(content, _LimitsFile, Path("limits.toml"), {}).limits}


@cache
def builtin_limits() -> Mapping[str, Limit]:
    return {str(id_): _checked(row, QUANTITIES) for id_, row in _builtin_settings().items()}


def find_limit(limit_id: str, limits: Mapping[str, Limit] | None = None) -> Limit:
    try:
        return (limits or builtin_limits())[limit_id]
    except KeyError:
        raise InputError(f"there is no limit {limit_id!r}: `h2swatch limits` lists them") from None


def resolve_limits(
    own: Iterable[LimitSettings], known: Mapping[str, Quantity] = QUANTITIES
) -> dict[str, Limit]:
    """The built-in limits together with a user's own."""
    limits: dict[str, Limit] = {}
    for index, row in enumerate(own):
        if row.id in limits:
            raise InputError(f"limits[{index}].id: {row.id!r} is used twice")
        if base := _builtin_settings().get(row.id):
            row = _laid_over(base, row)
        try:
            limits[str(row.id)] = _checked(row, known)
        except InputError as error:
            raise InputError(f"limits[{index}].{error}") from None
    return {**builtin_limits(), **limits}


def _laid_over(base: LimitSettings, own: LimitSettings) -> LimitSettings:
    """Another level or window is another limit, and gets none of the built-in one's leniency."""
    given = {key: value for key, value in msgspec.structs.asdict(own).items() if value is not None}
    changed = {key for key, value in given.items() if value != getattr(base, key)}
    dropped = [*_LEVEL_KEYS] if _levels(own) else []
    stated = [(key == "below", text) for row in (base, own) for key, text in _levels(row).items()]
    if changed.intersection(_DEFINING_KEYS) or len(set(stated)) > 1:
        dropped += ["name", "source", "confirmed", "note", "legal", *_FORM_KEYS]
    elif changed.intersection(_FORM_KEYS):
        dropped.append("confirmed")
    if base.mean_of and ("mean_of" in dropped or own.mean_of == 0):
        dropped.append("completeness")
    if own.completeness == "quadrants":
        dropped.append("mean_of")
    return msgspec.structs.replace(base, **dict.fromkeys(dropped) | given)


def _checked(row: LimitSettings, known: Mapping[str, Quantity]) -> Limit:
    row.check_ranges()
    levels = _levels(row)
    if len(levels) > 1:
        raise InputError(f"{[*levels][1]}: give only one of {' and '.join(levels)}; a range is two limits")
    if not levels or row.window is None:
        raise InputError(f"{'window' if levels else 'above'}: this key is required")
    ((level_key, level),) = levels.items()
    with naming("quantity"):
        quantity = find_quantity(row.quantity or "h2s", known)
    with naming("reference_temperature"):
        reference_c = QUANTITIES["temperature"].parse(row.reference_temperature or REFERENCE_TEMPERATURE)
    with naming(level_key):
        threshold = quantity.parse(level, reference_c)
    minimum = level_key == "below"
    if threshold <= 0 and not (minimum and quantity.unit in _SIGNED_UNITS):
        raise InputError(f"{level_key}: must be more than zero")

    limit = Limit(
        id=str(row.id),
        name=row.name or str(row.id),
        quantity=quantity,
        threshold=threshold,
        above=level,
        window=row.window,
        period_ms=int(row.period or 0),
        quadrants=row.completeness == "quadrants",
        level=row.level or "alarm",
        deadband_pct=Limit.deadband_pct if row.deadband_pct is None else row.deadband_pct,
        raise_after_ms=int(row.raise_after or 0),
        clear_after_ms=Limit.clear_after_ms if row.clear_after is None else int(row.clear_after),
        notify=row.notify or (),
        source=row.source or "",
        confirmed=bool(row.confirmed),
        note=row.note or "",
        reference_oxygen_pct=row.reference_oxygen_pct,
        oxygen_optional=bool(row.oxygen_optional),
        legal=row.legal,
        minimum=minimum,
        inclusive=bool(row.at_or_above),
        mean_of_ms=int(row.mean_of or 0),
        any_reading=row.completeness == "any",
        longer_than_ms=int(row.longer_than or 0),
        allowed=None if row.allowed is None else str(row.allowed).replace(" ", ""),
        per=" ".join((row.per or "").lower().split()),
        not_counted=row.not_counted or (),
        startup_oxygen_pct=row.startup_oxygen_pct,
    )
    with naming("round_to"):
        limit = _rounded(limit, row.round_to or "", reference_c)
    if row.allowed_up_to:
        with naming("allowed_up_to"):
            limit = replace(limit, allowed_up_to=quantity.parse(row.allowed_up_to, reference_c))
    yearly = isinstance(row.period, Period) and row.period.is_calendar_year
    for wrong, problem in (*_problems(limit, yearly), *_allowance_problems(limit)):
        if wrong:
            raise InputError(problem)
    return limit


def _levels(row: LimitSettings) -> dict[str, str]:
    given = {key: getattr(row, key) for key in _LEVEL_KEYS}
    return {key: str(text) for key, text in given.items() if text is not None and not isinstance(text, bool)}


def _unit_of(text: str) -> str:
    return re.sub(r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?", "", text, count=1).strip()


def _rounded(limit: Limit, step: str | float, reference_c: float) -> Limit:
    """A half rounds up, so the verdict turns half a step short of the first rounded value past the limit."""
    if not step:
        return limit
    text = step.strip() if isinstance(step, str) else f"{step:.12g}"
    if not _unit_of(text):
        text = f"{text} {_unit_of(limit.above)}".strip()
    size = limit.quantity.parse(text, reference_c)
    zero = limit.quantity.convert(0, _unit_of(text), reference_c)  # whole degF are not whole degC
    size -= zero
    if not size:
        return limit
    if not abs(limit.threshold - zero) / 1e6 <= size <= with_margin(abs(limit.threshold - zero) or size):
        raise InputError("must be no more than the limit, and at least a millionth of it")
    steps = round((limit.threshold - zero) / size, 6)
    first = math.ceil(steps) if limit.inclusive or limit.minimum else math.floor(steps) + 1
    return replace(limit, round_to=text, rounding=zero + (first - 0.5) * size - limit.threshold)


def _problems(limit: Limit, yearly: bool) -> Iterable[tuple[object, str]]:
    window, period_ms, part_ms = limit.window, limit.period_ms, limit.mean_of_ms
    return (
        (limit.minimum and limit.inclusive, "at_or_above: does not go with `below`"),
        (window == "instant" and period_ms, "period: an instant limit has none"),
        (window != "instant" and not period_ms, f'period: a {window} limit needs one, such as "1h"'),
        (period_ms % SECOND_MS, "period: must be whole seconds"),
        (period_ms > CALENDAR_YEAR_MS, "period: must be a year or less"),
        (yearly and window != "block", 'period: a calendar year is a block, so give window = "block"'),
        (
            window == "block" and period_ms and DAY_MS % period_ms and not yearly,
            'period: blocks must divide a day or be a "calendar year"; use a rolling window for others',
        ),
        (
            limit.quadrants and ((window, period_ms) != ("block", HOUR_MS) or part_ms),
            "completeness: the quadrant rule is for 1 h blocks",
        ),
        (limit.any_reading and not part_ms, 'completeness: "any" is for the means of `mean_of`'),
        (
            part_ms
            and (part_ms % MINUTE_MS or DAY_MS % part_ms or period_ms % part_ms or part_ms >= period_ms),
            'mean_of: must be whole minutes that divide a day and a longer period, such as "1h" or "1d"',
        ),
        (limit.longer_than_ms and window != "instant", "longer_than: is for an instant limit"),
    )


def _allowance_problems(limit: Limit) -> Iterable[tuple[object, str]]:
    if limit.allowed is None:
        keys = ("per", "allowed_up_to", "not_counted", "startup_oxygen_pct")
        return ((getattr(limit, key), f"{key}: needs `allowed`") for key in keys)
    is_share, counted_ms = limit.allowed.endswith("%"), limit.counted_ms
    if not re.fullmatch(r"\d{1,6}|\d{1,2}(\.\d{1,4})?%", limit.allowed):
        raise InputError('allowed: must be a count such as 2, or a share of the periods such as "1%"')
    months = CALENDAR_MONTHS.get(limit.per)
    try:
        per_ms = months * 28 * DAY_MS if months else parse_duration(limit.per)
    except InputError:
        per_ms = 0
    calendar = ", ".join(f'"{name}"' for name in CALENDAR_MONTHS)
    return (
        (
            not 0 < per_ms <= CALENDAR_YEAR_MS or per_ms % DAY_MS,
            f'per: `allowed` needs whole days up to a year, such as "5d", or one of {calendar}',
        ),
        (per_ms <= counted_ms, "per: must be longer than the limit's period"),
        (is_share and not months, f"per: a share needs one of {calendar}"),
        (
            is_share and not limit.counts_blocks,
            "allowed: a share is of blocks; give a count for other windows",
        ),
        (
            limit.allowed_up_to is not None and (limit.minimum or limit.allowed_up_to <= limit.threshold),
            "allowed_up_to: must be more than the limit, which must be a maximum",
        ),
    )

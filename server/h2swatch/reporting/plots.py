"""Small charts as inline SVG. Each carries its own style, and escapes the text that it is given."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from itertools import groupby

from markupsafe import Markup, escape

from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, to_datetime, to_ms

MEASURED, MODELLED = "#0b6285", "#6a3fa0"
_LIMIT, _GRID, _TEXT = "#b3261e", "#dbe2e7", "#52626e"
_WIDTH, _LEFT, _RIGHT, _TOP = 720, 62, 696, 26
_STEPS_MS = (
    *(n * MINUTE_MS for n in (1, 2, 5, 10, 30)),
    *(n * HOUR_MS for n in (1, 2, 3, 6, 12)),
    *(n * DAY_MS for n in (1, 2, 7, 14, 30, 91, 365, 3650)),
)


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float
    low_px: float
    high_px: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low or 1)
        return round(self.low_px + share * (self.high_px - self.low_px), 1)


def time_series(
    label: str,
    points: Sequence[tuple[int, float | None]],
    *,
    unit: str,
    zone: tzinfo,
    limit: float | None = None,
    colour: str = MEASURED,
    limit_name: str = "Limit",
) -> Markup:
    """A line through (time_ms, value) in time order. A value of None breaks it."""
    y, parts = _value_axis([limit, *(value for _, value in points)], unit, 200)
    start_ms, end_ms = (points[0][0], points[-1][0]) if points else (0, -1)
    x = _Scale(start_ms, end_ms, _LEFT, _RIGHT)
    step_ms = next((ms for ms in _STEPS_MS if end_ms - start_ms <= 7 * ms), _STEPS_MS[-1])
    offset = to_datetime(start_ms, zone).utcoffset()
    ahead_ms = int(offset.total_seconds() * 1000) if offset else 0
    for time_ms in range(start_ms + -(start_ms + ahead_ms) % step_ms, end_ms + 1, step_ms):
        moment = to_datetime(time_ms, zone)
        if step_ms < DAY_MS:
            at = x(time_ms)
            parts += [_text(at, 216, f"{moment:%H:%M %Z}"), _text(at, 230, f"{moment:%Y-%m-%d}")]
        else:  # the nearest midnight, as the clocks may have changed since the start
            day = (moment + timedelta(hours=12)).date()
            at = x(to_ms(datetime.combine(day, time(), zone)))
            parts += [_line(at, 200, at, 204, _TEXT), _text(at, 216, str(day))]
    for _, group in groupby(points, lambda point: point[1] is None):
        run = [f"{x(time_ms)} {y(value)}" for time_ms, value in group if value is not None]
        if run:  # with round ends, a path of no length is a dot
            parts.append(
                f'<path d="M{"L".join(run)}h0" fill="none" stroke="{colour}" stroke-linecap="round" '
                f'stroke-linejoin="round" stroke-width="{1.5 if len(run) > 1 else 5}"/>'
            )
    if limit is not None:
        parts.append(_line(_LEFT, y(limit), _RIGHT, y(limit), _LIMIT, dashed=True))
        words = _text(_RIGHT, y(limit) - 5, f"{limit_name} {limit:,g} {unit}", "end", _LIMIT)
        parts.append(f'<g stroke="#fff" stroke-width="3" paint-order="stroke">{words}</g>')  # over the line
    return _svg(label, 236, parts)


def scatter(
    label: str, points: Sequence[tuple[float, float]], *, x_title: str, y_title: str, one_to_one: bool = False
) -> Markup:
    """With `one_to_one`, both axes have the same scale and the line of equality is drawn."""
    xs, ys = [point[0] for point in points], [point[1] for point in points]
    if one_to_one:
        xs = ys = xs + ys
    y, parts = _value_axis(ys, y_title, 280, from_zero=False)
    ticks = _ticks(xs, from_zero=False)
    x = _Scale(ticks[0], ticks[-1], _LEFT, _RIGHT)
    parts += [_text(x(tick), 296, f"{tick:,.10g}") for tick in ticks]
    parts.append(_text((_LEFT + _RIGHT) / 2, 314, x_title))
    if one_to_one:
        parts.append(_line(_LEFT, 280, _RIGHT, _TOP, _TEXT, dashed=True))
    parts += [f'<circle cx="{x(a)}" cy="{y(b)}" r="3.5" fill="{MEASURED}" opacity=".75"/>' for a, b in points]
    return _svg(label, 320, parts)


def bars(
    label: str, rows: Sequence[tuple[str, float | None, float | None]], *, unit: str, colour: str = MEASURED
) -> Markup:
    """Each row is a name, a value drawn solid, and a value drawn pale behind it. None draws nothing."""
    y, parts = _value_axis([value for _, *values in rows for value in values], unit, 170)
    slot = (_RIGHT - _LEFT) / max(1, len(rows))
    for index, (name, solid, pale) in enumerate(rows):
        middle = _LEFT + (index + 0.5) * slot
        for value, opacity in ((pale, 0.25), (solid, 1)):
            if value is not None:
                top, bottom = sorted((y(value), y(0)))
                parts.append(
                    f'<rect x="{middle - 0.32 * slot:.1f}" y="{top}" width="{0.64 * slot:.1f}" '
                    f'height="{bottom - top:.1f}" fill="{colour}" opacity="{opacity}"/>'
                )
        parts.append(_text(middle, 186, name))
    return _svg(label, 192, parts)


def _ticks(values: Iterable[float | None], *, from_zero: bool) -> list[float]:
    """Round numbers that span the values."""
    known = [value for value in values if value is not None] + [0.0] * from_zero or [0.0]
    low, high = min(known), max(known)
    span = high - low or abs(high) or 1
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = next((n * power for n in (1, 2, 5) if span / (n * power) <= 5), 10 * power)
    first = math.floor(low / step)
    return [n * step for n in range(first, max(first + 1, math.ceil(high / step)) + 1)]


def _value_axis(
    values: Iterable[float | None], title: str, bottom: int, *, from_zero: bool = True
) -> tuple[_Scale, list[str]]:
    ticks = _ticks(values, from_zero=from_zero)
    y = _Scale(ticks[0], ticks[-1], bottom, _TOP)
    parts = [_text(_LEFT, 13, title, "start")]
    for tick in ticks:
        parts.append(_line(_LEFT, y(tick), _RIGHT, y(tick), _GRID))
        parts.append(_text(_LEFT - 6, y(tick) + 4, f"{tick:,.10g}", "end"))
    return y, parts


def _line(x1: float, y1: float, x2: float, y2: float, colour: str, *, dashed: bool = False) -> str:
    return (
        f'<path d="M{x1} {y1}L{x2} {y2}" stroke="{colour}" stroke-dasharray="{"6 4" if dashed else "none"}"/>'
    )


def _text(x: float, y: float, words: str, anchor: str = "middle", colour: str = _TEXT) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}">{escape(words)}</text>'


def _svg(label: str, height: int, parts: Iterable[str]) -> Markup:
    head = f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{escape(label)}" font-size="11">'
    return Markup(f"{head}{''.join(parts)}</svg>")

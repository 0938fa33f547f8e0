"""Warnings about a zero offset. Gas in the zero air is otherwise taken off every later reading."""

from collections.abc import Mapping, Sequence

from h2swatch_core.limit_settings import builtin_limits
from h2swatch_core.limits import Limit
from h2swatch_core.quantities import find_quantity
from h2swatch_core.wire import Calibration

from .fit import DRIFT_LIMIT_PCT
from .settings import SensorSpec

_NEAR_LIMIT = 0.5
_NEAR_DRIFT_LIMIT_PCT = 12.0


def limit_levels(quantity: str, watched: Sequence[Limit], spec: SensorSpec) -> dict[str, float]:
    """By name: a portable's own limits. A fixed agent knows none, so the built-in ones stand in."""
    maxima = (one for one in watched if not one.minimum)
    own = {f"the {one.id} limit": one.threshold for one in maxima if one.quantity.id == quantity}
    return own or {
        f"the built-in {one.id} limit": one.threshold
        for one in builtin_limits().values()
        if one.quantity.id == quantity.partition(".")[0]
        and not one.minimum
        and one.threshold >= (spec.detection_limit or 0)
    }


def offset_warning(entry: Calibration, levels: Mapping[str, float]) -> str:
    """Empty if there is nothing to say."""
    unit, zero, warnings = find_quantity(entry.quantity).unit, entry.points[0].raw, []
    offset = zero if entry.raw_unit == unit else 0.0
    if entry.raw_unit != unit and entry.before:  # millivolts have no natural zero, so only the change tells
        offset = (zero - entry.before.offset) / entry.before.sensitivity
    near = sorted((level, name) for name, level in levels.items() if abs(offset) >= _NEAR_LIMIT * level > 0)
    if near:
        level, name = max((one for one in near if one[0] <= abs(offset)), default=near[0])
        warnings.append(
            f"a zero offset of {offset:.4g} {unit} is {abs(offset) / level:.0%} of {name}, {level:g} {unit}: "
            "make sure that the zero air is clean, as gas in it would be taken off every reading"
        )
    if _NEAR_DRIFT_LIMIT_PCT <= round(abs(entry.zero_drift_pct or 0), 9) <= DRIFT_LIMIT_PCT:
        warnings.append(f"zero drift of {entry.zero_drift_pct:+.1f}% nears the 15% that is allowed")
    return "; ".join(warnings)

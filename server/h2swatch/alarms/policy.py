"""How grave an alarm is, and who hears of it. Pages, the API, messages and quiet hours all ask here."""

from typing import Literal

from msgspec.structs import replace

from h2swatch.config.pems import pems_channels
from h2swatch.config.plume import is_prediction
from h2swatch.config.site import Site
from h2swatch.config.stations import Station
from h2swatch_core.limit_settings import builtin_limits
from h2swatch_core.limits import Limit
from h2swatch_core.times import HOUR_MS

from .alarm import Alarm, Kind

Severity = Literal["warning", "alarm", "health"]

WORSE_FACTOR = 2  # times the value that people were last told
WEATHER = ("wind_speed", "wind_direction", "temperature", "humidity", "pressure")
ABOUT_THE_AIR = (Kind.LIMIT, Kind.OVER_RANGE)
_TOXIC = ("h2s", "trs")


def guideline_ppb(station: Station, quantity: str, period_ms: int = HOUR_MS, tier: int = 1) -> float | None:
    """EPA's acute exposure guideline level (AEGL) for a public station's H2S, whatever limits it has."""
    return _aegl_ppb(period_ms, tier) if station.public and quantity in _TOXIC else None


def _aegl_ppb(period_ms: int = HOUR_MS, tier: int = 1) -> float:
    return builtin_limits()[f"aegl{tier}-{period_ms // HOUR_MS}h"].threshold


def is_toxic(quantity: str) -> bool:
    return quantity.partition(".")[0] in _TOXIC


def severity(site: Site, alarm: Alarm, newest: float | None = None) -> Severity:
    """Health-grade is a limit set so, a public station above AEGL-2, or a saturated sensor where people are.

    `newest` is the reading behind an average. The result is stored as the alarm's `level`, and never falls
    while the alarm lasts.
    """
    station = site.stations.get(alarm.station)
    if alarm.level == "health" or station is None:
        return alarm.level
    if alarm.kind is Kind.OVER_RANGE:
        among_people = alarm.unit == "ppb" and (station.public or station.portable)
        return "health" if among_people or is_toxic(alarm.quantity) else alarm.level
    serious_ppb = guideline_ppb(station, alarm.quantity, tier=2)
    if alarm.kind is Kind.LIMIT and serious_ppb and max(alarm.value or 0, newest or 0) > serious_ppb:
        return "health"
    return alarm.level


def graded(site: Site, alarm: Alarm, newest: float | None = None) -> Alarm:
    """With its level and its audience on record."""
    return replace(alarm, level=severity(site, alarm, newest), public=is_for_subscribers(site, alarm))


def is_worse(now: Alarm, told: Alarm) -> bool:
    """Whether people who heard of `told` need to hear again."""
    worse = bool(told.told_value) and is_much_worse(now, now.value or 0, told.told_value or 0)
    return worse or (now.level == "health" and told.level != "health")


def is_much_worse(alarm: Alarm, value: float, told: float) -> bool:
    """It has doubled or, under a minimum, has fallen by a further half of that minimum."""
    if alarm.minimum:
        return told - value >= abs(alarm.threshold or 0) / WORSE_FACTOR > 0
    return value >= WORSE_FACTOR * told


def is_urgent(alarm: Alarm) -> bool:
    """It waits for neither quiet hours nor grouping, and its advice is to take shelter or get out."""
    return alarm.level == "health"


def is_above_guideline(alarm: Alarm) -> bool:
    """The one diagnostic that is about gas: a public station is above AEGL-1, and no limit has alarmed."""
    return alarm.kind is Kind.DIAGNOSTIC and alarm.subject.startswith("guideline:")


def ends_above_guideline(alarm: Alarm) -> bool:
    """The air is back within a lax limit, and neighbours should still not be told that it is fine."""
    return bool(alarm.public) and alarm.quantity in _TOXIC and (alarm.value or 0) > _aegl_ppb()


def leaves_air_unknown(alarm: Alarm, cleared_ms: int | None = None) -> bool:
    """Whether, while it stands, low readings at its station prove nothing.

    Rejections count only if they began after the air cleared: older ones did not hide the clean readings.
    """
    if alarm.kind is Kind.DIAGNOSTIC and alarm.subject == "rejected":
        return cleared_ms is not None and alarm.raised_ms >= cleared_ms
    unsound = alarm.kind is Kind.DIAGNOSTIC and alarm.subject.startswith(("frozen:", "baseline:"))
    return unsound or alarm.kind in (Kind.SUSPECT, Kind.STALE)


def rank(alarm: Alarm) -> int:
    """For putting the gravest first: health, then the air, then the monitoring, then warnings."""
    if alarm.level != "alarm":
        return 3 if is_urgent(alarm) else 0
    return 2 if alarm.kind in (*ABOUT_THE_AIR, Kind.SUSPECT, Kind.RELEASE) or is_above_guideline(alarm) else 1


def escalates(alarm: Alarm) -> bool:
    return alarm.kind is not Kind.WARNING


def reminds(alarm: Alarm) -> bool:
    """A diagnostic can last until a part arrives, and is told once."""
    return alarm.kind not in (Kind.WARNING, Kind.DIAGNOSTIC)


def is_public_quantity(site: Site, quantity: str) -> bool:
    """Predictions, and all that is worked out from them, are for staff, even at a public station."""
    return not is_prediction(quantity) and not any(
        stack.pems and quantity in pems_channels(stack.quantity) for stack in site.settings.stacks
    )


def concerns_neighbours(site: Site, quantity: str) -> bool:
    return quantity.partition(".")[0] not in WEATHER and is_public_quantity(site, quantity)


def protects_neighbours(site: Site, limit: Limit) -> bool:
    """A minimum is about the plant's process. As an air alert it would send people indoors for nothing."""
    return concerns_neighbours(site, limit.quantity.id) and not limit.minimum


def is_public(site: Site, alarm: Alarm) -> bool:
    """Whether the public may see it."""
    station = site.stations.get(alarm.station)
    return (
        bool(station and station.public)
        and alarm.kind in (*ABOUT_THE_AIR, Kind.STALE)
        and is_public_quantity(site, alarm.quantity)
    )


def is_for_subscribers(site: Site, alarm: Alarm) -> bool:
    """Whether neighbours are sent it, and the community page turns red for it."""
    return (
        alarm.kind in ABOUT_THE_AIR
        and not alarm.minimum
        and is_public(site, alarm)
        and concerns_neighbours(site, alarm.quantity)
    )


def withholds(alarm: Alarm, sees_people: bool) -> bool:
    """Whether the details of an alarm would tell this reader where a person was."""
    return not sees_people and alarm.latitude is not None

"""The present state of the air at each public station, as the community page shows it."""

from dataclasses import dataclass
from typing import Literal

from h2swatch.alarms import policy
from h2swatch.alarms.status import WORST_FIRST, Cause, LimitStatus, Measuring, StationStatus, Verdict
from h2swatch.config.stations import Station
from h2swatch.notify.subscribers import Medium
from h2swatch.services import ServerParts, Services
from h2swatch.web.audience import Audience
from h2swatch.web.series import quantities_at
from h2swatch_core.quantities import Quantity, gross_of
from h2swatch_core.readings import Reading

# The station's verdict. The page has words of its own for "unknown" where the cause is plain silence.
State = Verdict | Literal["no_data"]


@dataclass(frozen=True)
class Gas:
    """The latest reading of one gas at a public station."""

    quantity: Quantity
    state: Measuring
    last: Reading | None  # its value is of the air only while the state is "ok"
    raised_above: float | None
    raised: bool
    levels: list[float]  # that its value is read against


@dataclass(frozen=True)
class Place:
    """A public station that measures the air."""

    station: Station
    state: State
    measuring: Measuring
    gases: list[Gas]  # the most important first
    limits: list[LimitStatus]
    over: list[LimitStatus]
    over_range: bool
    cause: Cause | None  # why it is not known, if that is anything but silence


def places(services: Services) -> list[Place]:
    found = (_place(services, station) for station in Audience(services.site, public=True).stations())
    return [place for place in found if place]


def verdict(found: list[Place]) -> State:
    def badness(state: State) -> int:
        return WORST_FIRST.index("unknown" if state == "no_data" else state)

    return min((place.state for place in found), key=badness, default="no_data")


def gases_at(services: Services, station: Station) -> list[Quantity]:
    """Those that neighbours can ask to be told of. A retired station has none."""
    return _gases(services, station) if services.clock() < station.retired_ms(services.site.zone) else []


def _gases(services: Services, station: Station) -> list[Quantity]:
    """A weather mast has no gases. A station that has never reported counts as a gas monitor with no data."""
    limited = {
        gross_of(limit.quantity.id) for limit in services.site.limits_at(station.id) if not limit.minimum
    }
    known = services.site.quantities
    return [
        services.site.quantity(name)
        for name in quantities_at(services, station)
        if policy.concerns_neighbours(services.site, name)
        and (name in limited or (name in known and known[name].unit == "ppb"))
    ]


def _place(services: Services, station: Station) -> Place | None:
    status = services.status(station.id).public
    gases = [_gas(status, quantity) for quantity in _gases(services, station)]
    if not gases or status.out_of_service:
        return None
    limits = [row for row in status.limits if policy.protects_neighbours(services.site, row.limit)]
    cause = status.doubt.cause if status.doubt and status.doubt.cause != "no_data" else None
    state: State = "no_data" if status.state == "unknown" and not cause else status.state
    over = [row for row in limits if row.over]
    return Place(station, state, status.measuring, gases, limits, over, status.over_range, cause)


def _gas(status: StationStatus, quantity: Quantity) -> Gas:
    levels = [row.limit.threshold for row in status.limits if gross_of(row.limit.quantity.id) == quantity.id]
    channel = status.channels.get(quantity.id)
    if channel is None:
        return Gas(quantity, "no_data", None, None, False, levels)
    return Gas(quantity, channel.measuring, channel.last, channel.raised_above, channel.raised, levels)


def offered(services: ServerParts) -> list[Medium]:
    """The ways in which neighbours can ask for alerts here."""
    site = services.site
    now_ms = services.clock()
    if not any(one.public and now_ms < one.retired_ms(site.zone) for one in site.stations.values()):
        return []
    media: tuple[Medium, ...] = ("email", "sms", "push")
    return [
        one
        for one in media
        if one in site.settings.subscriptions.channels and one in services.notifier.channels
    ]

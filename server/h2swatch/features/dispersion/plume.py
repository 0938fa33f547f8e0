"""The screening plume at the site's stations and receptors, from its emission estimates and its wind."""

import math
from collections.abc import Sequence
from sqlite3 import Connection
from typing import TYPE_CHECKING, NamedTuple

import msgspec
import numpy as np

from h2swatch.config.plume import BREATHING_HEIGHT_M, MODELLED, PlumeSettings
from h2swatch.config.sources import SourceSettings
from h2swatch.estimates.rolling import Floats, Ints
from h2swatch.estimator import Computed, Estimator, first_reading_ms
from h2swatch.models import plume
from h2swatch.models.geometry import Place, along_wind, local_metres
from h2swatch_core.errors import InputError
from h2swatch_core.quantities import QUANTITIES
from h2swatch_core.readings import EXCLUDED, Flag, Reading
from h2swatch_core.windows import VALID_SHARE

from . import weather

if TYPE_CHECKING:
    from h2swatch.config.site import Site
    from h2swatch.config.stations import Station

Point = tuple[float, float, float]  # latitude, longitude, and metres above the ground

REACHES_PPB_S_G = 0.01  # a source with a smaller coupling does not reach a point
_PPB_PER_G_M3 = QUANTITIES["h2s"].conversion("g/m3")[0]
_PAIRS = 4000  # of a time and a point, worked at one go
_STALE = int(Flag.STALE_INPUT)
# Not OVER_RANGE, which would raise a saturated sensor's alarm where there is no sensor.
_CARRIED = int(Flag.STALE_INPUT | Flag.EXTRAPOLATED | Flag.SUBSTITUTE)


class Release(NamedTuple):
    """A source's position and size, as the plume model needs them."""

    id: str
    name: str
    place: Place
    height_m: float
    area_m2: float  # 0 for a point

    @property
    def radius_m(self) -> float:
        return math.sqrt(self.area_m2 / math.pi)


def placed_sources(site: "Site") -> list[Release]:
    """The sources with a position, in the order of the arrays' source axis."""
    return [
        Release(id_, one.title, (one.latitude, one.longitude), *_size(one))
        for id_, one in site.sources.items()
        if one.latitude is not None and one.longitude is not None
    ]


def _size(source: SourceSettings) -> tuple[float, float]:
    return source.physical("height") or 0.0, source.physical("area") or 0.0


def settings_of(site: "Site") -> PlumeSettings:
    return site.settings.plume or PlumeSettings()


def point_of(station: "Station") -> Point:
    assert station.latitude is not None
    assert station.longitude is not None
    return station.latitude, station.longitude, BREATHING_HEIGHT_M


def couplings(site: "Site", points: Sequence[Point] | Floats, winds: weather.Winds) -> Floats:
    """ppb for each g/s, as [time, point, source]. NaN where the wind is missing or calm."""
    settings, sources = settings_of(site), placed_sources(site)
    latitudes, longitudes, heights_m = np.asarray(points, float).reshape(-1, 3).T
    found = np.full((len(winds.calm), len(heights_m), len(sources)), np.nan)
    blowing = np.flatnonzero(~(winds.calm | winds.missing))
    for column, source in enumerate(sources):
        east_m, north_m = local_metres(source.place, latitudes, longitudes)
        for first in range(0, len(blowing) * len(heights_m), _PAIRS):
            pairs = np.arange(first, min(first + _PAIRS, len(blowing) * len(heights_m)))
            time, point = blowing[pairs // len(heights_m)], pairs % len(heights_m)
            downwind_m, crosswind_m = along_wind(east_m[point], north_m[point], winds.from_deg[time])
            found[time, point, column] = 0
            beyond = downwind_m > -source.radius_m
            time, point = time[beyond], point[beyond]
            stability = winds.stability[time]
            found[time, point, column] = _PPB_PER_G_M3 * plume.dilution_s_m3(
                downwind_m[beyond],
                crosswind_m[beyond],
                heights_m[point],
                plume.transport_speed(
                    winds.speed_m_s[time],
                    site.settings.wind.height_m,
                    source.height_m,
                    stability,
                    settings.terrain,
                ),
                stability,
                terrain=settings.terrain,
                release_m=source.height_m,
                radius_m=source.radius_m,
                widening=plume.meander(settings.averaging_ms / 1000),
            )
    return found


def rates(connection: Connection, site: "Site", ends_ms: Sequence[int] | Ints) -> Floats:
    """g/s as [time, source]: the mean of the estimates that ended in the plume's window. NaN for none."""
    return flagged_rates(connection, site, ends_ms)[0]


def flagged_rates(connection: Connection, site: "Site", ends_ms: Sequence[int] | Ints) -> tuple[Floats, Ints]:
    ends, sources = np.asarray(ends_ms, np.int64), placed_sources(site)
    values = np.full((len(ends), len(sources)), np.nan)
    flags = np.zeros(values.shape, np.int64)
    for column, source in enumerate(sources if len(ends) else ()):
        every_ms, reach_ms = int(site.sources[source.id].every), _reach_ms(site, source.id)
        rows = connection.execute(
            "SELECT time_ms, value, flags FROM readings WHERE time_ms > ? AND time_ms < ? AND channel = "
            "(SELECT id FROM channels WHERE station = ? AND quantity = 'emission') ORDER BY time_ms",
            (int(ends.min()) - reach_ms, int(ends.max()), source.id),
        ).fetchall()
        ended_ms = np.array([row[0] + every_ms for row in rows], np.int64)
        edges = (ends - reach_ms + every_ms, ends - reach_ms + 2 * every_ms, ends)
        bounds = zip(*(np.searchsorted(ended_ms, edge, "right") for edge in edges), strict=True)
        for index, (earlier, first, last) in enumerate(bounds):
            # The newest estimate is made some seconds after its step ends. Until then the one before holds.
            span = rows[first:last] or rows[earlier:last]
            if known := [row for row in span if row[1] is not None and not row[2] & EXCLUDED]:
                values[index, column] = math.fsum(row[1] for row in known) / len(known)
                for row in known:
                    flags[index, column] |= row[2] & _CARRIED
                flags[index, column] |= _STALE * (len(known) < VALID_SHARE * len(span))
    return values, flags


def _reach_ms(site: "Site", source_id: str) -> int:
    every_ms = int(site.sources[source_id].every)
    return max(settings_of(site).window_ms, every_ms) + 2 * every_ms


class Prediction(NamedTuple):
    """Arrays of [time, point]."""

    ppb: Floats  # from the sources that have an estimate; NaN if calm or with no wind
    partial: np.ndarray  # a source with no estimate reaches the point, so the truth may be higher
    flags: Ints


def predict(
    site: "Site", points: Sequence[Point], winds: weather.Winds, g_s: Floats, flags: Ints
) -> Prediction:
    """`g_s` and `flags` are from `flagged_rates`."""
    coupled = couplings(site, points, winds)
    reaches, unknown = coupled >= REACHES_PPB_S_G, np.isnan(g_s)[:, None, :]
    latitudes, longitudes, _ = np.asarray(points, float).reshape(-1, 3).T
    apart_m = np.stack(
        [np.hypot(*local_metres(one.place, latitudes, longitudes)) for one in placed_sources(site)], axis=-1
    )
    unfitted = (apart_m < plume.FITTED_M[0]) | (apart_m > plume.FITTED_M[1])
    unfitted = unfitted | (winds.speed_m_s < plume.LEAST_SPEED_M_S)[:, None, None]
    each = flags[:, None, :] | unknown * _STALE | unfitted * int(Flag.EXTRAPOLATED)
    thin = winds.missing | (winds.coverage < VALID_SHARE)
    return Prediction(
        (coupled * np.nan_to_num(g_s)[:, None, :]).sum(axis=-1),
        np.asarray((reaches & unknown).any(axis=-1)),
        np.bitwise_or.reduce(each * reaches, axis=-1) | thin[:, None] * _STALE,
    )


def predicted_stations(site: "Site") -> list["Station"]:
    """The fixed H2S monitors that have a position, and then the receptors."""
    chosen, found = settings_of(site).stations, []
    stacks = {stack.station for stack in site.settings.stacks}
    for station in site.settings.stations:
        gases = {
            site.limits[id_].quantity.id.partition(".")[0] for id_ in station.limits if id_ in site.limits
        }
        watches = bool(gases & {"h2s", "trs"}) or (station.public and not gases)
        mast = (station.distant or station.id == site.settings.wind.station) and not gases
        usual = watches and not mast and station.id not in stacks
        if (
            station.latitude is not None
            and not station.portable
            and (usual if chosen is None else station.id in chosen)
        ):
            found.append(station)
    if unfit := set(chosen or ()) - {station.id for station in found}:
        raise InputError(f"plume.stations: {min(unfit)[:64]!r} is not a fixed station with a position")
    return [*found, *(site.stations[receptor.id] for receptor in site.settings.receptors)]


def plume_estimators(site: "Site") -> list[Estimator]:
    if not placed_sources(site):
        raise InputError("plume: needs a source with a latitude and a longitude")
    return [PlumeEstimator(site, station) for station in predicted_stations(site)]


class PlumeEstimator(Estimator):
    """Models H2S at one place. Each has its own, so a new receptor is backfilled without the others."""

    def __init__(self, site: "Site", station: "Station") -> None:
        settings, sources = settings_of(site), placed_sources(site)
        self.id, self.title = f"plume:{station.id}", f"the plume at {station.title}"
        self.step_ms = int(settings.every)
        self._site, self._key, self._point = site, (str(station.id), MODELLED), point_of(station)
        self._rates = {(one.id, "emission"): _reach_ms(site, one.id) for one in sources}
        self.reads = {**weather.reads(site, settings.window_ms), **self._rates}
        self.writes = {self._key: self.step_ms}
        limits = (site.limits[id_] for id_ in station.limits if station.modelled and id_ in site.limits)
        self._warn_ppb = min((limit.threshold for limit in limits if not limit.minimum), default=math.inf)
        wind = site.settings.wind
        self.definition = msgspec.json.encode(
            {
                "plume": (settings.terrain, self.step_ms, settings.window_ms, settings.averaging_ms),
                "wind": (wind.station and str(wind.station), wind.height_m, wind.calm_m_s),
                "sources": [(one.id, one.place, one.height_m, one.area_m2) for one in sources],
                "point": self._point,
            }
        ).decode()

    def history_from_ms(self, connection: Connection) -> int | None:
        # The estimates may be new too, and have no history yet.
        found = (first_reading_ms(connection, key) for key in self.reads if key not in self._rates)
        return min((time_ms for time_ms in found if time_ms is not None), default=None)

    def compute(self, connection: Connection, times_ms: Sequence[int]) -> Computed:
        site, ends_ms = self._site, np.array(times_ms, np.int64) + self.step_ms
        winds = weather.winds(connection, site, ends_ms, settings_of(site).window_ms)
        found = predict(site, [self._point], winds, *flagged_rates(connection, site, ends_ms))
        readings = []
        for time_ms, ppb, partial, flags in zip(
            times_ms, *(one[:, 0].tolist() for one in found), strict=True
        ):
            # A part of the total can show that a limit is passed, but never that it is not.
            known = not math.isnan(ppb) and (not partial or ppb > self._warn_ppb)
            flags |= int(Flag.COMPUTED | Flag.MODELLED)
            readings.append(Reading(*self._key, time_ms, round(ppb, 4) if known else None, flags))
        return Computed(readings)

"""Exceedances with their verdicts, and source rates worked back from the fence-line readings."""

from sqlite3 import Connection
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from h2swatch.alarms.wind import distant_note
from h2swatch.models.inversion import LEAST_STEPS, Floats, Interval, Inversion, invert
from h2swatch.store.results import Exceedance, exceedances
from h2swatch_core.errors import InputError
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS
from h2swatch_core.windows import VALID_SHARE

from . import plume, weather
from .attribution import Attribution, attribute_exceedance, emissions, h2s_means, monitors, weighted_mean

if TYPE_CHECKING:
    from h2swatch.config.site import Site

MOST_EXCEEDANCES = 50
_LONGEST_MS = 93 * DAY_MS
_UNSTEADY = 3
_DECLINED = {
    "": "",
    "too_few": f"Too few readings: at least {LEAST_STEPS} steps with a wind are needed.",
    "unseen": "The wind hardly ever carried it to a station.",
    "alike": "The stations and these winds cannot tell these sources apart.",
    "background": "It would read the same at every station and time, and so cannot be told from background.",
}


class SourceRate(Struct, frozen=True):
    """The emission rate of one source, or the sum of several that cannot be told apart."""

    sources: list[str]
    names: list[str]
    from_readings_g_s: Interval | None
    estimated_g_s: float | None  # the source models' mean over the period
    note: str


class SourceRates(Struct, frozen=True):
    """Emission rates fitted to the stations' readings, and what the fit was made from."""

    rates: list[SourceRate]
    stations: list[str] = []
    step_ms: int = 0
    steps: int = 0
    steps_without_wind: int = 0
    off_site_readings: int = 0  # left out
    background_ppb: Interval | None = None
    explained: float | None = None
    wind_note: str = ""  # says so if the wind was a distant station's


def attributed(
    connection: Connection, site: "Site", start_ms: int, end_ms: int
) -> tuple[list[tuple[Exceedance, Attribution]], bool]:
    """The newest H2S exceedances of fixed stations, with or without an alarm, and whether there are more."""
    fixed = [id_ for id_, station in site.stations.items() if not station.portable]
    rows: list[tuple[Exceedance, Attribution]] = []
    for one in reversed(exceedances(connection, fixed, start_ms, end_ms)):
        if found := attribute_exceedance(connection, site, one):
            if len(rows) == MOST_EXCEEDANCES:
                return rows, True
            rows.append((one, found))
    return rows, False


def source_rates(connection: Connection, site: "Site", start_ms: int, end_ms: int) -> SourceRates:
    """Mean rates over the period."""
    if end_ms - start_ms > _LONGEST_MS:
        raise InputError(f"source rates are for a period of at most {_LONGEST_MS // DAY_MS} days")
    placed = plume.placed_sources(site)
    rates = [
        SourceRate([id_], [source.title], None, None, "The site file gives it no position.")
        for id_, source in site.sources.items()
        if source.latitude is None
    ]
    stations = [
        one
        for one in monitors(site)
        if one.interval_ms("h2s") <= HOUR_MS and _measures(connection, one.id, start_ms, end_ms)
    ]
    slow = end_ms - start_ms > 7 * DAY_MS or any(15 * MINUTE_MS % one.interval_ms("h2s") for one in stations)
    step_ms = HOUR_MS if slow else 15 * MINUTE_MS
    ends_ms = np.arange(-(-start_ms // step_ms) + 1, end_ms // step_ms + 1) * step_ms
    if not (stations and placed and len(ends_ms)):
        note = "No station with a position has H2S readings for a whole step of this period."
        return SourceRates([SourceRate([one.id], [one.name], None, None, note) for one in placed] + rates)

    winds = weather.winds(connection, site, ends_ms, step_ms)
    couplings = plume.couplings(site, [plume.point_of(one) for one in stations], winds)
    measured_ppb = np.column_stack(
        [h2s_means(connection, one, ends_ms, step_ms, VALID_SHARE) for one in stations]
    )
    windless = winds.calm | winds.missing
    measured_ppb[windless] = np.nan
    before, columns = np.isfinite(measured_ppb).sum(), [str(one.id) for one in stations]
    for found, attribution in attributed(connection, site, start_ms, end_ms)[0]:
        episode = found.episode
        if attribution.verdict == "off_site" and found.station in columns:
            column = columns.index(found.station)
            during = (ends_ms > episode.start_ms) & (ends_ms - step_ms < episode.end_ms)
            # A long average spans other winds too, whose readings are good.
            measured_ppb[during & (measured_ppb[:, column] > found.threshold / 2), column] = np.nan

    estimates_g_s = np.column_stack([emissions(connection, site, one.id, ends_ms, step_ms) for one in placed])
    fit, shapes = invert(couplings, measured_ppb), np.column_stack([*map(_shape, estimates_g_s.T)])
    shaped = (shapes != 1).any(axis=0)
    other = invert(couplings * shapes[:, None, :], measured_ppb) if shaped.any() else fit
    # The model's rise and fall must not be what tells two sources apart.
    if _layout(other) == _layout(fit) and (other.explained or 0) > (fit.explained or 0):
        fit = other
    else:
        shaped[:] = False
    fitted = []
    for group in fit.groups:
        means = [weighted_mean(estimates_g_s[:, n], np.ones(len(ends_ms))) for n in group.sources]
        notes = [_DECLINED[group.declined]]
        if group.declined == "alike":
            notes.append("This is their sum." if group.rate_g_s else "Nor is their sum determined.")
        if group.rate_g_s and shaped[[*group.sources]].any():
            notes.append(
                "It was not steady: the fit takes its rise and fall from the model, and finds its level."
            )
        total_g_s = None if None in means else sum(mean or 0 for mean in means)
        ids, names = [placed[n].id for n in group.sources], [placed[n].name for n in group.sources]
        fitted.append(SourceRate(ids, names, group.rate_g_s, total_g_s, " ".join(notes).strip()))
    left_out = int(before - np.isfinite(measured_ppb).sum())
    return SourceRates(
        fitted + rates,
        columns,
        step_ms,
        fit.steps,
        int(windless.sum()),
        left_out,
        fit.background_ppb,
        fit.explained,
        distant_note(winds.distant),
    )


def _shape(estimates_g_s: Floats) -> Floats:
    """Each step's estimate over their mean, or ones for a source that is steady or has none."""
    known = estimates_g_s[np.isfinite(estimates_g_s)]
    if not len(known) or known.max() <= _UNSTEADY * max(known.min(), 0):
        return np.ones(len(estimates_g_s))
    return np.asarray(np.nan_to_num(estimates_g_s / known.mean(), nan=1))


def _layout(fit: Inversion) -> list[tuple[tuple[int, ...], bool]]:
    return [(group.sources, group.rate_g_s is None) for group in fit.groups]


def _measures(connection: Connection, station_id: str, start_ms: int, end_ms: int) -> bool:
    query = (
        "SELECT 1 FROM readings WHERE time_ms >= ? AND time_ms < ? "
        "AND channel = (SELECT id FROM channels WHERE station = ? AND quantity = 'h2s') LIMIT 1"
    )
    return connection.execute(query, (start_ms, end_ms, station_id)).fetchone() is not None

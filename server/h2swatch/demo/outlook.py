"""The demo has only a day of history, so its odour outlook learns from a made-up year."""

import numpy as np

from h2swatch.config.site import Site
from h2swatch.features.forecast import store
from h2swatch.models.outlook.hours import hour_start_ms, make_hours
from h2swatch.models.outlook.model import train
from h2swatch.models.wind import Series
from h2swatch.store.database import Database
from h2swatch_core.times import HOUR_MS

_HOURS = 365 * 24
_SPELL_H = 48


def train_outlooks(site: Site, database: Database, now_ms: int) -> None:
    end_ms = hour_start_ms(now_ms, 0) - 2 * HOUR_MS
    times_ms = end_ms - HOUR_MS * np.arange(_HOURS, 0, -1)
    # Smelly spells last a day or two, and are worst before dawn.
    spells = np.convolve(np.random.default_rng(0).normal(size=_HOURS), 0.95 ** np.arange(_SPELL_H))[:_HOURS]
    ppb = np.exp(0.7 + 0.35 * spells + 0.6 * np.cos(2 * np.pi * (times_ms / HOUR_MS - 9) / 24))
    hours = make_hours(int(times_ms[0]), end_ms, [Series(times_ms, ppb, HOUR_MS)], [], [])
    for station in site.stations.values():
        if level_ppb := station.outlook_ppb:
            trained = store.Training(end_ms, train(hours, level_ppb))
            with database.write() as connection:
                basis = store.Basis(level_ppb, site.settings.wind.station)
                store.keep_training(connection, station.id, basis, trained)

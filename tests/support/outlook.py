"""A made-up site whose gas comes at night, after an evening of south wind."""

import numpy as np

from h2swatch_core.times import HOUR_MS, parse_time

START_MS = parse_time("2024-01-01T00:00:00Z")
YEAR_H = 365 * 24


def valley(count, seed=1):
    """Hourly (times in ms, ppb, wind in m/s, its direction). The wind holds for a day from 12:00 UTC."""
    random, hour = np.random.default_rng(seed), np.arange(count)
    day = (hour + 12) // 24
    south = (random.random(day[-1] + 1) < 0.3)[day]
    night = (hour % 24 >= 4) & (hour % 24 < 8)
    ppb = random.lognormal(0, 0.4, count) * np.where(south & night, 25, 1)
    from_deg = (np.where(south, 180, 0) + random.normal(0, 15, count)) % 360
    return START_MS + HOUR_MS * hour, ppb.round(2), random.uniform(1, 4, count).round(1), from_deg.round()

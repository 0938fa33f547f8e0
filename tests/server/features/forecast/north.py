"""A station with an outlook, and the turns of its server."""

from contextlib import contextmanager
from functools import cache

from h2swatch.features.forecast import store
from h2swatch.features.forecast.issuing import Issuer
from h2swatch.models.outlook.hours import make_hours
from h2swatch.models.outlook.model import train
from h2swatch.models.wind import Series
from h2swatch_core.readings import Reading
from h2swatch_core.times import END_OF_TIME_MS, HOUR_MS, MINUTE_MS
from tests.support.outlook import START_MS, YEAR_H, valley
from tests.support.server import SettableClock, run_server

SITE = """
[site]
id = "mill"
name = "Example Mill"
timezone = "America/New_York"

[[contacts]]
id = "manager"
login = "viewer"
email = "manager@example.org"
alarms = false

[[limits]]
id = "peak"
above = "500 ppb"
window = "instant"

[[stations]]
id = "north"
name = "North fence"
public = true
interval = "1h"
limits = ["peak"]
outlook_above = "10 ppb"
outlook_public = true
"""
TIMES_MS, *COLUMNS = valley(YEAR_H + 400)
NAMES = "h2s", "wind_speed", "wind_direction"
# Noon in UTC, after a clean night and before one with gas.
FIRST = next(n for n in range(YEAR_H + 12, YEAR_H + 300, 24) if COLUMNS[0][n - 7] < 10 < COLUMNS[0][n + 17])


def readings(hours):
    return [
        Reading("north", name, int(TIMES_MS[hour]), float(column[hour]))
        for hour in hours
        for name, column in zip(NAMES, COLUMNS, strict=True)
    ]


def add_history(server, first=0):
    server.clock.now_ms = int(TIMES_MS[FIRST])
    server.accept(readings(range(first, FIRST)), suppress_alarms=True)
    server.settle()


def live(server, hours):
    """A new issuer each time, as after a restart."""
    for hour in hours:
        with server.runtime.database.write():
            server.clock.now_ms = int(TIMES_MS[hour]) + HOUR_MS + 2 * MINUTE_MS
            server.accept(readings([hour]))
        server.settle()
        Issuer(server.runtime).run_due(server.clock())


def issued(server):
    with server.runtime.database.read() as connection:
        return store.forecasts(connection, "north", 0, END_OF_TIME_MS)


@cache
def model():
    series = ([Series(TIMES_MS, column, HOUR_MS)] for column in COLUMNS)
    return train(make_hours(START_MS, int(TIMES_MS[FIRST]), *series), 10.0)


@contextmanager
def trained(folder, site=SITE, hour=FIRST):
    """A server with a model and one forecast. Training needs no stored history."""
    with run_server(folder, site, SettableClock(int(TIMES_MS[hour]))) as server:
        server.accept(readings(range(hour - 24, hour)), suppress_alarms=True)
        with server.runtime.database.write() as connection:
            training = store.Training(server.clock(), model())
            store.keep_training(connection, "north", store.Basis(10.0, "north"), training)
        live(server, [hour])
        assert len(issued(server)) == 1
        yield server

"""The dashboard of one gas at the fixed stations, against its limits."""

from h2swatch_core.quantities import QUANTITIES

from .parts import (
    NEWEST,
    NOW,
    Json,
    chart,
    chosen,
    dashboard,
    limit_line,
    over_time,
    query,
    repeated,
    variable,
)
from .stations import limits_now, status_now

_DISTANT = (
    "The legend names the station. Wind at a distant one, such as an airport, can differ from the site's."
)


def build() -> Json:
    gases = "|".join(name for name, quantity in QUANTITIES.items() if quantity.unit == "ppb")
    gas = variable(
        "quantity", "Gas", "limit_state", rf'{chosen()} AND "quantity" =~ /^({gases})([.].+)?$/', many=False
    )
    channels = chosen("station", "quantity")
    limits = chosen("station", "quantity", "limit")
    averages = f'{limits} AND "slots" > 0'
    readings = chart(
        "Readings",
        "The highest usable reading of each step, and any instant limit. Calibration and faults are gaps.",
        query(
            over_time('max("value")', "reading", f'{channels} AND "usable" = 1', "station"), "$tag_station"
        ),
        limit_line(over_time('last("threshold")', "limit_state", f'{channels} AND "period_s" = 0', "limit")),
        unit="conppb",
    )
    against_limit = chart(
        "Averages against $limit",
        "The server's own averages; the highest, where a step holds several. A block is drawn at its start.",
        query(over_time('max("value")', "average", f'{averages} AND "valid" = 1', "station"), "$tag_station"),
        query(
            over_time('max("value")', "average", f'{averages} AND "valid" = 0', "station"),
            "$tag_station (incomplete)",
        ),
        limit_line(over_time('last("threshold")', "average", averages, "limit", fill="previous")),
        # A block is stored only once it closes, but may have raised an alarm long before.
        query(
            f'SELECT "value" FROM "limit_state" WHERE {limits} AND {NOW} GROUP BY "station" {NEWEST}',
            "$tag_station (current window)",
        ),
        unit="conppb",
        dots=True,
    )

    def wind(select: str, quantity: str) -> Json:
        where = f"""{chosen()} AND "quantity" = '{quantity}' AND "usable" = 1"""
        return query(over_time(select, "reading", where, "station"), "$tag_station")

    speed = chart(
        "Wind speed",
        f"The mean of each step. {_DISTANT}",
        wind('mean("value")', "wind_speed"),
        unit="velocityms",
    )
    direction = chart(
        "Wind from",
        f"The last reading of each step, since the plain mean of angles is wrong near north. {_DISTANT}",
        wind('last("value")', "wind_direction"),
        unit="degree",
        dots=True,
    )
    return dashboard(
        "fence-line",
        "Fence line",
        variables=[
            gas | {"current": {"text": "h2s", "value": "h2s"}},
            variable("station", "Station", "limit_state", f"""{chosen("quantity")} AND "mount" = 'fixed'"""),
            variable("limit", "Averaged limit", "average", channels),
        ],
        alarms=f"""{chosen("station")} AND "kind" != 'warning'""",
        rows=[
            [status_now()],
            [readings],
            [repeated(against_limit, "limit")],
            [limits_now(channels, "conppb")],
            [speed, direction],
        ],
    )

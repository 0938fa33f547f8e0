"""The dashboard of the health of agents, instruments and the server."""

from .parts import (
    NEWEST,
    NOW,
    Json,
    chart,
    chosen,
    column,
    dashboard,
    over_time,
    query,
    steps,
    table,
    tiles,
    variable,
    words,
)

_SILENT_S = 30  # as in the console


def build() -> Json:
    agents, instruments = chosen("agent"), chosen("agent", "station")
    silence = {"unit": "s", "decimals": 0} | steps((0, "green"), (_SILENT_S, "red"))

    def of_agents(select: str) -> Json:
        # A silent agent's figures are only its last report.
        return query(
            over_time(select, "agent", f'{agents} AND "silent_s" < {_SILENT_S}', "agent"), "$tag_agent"
        )

    faults = tiles(
        "Server",
        "Active system alarms. No data means that the server is not writing to InfluxDB.",
        query(f'SELECT last("faults") FROM "server" WHERE {chosen()} AND {NOW}', "Faults"),
        steps((0, "green"), (1, "red")),
    )
    heard = tiles(
        "Agents last heard",
        "An agent reports every 5 s.",
        query(
            f'SELECT last("silent_s") FROM "agent" WHERE {agents} AND {NOW} GROUP BY "agent"', "$tag_agent"
        ),
        silence,
    )
    listing = table(
        "Instruments now",
        "Link, bad frames and problem are as the agent last reported them.",
        'SELECT "silent_s", "connected", "reading_age_s", "bad_frames", "problem" FROM "instrument" '
        f'WHERE {instruments} AND {NOW} GROUP BY "agent", "instrument", "station" {NEWEST}',
        {
            "station": column("Station"),
            "instrument": column("Instrument"),
            "agent": column("Agent"),
            "silent_s": column("Agent last heard", silence),
            "connected": column("Link", words(("DOWN", "red"), ("up", "text"))),
            "reading_age_s": column("Last reading", {"unit": "s", "decimals": 0, "noValue": "never"}),
            "bad_frames": column("Bad frames"),
            "problem": column("Problem"),
        },
    )
    usable = chart(
        "Usable readings",
        "The share of those received. Calibration, warm-up, faults and marks lower it; silence is a gap.",
        query(over_time('100 * mean("usable")', "reading", chosen("station"), "station"), "$tag_station"),
        unit="percent",
    )
    frames = chart(
        "Bad frames",
        "New ones in each step. A steady rate points to wiring or noise.",
        query(
            over_time(
                'non_negative_difference(last("bad_frames"))',
                "instrument",
                instruments,
                "agent",
                "instrument",
            ),
            "$tag_agent, $tag_instrument",
        ),
        unit="short",
        dots=True,
    )
    backlog = chart(
        "Waiting for InfluxDB",
        "Points that the server has yet to send. While this is high, charts here are incomplete.",
        query(over_time('max("backlog")', "server", chosen()), "Points"),
        unit="short",
    )
    spool = chart(
        "Readings in the spool", "Not yet receipted.", of_agents('max("spool_depth")'), unit="short"
    )
    dropped = chart(
        "Readings dropped", "By a full spool, over its life.", of_agents('max("spool_dropped")'), unit="short"
    )
    clock = chart(
        "Clock offset", "The agent's minus the server's.", of_agents('last("clock_lead_s")'), unit="s"
    )
    return dashboard(
        "fleet-health",
        "Fleet health",
        variables=[
            variable("agent", "Agent", "agent", chosen()),
            variable("station", "Station", "station_state", chosen()),
        ],
        alarms=f'{chosen()} AND "kind" =~ /^(stale|system)$/',
        rows=[[faults, heard], [listing], [usable, frames], [spool, dropped], [clock, backlog]],
    )

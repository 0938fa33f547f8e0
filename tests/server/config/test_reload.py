"""What a reload keeps, in a server whose clock the test sets."""

import pytest

from h2swatch.alarms.alarm import Kind
from h2swatch_core.errors import InputError
from h2swatch_core.times import SECOND_MS
from tests.support import free_port, wait_for
from tests.support.server import SITE, events_until, run_server

RENAME = 'name = "Example Mill"', 'name = "Renamed Mill"'


def standing(server, kind):
    return [key[1] for key in server.runtime.alarm_manager.standing if key[0] is kind]


def test_delays_go_on_counting_through_a_reload(tmp_path):
    site = SITE.replace('clear_after = "0s"', 'raise_after = "10s"\nclear_after = "10s"')
    with run_server(tmp_path, site.replace(', "ca-1h"', "")) as server:
        server.feed("scrubber", 1)
        server.feed("north", *[900] * 8)
        server.edit(*RENAME)
        server.settle()
        assert not standing(server, Kind.LIMIT)
        server.feed("north", *[900] * 3)
        assert standing(server, Kind.LIMIT) == ["north"]
        server.feed("north", *[1] * 8)
        server.edit(*reversed(RENAME))
        server.settle()
        assert standing(server, Kind.LIMIT) == ["north"]
        server.feed("north", *[1] * 3)
        assert not standing(server, Kind.LIMIT)

        server.advance(30 * SECOND_MS)  # the scrubber was last heard 52 s ago, and is allowed 60
        server.edit(*RENAME)
        assert not standing(server, Kind.STALE)
        server.advance(12 * SECOND_MS)
        assert standing(server, Kind.STALE) == ["scrubber"]


def test_the_public_sees_a_station_only_while_it_is_public(tmp_path):
    with run_server(tmp_path) as server, server.stream() as stream:
        assert "North fence" in server.http.get("/").text
        server.edit("public = true\n", "")
        server.edit('name = "Scrubber outlet"', 'name = "Scrubber outlet"\npublic = true')
        server.feed("north", 900)
        server.feed("scrubber", 900)
        events = events_until(stream, "reading", station="scrubber")
        assert {event.get("station") for event in events} == {None, "scrubber"}
        assert server.http.get("/api/v1/public/stations/scrubber/readings").is_success


def test_keys_that_need_a_restart_are_named_and_the_rest_is_applied(tmp_path):
    with run_server(tmp_path) as server:
        listen = server.site.settings.broker.listen
        server.edit(listen, f"127.0.0.1:{free_port()}")
        held = server.edit('id = "mill"\nname = "Example Mill"', 'id = "other"\nname = "Other"')
        assert held.needs_restart == ("site.id", "broker.listen")
        assert (server.site.id, server.site.name, server.site.settings.broker.listen) == (
            "mill",
            "Other",
            listen,
        )
        site = server.site
        with pytest.raises(InputError, match="there is no limit 'nope'"):
            server.edit('"ca-1h"', '"nope"')
        assert server.site is site and server.runtime.problem() is None


def test_influxdb_is_added_and_removed_with_no_restart(tmp_path, influxdb):
    table = f'[influxdb]\nurl = "{influxdb.url}"\ndatabase = "reloaded"\n[web]'
    with run_server(tmp_path) as server:
        server.feed("north", 1, 2)
        server.edit("[web]", table)
        server.edit(*RENAME)
        server.feed("north", 3)

        def values():
            asked = {"db": "reloaded", "q": "SELECT value FROM reading"}
            (result,) = server.http.get(f"{influxdb.url}/query", params=asked).json()["results"]
            return [row[1] for series in result.get("series", ()) for row in series["values"]]

        wait_for(lambda: values() == [1, 2, 3])
        server.runtime.forwarder.stop()
        for subject in ("influxdb", "influxdb:retention"):
            server.runtime.alarm_manager.set_fault(subject, "It is in trouble", server.runtime.clock())
        server.edit(table, "[web]")
        assert not standing(server, Kind.SYSTEM)
        server.feed("north", 4)
        with server.runtime.database.read() as connection:
            assert not connection.execute("SELECT 1 FROM influx_unsent").fetchall()
        assert server.runtime.forwarder is None

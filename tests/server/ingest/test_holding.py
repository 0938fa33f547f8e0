"""Calm messages share a commit. With the commit of each second put off, only a reason can bring one."""

import json
import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from h2swatch.ingest import devices, holding, pipeline
from h2swatch.ingest.decode import Decoded
from h2swatch.ingest.link import Message
from h2swatch_core.mqtt import MqttSettings
from tests.support import services, wait_for
from tests.support.mqtt import Peer
from tests.support.proxy import Proxy
from tests.support.server import SITE, START_MS, run_server


@pytest.fixture(autouse=True)
def _no_timely_commits(monkeypatch):
    monkeypatch.setattr(holding, "SPARE_COMMITS", 0)
    monkeypatch.setattr(pipeline, "_TICK_S", 3600)


def stored(server, station):
    """As another process sees it."""
    with closing(sqlite3.connect(server.runtime.database.path)) as connection:
        query = "SELECT value FROM readings JOIN channels ON id = channel WHERE station = ? ORDER BY time_ms"
        return [value for (value,) in connection.execute(query, (station,))][1:]


def prime(server):
    for station in server.site.stations:
        server.feed(station, 1)
    server.settle()
    server.clock.now_ms = START_MS + 60_000


def send(peer, station, values, first=0):
    bodies = ({"time": START_MS + 10_000 + 100 * n, "h2s_ppb": one} for n, one in enumerate(values, first))
    peer.send(f"h2swatch/mill/{station}/reading", *map(json.dumps, bodies))


def wait_until_held(server, count):
    wait_for(lambda: len(server.runtime.pipeline._held.messages) == count)


def login(server):
    with server.runtime.database.write() as connection:
        password = devices.add_device(connection, "hut", list(server.site.stations))
    server.runtime.follow_devices()
    settings = replace(server.runtime.broker.settings, username="hut", password=password)
    return wait_for(lambda: (peer := Peer(settings, "hut")).code == 0 and peer)


def test_calm_readings_wait_unacknowledged_and_an_alarm_goes_ahead_of_them(tmp_path):
    with run_server(tmp_path) as server, login(server) as peer:
        prime(server)
        seen = []
        server.runtime.alarm_manager.commit_hooks.append(
            lambda _: seen.append((stored(server, "scrubber"), stored(server, "north")))
        )
        send(peer, "north", [2] * 60)
        send(peer, "scrubber", [3, 4])
        wait_until_held(server, 62)
        assert (stored(server, "north"), len(server.runtime.link._unacknowledged)) == ([], 62)
        send(peer, "scrubber", [501], first=2)
        wait_for(lambda: not server.runtime.link._unacknowledged and seen)
        assert seen == [([3, 4, 501], [])]
        assert stored(server, "north") == [2] * 60

        send(peer, "scrubber", [2], first=3)  # low, but it clears the alarm
        wait_for(lambda: len(seen) == 2)
        send(peer, "north", [5], first=60)
        wait_until_held(server, 1)
    assert stored(server, "north")[-1] == 5  # stopping stores what waits


THREE = f'{SITE}\n[[stations]]\nid = "south"\ninterval = "1s"\nlimits = ["peak"]\n'


def test_an_alarm_that_comes_during_a_shared_commit_goes_ahead_of_the_rest(tmp_path):
    with run_server(tmp_path, THREE) as server, login(server) as peer:
        prime(server)
        runtime, seen = server.runtime, []

        def gas_arrives(_connection, _ids, readings):
            if readings and readings[0].station == "north":
                send(peer, "scrubber", [501])
                wait_for(runtime.link.waiting)

        runtime.limit_engine.transaction_hooks.append(gas_arrives)
        runtime.alarm_manager.commit_hooks.append(
            lambda _: seen.append(
                (len(stored(server, "north")), stored(server, "south"), len(runtime.link._unacknowledged))
            )
        )
        send(peer, "north", [2] * 40)
        send(peer, "south", [3] * 40)
        wait_until_held(server, 80)
        runtime.pipeline.between_messages(lambda: None, 10)  # stores what is held
        assert seen == [(40, [], 81)]
        assert (stored(server, "south"), stored(server, "scrubber")) == ([3] * 40, [501])
        wait_for(lambda: not runtime.link._unacknowledged)


def test_a_shared_commit_that_fails_half_way_loses_nothing(tmp_path):
    with run_server(tmp_path, THREE) as server, login(server) as peer:
        prime(server)
        failures = [sqlite3.OperationalError("disk I/O error")]

        def fail_once(_connection, _ids, readings):
            if failures and any(one.station == "south" for one in readings):
                raise failures.pop()

        server.runtime.limit_engine.transaction_hooks.append(fail_once)
        send(peer, "north", [2] * 40)
        send(peer, "south", [3] * 40)
        wait_until_held(server, 80)
        server.runtime.pipeline.between_messages(lambda: None, 10)
        assert (failures, stored(server, "north"), stored(server, "south")) == ([], [2] * 40, [3] * 40)


def test_an_agent_gets_its_receipts_after_the_commit_and_before_it_would_stop_sending(tmp_path):
    def batch(n):
        return json.dumps(
            {"v": 1, "id": str(n), "readings": [["north", "h2s", START_MS + 1000 * (10 + n), n]]}
        )

    with run_server(tmp_path) as server, login(server) as peer:
        prime(server)
        assert peer.subscribe("h2swatch/mill/_agent/hut/receipt")
        peer.send("h2swatch/mill/_agent/hut/batch", *map(batch, range(6)))
        wait_until_held(server, 6)
        assert (peer.received, stored(server, "north")) == ([], [])
        peer.send("h2swatch/mill/_agent/hut/batch", batch(6))
        wait_for(lambda: peer.received)
        assert stored(server, "north") == list(range(7))


@pytest.mark.parametrize("in_flight", [1, 20])
def test_a_broker_with_few_messages_in_flight_does_not_keep_an_alarm_behind_them(tmp_path, in_flight):
    with (
        services.mosquitto(tmp_path, f"allow_anonymous true\nmax_inflight_messages {in_flight}") as broker,
        run_server(tmp_path, f'{SITE}\n[mqtt]\nurl = "{broker.url}"') as server,
        Peer(MqttSettings(url=broker.url)) as peer,
    ):
        wait_for(lambda: server.runtime.link.subscribed)
        prime(server)
        send(peer, "north", [2] * 50 + [501])
        wait_for(lambda: len(stored(server, "north")) == 51)
        assert ("limit", "north", "peak") in server.runtime.alarm_manager.standing


def test_messages_at_qos_0_do_not_prolong_the_wait_for_a_broker_that_may_be_full():
    held = holding.Held()

    def due_after(now_s, packet_id):
        held.add([Message("topic", b"", False, 0, packet_id, 1)], Decoded())
        held.set_due(now_s, in_flight=1)
        return held.due_s

    assert due_after(10, packet_id=1) == due_after(10.05, packet_id=0) == 10.1
    held.take(10.1)
    assert due_after(11, packet_id=2) == 11  # that wait was in vain


def test_unstamped_readings_that_wait_when_the_link_drops_are_not_doubled(tmp_path):
    with (
        services.mosquitto(tmp_path) as broker,
        Proxy(broker.port) as proxy,
        run_server(tmp_path, f'{SITE}\n[mqtt]\nurl = "mqtt://127.0.0.1:{proxy.port}"') as server,
        Peer(MqttSettings(url=broker.url)) as peer,
    ):
        wait_for(lambda: server.runtime.link.subscribed)
        prime(server)
        server.runtime.link.in_flight = 20  # as it would have learnt
        peer.send("h2swatch/mill/north/reading", *(json.dumps({"h2s_ppb": ppb}) for ppb in (2, 3, 3)))
        wait_until_held(server, 3)
        server.clock.now_ms += 5000
        proxy.cut()
        peer.send("h2swatch/mill/north/reading", *(json.dumps({"h2s_ppb": ppb}) for ppb in (3, 501)))
        wait_for(lambda: 501 in stored(server, "north") and not server.runtime.link._unacknowledged)
        assert stored(server, "north") == [2, 3, 3, 3, 501]

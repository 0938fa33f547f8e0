"""Two sites on a three-node NATS cluster with one InfluxDB, while each node in turn is killed.

    python -m benchmarks.cluster

It exits 1 if readings stop while a node is down, or if any is lost, doubled or changed. It needs `influxd`.
"""

import json
import random
import shutil
import sqlite3
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import httpx

from h2swatch.clock import system_clock
from h2swatch_core.mqtt import MqttSettings
from h2swatch_core.readings import Reading
from h2swatch_edge.spool import Spool
from h2swatch_edge.uplink import Uplink
from tests.support import free_port, services, wait_for
from tests.support.commands import BIN, server

PATIENCE_S = 120
STATIONS = [f"s{number}" for number in range(20)]


def cluster(folder):
    """The settings of docs/reference/scaling.md, on loopback."""
    routes, nodes = [f"127.0.0.1:{free_port()}" for _ in range(3)], []
    for number, route in enumerate(routes):
        port, path = free_port(), folder / f"node{number}.conf"
        users = [
            {
                "user": site,
                "password": f"{site}-secret",
                "allowed_connection_types": ["MQTT"],
                "permissions": {"publish": f"h2swatch.{site}.>", "subscribe": f"h2swatch.{site}.>"},
            }
            for site in ("mill", "lagoon")
        ]
        config = {
            "server_name": f"node{number}",
            "listen": f"127.0.0.1:{free_port()}",
            "jetstream": {"store_dir": str(folder / f"node{number}")},
            "cluster": {"name": "h2swatch", "listen": route, "routes": [f"nats://{one}" for one in routes]},
            "mqtt": {"listen": f"127.0.0.1:{port}", "ack_wait": "3s", "stream_replicas": 3},
            "authorization": {"users": users},
        }
        path.write_text(json.dumps(config, indent=2))
        nodes.append(services.Service([BIN / "nats-server", "-c", path], folder, port, scheme="mqtt"))
    return nodes


class Site:
    """A server process and an agent that reads 20 stations ten times a second."""

    def __init__(self, stack, folder, name, urls, influx_url):
        self.name, self.sent, self.folder = name, [], folder / name
        self.folder.mkdir()
        port, path = free_port(), self.folder / "site.toml"
        path.write_text(
            f'[site]\nid = "{name}"\nname = "{name}"\ntimezone = "UTC"\n[web]\nlisten = "127.0.0.1:{port}"\n'
            f'[mqtt]\nurl = "{urls[0]}"\nfallback_urls = {json.dumps(urls[1:])}\n'
            f'username = "{name}"\npassword = "{name}-secret"\n[influxdb]\nurl = "{influx_url}"\n'
            + "".join(f'[[stations]]\nid = "{station}"\ninterval = "100ms"\n' for station in STATIONS)
        )
        self.server = stack.enter_context(server(path, port))
        self.spool = stack.enter_context(Spool(self.folder / "spool.db"))
        # The agent begins on another node than its server.
        login = {"username": name, "password": f"{name}-secret"}
        mqtt = MqttSettings(url=urls[1], fallback_urls=(urls[2], urls[0]), **login)
        stack.enter_context(Uplink(self.spool, mqtt, name, "hut"))
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._sample)
        self._thread.start()
        stack.callback(self.stop_sampling)

    def _sample(self):
        dice = random.Random(self.name)
        while not self._stopping.wait(0.1):
            readings = [Reading(one, "h2s", system_clock(), dice.randrange(2000) / 100) for one in STATIONS]
            self.spool.append(readings)
            self.sent += [(one.station, one.time_ms, one.value) for one in readings]

    def stop_sampling(self):
        self._stopping.set()
        self._thread.join()

    def query(self, sql):
        with closing(sqlite3.connect(self.folder / "data" / "h2swatch.db", timeout=30)) as connection:
            return connection.execute(sql).fetchall()

    def has_readings_after(self, time_ms):
        return self.query(f"SELECT 1 FROM readings WHERE time_ms > {time_ms} LIMIT 1")

    def is_whole(self, influx_url):
        self.stop_sampling()
        self.spool.wait_until_empty(PATIENCE_S)
        wait_for(lambda: not self.query("SELECT 1 FROM influx_unsent"), PATIENCE_S)
        select = f"SELECT station, value FROM reading WHERE site = '{self.name}'"
        question = {"db": "h2swatch", "epoch": "ms", "q": select}
        answer = httpx.get(f"{influx_url}/query", params=question, trust_env=False, timeout=60).json()
        points = [(name, at_ms, value) for at_ms, name, value in answer["results"][0]["series"][0]["values"]]
        stored = self.query("SELECT station, time_ms, value FROM readings JOIN channels ON id = channel")
        print(f"{self.name}: {len(self.sent):,} sent, {len(stored):,} in SQLite, {len(points):,} in InfluxDB")
        return sorted(self.sent) == sorted(stored) == sorted(points)


def run(folder):
    with ExitStack() as stack:
        influx = stack.enter_context(services.influxdb(folder))
        nodes = [stack.enter_context(node) for node in cluster(folder)]
        urls = [node.url for node in nodes]
        sites = [Site(stack, folder, "mill", urls, influx.url)]
        sites.append(Site(stack, folder, "lagoon", urls[::-1], influx.url))

        def seconds_until_fresh_readings():
            now_ms = system_clock()
            wait_for(lambda: all(site.has_readings_after(now_ms) for site in sites), PATIENCE_S)
            return (system_clock() - now_ms) / 1000

        seconds_until_fresh_readings()
        for number, node in enumerate(nodes):
            node.kill()
            print(
                f"Node {number} killed: both sites store again after {seconds_until_fresh_readings():.1f} s"
            )
            time.sleep(3)
            node.start()
            time.sleep(10)  # to catch up, as a second node must not fail before it has
            seconds_until_fresh_readings()
        verdicts = [site.is_whole(influx.url) for site in sites]
    return all(verdicts)


if __name__ == "__main__":
    folder = Path(tempfile.mkdtemp(prefix="h2swatch-cluster-"))
    print(f"Data and logs are in {folder} until it passes")
    if not run(folder):
        sys.exit("FAILED: the stores differ from what was sent")
    shutil.rmtree(folder)
    print("None lost, doubled or changed.")

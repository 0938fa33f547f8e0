"""Send readings through a real spool, broker, server and InfluxDB while killing each of them.

    python -m benchmarks.soak [--readings 1000000] [--kills 120] [--seed 1]

The seed fixes the values, the exceedances and the order of the faults. It exits 1 if a reading is lost,
doubled or changed, if an exceedance lacks its episode or its one alarm, or if any alarm is needless. It needs
`influxd`.
"""

import argparse
import json
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from h2swatch_core.mqtt import MqttSettings
from h2swatch_core.readings import Reading
from h2swatch_edge.spool import Spool, read_spool_state
from h2swatch_edge.uplink import Uplink

STATIONS = [f"s{number:03}" for number in range(500)]
INTERVAL_MS = 100
LIMIT_PPB = 500
BLOCK = 400  # a station has one exceedance in each so many readings
PATIENCE_S, DRAIN_S = 20, 300


class EpisodeBuilder:
    """What is sent, as a function of the seed. The agent and the check each work it out for themselves."""

    def __init__(self, seed, steps, start_ms):
        self.steps, self.start_ms = steps, start_ms
        self.values, self.planted = {}, []
        dice = random.Random(seed)
        for station in STATIONS:
            values = self.values[station] = [dice.randrange(20_000) / 1000 for _ in range(steps)]
            for block in range(0, steps - BLOCK + 1, BLOCK):
                first, count = block + dice.randrange(50, BLOCK - 50), dice.randint(1, 20)
                high = [LIMIT_PPB + dice.randrange(1, 400_000) / 1000 for _ in range(count)]
                values[first : first + count] = high
                self.planted.append(
                    (station, self.time_ms(first), self.time_ms(first + count - 1), max(high))
                )

    def time_ms(self, step):
        return self.start_ms + step * INTERVAL_MS

    def rows(self, station):
        return [(self.time_ms(step), value) for step, value in enumerate(self.values[station])]


def query(path, sql, *values):
    with closing(sqlite3.connect(path, timeout=30)) as connection:
        return connection.execute(sql, values).fetchall()


def spooled(folder):
    """How many readings the spool has ever taken."""
    return query(folder / "spool.db", "SELECT coalesce(max(seq), 0) FROM sqlite_sequence")[0][0]


def agent(folder):
    """Spool each reading when it is due. After a kill, go on from the last one that the spool took."""
    plan = json.loads((folder / "agent.json").read_text())
    ledger = EpisodeBuilder(**plan["ledger"])
    with Spool(folder / "spool.db") as spool, Uplink(spool, MqttSettings(**plan["mqtt"]), "soak", "hut"):
        step = spooled(folder) // len(STATIONS)
        while True:
            due = min(ledger.steps, step + 10, (time.time_ns() // 10**6 - ledger.start_ms) // INTERVAL_MS)
            if due > step:
                spool.append(
                    Reading(station, "h2s", ledger.time_ms(index), ledger.values[station][index])
                    for index in range(step, due)
                    for station in STATIONS
                )
                step = due
            time.sleep(0.1)


def site_text(web_port, mqtt_port, influx_port):
    return (
        f'[site]\nid = "soak"\nname = "Soak"\ntimezone = "UTC"\n[web]\nlisten = "127.0.0.1:{web_port}"\n'
        f'[broker]\nlisten = "127.0.0.1:{mqtt_port}"\n[influxdb]\nurl = "http://127.0.0.1:{influx_port}"\n'
        f'[[limits]]\nid = "peak"\nabove = "{LIMIT_PPB} ppb"\nwindow = "instant"\nclear_after = "0s"\n'
    ) + "".join(
        f'[[stations]]\nid = "{name}"\ninterval = "{INTERVAL_MS}ms"\nstale_after = "0s"\nlimits = ["peak"]\n'
        for name in STATIONS
    )


def soak(folder, readings, kills, seed):
    # Imported here, so that the agent starts quickly.
    import psutil

    from tests.support import free_port, services, wait_for
    from tests.support.commands import h2swatch_json, server
    from tests.support.proxy import Proxy

    dice, done, began_s = random.Random(seed), Counter(), time.monotonic()
    site_file, database = folder / "site.toml", folder / "data" / "h2swatch.db"
    web_port, mqtt_port = free_port(), free_port()
    with ExitStack() as stack:
        influx = stack.enter_context(services.influxdb(folder))
        links = [stack.enter_context(Proxy(port)) for port in (mqtt_port, influx.port)]
        site_file.write_text(site_text(web_port, mqtt_port, links[1].port))
        rights = [word for station in STATIONS for word in ("--station", station)]
        password = h2swatch_json("device", "add", site_file, "hut", *rights)["password"]
        service = stack.enter_context(server(site_file, web_port))
        plan = {"seed": seed, "steps": readings // len(STATIONS), "start_ms": int(time.time()) * 1000}
        mqtt = {"url": f"mqtt://127.0.0.1:{links[0].port}", "username": "hut", "password": password}
        (folder / "agent.json").write_text(json.dumps({"ledger": plan, "mqtt": mqtt}))
        ledger = EpisodeBuilder(**plan)
        total = ledger.steps * len(STATIONS)
        Spool(folder / "spool.db").close()
        log = stack.enter_context((folder / "agent.log").open("w"))

        def start_agent():
            process = subprocess.Popen([sys.executable, __file__, "--agent", folder], stderr=log)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        def stored():
            return query(database, "SELECT count(*) FROM readings")[0][0]

        sender = start_agent()
        faults = ["agent", "broker", "server", "InfluxDB"] * -(-kills // 4) + ["stall"] * (kills // 6)
        dice.shuffle(faults)
        first_s = time.monotonic()
        for number, fault in enumerate(faults):
            # Paced by what is stored: on a slow machine a timetable would strike while nothing flows.
            share, give_up_s = (number + dice.random()) / len(faults), time.monotonic() + PATIENCE_S
            while stored() < share * total and time.monotonic() < give_up_s:
                time.sleep(0.2)
            if fault == "agent":
                assert sender.poll() is None, "the agent ended by itself"
                sender.kill()
                sender.wait()
                sender = start_agent()
            elif fault == "broker":
                wait_for(psutil.Process(service.process.pid).children)[0].kill()
            elif fault == "stall":
                link = dice.choice(links)
                link.swallow()
                threading.Timer(dice.uniform(0.5, 4), link.resume).start()
            else:
                victim = service if fault == "server" else influx
                assert victim.process.poll() is None, f"{fault} ended by itself"
                victim.kill()
                victim.start()
            done[fault] += 1
        print(f"{dict(done)} in {time.monotonic() - first_s:.0f} s, with {stored():,} stored by then")

        def owed():
            tables = ("pending", "influx_unsent", "influx_spans")
            work = sum(query(database, f"SELECT count(*) FROM {table}")[0][0] for table in tables)
            return total - spooled(folder) + read_spool_state(folder / "spool.db").depth + work

        calm_s = time.monotonic()
        while (owed() or owed()) and time.monotonic() - calm_s < DRAIN_S:
            time.sleep(1)
        print(f"Settled {time.monotonic() - calm_s:.0f} s after the last fault")
        wrong = check_readings(ledger, database, influx.url) + Counter({"still owed": owed()})
        # An alarm that a backlog raised may stand until the next live reading, so each station sends one.
        sender.kill()
        sender.wait()
        with Spool(folder / "spool.db") as spool, Uplink(spool, MqttSettings(**mqtt), "soak", "hut"):
            spool.append(Reading(name, "h2s", time.time_ns() // 10**6, 0.0) for name in STATIONS)
            spool.wait_until_empty(DRAIN_S)
        wrong += check_alarms(ledger, database)
        wrong["tracebacks"] = service.log.count("Traceback") + Path(log.name).read_text().count("Traceback")
    print(
        f"{total:,} readings, {len(ledger.planted):,} exceedances, {time.monotonic() - began_s:.0f} s in all"
    )
    return +wrong


def check_readings(ledger, database, influx_url):
    import httpx

    wrong = Counter()
    with httpx.Client(base_url=influx_url, trust_env=False, timeout=120) as http:
        for station in STATIONS:
            select = f"SELECT value FROM reading WHERE station = '{station}'"
            answer = http.get("/query", params={"db": "h2swatch", "epoch": "ms", "q": select})
            series = answer.raise_for_status().json()["results"][0].get("series", [])
            sql = "SELECT time_ms, value FROM readings JOIN channels ON id = channel WHERE station = ?"
            stores = {
                "SQLite": query(database, sql, station),
                "InfluxDB": [tuple(row) for part in series for row in part["values"]],
            }
            sent = Counter(ledger.rows(station))
            for name, rows in stores.items():
                wrong[f"missing from {name}"] += (sent - Counter(rows)).total()
                wrong[f"doubled or changed in {name}"] += (Counter(rows) - sent).total()
    wrong["set aside"] = query(database, "SELECT count(*) FROM set_aside")[0][0]
    return wrong


def check_alarms(ledger, database):
    from h2swatch.store import results
    from h2swatch_core.times import END_OF_TIME_MS

    with closing(sqlite3.connect(database)) as connection:
        tracks = connection.execute("SELECT t.id, station FROM tracks t JOIN channels c ON c.id = channel")
        found = Counter(
            (station, episode.at_ms, episode.last_at_ms, episode.peak)
            for track, station in tracks.fetchall()
            for episode, _ in results.episodes(connection, track, 0, END_OF_TIME_MS)
        )
    columns = "station, from_ms, to_ms, state, json_extract(body, '$.peak')"
    alarms = query(database, f"SELECT {columns} FROM alarms WHERE kind = 'limit'")
    # The faults are real, so a system alarm is in order. Nothing is wrong with any device.
    needless = query(database, "SELECT kind, subject FROM alarms WHERE kind NOT IN ('limit', 'system')")
    covers = [
        (planted, number)
        for planted in ledger.planted
        for number, (station, from_ms, to_ms, *_) in enumerate(alarms)
        if station == planted[0] and from_ms <= planted[2] and (to_ms or END_OF_TIME_MS) >= planted[1]
    ]
    each = Counter(planted for planted, _ in covers)
    peaks = {number: planted[3] for planted, number in sorted(covers, key=lambda pair: pair[0][3])}
    print(f"{found.total():,} episodes; alarms: {dict(Counter(alarm[3] for alarm in alarms))}")
    return Counter(
        {
            "episodes missing": (Counter(ledger.planted) - found).total(),
            "episodes not planted": (found - Counter(ledger.planted)).total(),
            "exceedances with no alarm": len(ledger.planted) - len(each),
            "exceedances with two alarms": sum(count > 1 for count in each.values()),
            "alarms with no exceedance": len(alarms) - len(peaks),
            "alarms with a wrong peak": sum(alarms[number][4] != peak for number, peak in peaks.items()),
            "alarms that never cleared": sum(alarm[2] is None for alarm in alarms),
        }
    ) + Counter(f"needless {kind} alarms ({subject})" for kind, subject in needless)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--readings", type=int, default=1_000_000)
    parser.add_argument("--kills", type=int, default=120)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--agent", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.agent:
        agent(options.agent)
    if options.readings < BLOCK * len(STATIONS) or options.kills < 1:
        parser.error(f"it needs at least {BLOCK * len(STATIONS)} readings and one kill")
    folder = Path(tempfile.mkdtemp(prefix="h2swatch-soak-"))
    if wrong := soak(folder, options.readings, options.kills, options.seed):
        sys.exit(f"FAILED: {dict(wrong)}. The data and logs are in {folder}")
    shutil.rmtree(folder)
    print(
        "None lost, doubled or changed. Each exceedance has one episode and one alarm. No alarm is needless."
    )


if __name__ == "__main__":
    main()

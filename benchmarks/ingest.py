"""Readings stored each second, with durable commits and limits on, from a publisher that never waits.

The publisher runs far faster than the server, so this also shows memory under back-pressure.
With --node-red PATH (to red.js, from `npm install node-red@4`) both take the same messages from Mosquitto,
apply a threshold and write to InfluxDB, and the count is of what InfluxDB holds.
With --influxdb, only h2swatch does.
"""

import argparse
import json
import threading
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import httpx
import msgspec
import psutil
from rig import CHANNELS, LIMITS, Publisher, Site, medians

from h2swatch.clock import system_clock
from h2swatch_core import wire
from h2swatch_core.readings import Reading
from tests.support import free_port, need, services, wait_for

PER_CHANNEL = 10  # readings of each of 200 channels in a batch


def batches(publisher, seconds):
    """Stamps run from eight minutes ago, so that every reading is live and goes through every limit."""
    start_ms = system_clock() - 500_000
    for second in range(0, seconds, PER_CHANNEL):
        for first in range(0, CHANNELS, 200):
            readings = [
                Reading(f"s{i}", "h2s", start_ms + 1000 * at, 2.0 + at % 5)
                for at in range(second, second + PER_CHANNEL)
                for i in range(first, first + 200)
            ]
            payload = msgspec.json.encode(wire.Batch(wire.VERSION, f"{second}-{first}", readings))
            yield publisher.encode("h2swatch/b/_agent/a/batch", payload)


def singles(publisher, seconds):
    start_ms = system_clock() - 500_000
    for at in range(seconds):
        payload = b'{"time":%d,"h2s_ppb":%d}' % (start_ms + 1000 * at, 2 + at % 5)
        yield b"".join(publisher.encode(f"h2swatch/b/s{i}/reading", payload) for i in range(CHANNELS))


def processor_s(pid):
    return sum(psutil.Process(pid).cpu_times()[:2])


def run(publisher, kind, seconds, count, pid, others):
    """`others` are the ids of the processes that share the work, by name."""
    packets, total, memory_mb = list(kind(publisher, seconds)), seconds * CHANNELS, []
    pids = {"its": pid} | {f"{name}'s": other for name, other in others.items()}
    began, before_s = time.monotonic(), {whose: processor_s(one) for whose, one in pids.items()}
    threading.Thread(target=lambda: [publisher.send(packet) for packet in packets], daemon=True).start()
    while (done := count()) < total and time.monotonic() - began < 180:
        memory_mb.append(psutil.Process(pid).memory_info().rss / 1e6)
        time.sleep(0.1)
    rate = done / (time.monotonic() - began)
    publisher.close()
    assert done == total, f"only {done:,} of {total:,} readings were stored"
    return {
        "readings a second": rate,
        **{
            f"us of {whose} CPU a reading": (processor_s(one) - before_s[whose]) / total * 1e6
            for whose, one in pids.items()
        },
        "MB resident at most": max(memory_mb),
    }


def alone(folder, kind, seconds, limits):
    site = Site(folder, limits=limits)
    with site.server:

        def count():  # of the last channel only: counting them all would take a core
            newest = "SELECT count(*) FROM readings WHERE channel = (SELECT max(id) FROM channels)"
            return site.query(newest) * CHANNELS

        publisher = Publisher(site.mqtt_port, site.password)
        pid = site.server.process.pid
        (broker,) = psutil.Process(pid).children()
        figures = run(publisher, kind, seconds, count, pid, {"the broker": broker.pid})
        assert site.query("SELECT count(*) FROM readings") == seconds * CHANNELS
    return figures


NODE_RED_CHECK = """
const p = msg.payload, lines = flow.get("lines") || [], over = [];
const rows = p.readings || [[msg.topic.split("/")[2], "h2s", p.time, p.h2s_ppb]];
for (const [station, quantity, time, value] of rows) {
    if (value > 500) over.push({payload: station});
    lines.push(`reading,station=${station},quantity=${quantity} value=${value} ${time}`);
}
flow.set("lines", lines);
return [over];
"""
NODE_RED_FLUSH = """
const lines = flow.get("lines") || [];
flow.set("lines", []);
return lines.length ? {payload: lines.join("\\n")} : null;
"""
MOSQUITTO = """
allow_anonymous true
max_queued_messages 2000000
max_inflight_messages 1000
set_tcp_nodelay true
"""


def node_red(folder, script, broker, influx):
    folder.mkdir()
    nodes = [
        {"id": "in", "type": "mqtt in", "topic": "h2swatch/b/#", "qos": "1", "datatype": "json",
         "broker": "broker", "wires": [["check"]]},
        {"id": "check", "type": "function", "func": NODE_RED_CHECK, "outputs": 1, "wires": [[]]},
        {"id": "timer", "type": "inject", "repeat": "0.2", "props": [], "wires": [["flush"]]},
        {"id": "flush", "type": "function", "func": NODE_RED_FLUSH, "outputs": 1, "wires": [["write"]]},
        {"id": "write", "type": "http request", "method": "POST", "ret": "txt", "wires": [[]],
         "url": f"{influx.url}/write?db=h2swatch&precision=ms"},
    ]  # fmt: skip
    connection = {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": broker.port}
    flows = [{"id": "tab", "type": "tab"}, connection, *({**node, "z": "tab"} for node in nodes)]
    (folder / "flows.json").write_text(json.dumps(flows))
    port = free_port()
    settings = {"uiHost": "127.0.0.1", "uiPort": port, "flowFile": "flows.json", "disableEditor": True}
    settings["telemetry"] = {"enabled": False, "updateNotification": False}
    (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)}")
    return services.Service([need("node"), script, "--userDir", folder], folder, port)


def side_by_side(folder, kind, seconds, script):
    figures = {}
    for name in ("h2swatch", "Node-RED") if script else ("h2swatch",):
        (home := folder / name).mkdir(parents=True)
        with ExitStack() as stack:
            broker = stack.enter_context(services.mosquitto(home, MOSQUITTO))
            influx = stack.enter_context(services.influxdb(home))
            # One client, since making one for each count would take a good part of a core.
            http = stack.enter_context(httpx.Client(base_url=influx.url, timeout=60, trust_env=False))
            http.post("/query", data={"q": "CREATE DATABASE h2swatch"})

            def count(where=f"WHERE station = 's{CHANNELS - 1}'", times=CHANNELS, http=http):
                query = {"db": "h2swatch", "q": f"SELECT count(value) FROM reading {where}"}
                series = http.get("/query", params=query).json()["results"][0].get("series")
                return series[0]["values"][0][1] * times if series else 0

            if name == "h2swatch":
                tables = f'[influxdb]\nurl = "{influx.url}"'
                service = Site(home / "site", broker=broker, tables=tables, limits=["peak"]).server
            else:
                service = node_red(home / "red", script, broker, influx)
            stack.enter_context(service)
            time.sleep(3)
            others = {"the broker": broker.process.pid, "InfluxDB": influx.process.pid}
            found = run(Publisher(broker.port), kind, seconds, count, service.process.pid, others)
            figures |= {f"{figure} ({name})": value for figure, value in found.items()}
            wait_for(lambda: count("", 1) == seconds * CHANNELS)
    if script:
        ratio = figures["readings a second (h2swatch)"] / figures["readings a second (Node-RED)"]
        figures["times Node-RED's rate"] = ratio
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--node-red", type=Path)
    parser.add_argument("--only", choices=["batches", "singles"])
    parser.add_argument("--influxdb", action="store_true")
    parser.add_argument("--limits", type=int, default=3, choices=(1, 2, 3), help="without InfluxDB")
    parser.add_argument("--scale", type=float, default=1, help="of the number of readings, up to 1")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    for kind, seconds in ((batches, 500), (singles, 100)):
        if arguments.only in (None, kind.__name__):
            size = {
                "kind": kind,
                "seconds": PER_CHANNEL * max(1, int(seconds * arguments.scale / PER_CHANNEL)),
            }
            if arguments.node_red or arguments.influxdb:
                title, measure = "to InfluxDB", partial(side_by_side, **size, script=arguments.node_red)
            else:
                limits = LIMITS[: arguments.limits]
                title, measure = f"with {len(limits)} limits", partial(alone, **size, limits=limits)
            medians(f"{kind.__name__.capitalize()} {title}", measure, arguments.runs)

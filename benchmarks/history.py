"""Restart, chart and report times as history grows tenfold, and `check` and `import` as a file does.

Every channel holds the whole history at 10 s, with three limits. One is stored and averaged by the real
engine, and its rows are copied to the others, which would otherwise take a quarter of an hour.
The report is made by the command, and then by the server while alarms are timed.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import httpx
from rig import Publisher, Site, medians
from websockets.sync.client import connect

from h2swatch.clock import system_clock
from h2swatch.features.data import importing
from h2swatch.site import load_site
from h2swatch.store.database import Database
from h2swatch_core.readings import Reading
from h2swatch_core.times import DAY_MS, iso
from tests.support.commands import BIN, h2swatch, h2swatch_json

STEP_MS = 10_000


def fill(site, channels, start_ms, end_ms):
    settings = load_site(site.path)
    with closing(Database(settings.data_dir)) as database:
        limit_engine = importing.history_engine(settings, database, end_ms)
        times_ms = range(start_ms, end_ms, STEP_MS)
        limit_engine.accept([Reading("s0", "h2s", t, 2.01 + t // STEP_MS % 7) for t in times_ms], end_ms)
        limit_engine.accept([Reading(f"s{i}", "h2s", start_ms, 2.0) for i in range(1, channels)], end_ms)
        more = True
        while more:
            with database.write():
                more = all(limit_engine.work(end_ms) for _ in range(200))
        for channel in range(2, channels + 1):
            with database.write() as connection:
                tracks = connection.execute(
                    "SELECT a.id, b.id FROM tracks a JOIN tracks b USING (limit_id) "
                    "WHERE a.channel = 1 AND b.channel = ?",
                    (channel,),
                ).fetchall()
                copies = [(table, "channel", 1, channel) for table in ("reading_rows", "minutes")]
                for table, key, old, new in (*copies, *(("averages", "track", *pair) for pair in tracks)):
                    query = "SELECT group_concat(name) FROM pragma_table_info(?) WHERE name != ?"
                    (columns,) = connection.execute(query, (table, key)).fetchone()
                    connection.execute(
                        f"INSERT OR REPLACE INTO {table} ({key}, {columns}) "
                        f"SELECT ?, {columns} FROM {table} WHERE {key} = ?",
                        (new, old),
                    )
        with database.write() as connection:
            newest = "SELECT max(summarised_to_ms) FROM channels"
            connection.execute(f"UPDATE channels SET summarised_to_ms = ({newest})")


def history(folder, channels, days, runs):
    """The history ends with the last whole month, so that the month's report reads all of it."""
    end = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    end_ms, month = int(end.timestamp()) * 1000, f"{end - timedelta(days=1):%Y-%m}"
    start_ms = end_ms - days * DAY_MS
    folder /= f"{month}-{channels}x{days}"
    if (built := folder / "built").exists():
        h2swatch("device", "remove", folder / "site.toml", "a")  # Site adds it again
    site = Site(folder, public=1, channels=channels, interval="10s")
    if not built.exists():
        fill(site, channels, start_ms, end_ms)
        built.touch()
    token = h2swatch_json("token", "add", site.path, f"t{system_clock()}", "--role", "viewer")["token"]
    login = {"Authorization": f"Bearer {token}"}

    def measure(scratch):
        began, times_ms = time.monotonic(), []
        with site.server, httpx.Client(base_url=site.server.url, timeout=60) as client:
            ready_s = time.monotonic() - began
            time.sleep(3)  # its trackers are brought back meanwhile
            for step in range(1, 10):  # a new period each time, so that no cached answer is timed
                period = {"start": iso(start_ms + step * 1000), "end": iso(end_ms)}
                answer = client.get("/api/v1/public/stations/s0/series", params=period)
                assert len(answer.json()["buckets"]) > 200
                times_ms.append(answer.elapsed.total_seconds() * 1000)
            figures = {"s to restart": ready_s, "ms for a chart": statistics.median(times_ms)}
            figures["MB resident"] = site.memory_mb()
            page = partial(client.get, "/console/reports/fence", params={"month": month}, headers=login)
            figures |= beside_alarms(site, login, page)
        return figures | timed("report", "fence", site.path, "--month", month, "--html", scratch / "r.html")

    medians(f"{channels} channels of {days} days", measure, runs)


def beside_alarms(site, login, ask):
    """Raise and clear an alarm, again and again, for as long as the server works on a request."""
    url, waits_ms = f"ws://127.0.0.1:{site.port}/api/v1/live", []
    with (
        closing(Publisher(site.mqtt_port, site.password)) as probe,
        connect(url, proxy=None, max_queue=None, additional_headers=login) as stream,
        ThreadPoolExecutor() as pool,
    ):

        def alarm_ms():
            began = time.monotonic()
            probe.send(probe.encode("h2swatch/b/s0/reading", b'{"h2s_ppb":501}'))
            while not {"event": "raised", "limit": "peak"}.items() <= json.loads(stream.recv(30)).items():
                pass
            waited_ms = (time.monotonic() - began) * 1000
            time.sleep(0.05)
            probe.send(probe.encode("h2swatch/b/s0/reading", b'{"h2s_ppb":2}'))
            time.sleep(0.05)
            return waited_ms

        alarm_ms()  # the first ends the station's long silence
        asked = pool.submit(ask)
        while not (waits_ms and asked.done()):
            waits_ms.append(alarm_ms())
    status = Path(f"/proc/{site.server.process.pid}/status").read_text()
    return {
        "s for the console's report": asked.result().raise_for_status().elapsed.total_seconds(),
        "MB resident at most": int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6,
        "ms for an alarm meanwhile, median": statistics.median(waits_ms),
        "ms for an alarm meanwhile, worst": max(waits_ms),
    }


def timed(*arguments):
    began = time.monotonic()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen([BIN / "h2swatch", *arguments], **quiet).pid, 0)
    assert status == 0
    command = arguments[0]
    return {f"s for {command}": time.monotonic() - began, f"MB for {command}": usage.ru_maxrss / 1000}


def file(folder, rows):
    site, start_ms = Site(folder, channels=1), system_clock() // 1000 * 1000 - 1000 * rows
    with (path := folder / "logger.csv").open("w") as lines:
        lines.write("time,h2s_ppb\n")
        lines.writelines(f"{iso(start_ms + 1000 * i)},{2 + i % 997 / 100}\n" for i in range(rows))
    figures = timed("check", path, "--limit", "ca-1h", "--json")
    return figures | timed("import", site.path, path, "--station", "s0")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=100)
    parser.add_argument("--days", type=int, nargs="*", default=[3, 30])
    parser.add_argument("--rows", type=int, nargs="*", default=[], help="of a file, such as 50000 500000")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the databases, for the next time")
    arguments = parser.parse_args()
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    for rows in arguments.rows:
        medians(f"A file of {rows:,} rows", partial(file, rows=rows), arguments.runs)
    for days in arguments.days:
        with tempfile.TemporaryDirectory() as scratch:
            history((arguments.keep or Path(scratch)).resolve(), arguments.channels, days, arguments.runs)

"""A file's readings through a real spool, broker and server, on their own stamps."""

import json
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from h2swatch.files.options import ReadOptions
from h2swatch.files.reader import read_readings
from h2swatch.store import results
from h2swatch_core.limit_settings import find_limit
from h2swatch_core.readings import Reading
from h2swatch_core.times import MINUTE_MS, iso
from h2swatch_edge.spool import Spool
from h2swatch_edge.uplink import Uplink

from .stage import Stage

STATION = "replay"
_LIMITS = ("ca-1h", "catawba-30min", "catawba-7d")
_BATCHES = 1000
_LEAD_IN_S = 3  # to open the page before the first alarm


class ReplayClock:
    """The server's present, moved on by the replay so that its readings count as live."""

    def __init__(self, time_ms: int) -> None:
        self.time_ms = time_ms

    def __call__(self) -> int:
        return self.time_ms


def run_replay(
    stage: Stage, file: Path, options: ReadOptions, limit_ids: list[str] | None, seconds: float
) -> None:
    data = read_readings(file, replace(options, all_quantities=options.column is None), station=STATION)
    interval_ms = data.intervals_ms[data.columns[0].quantity]
    limit_ids = limit_ids or [name for name in _LIMITS if find_limit(name).period_ms % interval_ms == 0]
    intervals = ", ".join(f'"{name}" = "{span_ms}ms"' for name, span_ms in data.intervals_ms.items())
    site = stage.write_site(
        f'[site]\nid = "replay"\nname = {json.dumps(f"Replay of {file.name}", ensure_ascii=False)}\n'
        f'timezone = "{data.zone}"\nsimulated = true\n\n'
        '[ingest]\nmax_clock_lead = "3650d"  # a batch runs ahead of the replay\'s clock\n\n'
        f'[[stations]]\nid = "{STATION}"\nname = "Replayed station"\npublic = true\n'
        f'interval = "{interval_ms}ms"\nintervals = {{ {intervals} }}\nlimits = {json.dumps(limit_ids)}\n'
    )
    for text in (*data.notes, *data.skipped):
        print(f"Note: {text}")
    readings, clock = data.readings, ReplayClock(data.readings[0].time_ms)
    with (
        stage.running(site, clock) as runtime,
        Spool(stage.folder / "edge-data" / "spool.db") as spool,
        Uplink(spool, stage.add_device(runtime, STATION, [STATION]), site.id, STATION),
    ):
        print(
            f"Replaying {len(readings):,} readings from {iso(clock())} to {iso(readings[-1].time_ms)}",
            flush=True,
        )
        stage.stopping.wait(_LEAD_IN_S)
        if not _send(stage, spool, clock, readings, seconds):
            return
        # On to where the last block has closed, as `check` closes it at the end of the file.
        blocks_ms = [limit.period_ms for limit in site.limits_at(STATION) if limit.window == "block"]
        clock.time_ms = readings[-1].time_ms + max(blocks_ms, default=0) + interval_ms + MINUTE_MS
        runtime.limit_engine.tick(clock())
        while runtime.limit_engine.work(clock()):
            pass
        with runtime.database.read() as connection:
            found = [row.limit_id for row in results.exceedances(connection, [STATION])]
        counts = ", ".join(f"{found.count(name)} of {name}" for name in limit_ids)
        print(f"Replay finished. Stored exceedances: {counts}.", flush=True)
        while not stage.stopping.wait(1):
            pass


def _send(
    stage: Stage, spool: Spool, clock: ReplayClock, readings: Sequence[Reading], seconds: float
) -> bool:
    """Each batch waits for the one before, so the clock never passes a reading on its way."""
    size, began = -(-len(readings) // _BATCHES), time.monotonic()
    for start in range(0, len(readings), size):
        clock.time_ms = readings[start].time_ms
        spool.append(readings[start : start + size])
        while not spool.wait_until_empty(0.2) and not stage.stopping.is_set():
            pass
        if stage.stopping.wait(max(0, began + seconds * start / len(readings) - time.monotonic())):
            return False
    return True

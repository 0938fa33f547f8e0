"""The simulated mill: a day of history, then live instruments."""

import asyncio
import json
import queue
import re
from contextlib import AsyncExitStack, closing
from pathlib import Path

from h2swatch.alarms.alarm import Change, Kind
from h2swatch.app.runtime import Runtime
from h2swatch.clock import system_clock
from h2swatch.config.site import Site
from h2swatch.estimates.engine import EstimateEngine
from h2swatch.features.data import importing
from h2swatch.features.odours.actions import add_report
from h2swatch.features.odours.store import select_reports
from h2swatch.format import amount
from h2swatch.store.database import Database
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, wall_time

from .agents import AGENTS, start_agent
from .outlook import train_outlooks
from .stage import Stage
from .world import World

_SURVEY_MS = 20 * MINUTE_MS
# Hours before the start, how strong, of what, and where.
_SMELLS = (
    (18.8, "strong", "sewage", "River Road, by the bridge", (34.8446, -80.8931)),
    (12.9, "clear", "eggs", "Gate Lane", (34.8490, -80.8815)),
    (12.2, "strong", "eggs", "Gate Lane", (34.8487, -80.8802)),
)


def site_text() -> str:
    """The mill's site file, naming the files beside it wherever it is put."""
    here = Path(__file__).parent
    text = (here / "mill.toml").read_text(encoding="utf-8")
    return re.sub(r'"\./([\w.-]+)"', lambda match: json.dumps(str(here / match[1]), ensure_ascii=False), text)


def run_mill(stage: Stage) -> None:
    site = stage.write_site(site_text())
    world = World(system_clock())
    print("Simulating the last 24 hours...", flush=True)
    _add_history(site, world)
    with closing(Database(site.data_dir)) as database:
        train_outlooks(site, database, world.start_ms)
    with stage.running(site, system_clock) as runtime:
        asyncio.run(_run_live(stage, runtime, world))


def _add_history(site: Site, world: World) -> None:
    with closing(Database(site.data_dir)) as database:
        limit_engine = importing.history_engine(site, database, world.start_ms)
        importing.finish(limit_engine, world.start_ms)
        readings = []
        for name, station in site.stations.items():
            if station.modelled:
                continue
            known = [
                channel_state.channel.last.time_ms
                for channel_state in limit_engine.channels_at(name)
                if channel_state.channel.last
            ]
            start_ms = max([world.start_ms - (_SURVEY_MS if station.portable else DAY_MS), *known])
            step_ms = int(station.interval)
            first_ms, end_ms = start_ms // step_ms * step_ms + step_ms, world.start_ms - step_ms
            if name == "lab":  # a sample is of a moment, and the day's first estimate needs one
                first_ms, end_ms = first_ms - (0 if known else step_ms), world.start_ms
            for time_ms in range(first_ms, end_ms, step_ms):
                state = world.state(name, time_ms)
                flags = 0 if state.mode == "sample" else int(Flag.CALIBRATION)
                place = (*state.position, "Basin round") if state.position else (None, None, None)
                for quantity, value in state.values.items():
                    readings.append(Reading(name, quantity, time_ms, float(value), flags, None, *place))
        importing.import_readings(site, database, limit_engine, readings, world.start_ms)
        importing.finish(limit_engine, world.start_ms)
        EstimateEngine(site, database, limit_engine, None, lambda: world.start_ms).run_due(world.start_ms)
        importing.finish(limit_engine, world.start_ms)
        _add_smells(site, database, world.start_ms)


def _add_smells(site: Site, database: Database, start_ms: int) -> None:
    with database.write() as connection:
        if select_reports(connection, "LIMIT 1"):
            return
        for number, (hours, strength, smell, place, position) in enumerate(_SMELLS, 1):
            add_report(
                connection,
                site,
                now_ms=start_ms - round(hours * HOUR_MS),
                client=f"192.0.2.{number}",
                strength=strength,
                smell=smell,
                place=place,
                position=position,
            )


async def _run_live(stage: Stage, runtime: Runtime, world: World) -> None:
    site = runtime.site
    changes: queue.SimpleQueue[Change] = queue.SimpleQueue()
    runtime.alarm_manager.commit_hooks.append(changes.put)
    async with AsyncExitStack() as stack:
        for agent in AGENTS:
            login = stage.add_device(runtime, agent.id, agent.stations)
            await start_agent(stack, agent, site, world, login, stage.folder / agent.id)
        while not stage.stopping.is_set():
            await asyncio.sleep(0.1)
            while not changes.empty():
                _narrate(site, changes.get())


def _narrate(site: Site, change: Change) -> None:
    alarm = change.alarm
    if alarm.kind in (Kind.LIMIT, Kind.DIVERGENCE) and alarm.value is not None:
        place, when = site.stations[alarm.station].title, wall_time(alarm.time_ms, site.zone)
        what = alarm.subject if alarm.kind is Kind.LIMIT else f"{alarm.subject} {alarm.kind}"
        if site.stations[alarm.station].modelled:
            place += " (modelled)"
        value = amount(alarm.value, alarm.unit, alarm.threshold)
        print(f"{when}  {place}: {what} {change.event}, {value}", flush=True)

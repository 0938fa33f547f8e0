"""h2swatch-edge read"""

import json
import sys
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2swatch_core.errors import InputError

if TYPE_CHECKING:
    from h2swatch_core.readings import Reading

    from ..settings import EdgeSettings, InstrumentSettings

_GIVE_UP_S = 30.0


@dataclass
class _Outcome:
    has_read: bool = False  # a value, a position, or a state other than a fault
    gave_up: bool = False
    problem: str | None = None


def read(
    file: Annotated[Path | None, typer.Argument(metavar="[EDGE.toml]", help="The agent's settings.")] = None,
    instrument: Annotated[str | None, typer.Argument(metavar="[ID]", help="Which instrument in it.")] = None,
    profile: Annotated[str | None, typer.Option(help="With no settings file: a name or .toml file.")] = None,
    port: Annotated[str | None, typer.Option(help="A device, tcp://host:port or ble://name.")] = None,
    baud: Annotated[int | None, typer.Option(help="The serial line's speed.")] = None,
    data_bits: Annotated[int | None, typer.Option(help="7 or 8. [default: 8]")] = None,
    parity: Annotated[str | None, typer.Option(help="none, even or odd. [default: none]")] = None,
    stop_bits: Annotated[int | None, typer.Option(help="1 or 2. [default: 1]")] = None,
    framing: Annotated[
        str | None, typer.Option(help="For Modbus: rtu or tcp. [default: by the port]")
    ] = None,
    timeout: Annotated[str | None, typer.Option(help="How long to wait for a reply. [default: 2s]")] = None,
    interval: Annotated[str | None, typer.Option(help="The time between readings. [default: 1s]")] = None,
    address: Annotated[int | None, typer.Option(help="The unit's address on its bus.")] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many sets of values.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
) -> None:
    """Show one instrument's raw frames and decoded values, before calibration. Nothing is stored."""
    import asyncio
    import logging
    import tempfile

    import msgspec

    from h2swatch_core.settings import explaining, parse_settings

    from ..settings import EdgeSettings, load_settings, read_file

    options = {
        "profile": profile, "port": port, "baud": baud, "data_bits": data_bits, "parity": parity,
        "stop_bits": stop_bits, "framing": framing, "timeout": timeout, "interval": interval,
        "address": address,
    }  # fmt: skip
    given = {key: value for key, value in options.items() if value is not None}
    if file and not given:
        settings = load_settings(file)
    elif profile and port and not file:
        table = {"id": "instrument", "station": "bench", "interval": "1s", **given}
        lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]
        text = "\n".join(['agent = { id = "read", site = "read" }', "[[instruments]]", *lines])
        settings = parse_settings(text.encode(errors="replace"), EdgeSettings, Path("options"), {})
    else:
        raise InputError("give either EDGE.toml and an instrument's id, or --profile and --port")
    chosen = choose_instrument(settings.instruments, instrument)
    place = f"instruments[{settings.instruments.index(chosen)}]"
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    replace = msgspec.structs.replace
    # A folder of its own, so that a followed file's place in the real agent stays where it is.
    with tempfile.TemporaryDirectory() as folder:
        settings = replace(
            settings, agent=replace(settings.agent, data_dir=Path(folder)), instruments=[chosen]
        )
        outcome = _Outcome()
        with suppress(KeyboardInterrupt), explaining(file, read_file(file)) if file else nullcontext():
            try:
                asyncio.run(_watch(settings, count, as_json, outcome))
            except InputError as error:  # it was checked alone, as the first
                raise InputError(str(error).replace("instruments[0]", place, 1)) from None
    if outcome.gave_up or not outcome.has_read:
        ending = "gave up" if outcome.gave_up else "nothing was read"
        print(f"h2swatch-edge: {ending}: {outcome.problem or 'no values came'}", file=sys.stderr)
        raise typer.Exit(1)


def choose_instrument(instruments: "list[InstrumentSettings]", id_: str | None) -> "InstrumentSettings":
    matches = [each for each in instruments if id_ in (None, each.id)]
    if len(matches) != 1:
        ids = ", ".join(each.id for each in instruments)
        raise InputError(f"name one of the instruments: {ids}" if ids else "the file has no instruments")
    return matches[0]


async def _watch(settings: "EdgeSettings", count: int | None, as_json: bool, outcome: _Outcome) -> None:
    """Print until `count` sets of values have come for each station, or with a count until they stop."""
    import asyncio

    from h2swatch_core.quantities import find_quantity
    from h2swatch_core.readings import Flag, flag_names
    from h2swatch_core.times import iso

    from ..clock import now_ms
    from ..health import in_words, printable
    from ..instruments.base import Fix
    from ..sources import make_sources

    seen: dict[str, int] = {}  # by station
    progress = asyncio.Event()
    positions_only = False

    def wants_more() -> bool:
        return count is None or min(seen.values()) < count

    def show(kind: str, time_ms: int, text: str, **fields: object) -> None:
        if wants_more():
            time = iso(time_ms)
            line = (
                json.dumps({"kind": kind, "time": time, **fields}) if as_json else f"{time}  {kind:8}  {text}"
            )
            try:
                print(line, flush=True)
            except BrokenPipeError:  # as after `| head`
                raise SystemExit(0) from None

    def tally(station: str) -> None:
        seen[station] += 1
        progress.set()

    def on_bytes(direction: str, data: bytes) -> None:
        is_text = all(32 <= byte < 127 or byte in b"\r\n\t" for byte in data)
        show(direction, now_ms(), repr(data.decode()) if is_text else data.hex(" "), hex=data.hex())

    def on_fix(fix: Fix) -> None:
        text = "no fix" if fix.latitude is None else f"{fix.latitude}, {fix.longitude}"
        show("position", now_ms(), text, latitude=fix.latitude, longitude=fix.longitude)
        if positions_only:
            outcome.has_read = True
            tally(instrument.station)

    def on_readings(readings: "list[Reading]") -> None:
        for index, reading in enumerate(readings):
            station, name, value = reading.station, reading.quantity, reading.value
            if count is not None and seen[station] >= count:
                return
            outcome.has_read |= value is not None or not reading.flags & Flag.FAULT
            text = f"{station}: {in_words(reading)}" if len(seen) > 1 else in_words(reading)
            fields = {"value": value, "unit": find_quantity(name).unit, "flags": flag_names(reading.flags)}
            show("reading", reading.time_ms, text, station=station, quantity=name, **fields)
            if index + 1 == len(readings) or readings[index + 1].time_ms != reading.time_ms:
                tally(station)

    made = make_sources(settings, on_fix, on_bytes)
    instrument = made[0][0]
    stations = [part.station for part, profile, _ in made if part.reported(profile.quantities())]
    positions_only = not stations
    seen |= dict.fromkeys(stations or [instrument.station], 0)
    patience_s = _GIVE_UP_S + 2 * instrument.interval / 1000
    tasks = [asyncio.create_task(source.run(on_readings)) for _, _, source in made]
    try:
        while wants_more():
            async with asyncio.timeout(patience_s if count else None):
                await progress.wait()
            progress.clear()
    except TimeoutError:
        outcome.gave_up, outcome.problem = True, f"no values in {patience_s:g} s"
    finally:
        statuses = [source.status() for _, _, source in made]
        problems = dict.fromkeys(status.problem for status in statuses if status.problem)
        outcome.problem = printable("; ".join(problems)) or outcome.problem
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        if bad := sum(status.bad_frames for status in statuses):
            print(f"bad frames skipped: {bad}", file=sys.stderr)

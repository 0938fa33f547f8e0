"""h2swatch demo."""

import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from h2swatch.app.serve import start_logging, stop_signal, whole_server
from h2swatch.cli.reader_options import with_reader_options
from h2swatch.config.influx import is_server_url
from h2swatch.files.options import ReadOptions
from h2swatch_core.errors import InputError


@with_reader_options
def demo(
    options: ReadOptions,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port of the web pages.")] = 8000,
    mqtt_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The broker's port. By default, any free one.")
    ] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the demo's files here.")] = None,
    influxdb: Annotated[
        str | None, typer.Option(metavar="URL", help="Also write to the database h2swatch-demo there.")
    ] = None,
    replay: Annotated[Path | None, typer.Option(metavar="FILE", help="Send this file, sped up.")] = None,
    limit: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A limit to apply to the replay. Repeatable.")
    ] = None,
    replay_seconds: Annotated[float, typer.Option(min=0, help="How long the replay should take.")] = 30,
) -> None:
    """Run the whole system on a simulated mill, or on a file's real readings."""
    from h2swatch.demo.stage import Stage

    if influxdb is not None and not is_server_url(influxdb):
        raise InputError("--influxdb must look like http://host:8086 (give a token in INFLUX_TOKEN)")
    start_logging(logging.WARNING)
    with ExitStack() as stack:
        stopping = stack.enter_context(stop_signal())
        folder = data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="h2swatch-demo-")))
        stage = Stage(folder.absolute(), port, mqtt_port, whole_server, stopping, influxdb)
        if replay:
            from h2swatch.demo.replay import run_replay

            run_replay(stage, replay, options, limit, replay_seconds)
        else:
            from h2swatch.demo.mill import run_mill

            run_mill(stage)

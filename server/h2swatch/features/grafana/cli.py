"""The `h2swatch grafana` commands."""

import os
from pathlib import Path
from typing import Annotated

import typer

from h2swatch.cli.common import SiteFile
from h2swatch_core.errors import InputError

app = typer.Typer(help="Dashboards and alert rules for Grafana.", no_args_is_help=True)


@app.command()
def write(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder to write to. It is made if need be.")
    ],
) -> None:
    """Write the dashboards and provisioning files, replacing those of the same name."""
    from .catalog import files

    for name, text in files().items():
        path = directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
        print(f"Wrote {path}")


@app.command()
def push(
    site_file: SiteFile,
    url: Annotated[str, typer.Option("--url", metavar="URL", help="Grafana's address.")],
    influxdb_url: Annotated[
        str | None, typer.Option(metavar="URL", help="InfluxDB as Grafana reaches it, if that differs.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="The authority of Grafana's certificate.")
    ] = None,
    timeout: Annotated[float, typer.Option(min=0.1, max=3600, help="Seconds to wait for each answer.")] = 20,
) -> None:
    """Send the data source, dashboards and alert rules, with the token in GRAFANA_TOKEN. Safe to repeat."""
    from msgspec.structs import replace

    from h2swatch.config.influx import is_server_url
    from h2swatch.site import load_site

    from .push import push as send

    influx = load_site(site_file).settings.influxdb
    if not influx:
        raise InputError(f"{site_file}: Grafana reads from InfluxDB, so add an [influxdb] table")
    if influxdb_url:
        if not is_server_url(influxdb_url):
            raise InputError("--influxdb-url must look like http://host:8086, with no login in it")
        influx = replace(influx, url=influxdb_url)
    if reader := os.environ.get("GRAFANA_INFLUX_TOKEN", "").strip():
        influx = replace(influx, token=reader, username=None, password=None)
    send(url, os.environ.get("GRAFANA_TOKEN", "").strip(), influx, ca_file=ca_file, timeout_s=timeout)


def add_commands(program: typer.Typer) -> None:
    program.add_typer(app, name="grafana")

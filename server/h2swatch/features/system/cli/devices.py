"""h2swatch device."""

from typing import Annotated

import typer

from h2swatch.cli.common import AsJson, SiteFile, open_site, print_json, print_table, shell_actor
from h2swatch.clock import system_clock
from h2swatch_core.errors import InputError
from h2swatch_core.settings import check_id

app = typer.Typer(help="The agents and sensors that may publish.", no_args_is_help=True)
DeviceId = Annotated[str, typer.Argument(metavar="ID", help="The id with which it logs in.")]


@app.command()
def add(
    site_file: SiteFile,
    device_id: DeviceId,
    station: Annotated[list[str], typer.Option(metavar="ID", help="One that it reports for. Repeatable.")],
    as_json: AsJson = False,
) -> None:
    """Give a device a login, and the right to report for its stations."""
    from h2swatch.access import audit
    from h2swatch.config.site import BrokerSettings
    from h2swatch.ingest.devices import add_device

    with open_site(site_file) as (site, database), database.write() as connection:
        password = add_device(connection, check_id(device_id), [site.station(name).id for name in station])
        detail = audit.details(stations=station)
        audit.record(connection, system_clock(), shell_actor(), "device.added", device_id, detail)
    if site.settings.mqtt:
        if as_json:
            print_json({"username": device_id, "password": None})
        else:
            print(
                f"Agent {device_id} may report for {', '.join(station)}. Give it a login on your own broker."
            )
    elif as_json:
        print_json({"username": device_id, "password": password})
    else:
        broker = site.settings.broker or BrokerSettings()
        url = f"{'mqtts' if broker.cert_file else 'mqtt'}://{broker.listen}"
        print(
            f"# For the device's edge.toml. The password is shown only now.\n"
            f'[agent]\nid = "{device_id}"\nsite = "{site.id}"\n\n'
            f'[mqtt]\nurl = "{url.replace("0.0.0.0", "THIS-HOST")}"\n'
            f'username = "{device_id}"\npassword = "{password}"'
        )


@app.command()
def change(
    site_file: SiteFile,
    device_id: DeviceId,
    add_station: Annotated[list[str] | None, typer.Option(metavar="ID", help="Repeatable.")] = None,
    remove_station: Annotated[list[str] | None, typer.Option(metavar="ID", help="Repeatable.")] = None,
    as_json: AsJson = False,
) -> None:
    """Give a device more or fewer stations. It keeps its password."""
    from h2swatch.access import audit
    from h2swatch.ingest.devices import change_stations

    if not (add_station or remove_station):
        raise InputError("give --add-station or --remove-station")
    with open_site(site_file) as (site, database), database.write() as connection:
        added = [site.station(name).id for name in add_station or ()]
        stations = change_stations(connection, device_id, added, remove_station or ())
        detail = audit.details(stations=stations)
        audit.record(connection, system_clock(), shell_actor(), "device.changed", device_id, detail)
    if as_json:
        print_json({"id": device_id, "stations": stations})
    else:
        print(f"{device_id} may report for {', '.join(stations) or 'no station'}, with the same password.")


@app.command()
def add_reader(site_file: SiteFile, device_id: DeviceId, as_json: AsJson = False) -> None:
    """Make a login that can watch all of the site's topics, and publish to none."""
    from h2swatch.access import audit
    from h2swatch.ingest.devices import add_device

    with open_site(site_file) as (site, database), database.write() as connection:
        if site.settings.mqtt:
            raise InputError(
                "this site uses a broker of your own, so make the login there "
                f"(under Compose: ./configure --reader {check_id(device_id)})"
            )
        password = add_device(connection, check_id(device_id), [], read_only=True)
        detail = audit.details(read_only=True)
        audit.record(connection, system_clock(), shell_actor(), "device.added", device_id, detail)
    if as_json:
        print_json({"username": device_id, "password": password})
    else:
        print(f"User name: {device_id}\nPassword:  {password} (shown only now)")
        print(f"Subscribe to h2swatch/{site.id}/# at QoS 0.")


@app.command()
def remove(site_file: SiteFile, device_id: DeviceId) -> None:
    """Take a device's login away. Its readings stay."""
    from h2swatch.access import audit
    from h2swatch.ingest.devices import remove_device

    with open_site(site_file) as (_, database), database.write() as connection:
        remove_device(connection, device_id)
        audit.record(connection, system_clock(), shell_actor(), "device.removed", device_id)
    print(f"Removed {device_id}.")


@app.command("list")
def list_(site_file: SiteFile, as_json: AsJson = False) -> None:
    """List the devices and their stations."""
    from h2swatch.ingest.devices import list_devices

    with open_site(site_file) as (_, database), database.read() as connection:
        devices = list_devices(connection)
    if as_json:
        print_json(
            {
                "devices": [
                    {"id": one.id, "stations": one.stations, **({"read_only": True} if one.read_only else {})}
                    for one in devices
                ]
            }
        )
    else:
        print_table(
            ("Device", "Stations"),
            ((one.id, "(read-only)" if one.read_only else ", ".join(one.stations)) for one in devices),
        )

"""h2swatch init and serve."""

import gc
import logging
import os
import re
import secrets
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Annotated

import typer

from h2swatch.cli.common import SiteFile, open_site
from h2swatch.clock import Clock, system_clock
from h2swatch_core.errors import InputError
from h2swatch_core.settings import check_id, explaining
from h2swatch_core.times import parse_zone

if TYPE_CHECKING:
    from h2swatch.config.site import Site

    from .runtime import Runtime


def init(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder to write to. It is made if need be.")
    ],
    site_id: Annotated[
        str | None, typer.Option("--id", help="The site's id, used in topics. By default, the folder's name.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The site's time zone. By default, this machine's.")
    ] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port of the web pages.")] = 8000,
    mqtt_port: Annotated[
        int, typer.Option(min=1, max=65535, help="The port to which devices connect.")
    ] = 1883,
) -> None:
    """Start a new site: its settings, its database and its first login."""
    from h2swatch.access.users import add_user, list_users

    site_id = check_id(
        site_id or re.sub(r"[^A-Za-z0-9]+", "-", directory.resolve().name)[:64].strip("-") or "site"
    )
    timezone = timezone or _local_zone()
    parse_zone(timezone)
    template = Template(Path(__file__).with_name("new-site.toml").read_text(encoding="utf-8"))
    path = directory / "site.toml"
    try:
        directory.mkdir(parents=True, exist_ok=True)
        path.touch(0o600, exist_ok=False)  # the settings pages put passwords in it
        text = template.safe_substitute(site_id=site_id, timezone=timezone, port=port, mqtt_port=mqtt_port)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; nothing was changed") from None
    print(f"Wrote {path}, in time zone {timezone}.")
    with open_site(path) as (site, database), database.write() as connection:
        if not list_users(connection):
            password = secrets.token_urlsafe(12)
            add_user(connection, "admin", password, "admin", system_clock())
            print(f"Login, shown only now: admin / {password}")
    print(f"Then run:\n  h2swatch serve {path}")
    print(f"and log in at {site.settings.web.url}/console/commissioning, which leads you to a tested alarm.")


def _local_zone() -> str:
    name = os.environ.get("TZ") or str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    try:
        return str(parse_zone(name))
    except InputError:
        return "UTC"


def serve(site_file: SiteFile) -> None:
    """Run the server until Ctrl-C. SIGHUP applies a changed site file."""
    from h2swatch.config.places import check_longitudes
    from h2swatch.site import load_site

    site = load_site(site_file)
    start_logging(logging.INFO)
    try:
        with explaining(site_file, site.content):
            check_longitudes(site)
    except InputError as error:
        logging.getLogger(__name__).warning("%s", error)
    hangup = threading.Event()
    with stop_signal(hangup) as stopping, whole_server(site) as runtime:
        print(f"{site.name} is at {site.settings.web.url}", flush=True)
        while not stopping.wait(0.2):
            if hangup.is_set():
                hangup.clear()
                runtime.reload_on_signal()


@contextmanager
def whole_server(site: "Site", clock: Clock = system_clock) -> Iterator["Runtime"]:
    from .runtime import running
    from .web_server import listen, serving

    with listen(site) as socket, running(site, clock) as runtime, serving(runtime, socket):
        _favour_latency()
        yield runtime


def _favour_latency() -> None:
    # An alarm crosses three threads, and at each could wait a whole turn (5 ms by default).
    sys.setswitchinterval(0.001)
    # A full collection would walk all that was loaded at the start, holding every thread meanwhile.
    gc.freeze()
    gc.set_threshold(2000, 1, 150)  # many short pauses, and seldom a full one


@contextmanager
def stop_signal(hangup: threading.Event | None = None) -> Iterator[threading.Event]:
    """Set by Ctrl-C or SIGTERM, so that everything is stopped in order. SIGHUP sets `hangup`, if given."""
    stopping = threading.Event()
    events = {signal.SIGINT: stopping, signal.SIGTERM: stopping}
    if hasattr(signal, "SIGHUP") and (hangup or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):  # nohup
        events[signal.SIGHUP] = hangup or stopping

    def handle(number: int, _frame: object) -> None:
        # From a thread, since the handler may have interrupted a wait that holds the event's lock.
        threading.Thread(target=events[signal.Signals(number)].set).start()

    before = {number: signal.signal(number, handle) for number in events}
    try:
        yield stopping
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def start_logging(level: int) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    # Only ours: libraries log URLs, and some of those hold secrets.
    logging.getLogger("h2swatch").setLevel(level)

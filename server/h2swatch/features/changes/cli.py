"""h2swatch recalculate and h2swatch changes."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from h2swatch.cli.common import AsJson, SiteFile, open_site, print_json, say, shell_actor
from h2swatch.cli.report_output import print_tables
from h2swatch.clock import system_clock
from h2swatch_core.errors import InputError

if TYPE_CHECKING:
    from h2swatch.config.site import Site
    from h2swatch.store.database import Database

    from .plan import Plan
    from .schemas import RecalculationBody

_LOOK_S = 0.1
_STALLED_S = 90  # the server tries a failed estimate again after a minute


def recalculate(
    site_file: SiteFile,
    start: Annotated[
        str, typer.Option("--from", "--start", metavar="TIME", help="A date or a time, in ISO 8601.")
    ],
    end: Annotated[
        str | None, typer.Option("--end", "--to", metavar="TIME", help="Up to this. By default, now.")
    ] = None,
    station: Annotated[
        list[str] | None,
        typer.Option("--station", "--source", metavar="ID", help="By default, all whose settings differed."),
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit trail.")] = "",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="At a terminal, do not preview and ask.")] = False,
    as_json: AsJson = False,
) -> None:
    """Apply the site file's settings to the past, where those then in force were wrong.

    Averages, exceedances and estimates are computed again. Nobody is notified, and the server may be running.
    """
    from . import recalculation
    from .plan import draft_plan, make_plan, read_request
    from .preview import preview

    with open_site(site_file) as (site, database):
        author, now_ms = shell_actor(), system_clock()
        request = read_request(site, start, end, station or (), now_ms)
        asks = sys.stdin.isatty() and not (yes or as_json)
        plan = (draft_plan if dry_run or asks else make_plan)(site, database, request)
        with database.read() as connection:
            left = recalculation.unfinished(connection)
        has_work = bool(plan.starts_ms or plan.lacking)
        if dry_run or (asks and has_work) or not (plan.starts_ms or left):
            with _progress_bar("Previewing", shown=has_work) as show:
                body = preview(site, database, plan, author, reason, now_ms, show)
            _print(site, body, as_json=as_json)
            if dry_run or not (asks and body["stations"]) or not typer.confirm("Apply this?"):
                return
            plan = make_plan(site, database, request)
        _print(site, _apply(site, database, plan, author, reason, to_now=not end), as_json=as_json)


def _apply(
    site: "Site", database: "Database", plan: "Plan", author: str, reason: str, *, to_now: bool
) -> "RecalculationBody":
    """With nothing in the plan, it finishes the recalculation that was interrupted."""
    from h2swatch.cli.reload_requests import ask
    from h2swatch.config.history import load_history
    from h2swatch.features.data.importing import history_engine, worker
    from h2swatch.store.server_lock import server_is_running

    from . import recalculation

    with database.read() as connection:
        in_force = load_history(connection, site).site_in_force
    if plan.starts_ms and not in_force and server_is_running(site.data_dir):
        ask(site, database, author)
    now_ms, work = system_clock(), None
    limit_engine = history_engine(site, database, now_ms)
    if to_now:  # the wrong settings were still in force while the preview was made and read
        plan = replace(plan, request=replace(plan.request, end_ms=now_ms))
    if plan.starts_ms:
        if not server_is_running(site.data_dir):  # so that a new source is known before its steps are queued
            work = worker(site, database, limit_engine, now_ms)
        recalculation.begin(site, database, limit_engine, plan, author, reason, now_ms)
    with database.read() as connection:
        (last_id,) = connection.execute("SELECT max(id) FROM recalculations").fetchone()
        ids = recalculation.unfinished(connection)
    reached, moved_s = 0.0, time.monotonic()
    with _progress_bar("Recalculating") as show:
        while (
            share := min(
                (recalculation.finish_if_done(site, database, id_, system_clock()) for id_ in ids), default=1
            )
        ) < 1:
            show(share)
            if share != reached:
                reached, moved_s = share, time.monotonic()
            if not server_is_running(site.data_dir):
                work = work or worker(site, database, limit_engine, system_clock())
                if work():
                    continue
            if time.monotonic() - moved_s > _STALLED_S:
                with database.read() as connection:
                    cause = recalculation.fault(connection) or "see the server's log"
                raise InputError(
                    f"recalculation {last_id} is stored, but has stalled and will go on later: {cause}"
                )
            time.sleep(_LOOK_S)
    with database.read() as connection:
        return recalculation.bodies(connection, last_id)[0]


@contextmanager
def _progress_bar(title: str, *, shown: bool = True) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, quiet=not shown)) as progress:
        task = progress.add_task(title, total=1)
        # Finished estimates add averages to the work, and the bar must not go back for that.
        yield lambda share: progress.update(task, completed=max(share, progress.tasks[0].completed))
        progress.update(task, completed=1)


def _print(site: "Site", body: "RecalculationBody", *, as_json: bool) -> None:
    from . import views

    if as_json:
        print_json(body)
        return
    say(views.headline(site, body))
    print_tables(views.tables(site, body))
    for note in body["notes"]:
        print()
        say(note)


def changes(site_file: SiteFile, as_json: AsJson = False) -> None:
    """List each version of the settings that took effect, and each recalculation."""
    from h2swatch.config.history import load_history

    from . import recalculation, views

    with open_site(site_file) as (site, database), database.read() as connection:
        versions, recalculations = views.versions(connection, 2**62, 2**31), recalculation.bodies(connection)
        in_force = load_history(connection, site).site_in_force
    if as_json:
        print_json({"versions": versions, "recalculations": recalculations, "in_force": in_force})
        return
    if not versions:
        say("No settings have taken effect yet. They do when the server starts, or at an import.")
    for one in reversed(versions):
        title = f"{views.when(site, one['time'])}, by {one['author']}"
        if one["changes"]:
            print_tables([views.changes_table(title, one["changes"])])
        else:
            say(f"{title}: the first version" if one["id"] == 1 else title)
    for body in reversed(recalculations):
        print()
        made = f"{views.when(site, body['time'])}, by {body['author']}"
        say(f"{made}: {views.headline(site, body)} {body['reason']}".strip())
    if versions and not in_force:
        print()
        say(
            "The site file has changes that are not yet in force. They apply from the server's next start or "
            "`h2swatch reload`, and `h2swatch recalculate` applies them to earlier time."
        )


def add_commands(program: typer.Typer) -> None:
    program.command()(recalculate)
    program.command()(changes)

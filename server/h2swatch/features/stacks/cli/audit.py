"""h2swatch audit: enter, list and withdraw the audits of a stack's monitors."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from h2swatch.cli.common import AsJson, SiteFile, open_site, print_json, say, shell_actor
from h2swatch.cli.report_output import print_tables
from h2swatch.clock import system_clock
from h2swatch.files.options import parse_options
from h2swatch.models.rata.parts import Spec
from h2swatch_core.errors import InputError

if TYPE_CHECKING:
    from sqlite3 import Connection

    from h2swatch.config.site import Site
    from h2swatch.config.stacks import StackSettings
    from h2swatch.features.stacks.audits.entry import Judged, NewAudit
    from h2swatch.features.stacks.cems.audits import Audit
    from h2swatch.models.cems.cylinder_gas import AuditGas

app = typer.Typer(no_args_is_help=True, help="Enter, list and withdraw a stack's RATAs and quarterly audits.")

_GAS = "CYLINDER,EXPIRES,CERTIFIED,R1,R2,R3"
StackId = Annotated[
    str | None, typer.Option(metavar="STATION/GAS", help="The stack monitor, if the site has several.")
]
Ended = Annotated[
    str, typer.Option("--time", metavar="TIME", help="When it ended; the site's time if no offset.")
]
Unit = Annotated[
    str | None, typer.Option(metavar="U", help="The unit of the values. For a gas, ppm unless given.")
]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Such as the tester, or the corrective action.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Judge it, and store nothing.")]


def _stacks(site: "Site", given: str | None) -> list["StackSettings"]:
    every = site.settings.stacks
    if not every:
        raise InputError("the site file has no [[stacks]]")
    if found := [one for one in every if given in (None, one.id, one.station)]:
        return found
    raise InputError(f"--stack: {str(given)[:64]!r} is not one of {', '.join(one.id for one in every)}")


def _enter(
    site_file: Path,
    given: str | None,
    ended: str,
    judge: Callable[["NewAudit", "Connection"], "Judged"],
    note: str,
    *,
    dry_run: bool,
    as_json: bool,
) -> None:
    from h2swatch.features.stacks.audits import entry
    from h2swatch.features.stacks.cems.audits import Audit

    with open_site(site_file) as (site, database):
        stack, *others = _stacks(site, given)
        if others:
            raise InputError(f"--stack: say which of {', '.join(one.id for one in (stack, *others))}")
        now_ms = system_clock()
        new = entry.NewAudit(site, stack, entry.read_end("--time", ended, site, now_ms))
        with database.read() as connection:
            judged = judge(new, connection)
        if dry_run:
            audit = Audit(id=0, time_ms=new.time_ms, note=note, made_ms=now_ms, **judged._asdict())
        else:
            with database.write() as connection:
                audit = new.enter(connection, judged, shell_actor(), note, now_ms)
        with database.read() as connection:
            _print(connection, site, stack, audit, "Not stored" if dry_run else "Entered", as_json=as_json)


def _print(
    connection: "Connection",
    site: "Site",
    stack: "StackSettings",
    audit: "Audit",
    done: str,
    *,
    as_json: bool,
) -> None:
    from h2swatch.features.stacks.audits import views
    from h2swatch.features.stacks.cems.schedule import standing

    if as_json:
        print_json({"stack": stack.id, **views.audit_body(audit)})
        return
    number = f" audit {audit.id}" if audit.id else ""
    say(f"{done}{number}: {views.title(audit)} of {stack.id}. {views.result(audit)}")
    say(views.findings(audit))
    if not audit.working.confirmed:
        say(views.UNCONFIRMED)
    if audit.id:
        say(f"{standing(connection, site, stack, audit.monitor, system_clock()).text}.")


def _read_gas(text: str) -> "AuditGas":
    from h2swatch.models.cems.cylinder_gas import AuditGas

    try:
        cylinder, expires, certified, *responses = (part.strip() for part in text.split(","))
        return AuditGas(cylinder, date.fromisoformat(expires), float(certified), tuple(map(float, responses)))
    except ValueError:
        raise InputError(
            f"--gas: {text[:80]!r} is not {_GAS}, as in CC1234,2027-06-30,75,74.2,74.6,75.1"
        ) from None


@app.command()
def cga(
    site_file: SiteFile,
    ended: Ended,
    gas: Annotated[list[str], typer.Option(metavar=_GAS, help="Once for the low gas, once for the high.")],
    stack: StackId = None,
    unit: Unit = None,
    note: Note = "",
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Enter a cylinder gas audit."""
    from h2swatch.format import display_unit

    gases = list(map(_read_gas, gas))

    def judge(new: "NewAudit", connection: "Connection") -> "Judged":
        usual = display_unit(new.site.quantity(new.stack.quantity).unit).name
        return new.judge_gases(connection, gases, unit or usual)

    _enter(site_file, stack, ended, judge, note, dry_run=dry_run, as_json=as_json)


def _of_runs(kind: Literal["rata", "raa"]) -> Callable[..., None]:
    def command(
        site_file: SiteFile,
        file: Annotated[Path, typer.Argument(metavar="FILE", help="Runs, as `h2swatch rata` reads them.")],
        ended: Ended,
        stack: StackId = None,
        spec: Annotated[
            Spec | None,
            typer.Option(case_sensitive=False, help="By default the stack's rule, or ps2. ps16 for a PEMS."),
        ] = None,
        standard: Annotated[
            float | None, typer.Option(metavar="X", help="In the runs' unit. By default the stack's.")
        ] = None,
        unit: Unit = None,
        purpose: Annotated[
            Literal["compliance", "excess-emissions"], typer.Option(help="What the PEMS is for, under PS-16.")
        ] = "compliance",
        waive_correlation: Annotated[
            bool, typer.Option("--waive-correlation", help="Waive PS-16's correlation test.")
        ] = False,
        where: Annotated[list[str] | None, typer.Option(metavar="COL=VALUE", help="Only these rows.")] = None,
        decimal: Annotated[str | None, typer.Option(metavar="point|comma", help="How to read 1,234.")] = None,
        sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
        note: Note = "",
        dry_run: DryRun = False,
        as_json: AsJson = False,
    ) -> None:
        from h2swatch.features.stacks.audits.entry import usual_spec
        from h2swatch.models.rata.parts import Terms

        options = parse_options(unit=unit, where=where, decimal=decimal, sheet=sheet)

        def judge(new: "NewAudit", connection: "Connection") -> "Judged":
            by = spec or usual_spec(new.stack)
            terms = Terms(spec=by, standard=standard, purpose=purpose, waive_correlation=waive_correlation)
            return new.judge_runs(connection, kind, file, options, terms)

        _enter(site_file, stack, ended, judge, note, dry_run=dry_run, as_json=as_json)

    return command


app.command("rata", help="Enter a relative accuracy test audit.")(_of_runs("rata"))
app.command("raa", help="Enter a relative accuracy audit of three runs.")(_of_runs("raa"))


@app.command("list")
def list_audits(site_file: SiteFile, stack: StackId = None, as_json: AsJson = False) -> None:
    """Show the audits on record, and when the next are due."""
    from h2swatch.features.stacks.audits import views
    from h2swatch.features.stacks.cems.audits import audits

    with open_site(site_file) as (site, database), database.read() as connection:
        stacks, now_ms = _stacks(site, stack), system_clock()
        if as_json:
            print_json({"stacks": [views.audit_list(connection, site, one, now_ms) for one in stacks]})
            return
        for one in stacks:
            print_tables([views.table(site, f"Audits of {one.id}", audits(connection, one))])
            for monitor in views.standings(connection, site, one, now_ms):
                say(f"{monitor['text']}.")


@app.command()
def withdraw(
    site_file: SiteFile,
    number: Annotated[int, typer.Argument(metavar="NO", help="As `audit list` shows it.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept with the audit.")],
    as_json: AsJson = False,
) -> None:
    """Withdraw an audit that was entered wrongly. It stays on record."""
    from h2swatch.features.stacks.audits import entry
    from h2swatch.features.stacks.cems.audits import audits

    with open_site(site_file) as (site, database):
        with database.write() as connection:
            owners = (one for one in _stacks(site, None) if number in (a.id for a in audits(connection, one)))
            if (stack := next(owners, None)) is None:
                raise InputError(f"no stack in the site file has an audit {number}")
            audit = entry.withdraw(connection, site, stack, number, reason, shell_actor(), system_clock())
        with database.read() as connection:
            _print(connection, site, stack, audit, "Withdrew", as_json=as_json)

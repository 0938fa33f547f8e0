"""h2swatch notify and on-call: checking that messages reach people, and whom."""

from typing import Annotated

import typer

from h2swatch.cli.common import AsJson, SiteFile, open_site, print_json, print_table, say
from h2swatch_core.errors import InputError

app = typer.Typer(help="Test the ways in which staff are notified.", no_args_is_help=True)


@app.command()
def test(
    site_file: SiteFile,
    contact: Annotated[str | None, typer.Option(metavar="ID", help="Only this contact.")] = None,
    as_json: AsJson = False,
    wait: Annotated[
        int, typer.Option(metavar="SECONDS", min=0, max=3600, help="How long to wait for an SMS to arrive.")
    ] = 30,
) -> None:
    """Send a test message to every destination of every contact. Exits 1 if any fails or is unconfirmed."""
    import asyncio

    from h2swatch.features.notifications.trial import send_test_messages
    from h2swatch.notify.message import PUBLIC_EMAIL
    from h2swatch.site import load_site

    site = load_site(site_file)
    contacts = [
        each for each in site.settings.contacts if each.id == contact or (each.alarms and not contact)
    ]
    if contact is not None and not contacts:
        raise InputError(f"{site_file}: there is no contact {contact!r}")
    destinations = [(str(each.id), *pair) for each in contacts for pair in each.addresses.items()]
    if not destinations:
        raise InputError(f"{site_file}: nobody to send to: give a contact an email, phone, webhook or chat")
    if site.settings.email and site.settings.email.public:  # one mail is enough to try that account
        destinations += [(who, PUBLIC_EMAIL, to) for who, channel, to in destinations if channel == "email"][
            :1
        ]
    outcomes = asyncio.run(send_test_messages(site, destinations, wait))
    # Nothing is tried again here, so what the server would retry has simply failed.
    rows = [
        (*destination, "failed" if outcome.result == "retry" else outcome.result, outcome.detail)
        for destination, outcome in zip(destinations, outcomes, strict=True)
    ]
    header = ("contact", "channel", "address", "result", "detail")
    ok = all(outcome.result in ("sent", "delivered") for outcome in outcomes)
    if as_json:
        print_json({"ok": ok, "deliveries": [dict(zip(header, row, strict=True)) for row in rows]})
    else:
        print_table([title.capitalize() for title in header], rows)
        print('"sent" means only that the provider accepted it: ask each person whether it arrived.')
    if not ok:
        raise typer.Exit(1)


def on_call(
    site_file: SiteFile,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="A time to come; the site's time if no offset.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show who is on call now and next, and the order in which an alarm is sent."""
    from h2swatch.clock import system_clock
    from h2swatch.features.notifications.on_call_views import on_call_body
    from h2swatch.reporting.periods import query_time
    from h2swatch_core.times import parse_time, wall_time

    with open_site(site_file) as (site, database), database.read() as connection:
        body = on_call_body(connection, site, query_time("--at", at, site.zone) if at else system_clock())
    if as_json:
        print_json(body)
        return
    rows = []
    for shift in body["shifts"]:
        notes = [f"in place of {shift['in_place_of']}"] if shift["in_place_of"] else []
        if shift["problem"]:
            notes += [shift["problem"], f"covered by {', '.join(shift['covered_by']) or 'nobody'}"]
        times = (
            wall_time(parse_time(one), site.zone) if one else "" for one in (shift["start"], shift["until"])
        )
        rows.append((shift["name"], *times, "; ".join(notes)))
    if rows:
        print_table(("On call", "From", "Until", "Note"), rows)
    else:
        say("There is no rota: the site file has no [on_call] table.")
    steps = (
        ", ".join(f"{one['name']} ({', '.join(one['channels'])})" for one in step) for step in body["order"]
    )
    say(f"An alarm goes to {'; then '.join(steps) or 'nobody'}.")
    if body["own_lists"]:
        say(f"These limits have contacts of their own instead: {', '.join(body['own_lists'])}.")


def add_commands(program: typer.Typer) -> None:
    program.command("on-call")(on_call)
    program.add_typer(app, name="notify")

"""h2swatch user."""

import secrets
import sys
from typing import Annotated

import typer

from h2swatch.cli.common import AsJson, SiteFile, open_site, print_json, print_table, shell_actor
from h2swatch.clock import system_clock
from h2swatch_core.errors import InputError

app = typer.Typer(help="The people who may log in.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The login name.")]
RoleName = Annotated[str, typer.Option("--role", help="viewer, technician, operator or admin.")]
Generate = Annotated[bool, typer.Option("--generate", help="Make up a password and show it once.")]
FromStdin = Annotated[bool, typer.Option("--password-stdin", help="Read the password from standard input.")]


def _password(generate: bool, from_stdin: bool) -> str:
    """Never an argument: those show in the process list and the shell's history."""
    if generate and from_stdin:
        raise InputError("give --generate or --password-stdin, not both")
    if generate:
        return secrets.token_urlsafe(12)
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    if not from_stdin:
        raise InputError("there is no terminal to ask for the password: give --password-stdin or --generate")
    try:
        return sys.stdin.buffer.readline(1000).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise InputError("the password on standard input is not UTF-8") from None


def _report(done: str, name: str, generated: str | None, as_json: bool) -> None:
    if as_json:
        print_json({"name": name, "password": generated})
    else:
        print(f"{done}\nPassword, shown only now: {generated}" if generated else done)


@app.command()
def add(
    site_file: SiteFile,
    name: Name,
    role: RoleName = "viewer",
    generate: Generate = False,
    from_stdin: FromStdin = False,
    as_json: AsJson = False,
) -> None:
    """Add a user. It asks for the password unless told otherwise."""
    from h2swatch.access import users

    users.check_role(role)
    with open_site(site_file) as (_, database):
        secret = _password(generate, from_stdin)
        hashed = users.hash_password(secret)
        with database.write() as connection:
            users.add_user(connection, name, hashed, role, system_clock(), actor=shell_actor())
    _report(f"Added {name} as {role}.", name, secret if generate else None, as_json)


@app.command()
def password(
    site_file: SiteFile,
    name: Name,
    generate: Generate = False,
    from_stdin: FromStdin = False,
    as_json: AsJson = False,
) -> None:
    """Give a user a new password, and log them out everywhere."""
    from h2swatch.access import users

    with open_site(site_file) as (_, database):
        secret = _password(generate, from_stdin)
        hashed = users.hash_password(secret)
        with database.write() as connection:
            users.set_password(connection, name, hashed, actor=shell_actor())
    _report(f"Changed the password of {name}.", name, secret if generate else None, as_json)


@app.command()
def remove(site_file: SiteFile, name: Name) -> None:
    """Remove a user and end their sessions. What they did stays in the audit trail."""
    from h2swatch.access.users import remove_user

    with open_site(site_file) as (_, database), database.write() as connection:
        remove_user(connection, name, actor=shell_actor())
    print(f"Removed {name}.")


@app.command("list")
def list_(site_file: SiteFile, as_json: AsJson = False) -> None:
    """List the users and their roles."""
    from h2swatch.access.users import list_users

    with open_site(site_file) as (_, database), database.read() as connection:
        rows = [user.as_body() for user in list_users(connection)]
    if as_json:
        print_json({"users": rows})
    else:
        print_table(("User", "Role", "Created"), (list(row.values()) for row in rows))

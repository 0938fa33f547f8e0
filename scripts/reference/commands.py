"""Every command and flag, from the programs' own help."""

import enum
import inspect
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from typer.main import get_command

from h2swatch.main import app as server
from h2swatch_edge.cli.main import app as agent

from .markup import described, escaped, link, table

_Row = tuple[str, str, str]


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    yield name, command
    for own, inner in sorted(getattr(command, "commands", {}).items()):
        if not inner.hidden:
            yield from _commands(f"{name} {own}", inner)


def _value(parameter: Any) -> str:
    return parameter.metavar or parameter.name.upper().strip("_")


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if isinstance(annotation, enum.EnumType):
        return [one.value for one in annotation]
    return [one for inner in get_args(annotation) for one in _choices(inner)]


def _row(name: str, parameter: Any) -> _Row:
    is_flag = getattr(parameter, "is_flag", False)
    written = _value(parameter)
    if parameter.param_type_name == "option":
        written = ", ".join((*parameter.opts, *parameter.secondary_opts))
        written += (
            ""
            if is_flag
            else f" {parameter.metavar or parameter.opts[0].strip('-').upper().replace('-', '_')}"
        )
    text = escaped(described(parameter.help, f"{name} {written}").replace("\\[", "["))
    text, said_default = re.fullmatch(r"(.*?)(?: \[default: (.*)\])?", text).groups("")
    notes = [text]
    if choices := _choices(parameter.type_descriptor.annotation):
        notes.append(f"One of {', '.join(f'`{one}`' for one in choices)}.")
    least, most = parameter.min, parameter.max
    most = None if most and most >= 10**9 else most  # only there to keep a number storable
    if least is not None or most is not None:
        notes.append(
            f"At least {least:,}."
            if most is None
            else f"At most {most:,}."
            if least is None
            else f"From {least:,} to {most:,}."
        )
    if parameter.multiple:
        notes.append("" if "epeat" in notes[0] else "It may be repeated.")
    default = parameter.default.value if isinstance(parameter.default, enum.Enum) else parameter.default
    if is_flag:
        default = parameter.opts[0] if default else None
    shown = "required" if parameter.required else "" if default in (None, "", (), []) else f"`{default}`"
    return f"`{written}`", " ".join(filter(None, notes)), shown or said_default


def _usage(name: str, command: Any) -> str:
    words = [name, "COMMAND"] if hasattr(command, "commands") else [name]
    for one in command.params:
        if one.param_type_name == "argument":
            value = _value(one).strip("[].") + "..." * (one.nargs < 0)
            words.append(value if one.required else f"[{value}]")
    return f"`{' '.join(words)}`"


def page() -> Iterator[str]:
    commands = dict(
        (*_commands("h2swatch", get_command(server)), *_commands("h2swatch-edge", get_command(agent)))
    )
    rows = {
        name: [
            (getattr(one, "rich_help_panel", None), _row(name, one))
            for one in command.params
            if not one.hidden
        ]
        for name, command in commands.items()
    }
    # Options that several commands list under one title in their help are given once.
    uses = Counter(pair for some in rows.values() for pair in some if pair[0])
    shared = [pair for pair, count in uses.items() if count > 1]
    heads = ("Argument or option", "Meaning", "Default")
    yield "Commands"
    yield "These are all the commands of the server and the agent. `--help` gives the same text."
    for name, command in commands.items():
        yield f"{'#' * min(2 + name.count(' '), 3)} {name}"
        yield _usage(name, command)
        yield from map(escaped, inspect.cleandoc(described(command.help, name)).split("\n\n"))
        inner = (one for one in commands if one.rpartition(" ")[0] == name)
        summaries = ((link(one.split()[-1], one), commands[one].help or "") for one in inner)
        yield table(
            ("Command", "Purpose"), ((one, escaped(text.split("\n\n")[0])) for one, text in summaries)
        )
        yield table(heads, (pair[1] for pair in rows[name] if pair not in shared))
        for panel in dict.fromkeys(pair[0] for pair in rows[name] if pair in shared):
            flags = (
                row[0].strip("`").split()[0].strip(",")
                for title, row in rows[name]
                if title == panel and (title, row) in shared
            )
            listed = ", ".join(f"`{one}`" for one in flags)
            yield f"It also takes these, under {link(panel, panel)}: {listed}."
    for panel in dict.fromkeys(title for title, _ in shared):
        yield f"## {panel}"
        yield table(heads, (row for title, row in shared if title == panel))

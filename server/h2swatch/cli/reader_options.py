"""The file reader's options, declared once for every command that reads a file."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any, TypeVar, cast

import typer

from h2swatch.files.options import ReadOptions, parse_options

T = TypeVar("T")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the file", show_default=False)


def wind_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Wind")


def _build(
    quantity: Annotated[str, _option("ID", "What was measured; h2s unless given.")] = "h2s",
    column: Annotated[str | None, _option("NAME", "The column of values, by name or number.")] = None,
    unit: Annotated[str | None, _option("U", "Such as ppb, ug/m3 or mV:OFFSET:SENSITIVITY.")] = None,
    timezone: Annotated[str | None, _option("ZONE", "Such as America/New_York or UTC-05:00.")] = None,
    where: Annotated[list[str] | None, _option("COL=VALUE", "Read only these rows. Repeatable.")] = None,
    date_order: Annotated[str | None, _option("mdy|dmy|ymd", "How to read 01/02/03.")] = None,
    time_column: Annotated[list[str] | None, _option("NAME", "Give it twice for a date and a time.")] = None,
    stamps: Annotated[str | None, _option("start|middle|end", "Where in its interval a stamp is.")] = None,
    interval: Annotated[str | None, _option("SPAN", "Time between readings, such as 5min.")] = None,
    missing: Annotated[list[str] | None, _option("CODE", "Code for no value, or none. Repeatable.")] = None,
    decimal: Annotated[str | None, _option("point|comma", "How to read 1,234.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Such as cp1252 or shift_jis.")] = None,
    separator: Annotated[str | None, _option("CHAR", "A character, tab or space.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
) -> ReadOptions:
    return parse_options(**locals())


def with_reader_options(command: Callable[..., T]) -> Callable[..., T]:
    """Show Typer the reader's options in place of the command's `options: ReadOptions` parameter."""
    return _with_options(command, leave_out=())


def with_table_options(command: Callable[..., T]) -> Callable[..., T]:
    """For a command that reads many columns at once, so without the options that describe one quantity."""
    return _with_options(command, leave_out=("quantity", "column", "unit", "timezone", "stamps"))


def _with_options(command: Callable[..., T], leave_out: Collection[str]) -> Callable[..., T]:
    shared = {name: p for name, p in inspect.signature(_build).parameters.items() if name not in leave_out}
    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "options"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> T:
        options = _build(**{name: arguments.pop(name) for name in shared})
        return command(**arguments, options=options)

    cast(Any, wrapper).__signature__ = inspect.Signature(parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper

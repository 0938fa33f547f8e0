"""The pieces of Markdown that the pages share."""

import re
from collections.abc import Iterable


class Undocumented(Exception):
    """Something that the manual lists has no description in the code."""


def described(text: str | None, what: str) -> str:
    if not text:
        raise Undocumented(f"{what} has no description")
    return text


def _cell(text: str) -> str:
    return text.replace("|", "\\|")


def table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in (heads, *rows)]
    return "\n".join((lines[0], "|---" * len(list(heads)) + "|", *lines[1:])) if lines[1:] else ""


def escaped(text: str) -> str:
    """Plain text, in which only backticks are markup."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    return "".join(
        one if one.startswith("`") else re.sub(r"([*<\\]|\](?=\())", r"\\\1", one) for one in parts
    )


def link(words: str, heading: str) -> str:
    return f"[{words}](#{re.sub(r'[^a-z0-9_ -]', '', heading.lower()).replace(' ', '-')})"


def split_default(meaning: str) -> tuple[str, str]:
    """A meaning, and the "Default: ..." at its end."""
    text, _, default = meaning.partition("Default: ")
    return text.strip(), default.removesuffix(".")

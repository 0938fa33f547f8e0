"""The manual's Markdown as HTML, with its links led to the console."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt
from markdown_it.token import Token
from markupsafe import Markup

ADDRESS = "/console/manual"
INDEX = "README"

# Inside the package in a wheel, and at the repository's root in a checkout.
_PACKAGE = Path(__file__).resolve().parents[2]
FOLDER = _PACKAGE / "docs" if (_PACKAGE / "docs").is_dir() else _PACKAGE.parents[1] / "docs"


@dataclass
class Part:
    """A heading and the text under it."""

    level: int
    heading: str
    anchor: str
    text: str = ""


@dataclass(frozen=True)
class Page:
    address: str
    title: str
    html: Markup  # without the title
    parts: list[Part]


@cache
def files() -> dict[str, Path]:
    """By their names in addresses. Nothing else is served, so no address can reach another file."""
    found = (path for path in sorted(FOLDER.rglob("*")) if path.suffix in (".md", ".png", ".jpg", ".svg"))
    return {path.relative_to(FOLDER).as_posix().removesuffix(".md"): path for path in found}


def page_names() -> list[str]:
    return [name for name, path in files().items() if path.suffix == ".md"]


@cache
def read_page(name: str) -> Page:
    return render(name, files()[name].read_text(encoding="utf-8"))


def render(name: str, source: str) -> Page:
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(source)
    parts = _mark_headings(tokens)
    _label_cells(tokens)
    for token in tokens:
        if token.children:
            _lead_links(name, token.children)
    title = parts[0].heading if parts and parts[0].level == 1 else ""
    if title:  # the console's frame shows it, and its anchor stays
        start = next(index for index, token in enumerate(tokens) if token.tag == "h1")
        tokens[start].tag = tokens[start + 2].tag = "div"
        tokens[start + 1].children = []
    html = markdown.renderer.render(tokens, markdown.options, {})
    # What scrolls sideways must be reachable by keyboard.
    html = html.replace("<pre>", '<pre tabindex="0">').replace("</table>", "</table></div>")
    html = html.replace("<table", '<div class="scroll" tabindex="0"><table')
    return Page(_address(name), title or name, Markup(html), parts)


def _address(name: str) -> str:
    return ADDRESS if name == INDEX else f"{ADDRESS}/{name}"


def _plain(inline: Token) -> str:
    return "".join(" " if one.type.endswith("break") else one.content for one in inline.children or ())


def _mark_headings(tokens: list[Token]) -> list[Part]:
    """Gives each heading the anchor that GitHub would, so that one link serves both."""
    parts: list[Part] = []
    seen = Counter[str]()
    for index, token in enumerate(tokens):
        if token.type == "heading_open":
            heading = _plain(tokens[index + 1])
            slug = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            parts.append(Part(int(token.tag[1]), heading, f"{slug}-{seen[slug]}" if seen[slug] else slug))
            seen[slug] += 1
            token.attrs["id"] = parts[-1].anchor
        elif parts and token.content and tokens[index - 1].type not in ("heading_open", "th_open"):
            parts[-1].text += "· " * (tokens[index - 1].type == "td_open")
            parts[-1].text += f"{_plain(token) or ' '.join(token.content.split())} "
    return parts


def _label_cells(tokens: list[Token]) -> None:
    """A phone shows each row as a block, in which a cell needs its column's name."""
    heads: list[str] = []
    labels = cycle(heads)
    for index, token in enumerate(tokens):
        if token.type == "table_open":
            heads = []
        elif token.type == "th_open":
            token.attrs = {}  # an alignment is an inline style, which the pages' policy forbids
            heads.append(_plain(tokens[index + 1]))
            labels = cycle(heads)
        elif token.type == "td_open":
            token.attrs = {"data-label": next(labels)}


def _lead_links(name: str, tokens: Iterable[Token]) -> None:
    outside = False
    for token in tokens:
        if token.type == "link_close" and outside:
            token.tag, outside = "span", False
        key = {"link_open": "href", "image": "src"}.get(token.type)
        if key is None or (parts := urlsplit(str(token.attrs[key]))).scheme or not parts.path:
            continue
        path = posixpath.normpath(posixpath.join(posixpath.dirname(name), unquote(parts.path)))
        if (target := path.removesuffix(".md")) in files():
            token.attrs[key] = _address(target) + f"#{parts.fragment}" * bool(parts.fragment)
        elif key == "href":  # a file of the source, which an installed server does not have
            token.tag, outside = "span", True
            token.attrs = {"title": f"{posixpath.normpath(f'docs/{path}')} in the source"}

"""Finds words in the manual."""

import re
from typing import NamedTuple

from markupsafe import Markup, escape

from .pages import page_names, read_page

MOST_HITS = 40
_BEFORE, _AFTER = 70, 170  # characters of an excerpt around the first word found


class Hit(NamedTuple):
    address: str
    title: str
    excerpt: Markup


def search(query: str) -> list[Hit]:
    """The sections that hold every word. Those with the words in their heading, or as typed, come first."""
    words = query.lower().replace('"', " ").split()
    found = []
    for name in page_names() if words else ():
        page = read_page(name)
        for part in page.parts:
            heading, text = part.heading.lower(), part.text.lower()
            own = [word in heading or word in text for word in words]
            if any(own) and all(
                has or word in page.title.lower() for has, word in zip(own, words, strict=True)
            ):
                rank = sum(word in heading for word in words), " ".join(words) in text, -part.level
                title = page.title if part.level == 1 else f"{page.title}: {part.heading}"
                found.append((rank, f"{page.address}#{part.anchor}", title, part.text))
    found.sort(key=lambda one: one[0], reverse=True)
    return [Hit(address, title, _excerpt(text, words)) for _, address, title, text in found[:MOST_HITS]]


def _excerpt(text: str, words: list[str]) -> Markup:
    pattern = re.compile(f"({'|'.join(map(re.escape, (' '.join(words), *words)))})", re.I)
    first = re.search(re.escape(" ".join(words)), text, re.I) or pattern.search(text)
    at = first.start() if first else 0
    start, end = text.rfind(" ", 0, max(at - _BEFORE, 0)) + 1, text.find(" ", at + _AFTER, -1)
    shown = "… " * bool(start) + (text[start:] if end < 0 else f"{text[start:end]} …")
    pieces = enumerate(pattern.split(shown))
    return Markup().join(
        Markup("<mark>{}</mark>").format(one) if odd % 2 else escape(one) for odd, one in pieces
    )

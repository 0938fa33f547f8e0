"""The frame of every printable report: one HTML file that needs nothing else, set for Letter paper."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from h2swatch import feature_list
from h2swatch.config.site import Site
from h2swatch.format import percent, tabulated
from h2swatch_core.times import iso, wall_time

from .finality import Finality


def _css_text(text: str) -> str:
    """For a string in a style sheet, which no character of a name may end."""
    return "".join(one if one.isalnum() else f"\\{ord(one):x} " for one in text)


_templates = Environment(
    loader=FileSystemLoader([Path(__file__).with_name("templates"), *feature_list.folders("templates")]),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"figure": tabulated, "percent": percent, "wall_time": wall_time, "iso": iso}
_templates.filters["css_text"] = _css_text


def document(
    template: str, site: Site | None, now_ms: int, *, finality: Finality | None = None, **context: object
) -> str:
    """A template that extends report.html. A report made from files alone has no `site` or `finality`."""
    facility = finality.facility if finality else site.settings.facility if site else None
    return _templates.get_template(template).render(
        facility=facility, site=site, now_ms=now_ms, finality=finality, **context
    )

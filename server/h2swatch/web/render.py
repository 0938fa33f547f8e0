"""Renders pages from templates, with every value escaped."""

from functools import partial
from pathlib import Path

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from h2swatch import feature_list, reporting
from h2swatch.access.users import Role
from h2swatch.language import Language, say
from h2swatch.services import Services
from h2swatch_core.figures import number as number
from h2swatch_core.lifecycle import State
from h2swatch_core.readings import flag_names
from h2swatch_core.times import iso, wall_time

from .base_path import with_base_path
from .menu import link_of, menu_for

_templates = Environment(
    loader=FileSystemLoader(
        [
            Path(__file__).with_name("templates"),
            Path(reporting.__file__).with_name("templates"),
            *feature_list.folders("templates"),
        ]
    ),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {"number": number, "flag_names": flag_names, "wall_time": wall_time, "iso": iso}


def page(
    services: Services, template: str, status: int = 200, language: Language = "en", **context: object
) -> HTMLResponse:
    usual = {
        "site": services.site,
        "now_ms": services.clock(),
        "language": language,
        "say": partial(say, language),
    }
    html = _templates.get_template(template).render(usual | context)
    return HTMLResponse(with_base_path(html, services.site.settings.web), status)


def staff_page(request: Request, template: str, status: int = 200, **context: object) -> HTMLResponse:
    """Render a template that extends staff.html. The route must require a role, so that there is a user."""
    services, user = request.app.state.services, request.state.user
    standing = [*services.alarm_manager.standing.values()]
    frame = {
        "user": user,
        "may": lambda role: user.may_act_as(Role(role)),
        "menu": menu_for(user),
        "here": link_of(request.url.path),
        "waiting": [alarm.level for alarm in standing if alarm.state is State.ACTIVE],
    }
    return page(services, template, status, "en", **(frame | context))

"""The settings pages. One template draws every form."""

from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse

from h2swatch.editor import editing
from h2swatch.features.settings import forms, instruments, views, words
from h2swatch.features.settings.cautions import place_in_words, restart_notice
from h2swatch.features.settings.fields import FormField
from h2swatch.notify.reach import Escalation, address_problem
from h2swatch.services import ServerParts
from h2swatch.web.deps import LARGEST_ID, Admin, Before, PartsDep
from h2swatch.web.paging import split_page
from h2swatch.web.render import staff_page
from h2swatch_core.errors import InputError
from h2swatch_core.limit_settings import builtin_limits
from h2swatch_core.times import format_duration

from .changes import ZoneCount, form_or_404
from .devices import logins

router = APIRouter(prefix="/console/settings", include_in_schema=False)

_VERSIONS_ON_A_PAGE = 30


@contextmanager
def _as_page() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise HTTPException(400, str(error)) from None


def _page(
    request: Request, parts: ServerParts, template: str, now: editing.Current | None = None, **context: object
) -> HTMLResponse:
    with _as_page():
        state = views.state(parts, now or editing.current(parts))
    with parts.database.read() as connection:
        devices = list(logins(connection).values())
    usual = {
        "state": state,
        "saved": request.query_params.get("saved") == str(state["version"]),
        "tab": template,
        "devices": devices,
        "catalogue": builtin_limits(),
        "words": words,
        "limit_in_words": forms.limit_in_words,
        "is_unconfirmed": forms.is_unconfirmed,
        "place_in_words": place_in_words,
        "restart_notice": restart_notice,
        "duration": format_duration,
    }
    return staff_page(request, f"console/settings/{template}.html", 200, **(usual | context))


@router.get("")
def overview(request: Request, parts: PartsDep, _: Admin) -> HTMLResponse:
    return _page(request, parts, "overview")


@router.get("/devices")
def devices_page(request: Request, parts: PartsDep, _: Admin, station: str = "") -> HTMLResponse:
    url = instruments.broker_url(parts.site, request.url.hostname or "")
    return _page(request, parts, "devices", profiles=instruments.profiles(), broker_url=url, chosen=station)


@router.get("/channels")
def channels_page(request: Request, parts: PartsDep, _: Admin) -> HTMLResponse:
    with parts.database.read() as connection:
        problems = {
            to.channel: f"Notifying {parts.site.contact_name(to.contact)} does not work: {problem}."
            for to in Escalation(parts.site).everyone
            if (problem := address_problem(connection, to))
        }
    return _page(request, parts, "channels", problems=problems)


@router.get("/versions")
def versions_page(request: Request, parts: PartsDep, _: Admin, before: Before = LARGEST_ID) -> HTMLResponse:
    with _as_page():
        now = editing.current(parts)
    found, more = split_page(
        request, views.history(parts, before, _VERSIONS_ON_A_PAGE + 1), _VERSIONS_ON_A_PAGE
    )
    return _page(request, parts, "versions", now, versions=found, more=more, named=views.named)


@router.get("/{name}")
def list_or_form(request: Request, parts: PartsDep, _: Admin, name: str) -> HTMLResponse:
    if name in words.ROWS:
        return _page(request, parts, name)
    return _form_page(request, parts, name, None)


@router.get("/{name}/{row_id}")
def row_form(
    request: Request,
    parts: PartsDep,
    _: Admin,
    name: str,
    row_id: str,
    kind: str | None = None,
    zones: ZoneCount = None,
) -> HTMLResponse:
    return _form_page(request, parts, name, row_id, kind, zones)


def _form_page(
    request: Request,
    parts: ServerParts,
    name: str,
    id_: str | None,
    kind: str | None = None,
    zones: int | None = None,
) -> HTMLResponse:
    with _as_page():
        now = editing.current(parts)
        form = form_or_404(parts, now, name, id_, kind, zones)
    groups: dict[str, list[FormField]] = {}
    for field in sorted(forms.suggested(form), key=lambda field: field.group == words.MORE):
        groups.setdefault(field.group, []).append(field)
    tab = "channels" if name in ("email", "sms", "push") else name
    return _page(request, parts, "form", now, form=form, groups=groups, tab=tab, new=id_ == forms.NEW)

"""The pages where a neighbour reports a smell, and reads the reply."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse

from h2swatch.features.community.words import PageLanguage, Words
from h2swatch.features.odours import actions, form
from h2swatch.features.odours.form import Faults, OdourForm
from h2swatch.features.odours.plan import picker
from h2swatch.features.odours.store import LONGEST, SMELLS, STRENGTHS, replies_to
from h2swatch.language import Language
from h2swatch.services import Services
from h2swatch.web.deps import ServicesDep
from h2swatch.web.render import page

router = APIRouter(include_in_schema=False)

Field = Annotated[str, Form()]


@router.get("/smell")
def form_page(request: Request, services: ServicesDep, lang: PageLanguage) -> Response:
    if not services.site.settings.odours.enabled:
        return _page(services, lang, "smell_report.html", 404, report=None, notice="closed")
    return _form(request, services, lang, OdourForm(), {}, 200)


@router.post("/smell")
def send(
    request: Request,
    services: ServicesDep,
    lang: PageLanguage,
    where: Field = "",
    place: Field = "",
    when: Field = "now",
    time: Field = "",
    strength: Field = "",
    smell: Field = "",
    note: Field = "",
    contact: Field = "",
) -> Response:
    site, now_ms, host = services.site, services.clock(), request.client.host if request.client else ""
    if not site.settings.odours.enabled:
        return _page(services, lang, "smell_report.html", 404, report=None, notice="closed")
    place, note, contact = (actions.tidy(text[:5000]) for text in (place, note, contact))
    entry = OdourForm(where[:100], place, when, time[:40], strength, smell, note, contact)
    checked = form.check(entry, site, now_ms)
    if checked.faults:
        return _form(request, services, lang, entry, checked.faults, 400)
    with services.database.write() as connection:
        if not (refusal := form.admit(connection, site, host, now_ms)):
            report = actions.add_report(
                connection,
                site,
                now_ms=now_ms,
                client=host,
                strength=strength,
                time_ms=checked.time_ms,
                position=checked.position,
                near=checked.near,
                place=place,
                smell=smell if smell in SMELLS else "",
                note=note,
                contact=contact,
                language=lang,
                alarm_manager=services.alarm_manager,
            )
            return RedirectResponse(f"/smell/{actions.token_of(connection, report)}?lang={lang}", 303)
    return _form(request, services, lang, entry, {"send": refusal}, 429)


@router.get("/smell/{token}")
def report_page(services: ServicesDep, lang: PageLanguage, token: str) -> Response:
    """A link can be passed on, so the page repeats neither the place nor the contact."""
    with services.database.read() as connection:
        report = actions.report_of(connection, token)
        replies = replies_to(connection, report.id) if report else []
    if report is None:
        return _page(services, lang, "smell_report.html", 404, report=None, notice="unknown")
    return _page(services, lang, "smell_report.html", 200, report=report, replies=replies, token=token)


def _form(
    request: Request, services: Services, language: Language, entry: OdourForm, faults: Faults, status: int
) -> Response:
    site, state = services.site, request.app.state
    if getattr(state, "picker_of", None) is not site:
        state.picker, state.picker_of = picker(site), site
    with services.database.read() as connection:
        counts = form.daily_counts(connection, site, services.clock())
    choices = {"stations": form.landmarks(site), "strengths": STRENGTHS, "smells": SMELLS, "longest": LONGEST}
    shown = {"entry": entry, "faults": faults, "picker": state.picker, "counts": counts, "band": form.BAND}
    return _page(services, language, "smell.html", status, **choices, **shown)


def _page(services: Services, language: Language, template: str, status: int, **context: object) -> Response:
    return page(services, template, status, language, t=Words(language, services.site.zone), **context)

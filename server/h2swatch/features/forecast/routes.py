"""The console's page of outlooks, and asking for their notices or stopping them."""

from datetime import time
from typing import Annotated, TypedDict

from fastapi import APIRouter, Body, HTTPException, Request, Response

from h2swatch.access import audit
from h2swatch.config.outlook import CHANNELS
from h2swatch.models.outlook.scores import NOTICE_CHANCE
from h2swatch.notify import outlook
from h2swatch.web.deps import ServicesDep, Viewer
from h2swatch.web.menu import Link
from h2swatch.web.prefixes import ROOT, STAFF
from h2swatch.web.render import page, staff_page
from h2swatch.web.responses import Json

from .views import for_staff
from .words import SCORE_HEADS, score_cells

router = APIRouter(tags=["accounts"])
pages = APIRouter(include_in_schema=False)


class OutlookNotices(TypedDict):
    """Whether you get notices of the odour outlook."""

    wanted: bool


@router.put("/me/outlook")
def ask_for_notices(
    services: ServicesDep,
    user: Viewer,
    wanted: Annotated[bool, Body()],
    quiet_from: Annotated[time | None, Body()] = None,
    quiet_to: Annotated[time | None, Body()] = None,
) -> Json[OutlookNotices]:
    """Ask for notices of the odour outlook by email, or stop them. Quiet hours are in the site's time."""
    contact = services.site.contact_of(user.name)
    if not (contact and contact.email):
        raise HTTPException(403, "this login has no email address")
    if (quiet_from is None) != (quiet_to is None):
        raise HTTPException(400, "give both the start and the end of the quiet hours, or neither")
    from_min, to_min = (60 * one.hour + one.minute if one else 0 for one in (quiet_from, quiet_to))
    with services.database.write() as connection:
        outlook.set_staff(connection, contact.id, (from_min, to_min) if wanted else None)
        details = audit.details(wanted=wanted)
        audit.record(connection, services.clock(), user.name, "outlook.notices", contact.id, details)
    return Json({"wanted": wanted})


@pages.get("/console/outlook")
def outlook_page(request: Request, services: ServicesDep, user: Viewer) -> Response:
    contact = services.site.contact_of(user.name)
    with services.database.read() as connection:
        quiet_min = outlook.staff_quiet_hours(connection, contact.id) if contact else None
    shown = {"channels": CHANNELS, "heads": SCORE_HEADS, "cells": score_cells, "notice_chance": NOTICE_CHANCE}
    return staff_page(
        request,
        "console/outlook.html",
        200,
        rows=for_staff(services),
        contact=contact,
        quiet_min=quiet_min,
        **shown,
    )


@pages.api_route("/outlook/stop/{token}", methods=["GET", "POST"])
def stop_page(request: Request, services: ServicesDep, token: str, lang: str = "") -> Response:
    """Scanners follow links, so only a POST acts. It is also the one-click POST of RFC 8058."""
    if request.method == "POST":
        with services.database.write() as connection:
            outlook.stop(connection, token)
    with services.database.read() as connection:
        asking = outlook.is_asking(connection, token)
    return page(services, "outlook_stop.html", 200, "es" if lang == "es" else "en", asking=asking)


ROUTERS = (
    (pages, ROOT),
    (router, STAFF),
)
MENU = (Link("Watch", 50, "Odour outlook", "/console/outlook"),)

"""Odour reports as the staff see them."""

from collections.abc import Iterator
from sqlite3 import Connection
from typing import Annotated

from fastapi import APIRouter, Body, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from h2swatch.features.odours import actions, views
from h2swatch.features.odours.schemas import OdourReportId, OdourReportPage
from h2swatch.features.odours.store import Report, get_report
from h2swatch.files.exported import csv_line
from h2swatch.format import compass
from h2swatch.services import Services
from h2swatch.web.audience import Audience
from h2swatch.web.deps import (
    LARGEST_ID,
    Admin,
    AnyPeriod,
    AudienceDep,
    Before,
    Operator,
    Period,
    ServicesDep,
    Viewer,
    next_page,
    next_query,
)
from h2swatch.web.render import staff_page
from h2swatch.web.responses import Json, text_response

router = APIRouter(tags=["odours"])
pages = APIRouter(include_in_schema=False)

AlarmId = Annotated[int, Query(ge=0, le=LARGEST_ID)]


@router.get("/odours")
def listing(
    request: Request,
    services: ServicesDep,
    audience: AudienceDep,
    period: AnyPeriod,
    before: Before = LARGEST_ID,
    alarm: AlarmId = 0,
) -> Json[OdourReportPage]:
    """Newest first. A viewer gets places to about a kilometre, and nothing that anyone wrote."""
    rows, older = _page_of(services, audience, period, before, alarm)
    link = next_page(request, before=older) if older else None
    return Json({"reports": list(map(views.report_body, rows)), "next": link})


@router.get(
    "/odours.csv",
    response_class=StreamingResponse,
    responses=text_response("text/csv", "The reports, newest first."),
)
def export(services: ServicesDep, audience: AudienceDep, period: AnyPeriod, alarm: AlarmId = 0) -> Response:
    def chunks() -> Iterator[str]:
        yield csv_line(views.CSV_COLUMNS)
        before: int | None = LARGEST_ID
        while before:
            rows, before = _page_of(services, audience, period, before, alarm)
            yield from map(views.report_csv_line, rows)

    headers = {"Content-Disposition": f'attachment; filename="{services.site.id}-odours.csv"'}
    return StreamingResponse(chunks(), media_type="text/csv", headers=headers)


@router.post("/odours/{report_id}/replies", status_code=201)
def reply(
    services: ServicesDep,
    user: Operator,
    report_id: int,
    text: Annotated[str, Body(embed=True, max_length=4000)],
) -> Json[OdourReportId]:
    """Record a reply. It appears at the reporter's private link. No message is sent."""
    with services.database.write() as connection:
        actions.add_reply(connection, _found(connection, report_id), services.clock(), user.name, text)
    return Json({"id": report_id}, 201)


@router.delete("/odours/{report_id}/contact")
def erase_contact(services: ServicesDep, user: Admin, report_id: int) -> Json[OdourReportId]:
    """Erase the contact from this report and from every other that gives the same contact."""
    with services.database.write() as connection:
        actions.erase_contact(connection, _found(connection, report_id), services.clock(), user.name)
    return Json({"id": report_id})


@pages.get("/console/odours")
def list_page(
    request: Request,
    services: ServicesDep,
    _: Viewer,
    audience: AudienceDep,
    period: AnyPeriod,
    before: Before = LARGEST_ID,
    alarm: AlarmId = 0,
) -> Response:
    rows, older = _page_of(services, audience, period, before, alarm)
    link = older and next_query(request, before=older)
    return staff_page(request, "console/odours.html", rows=rows, older=link, alarm=alarm, compass=compass)


def _found(connection: Connection, report_id: int) -> Report:
    if report := get_report(connection, report_id):
        return report
    raise HTTPException(404, "there is no such report")


def _page_of(
    services: Services, audience: Audience, period: Period, before: int, alarm: int
) -> tuple[list[views.ReportView], int | None]:
    span = period.start_ms, period.end_ms
    with services.database.read() as connection:
        return views.report_page(
            connection, services.site, span, before, alarm, sees_people=audience.sees_people
        )

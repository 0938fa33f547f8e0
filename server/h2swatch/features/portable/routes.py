"""The field page: a portable monitor's present state, its surveys and notes, and the site's map."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Annotated

from fastapi import APIRouter, Body, Depends, HTTPException, Query, Request
from fastapi.responses import HTMLResponse, StreamingResponse

from h2swatch.access import audit
from h2swatch.access.users import Role
from h2swatch.config.stations import Station
from h2swatch.features.data.export import csv_lines, merged_readings
from h2swatch.store import surveys
from h2swatch.store.history import RowLimitedHistory, all_readings
from h2swatch.web.deps import (
    AlarmDep,
    AnyPeriod,
    AudienceDep,
    PageSize,
    ServicesDep,
    StationDep,
    Technician,
    Viewer,
    next_page,
    read_time,
)
from h2swatch.web.menu import Link
from h2swatch.web.prefixes import ROOT, STAFF
from h2swatch.web.render import staff_page
from h2swatch.web.responses import Json, text_response
from h2swatch.web.schemas import AlarmBody, alarm_body, iso_or_none, reading_body
from h2swatch.web.series import quantities_at
from h2swatch_core.readings import EXCLUDED
from h2swatch_core.times import END_OF_TIME_MS, iso, to_datetime

from .geojson import geojson_lines
from .schemas import MapStation, PortableStatus, SiteMap, SurveyBody, SurveyNote, SurveyPage, SurveyTrack
from .views import new_note, note_body, portable_status

router = APIRouter(tags=["field"])
pages = APIRouter(include_in_schema=False)


async def _portable(_: Technician, station: StationDep) -> Station:
    if not station.portable:
        raise HTTPException(404, "this station is not portable")
    return station


Portable = Annotated[Station, Depends(_portable)]


@pages.get("/field")
def field_page(request: Request, services: ServicesDep, _: Technician) -> HTMLResponse:
    monitors = [station for station in services.site.stations.values() if station.portable]
    return staff_page(request, "field.html", monitors=monitors, excluded=EXCLUDED)


@router.get("/map")
def site_map(services: ServicesDep, _: Viewer) -> Json[SiteMap]:
    """The tile source, the fence line as latitude and longitude, and the fixed stations."""
    site = services.site
    stations: list[MapStation] = [
        {"id": row.id, "name": row.title, "latitude": row.latitude, "longitude": row.longitude}
        for row in site.stations.values()
        if row.latitude is not None and not row.portable
    ]
    source = site.settings.map
    return Json(
        {"tiles": source.tiles, "attribution": source.attribution, "fence": site.fence, "stations": stations}
    )


@router.get("/field/{station_id}")
def monitor_now(services: ServicesDep, audience: AudienceDep, station: Portable) -> Json[PortableStatus]:
    return Json(portable_status(services, station, audience))


@router.post("/field/{station_id}/alarms/{alarm_id}/acknowledge")
def acknowledge_own(
    services: ServicesDep, audience: AudienceDep, user: Technician, station: Portable, alarm: AlarmDep
) -> Json[AlarmBody]:
    if alarm.station != station.id:
        raise HTTPException(404, "this monitor has no such alarm")
    done = services.alarm_manager.acknowledge(alarm.id, services.clock(), user.name, "From the field page")
    return Json(alarm_body(done, audience))


@router.get("/field/{station_id}/surveys")
def survey_list(
    request: Request, services: ServicesDep, station: Portable, before: str = "", size: PageSize = 200
) -> Json[SurveyPage]:
    """Newest first. `end` is where the next one starts, so that a note written afterwards is included."""
    before_ms = read_time("before", before) if before else None
    quantity = quantities_at(services, station)[0]
    with services.database.read() as connection:
        bound_ms = END_OF_TIME_MS if before_ms is None else before_ms
        found = surveys.list_surveys(connection, station.id, quantity, bound_ms, size + 1)
    ends_ms = [before_ms, *(row.first_ms for row in found)]
    rows: list[SurveyBody] = [
        {"name": row.name, "start": iso(row.first_ms), "last": iso(row.last_ms), "end": iso_or_none(end_ms)}
        for row, end_ms in zip(found[:size], ends_ms, strict=False)
    ]
    more = next_page(request, before=rows[-1]["start"]) if len(found) > size else None
    return Json({"surveys": rows, "next": more})


def _notes(services: ServicesDep, station: Portable, period: AnyPeriod) -> list[surveys.Note]:
    with services.database.read() as connection:
        return surveys.list_notes(connection, station.id, period.start_ms, period.end_ms)


Notes = Annotated[list[surveys.Note], Depends(_notes)]


@router.get("/field/{station_id}/track")
def track(
    services: ServicesDep,
    station: Portable,
    period: AnyPeriod,
    notes: Notes,
    points: Annotated[int, Query(ge=1, le=10_000)] = 1500,
) -> Json[SurveyTrack]:
    quantity = services.site.quantity(quantities_at(services, station)[0])
    readings = all_readings(
        RowLimitedHistory(services.history), station.id, quantity.id, period.start_ms, period.end_ms
    )
    thinned, peak = surveys.thin_track(readings, points)
    return Json(
        {
            "quantity": quantity.id,
            "unit": quantity.unit,
            "points": list(map(reading_body, thinned)),
            "peak": reading_body(peak) if peak else None,
            "notes": list(map(note_body, notes)),
        }
    )


@router.post("/field/{station_id}/notes", status_code=201)
def write_note(
    services: ServicesDep,
    user: Technician,
    station: Portable,
    text: Annotated[str, Body(embed=True, max_length=2000)],
) -> Json[SurveyNote]:
    """Add a note, stamped with the present time and with the monitor's position if that is current."""
    note = new_note(services, station, user.name, text)
    with services.database.write() as connection:
        surveys.add_note(connection, station.id, note)
        audit.record(connection, note.time_ms, user.name, "note.added", station.id)
    return Json(note_body(note), 201)


def _download(lines: Iterator[str], media_type: str, name: str) -> StreamingResponse:
    chunks = iter(lambda: "".join(islice(lines, 2000)), "")
    first = next(chunks, "")  # while a failure can still change the status
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(chain([first], chunks), media_type=media_type, headers=headers)


def _file_stem(services: ServicesDep, station: Portable, period: AnyPeriod) -> str:
    start = f"-{to_datetime(period.start_ms):%Y%m%dT%H%MZ}" if period.start_ms else ""
    return f"{services.site.id}-{station.id}{start}"


Stem = Annotated[str, Depends(_file_stem)]


@router.get(
    "/field/{station_id}/survey.csv",
    response_class=StreamingResponse,
    responses=text_response("text/csv", "The readings and notes, a row for each."),
)
def survey_csv(
    services: ServicesDep, station: Portable, period: AnyPeriod, notes: Notes, stem: Stem
) -> StreamingResponse:
    asked = station.id, quantities_at(services, station), period.start_ms, period.end_ms
    return _download(csv_lines(services.site, services.history, *asked, notes), "text/csv", f"{stem}.csv")


@router.get(
    "/field/{station_id}/survey.geojson",
    response_class=StreamingResponse,
    responses=text_response("application/geo+json", "The readings and notes, a point for each."),
)
def survey_geojson(
    services: ServicesDep, station: Portable, period: AnyPeriod, notes: Notes, stem: Stem
) -> StreamingResponse:
    asked = station.id, quantities_at(services, station), period.start_ms, period.end_ms
    lines = geojson_lines(services.site, station.id, merged_readings(services.history, *asked), notes)
    return _download(lines, "application/geo+json", f"{stem}.geojson")


ROUTERS = (
    (pages, ROOT),
    (router, STAFF),
)
MENU = (Link("Watch", 50, "Field", "/field", Role.TECHNICIAN),)

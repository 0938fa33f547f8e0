"""The API and the page for a stack's audits."""

from datetime import date
from pathlib import Path as FilePath
from typing import Annotated, Literal

from fastapi import APIRouter, Body, Path, Request
from fastapi.responses import HTMLResponse
from pydantic import BaseModel

from h2swatch.features.stacks.cems.audits import audits
from h2swatch.features.stacks.deps import Stack, Text, find_stack
from h2swatch.features.stacks.report.excess_sheets import stack_name
from h2swatch.files.options import parse_options
from h2swatch.format import display_unit
from h2swatch.models.cems.cylinder_gas import AuditGas
from h2swatch.models.rata.parts import Spec, Terms
from h2swatch.web.deps import LARGEST_ID, ServicesDep, Technician, Viewer
from h2swatch.web.render import staff_page
from h2swatch.web.responses import Json

from . import entry, views
from .schemas import AuditBody, AuditList

router = APIRouter(prefix="/stacks/{station_id}/{quantity}/audits", tags=["stacks"])
pages = APIRouter(include_in_schema=False)


class AuditGasEntry(BaseModel):
    """One cylinder, with three or more responses to it."""

    cylinder: str
    expires: date
    certified: float
    responses: list[float]


@router.get("")
def list_audits(services: ServicesDep, stack: Stack) -> Json[AuditList]:
    """With each monitor's due date, bias factor and out-of-control periods."""
    with services.database.read() as connection:
        return Json(views.audit_list(connection, services.site, stack, services.clock()))


@router.post("/cga", status_code=201)
def add_cylinder_gas_audit(
    services: ServicesDep,
    user: Technician,
    stack: Stack,
    time: Text,
    unit: Text,
    gases: list[AuditGasEntry],
    note: Text = "",
) -> Json[AuditBody]:
    """`time` is when it ended. A failed audit is stored too, and starts an out-of-control period."""
    site, now_ms = services.site, services.clock()
    new = entry.NewAudit(site, stack, entry.read_end("time", time, site, now_ms))
    given = [
        AuditGas(one.cylinder.strip(), one.expires, one.certified, tuple(one.responses)) for one in gases
    ]
    with services.database.write() as connection:
        audit = new.enter(connection, new.judge_gases(connection, given, unit), user.name, note, now_ms)
    return Json(views.audit_body(audit), 201)


@router.post("/runs", status_code=201)
def add_audit_of_runs(
    services: ServicesDep,
    user: Technician,
    stack: Stack,
    time: Text,
    runs: Annotated[str, Body(max_length=30_000)],
    kind: Annotated[Literal["rata", "raa"], Body()] = "rata",
    spec: Annotated[Spec | None, Body()] = None,
    unit: Text = "",
    standard: Annotated[float | None, Body(gt=0, le=1e9)] = None,
    purpose: Annotated[Literal["compliance", "excess-emissions"], Body()] = "compliance",
    waive_correlation: Annotated[bool, Body()] = False,
    note: Text = "",
) -> Json[AuditBody]:
    """A RATA or a relative accuracy audit. `runs` is the text of a file such as `h2swatch rata` reads."""
    site, now_ms = services.site, services.clock()
    new = entry.NewAudit(site, stack, entry.read_end("time", time, site, now_ms))
    terms = Terms(
        spec=spec or entry.usual_spec(stack),
        standard=standard,
        purpose=purpose,
        waive_correlation=waive_correlation,
    )
    options, content = parse_options(unit=unit or None), runs.encode(errors="replace")
    with services.database.read() as connection:
        judged = new.judge_runs(connection, kind, FilePath("runs"), options, terms, content)
    with services.database.write() as connection:
        return Json(views.audit_body(new.enter(connection, judged, user.name, note, now_ms)), 201)


@router.post("/{audit_id}/withdraw")
def withdraw_audit(
    services: ServicesDep,
    user: Technician,
    stack: Stack,
    audit_id: Annotated[int, Path(ge=1, le=LARGEST_ID)],
    reason: Annotated[str, Body(max_length=1000, embed=True)],
) -> Json[AuditBody]:
    """For one that was entered wrongly. It stays on record."""
    with services.database.write() as connection:
        audit = entry.withdraw(
            connection, services.site, stack, audit_id, reason, user.name, services.clock()
        )
    return Json(views.audit_body(audit))


@pages.get("/console/stacks/audits")
def audits_page(request: Request, services: ServicesDep, _: Viewer, stack: str = "") -> HTMLResponse:
    site = services.site
    names = {one.id: stack_name(site, one) for one in site.settings.stacks}
    if not names:
        return staff_page(request, "console/stack_audits.html", names=names)
    chosen = find_stack(services, stack or next(iter(names)))
    with services.database.read() as connection:
        standings = views.standings(connection, site, chosen, services.clock())
        rows = audits(connection, chosen)[::-1]
    return staff_page(
        request,
        "console/stack_audits.html",
        names=names,
        stack=chosen,
        standings=standings,
        rows=rows,
        unit=display_unit(site.quantity(chosen.quantity).unit).name,
        spec=entry.usual_spec(chosen),
        audit_words=views,
    )

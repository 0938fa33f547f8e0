"""The dependencies that routes declare. They are async because FastAPI runs a plain function on a thread."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from datetime import tzinfo
from typing import Annotated
from urllib.parse import urlencode

from fastapi import Depends, HTTPException, Path, Query, Request
from starlette.requests import HTTPConnection

from h2swatch.access.users import Role, User
from h2swatch.alarms.alarm import Alarm, get_alarm
from h2swatch.config.stations import Station
from h2swatch.reporting import periods
from h2swatch.services import ServerParts, Services
from h2swatch_core.errors import InputError
from h2swatch_core.times import DAY_MS

from .audience import Audience
from .guard import is_public
from .hub import Hub
from .passwords import Passwords

LARGEST_ID = 2**62


async def _services(connection: HTTPConnection) -> Services:
    services: Services = connection.app.state.services
    return services


async def _hub(connection: HTTPConnection) -> Hub:
    hub: Hub = connection.app.state.hub
    return hub


async def _passwords(connection: HTTPConnection) -> Passwords:
    passwords: Passwords = connection.app.state.passwords
    return passwords


PasswordsDep = Annotated[Passwords, Depends(_passwords)]
ServicesDep = Annotated[Services, Depends(_services)]
PartsDep = Annotated[ServerParts, Depends(_services)]
HubDep = Annotated[Hub, Depends(_hub)]


async def _audience(connection: HTTPConnection, services: ServicesDep) -> Audience:
    """It is the public under the public prefix, even with a login, and wherever there is no login."""
    if is_public(connection) or (user := connection.state.user) is None:
        return Audience(services.site, public=True)
    return Audience(services.site, public=False, viewer=not user.may_act_as(Role.TECHNICIAN))


AudienceDep = Annotated[Audience, Depends(_audience)]


async def _station(station_id: str, audience: AudienceDep) -> Station:
    if station := audience.station(station_id):
        return station
    raise HTTPException(404, "there is no such station")


StationDep = Annotated[Station, Depends(_station)]


def _alarm(services: ServicesDep, alarm_id: Annotated[int, Path(ge=0)]) -> Alarm:
    with services.database.read() as connection:
        if alarm := get_alarm(connection, alarm_id):
            return alarm
    raise HTTPException(404, "there is no such alarm")


AlarmDep = Annotated[Alarm, Depends(_alarm)]


async def _visitor(connection: HTTPConnection) -> User | None:
    return getattr(connection.state, "user", None)


Visitor = Annotated[User | None, Depends(_visitor)]


def _at_least(role: Role) -> Callable[..., Awaitable[User]]:
    async def check(user: Visitor) -> User:
        if user is None:
            raise HTTPException(401, "log in first")
        if not user.may_act_as(role):
            raise HTTPException(403, f"this needs the role {role}, and yours is {user.role}")
        return user

    vars(check)["can_forbid"] = role is not Role.VIEWER  # for the OpenAPI file
    return check


Viewer = Annotated[User, Depends(_at_least(Role.VIEWER))]
Technician = Annotated[User, Depends(_at_least(Role.TECHNICIAN))]
Operator = Annotated[User, Depends(_at_least(Role.OPERATOR))]
Admin = Annotated[User, Depends(_at_least(Role.ADMIN))]


class HeavyWork:
    """Limits how many reports and roses are computed at once, to leave threads and memory for alarms."""

    AT_ONCE, MOST_WAITING = 2, 30

    def __init__(self) -> None:
        self.semaphore = asyncio.Semaphore(self.AT_ONCE)
        self.requests = 0


async def _limit_heavy_work(request: Request, _: Viewer) -> AsyncIterator[None]:
    work: HeavyWork = request.app.state.heavy_work
    if work.requests >= work.AT_ONCE + work.MOST_WAITING:
        raise HTTPException(
            429, "too many reports are being worked out: try again shortly", {"Retry-After": "5"}
        )
    work.requests += 1
    try:
        async with work.semaphore:
            yield
    finally:
        work.requests -= 1


HEAVY = [Depends(_limit_heavy_work, scope="function")]  # the place is freed before the response is sent

# Paging through a list that is newest first.
Before = Annotated[int, Query(ge=1, le=LARGEST_ID)]
PageSize = Annotated[int, Query(ge=1, le=1000)]


def read_time(name: str, text: str) -> int:
    return periods.query_time(name, text)


@dataclass(frozen=True)
class Period:
    start_ms: int
    end_ms: int


async def _any_period(services: ServicesDep, start: str = "", end: str = "") -> Period:
    newest_ms = services.clock() + services.site.settings.ingest.max_clock_lead
    return Period(*periods.query_span(start, end, newest_ms + 1, periods.LATEST_MS))


async def _chart_period(services: ServicesDep, start: str = "", end: str = "") -> Period:
    return Period(*periods.query_span(start, end, services.clock() + 1, DAY_MS))


AnyPeriod = Annotated[Period, Depends(_any_period)]  # a bound left out is no bound
ChartPeriod = Annotated[Period, Depends(_chart_period)]  # the last day, unless told otherwise


def next_query(request: Request, **changes: object) -> str:
    """This request's own query, with some parameters replaced."""
    kept = [(name, value) for name, value in request.query_params.multi_items() if name not in changes]
    return f"?{urlencode([*kept, *changes.items()], safe=':')}"


def next_page(request: Request, **changes: object) -> str:
    """The `next` of a JSON list: this request's own URL from the host's root, with `next_query`."""
    base_path = request.app.state.services.site.settings.web.path
    return f"{base_path}{request.url.path}{next_query(request, **changes)}"


def days_ms(first: str, last: str, zone: tzinfo) -> tuple[int, int]:
    """The period that a filter's two dates cover, both included. One left out is no bound."""
    try:
        return periods.days_span(first, last, zone)
    except InputError as error:
        raise HTTPException(400, str(error)) from None

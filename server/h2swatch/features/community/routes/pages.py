"""The pages for neighbours."""

import gzip
from collections.abc import Awaitable, Callable, Hashable
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse

from h2swatch.alarms.wind import current_wind
from h2swatch.features.community import air, past, store
from h2swatch.features.community.air import offered
from h2swatch.features.community.plan import site_plan
from h2swatch.features.community.words import PageLanguage, Words
from h2swatch.features.forecast.views import for_public
from h2swatch.features.forecast.words import chance_in_words
from h2swatch.language import Language
from h2swatch.reporting.record import Record
from h2swatch.services import ServerParts
from h2swatch.web.audience import Audience
from h2swatch.web.cache import PublicCache, public_cache_of, run_limited
from h2swatch.web.deps import PartsDep
from h2swatch.web.recorded import Recorded, recorded
from h2swatch.web.render import page

router = APIRouter(include_in_schema=False)

_PER_PAGE = 25
_CHARTS_FRESH_S = {"24h": 10, "7d": 60, "30d": 60}

Context = dict[str, object]


@router.api_route("/", methods=["GET", "HEAD"])
async def community(request: Request, services: PartsDep, lang: PageLanguage) -> Response:
    async def parts(public_cache: PublicCache) -> Context:
        state, site = request.app.state, services.site
        if getattr(state, "plan_of", None) is not site:
            state.plan, state.plan_of = (
                await run_limited(public_cache.present, partial(site_plan, site)),
                site,
            )
        charts = await public_cache.part(
            "glances", lambda: past.glances(services, air.places(services)), _CHARTS_FRESH_S["24h"]
        )
        on_record = await public_cache.part("stations", partial(past.public_stations, services), 10)
        return {
            "plan": state.plan,
            "charts": charts,
            "past": await _exceedances(public_cache, services),
            "former": [one.station for one in (on_record or {}).values() if one.ended_ms and one.stored],
        }

    return await _shared(request, services, lang, "community.html", (), parts)


@router.api_route("/widget", methods=["GET", "HEAD"])
async def widget(request: Request, services: PartsDep, lang: PageLanguage) -> Response:
    async def parts(_: PublicCache) -> Context:
        return {}

    return await _shared(request, services, lang, "widget.html", (), parts)


@router.get("/stations/{station_id}")
async def station_page(
    request: Request, services: PartsDep, lang: PageLanguage, station_id: str, span: str = ""
) -> Response:
    station = services.site.stations.get(station_id)
    if not (station and station.public and air.gases_at(services, station)):
        return await _not_in_service(request, services, lang, station_id)
    span = span if span in past.SPANS_MS else "24h"

    def charts() -> object:
        (place,) = (place for place in air.places(services) if place.station is station)
        return past.charts(services, place, span)

    async def parts(public_cache: PublicCache) -> Context:
        found = await _exceedances(public_cache, services)
        return {
            "station": station,
            "span": span,
            "spans_ms": past.SPANS_MS,
            "charts": await public_cache.part((station_id, span), charts, _CHARTS_FRESH_S[span]),
            "past": found and [row for row in found if row.exceedance.station == station_id],
        }

    return await _shared(request, services, lang, "community_station.html", (station_id, span), parts)


async def _not_in_service(
    request: Request, services: ServerParts, lang: Language, station_id: str
) -> Response:
    """The record of a station that was retired or removed, or the way to one that has another id now."""

    def find() -> Recorded | None:
        site = services.site
        with services.database.read() as connection:
            return recorded(
                Record(connection, site), Audience(site, public=True), station_id, services.clock()
            )

    found = await run_limited(public_cache_of(request).past, find)
    if found and found.station.id != station_id:
        return RedirectResponse(f"/stations/{found.station.id}?{request.url.query}".rstrip("?"), 307)
    if not (found and found.ended_ms):
        return page(services, "community_missing.html", 404, lang)

    async def parts(public_cache: PublicCache) -> Context:
        listed = await _exceedances(public_cache, services)
        own = listed and [row for row in listed if row.exceedance.station == station_id]
        return {"station": found.station, "ended_ms": found.ended_ms, "past": own}

    return await _shared(request, services, lang, "community_former.html", station_id, parts)


@router.get("/exceedances")
async def exceedances_page(
    request: Request,
    services: PartsDep,
    lang: PageLanguage,
    asked: Annotated[str, Query(alias="page")] = "",
) -> Response:
    found = await _exceedances(public_cache_of(request), services)
    last = max(1, -(-len(found or ()) // _PER_PAGE))
    number = min(max(int(asked[:6]), 1), last) if asked.isdecimal() else 1

    async def parts(_: PublicCache) -> Context:
        rows = found and found[(number - 1) * _PER_PAGE : number * _PER_PAGE]
        return {"past": rows, "number": number, "last": last}

    return await _shared(request, services, lang, "community_past.html", number, parts)


async def _exceedances(public_cache: PublicCache, services: ServerParts) -> list[past.Past] | None:
    return await public_cache.part("exceedances", partial(past.exceedances, services), 10)


async def _shared(
    request: Request,
    services: ServerParts,
    language: Language,
    template: str,
    key: Hashable,
    parts: Callable[[PublicCache], Awaitable[Context]],
) -> Response:
    """Render and compress the page once for all visitors. The current state is read last, to be fresh."""
    public_cache = public_cache_of(request)

    async def make() -> tuple[bytes, bytes]:
        return await run_limited(
            public_cache.present, partial(_draw, services, language, template, await parts(public_cache))
        )

    plain, packed = await public_cache.pages.get((template, language, key), make)
    headers = {"Vary": "Accept-Language, Accept-Encoding", "Content-Language": language}
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, headers=headers | {"Content-Encoding": "gzip"}, media_type="text/html")
    return Response(plain, headers=headers, media_type="text/html")


def _draw(services: ServerParts, language: Language, template: str, context: Context) -> tuple[bytes, bytes]:
    site, now_ms = services.site, services.clock()
    with services.database.read() as connection:
        showing = store.showing(connection, now_ms)
    places = air.places(services)
    present = {
        "t": Words(language, site.zone),
        "places": places,
        "verdict": air.verdict(places),
        "wind": current_wind(site, services.limit_engine, "", now_ms, public=True),
        "notices": showing,
        "outlooks": for_public(services),
        "chance_in_words": chance_in_words,
        "can_subscribe": bool(offered(services)),
    }
    body = bytes(page(services, template, 200, language, **present, **context).body)
    return body, gzip.compress(body, 4)

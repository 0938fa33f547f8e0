"""The API for counting and removing subscribers. No route lists an address."""

from sqlite3 import Connection
from typing import Annotated

from fastapi import APIRouter, Body

from h2swatch.access import audit
from h2swatch.config.addresses import email_address, phone_number
from h2swatch.config.site import Site
from h2swatch.features.notifications.schemas import (
    StationSubscriberCount,
    SubscriberCount,
    SubscriberCounts,
    SubscriberRemoval,
)
from h2swatch.notify import subscribers
from h2swatch.web.deps import Admin, ServicesDep, Viewer
from h2swatch.web.responses import Json

router = APIRouter(tags=["subscribers"])


def _count(connection: Connection, site: Site, station: str | None = None) -> SubscriberCount:
    counts = subscribers.count_subscribers(connection, station)
    count: SubscriberCount = {"email": counts["email"], "sms": counts["sms"]}
    if site.settings.push:
        count["push"] = counts.get("push", 0)
    return count


@router.get("/subscribers")
def count_subscribers(services: ServicesDep, _: Viewer) -> Json[SubscriberCounts]:
    """Confirmed subscribers by channel, in all and for each public station."""
    public = [station_id for station_id, station in services.site.stations.items() if station.public]
    with services.database.read() as connection:
        stations: list[StationSubscriberCount] = [
            {"station": id_, **_count(connection, services.site, id_)} for id_ in public
        ]
        return Json({"total": _count(connection, services.site), "stations": stations})


@router.post("/subscribers/remove")
def remove_subscriber(
    services: ServicesDep, user: Admin, address: Annotated[str, Body(embed=True, max_length=320)]
) -> Json[SubscriberRemoval]:
    """Delete an email address or a phone number. It goes in the body, since proxies log URLs."""
    channel, address = ("email", email_address(address)) if "@" in address else ("sms", phone_number(address))
    with services.database.write() as connection:
        removed = subscribers.unsubscribe_address(connection, channel, address, services.clock())
        # A miss is recorded too: it tells the admin something about an address.
        detail = audit.details(removed=removed)
        audit.record(connection, services.clock(), user.name, "subscriber.remove", channel, detail)
    return Json({"removed": removed})

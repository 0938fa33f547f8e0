"""The outlook's thread, at a site that has one."""

from collections.abc import Iterator

from h2swatch.services import Services
from h2swatch.worker import Worker

from .issuing import Issuer


def workers(services: Services) -> Iterator[Worker]:
    if any(station.outlook_above for station in services.site.stations.values()):
        yield Issuer(services)

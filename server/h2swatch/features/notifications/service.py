"""Deletes requests to subscribe once they have expired, and watches the contacts' devices."""

from collections.abc import Callable, Iterator

from h2swatch.services import Services

from .signup import SignupService
from .unreachable import DeviceWatch


def periodic_tasks(services: Services) -> Iterator[Callable[[int], None]]:
    yield SignupService(services.site, services.database, services.alarm_manager).tidy
    yield DeviceWatch(services).check

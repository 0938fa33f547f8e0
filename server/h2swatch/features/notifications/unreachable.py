"""Deletes push devices that nobody uses, and raises a system alarm for a contact left with no address."""

from h2swatch.alarms.alarm import Kind
from h2swatch.notify import push_devices
from h2swatch.notify.reach import contact_problem, lost_devices
from h2swatch.services import Services
from h2swatch_core.times import MINUTE_MS

_PREFIX = "push-"


class DeviceWatch:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._tidied_ms = 0

    def check(self, now_ms: int) -> None:
        services, site = self._services, self._services.site
        raised = {
            key[2]
            for key in [*services.alarm_manager.standing]
            if key[0] is Kind.SYSTEM and key[2].startswith(_PREFIX)
        }
        with services.database.read() as connection:
            untidy = abs(now_ms - self._tidied_ms) >= MINUTE_MS and push_devices.any_stored(connection)
            problems = {
                _PREFIX + one.id: f"Alarms no longer reach {one.title}: {push_devices.GONE}. "
                "They can turn them on again under My account"
                for one in lost_devices(connection, site)
                if contact_problem(connection, site, one.id)
            }
        for subject in raised ^ problems.keys():
            services.alarm_manager.set_fault(subject, problems.get(subject), now_ms)
        if untidy:
            with services.database.write() as connection:
                push_devices.remove_unused(connection, site, now_ms)
            self._tidied_ms = now_ms

"""What somebody should know before applying settings that are valid."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from h2swatch.alarms.alarm import Kind, list_alarms
from h2swatch.config.notify import Contact
from h2swatch.config.restart_keys import hold_back
from h2swatch.config.site import Site
from h2swatch.config.stations import Station
from h2swatch.notify.reach import device_gaps, gaps
from h2swatch.services import ServerParts
from h2swatch_core.lifecycle import STANDING
from h2swatch_core.limit_settings import builtin_limits

from .forms import is_unconfirmed
from .words import FORMS


def place_in_words(station: Station) -> str:
    if station.latitude is None or station.longitude is None:
        return ""
    north, east = "NS"[station.latitude < 0], "EW"[station.longitude < 0]
    return f"{abs(station.latitude):.5f}° {north}, {abs(station.longitude):.5f}° {east}"


def cautions(parts: ServerParts, after: Site) -> list[str]:
    before = parts.site
    old, new = set(_lasting(parts, before)), _lasting(parts, after)
    waiting = hold_back(after.settings, before.settings)[1]
    return [
        *_of_active_alarms(parts, after),
        *_of_stations(before, after),
        *_of_limits(before, after),
        *(one for one in new if one not in old),
        *([restart_notice(waiting)] if set(waiting) - set(parts.needs_restart) else []),
    ]


def restart_notice(keys: Iterable[str]) -> str:
    names = (f"“{words.label}”" if (words := FORMS["site"].get(key)) else key for key in keys)
    return (
        f"Restart the server to put this in force, as it keeps its old value until then: {', '.join(names)}."
    )


def _of_active_alarms(parts: ServerParts, after: Site) -> Iterator[str]:
    now_called = {old: one.id for one in after.stations.values() for old in (*one.formerly, one.id)}
    with parts.database.read() as connection:
        active = list_alarms(connection, STANDING)
    for alarm in active:
        station, was = parts.site.stations.get(alarm.station), parts.site.limits.get(alarm.subject)
        if alarm.kind is not Kind.LIMIT or not station or not was:
            continue
        kept = after.limits_at(now_called[station.id]) if station.id in now_called else ()
        if not any(replace(one, name=was.name, source=was.source, notify=was.notify) == was for one in kept):
            yield (
                f"The alarm of {was.name} at {station.title} is active now. "
                "This change may end it while the gas is still there."
            )


def _of_limits(before: Site, after: Site) -> Iterator[str]:
    for limit in after.limits.values():
        was = before.limits.get(limit.id, limit)
        if (
            was.threshold
            and was.quantity == limit.quantity
            and not 0.1 < limit.threshold / was.threshold < 10
        ):
            yield f"{limit.name} goes from {was.above} to {limit.above}, tenfold or more. Check the unit."


def _of_stations(before: Site, after: Site) -> Iterator[str]:
    carried = {old for one in after.stations.values() for old in one.formerly}
    for station in before.stations.values():
        if station.id not in after.stations and station.id not in carried:
            advice = "" if station.modelled else " To take a real station out of service, retire it instead."
            if any(old in after.stations for old in station.formerly):
                advice = " Its history stays under that id. To move it back, change the station's id instead."
            yield f"{station.title} ({station.id}) is removed, and raises no more alarms.{advice}"
    for station in after.stations.values():
        was = next(
            (before.stations[one] for one in (station.id, *station.formerly) if one in before.stations), None
        )
        if station.public and not (was and was.public):
            yield f"Anyone will be able to see the place, readings and alarms of {station.title}."
        if was and was.interval != station.interval and not station.modelled:
            yield f"Set the instruments at {station.title} to the new interval too."
        if station.retired and not (was and was.retired == station.retired):
            yield f"From {station.retired}, communication loss at {station.title} raises no alarm."
        if (station.longitude or 0) > 0 and not (was and was.longitude == station.longitude):
            yield f"{station.title} will be east of Greenwich, at {place_in_words(station)}."
        for limit_id in was.limits if was else ():
            if limit_id not in station.limits:
                yield f"{before.limit(limit_id).name} no longer raises an alarm at {station.title}."


def _lasting(parts: ServerParts, site: Site) -> list[str]:
    """These are said only when they first become true."""
    settings, used = site.settings, {one for station in site.stations.values() for one in station.limits}
    found = [
        f"{one.title} has no limit, so gas there raises no alarm."
        for one in settings.stations
        if not one.limits and not one.retired
    ]
    for limit in site.limits.values():
        if limit.id not in used and limit.id not in builtin_limits():
            found.append(f"{limit.name} applies at no station, so it raises no alarm.")
        if limit.id in used and is_unconfirmed(limit):
            found.append(f"The value of {limit.name} is not confirmed: check it against your permit.")
    with parts.database.read() as connection:
        found += [f"{gap[0].upper()}{gap[1:]}." for gap in gaps(site) + device_gaps(connection, site)]
    for key, word in (("name", "name"), ("email", "email address"), ("phone", "number")):
        first: dict[str, Contact] = {}
        for one in settings.contacts:
            value = one.title if key == "name" else getattr(one, key)
            if value and (other := first.setdefault(value.casefold(), one)) is not one:
                found.append(f"Contact {one.id} has the same {word} as {other.title} ({other.id}).")
    return found

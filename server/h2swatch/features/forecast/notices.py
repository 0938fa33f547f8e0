"""A notice, for those who have asked for them."""

import time

from h2swatch.config.site import Site
from h2swatch.config.stations import Station
from h2swatch.language import say
from h2swatch.models.outlook.model import NOTICE_H
from h2swatch.notify import outlook
from h2swatch.notify.message import Message
from h2swatch.notify.outlook import Reader
from h2swatch.services import Services
from h2swatch_core.times import wall_time

from .store import Forecast
from .words import chance_in_words

_PIECE = 50  # ingest waits for the write lock while a piece is stored
_PAUSE_S = 0.005


def send_notices(services: Services, station: Station, forecast: Forecast) -> None:
    site = services.site
    with services.database.read() as connection:
        asking = outlook.readers(connection, site, station.id)
    # One of the staff may also subscribe, or share a mailbox.
    readers = list({(one.channel, one.address.lower()): one for one in reversed(asking)}.values())[::-1]
    for first in range(0, len(readers), _PIECE):
        with services.database.write() as connection:
            for reader in readers[first : first + _PIECE]:
                if outlook.is_asking(connection, reader.token):  # or an erased address would come back
                    message = _message(site, station, forecast, reader)
                    outlook.enqueue(connection, site, reader, message, services.clock())
        time.sleep(_PAUSE_S)


def _message(site: Site, station: Station, forecast: Forecast, reader: Reader) -> Message:
    language, url, until_ms = reader.language, site.settings.web.url, forecast.until_ms(NOTICE_H)
    stop_url = f"{url}/outlook/stop/{reader.token}?lang={language}"
    link = f"{url}/console/outlook" if reader.staff else f"{url}/stations/{station.id}?lang={language}"
    subject = say(language, "outlook.subject", station=station.title)
    chance = chance_in_words(language, forecast.p_12h, forecast.level_ppb, wall_time(until_ms, site.zone))
    # It may be read hours later, and the chance is for the whole period.
    chance += " " + say(language, "outlook.issued", time=wall_time(forecast.issued_ms, site.zone))
    blocks = [
        f"{site.name}, {station.title}",
        chance,
        say(language, "outlook.caveat"),
        say(language, "outlook.readings", url=link),
        say(language, "outlook.stop_link", url=stop_url),
    ]
    if site.settings.site.simulated:
        subject = f"{say(language, 'messages.simulated')} {subject}"
        blocks.insert(0, say(language, "messages.simulated_note"))
    data = {
        "station": str(station.id),
        "until_ms": until_ms,
        "topic": f"outlook/{station.id}",
        "link": link,
        "leave_title": say(language, "outlook.stop"),
        "body": f"{chance} {say(language, 'outlook.caveat')}",
        "lasts_ms": until_ms - forecast.issued_ms,
    }
    return Message(subject, "\n\n".join(blocks), chance, stop_url, data)

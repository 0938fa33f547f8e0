"""Wind from a station of the US National Weather Service (api.weather.gov)."""

import asyncio
import logging
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import msgspec

from h2swatch.config.stations import Station
from h2swatch.services import Services
from h2swatch.store.history import all_readings
from h2swatch.worker import Worker
from h2swatch_core.errors import InputError
from h2swatch_core.quantities import QUANTITIES
from h2swatch_core.readings import Reading
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, iso, parse_time

from .faults import report

if TYPE_CHECKING:
    import httpx

log = logging.getLogger(__name__)

_TIMEOUT_S = 30
_LARGEST_BYTES = 8 << 20
_FAILURES = 3  # in a row: the service often fails once
_LOOK_BACK_MS = 3 * HOUR_MS  # for observations that were late, or incomplete at first
_SPEED_UNITS = {"km_h-1": "km/h", "m_s-1": "m/s", "kt": "kn", "kn": "kn"}
_DIRECTION_UNIT = "degree_(angle)"
_FAILED_CHECKS = ("X", "Q", "B")  # MADIS: rejected, questioned, and on the reject list
_FASTEST_M_S = 120


class _Value(msgspec.Struct, rename="camel"):
    value: float | None = None
    unit_code: str = ""
    quality_control: str | None = None

    @property
    def unit(self) -> str:
        return self.unit_code.rpartition(":")[2]

    @property
    def sound(self) -> float | None:
        return None if (self.quality_control or "").rpartition(":")[2] in _FAILED_CHECKS else self.value


class _Properties(msgspec.Struct, rename="camel"):
    timestamp: str
    wind_speed: _Value | None = None
    wind_direction: _Value | None = None


class _Observation(msgspec.Struct):
    properties: _Properties


class _Observations(msgspec.Struct):
    features: list[msgspec.Raw]


def readings_of(observation: bytes | msgspec.Raw, station_id: str) -> list[Reading]:
    """None, the speed alone, or the speed and the direction."""
    try:
        found = msgspec.json.decode(observation, type=_Observation).properties
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"its answer is not an observation ({error})") from None
    time_ms = parse_time(found.timestamp)
    speed, direction = found.wind_speed or _Value(), found.wind_direction or _Value()
    if speed.sound is None:
        return []
    if speed.unit not in _SPEED_UNITS:
        raise InputError(f"its wind speed is in {speed.unit_code[:40]!r}, which is not a known unit")
    speed_m_s = round(QUANTITIES["wind_speed"].convert(speed.sound, _SPEED_UNITS[speed.unit]), 3)
    if not 0 <= speed_m_s <= _FASTEST_M_S:
        return []
    readings = [Reading(station_id, "wind_speed", time_ms, speed_m_s)]
    # North is 360. A calm has 0, and a variable wind 0 or null.
    if speed_m_s and direction.sound and 0 < direction.sound <= 360:
        if direction.unit != _DIRECTION_UNIT:
            raise InputError(f"its wind direction is in {direction.unit_code[:40]!r}, and not in degrees")
        readings.append(Reading(station_id, "wind_direction", time_ms, direction.sound % 360))
    return readings


def subject(station: Station) -> str:
    return f"nws:{station.id}"


class Poller(Worker):
    def __init__(self, services: Services, station: Station) -> None:
        super().__init__("nws")
        self._services, self._station = services, station
        self._settings = services.site.settings.wind.nws
        self._failures = 0

    def _run(self) -> None:
        while self._services.clock() < self._station.retired_ms(self._services.site.zone):
            try:
                asyncio.run(self._poll_until_stopped())
            except sqlite3.OperationalError as error:  # the next poll looks back
                log.error("cannot store the wind: %s", error)
            except Exception as error:
                log.exception("the wind could not be read")
                self._failed(repr(error))
            # A failure is tried again sooner, so that staff hear of a wrong station id within minutes.
            wait_ms = (
                min(self._settings.every, MINUTE_MS)
                if 0 < self._failures < _FAILURES
                else self._settings.every
            )
            if self._stopping.wait(wait_ms / 1000):
                return
        report(self._services, subject(self._station), None)

    async def _poll_until_stopped(self) -> None:
        """A service that hangs must not hold up a reload."""
        poll = asyncio.create_task(self._poll())
        while not self._stopping.is_set() and not poll.done():
            await asyncio.wait([poll], timeout=0.05)
        if poll.done():
            poll.result()

    async def _poll(self) -> None:
        import httpx

        station, now_ms = self._station, self._services.clock()
        url = f"{self._settings.base_url.rstrip('/')}/stations/{station.nws_station}/observations"
        agent = f"h2swatch ({self._settings.contact})" if self._settings.contact else "h2swatch"
        async with httpx.AsyncClient(
            headers={"User-Agent": agent, "Accept": "application/geo+json"}
        ) as client:
            try:
                latest = readings_of(await _get(client, f"{url}/latest"), str(station.id))
                if latest and latest[0].time_ms > now_ms + self._services.site.settings.ingest.max_clock_lead:
                    raise InputError("its newest observation is from the future: check the server's clock")
            except InputError as error:
                self._failed(str(error))
                return
            from_ms = self._look_back_to_ms(now_ms)
            self._store(latest, now_ms - DAY_MS)
            self._failures = 0
            report(self._services, subject(station), None)
            with suppress(InputError, msgspec.DecodeError):  # the newest is in, and the next poll asks again
                listed = await _get(client, url, start=iso(from_ms - from_ms % MINUTE_MS))
                earlier: list[Reading] = []
                for one in msgspec.json.decode(listed, type=_Observations).features:
                    with suppress(InputError):
                        earlier += readings_of(one, str(station.id))
                self._store((one for one in earlier if one.time_ms <= now_ms), from_ms)

    def _look_back_to_ms(self, now_ms: int) -> int:
        """Further after an outage, up to a day."""
        states = self._services.limit_engine.channels_at(self._station.id)
        newest_ms = max(
            (state.channel.last.time_ms for state in states if state.channel.last), default=now_ms
        )
        return max(now_ms - DAY_MS, min(newest_ms, now_ms - _LOOK_BACK_MS))

    def _store(self, readings: Iterable[Reading], from_ms: int) -> None:
        """The service revises its observations. The first value stands, and a revision is no conflict."""
        services = self._services
        new = {(one.quantity, one.time_ms): one for one in readings if one.time_ms >= from_ms}
        for quantity in {quantity for quantity, _ in new}:
            times_ms = [time_ms for _, time_ms in new]
            for stored in all_readings(
                services.history, self._station.id, quantity, min(times_ms), max(times_ms) + 1
            ):
                new.pop((quantity, stored.time_ms), None)
        if new:
            services.limit_engine.accept(list(new.values()), services.clock())

    def _failed(self, cause: str) -> None:
        self._failures += 1
        problem = f"No wind comes from the National Weather Service for {self._station.title}: {cause}"
        log.warning("%s", problem)
        if self._failures >= _FAILURES:
            report(self._services, subject(self._station), problem)


async def _get(client: "httpx.AsyncClient", url: str, **query: Any) -> bytes:
    import httpx

    body = bytearray()
    try:
        async with (
            asyncio.timeout(_TIMEOUT_S),
            client.stream("GET", url, params=query, timeout=None) as response,
        ):
            if response.status_code == 404:
                raise InputError("it knows no such station, or has no observation of it: check nws_station")
            if response.status_code != 200:
                raise InputError(f"it answered {response.status_code} {response.reason_phrase}")
            async for chunk in response.aiter_bytes():
                body += chunk
                if len(body) > _LARGEST_BYTES:
                    raise InputError(f"its answer is over {_LARGEST_BYTES:,} bytes")
    except TimeoutError:
        raise InputError(f"it did not answer in {_TIMEOUT_S} s") from None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise InputError(f"it cannot be reached ({error or type(error).__name__})") from None
    return bytes(body)

"""site.toml: its tables, and the checks that span them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Annotated

from msgspec import Meta
from msgspec.structs import asdict

from h2swatch.estimator import Estimator
from h2swatch_core.errors import InputError, naming
from h2swatch_core.limit_settings import LimitSettings, find_limit, resolve_limits
from h2swatch_core.limits import Limit
from h2swatch_core.mqtt import MqttSettings
from h2swatch_core.quantities import QUANTITIES, Quantity, find_quantity, gross_of
from h2swatch_core.settings import Duration, Id, Section
from h2swatch_core.times import MINUTE_MS, format_duration, parse_zone

from .addresses import split_address as split_address
from .channels import EmailSettings, SmsSettings
from .filing import AqsSettings, Facility, MonthlyEmail
from .influx import InfluxSettings
from .inputs import InputSettings, check_inputs
from .notify import Contact, NotifySettings
from .odours import OdourSettings
from .on_call import ON_CALL, OnCallSettings
from .outlook import is_outlook
from .outputs import OutputSettings, check_outputs
from .plume import MODELLED, PlumeSettings, ReceptorSettings, is_prediction
from .push import PushSettings
from .release import ReleaseSettings
from .site_plan import Line, MapSettings, read_fence
from .sources import PHYSICAL, SourceSettings
from .stacks import RULE_SUFFIXES, StackSettings
from .stations import ComputingStation, Station
from .subscriptions import SubscriptionSettings
from .watch import WatchSettings
from .web import WebSettings as WebSettings
from .wind import NetSettings, WindSettings


class About(Section, frozen=True, kw_only=True):
    id: Id
    """The site's short name, which is part of every MQTT topic."""
    name: str
    """The name on every page and in every message."""
    timezone: str
    """The site's time zone, such as America/Chicago."""
    data_dir: Path | None = None
    """The folder for the database and all else that the server stores. Each server needs its own. Default:
    `data`, beside the site file."""
    simulated: bool = False
    """Every page and message says that the data is simulated. No message is really sent."""

    def __post_init__(self) -> None:
        parse_zone(self.timezone)


class BrokerSettings(Section, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:1883"
    """The address and port to which devices connect. Use `"0.0.0.0:8883"` or the like to admit other
    computers."""
    cert_file: Path | None = None
    """The broker's certificate, in PEM format. Without one, passwords cross the network in clear text. Adding
    or removing it needs a restart, and renewing it needs only a reload."""
    key_file: Path | None = None
    """The private key of that certificate. Give both files or neither."""

    def __post_init__(self) -> None:
        split_address(self.listen)
        if bool(self.cert_file) != bool(self.key_file):
            raise InputError("give both cert_file and key_file, or neither")


class IngestSettings(Section, frozen=True, kw_only=True):
    late_after: Duration = Duration(10 * MINUTE_MS)
    """A reading that is older than this, plus its interval, is late. An exceedance that ended before then
    gets a late report in place of a live alarm."""
    max_clock_lead: Duration = Duration(10 * MINUTE_MS)
    """A reading that is stamped further than this into the future is rejected, as is one from before 2010."""


class StorageSettings(Section, frozen=True, kw_only=True):
    retention: Duration | None = None
    """How long raw readings are kept in the server's own database. It must be at least twice the longest
    period of a limit in use. Default: for ever, or 30 days with InfluxDB."""


class QuantitySettings(Section, frozen=True, kw_only=True):
    id: Annotated[str, Meta(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
    """The name that readings and limits use. It begins with a lower-case letter, and has up to 40 lower-case
    letters, digits and underscores."""
    unit: str
    """The unit in which it is stored."""
    label: str | None = None
    """Its name on pages and in messages. Default: the id."""


class SiteSettings(Section, frozen=True, kw_only=True):
    site: About
    """The site's name, time zone and data folder. This is the only table that every site file needs."""
    facility: Facility = Facility()
    """Who files the reports, and under which permit. These fields head each report, where an empty one reads
    "Not entered"."""
    monthly_email: MonthlyEmail = MonthlyEmail()
    """Sends each month's reports by email."""
    aqs: AqsSettings = AqsSettings()
    """The codes that the AQS export gives to hours without a valid value. Each hour takes the code of the
    commonest flag among its readings. The defaults are not confirmed, so check them with the agency."""
    web: WebSettings = WebSettings()
    """Where the pages are served."""
    map: MapSettings = MapSettings()
    """What the site plan shows besides the stations."""
    mqtt: MqttSettings | None = None
    """An MQTT broker of your own, in place of the embedded one. Give this table or `[broker]`, not both."""
    broker: BrokerSettings | None = None
    """The embedded MQTT broker, which runs unless `[mqtt]` names another."""
    ingest: IngestSettings = IngestSettings()
    """When a reading counts as late, or as stamped too far ahead."""
    storage: StorageSettings = StorageSettings()
    """How long readings are kept."""
    influxdb: InfluxSettings | None = None
    """An InfluxDB server that gets a copy of the data. Turning it on, or naming another server or database,
    sends everything that is still stored here."""
    email: EmailSettings | None = None
    """The mail account that sends alarms, invitations and reports."""
    sms: SmsSettings | None = None
    """The Twilio account that sends text messages."""
    push: PushSettings | None = None
    """Turns on web push to phones and computers. The table may be empty."""
    notify: NotifySettings = NotifySettings()
    """Who is notified of an alarm, and how it escalates."""
    subscriptions: SubscriptionSettings = SubscriptionSettings()
    """The form on which neighbours sign up for alerts."""
    watch: WatchSettings = WatchSettings()
    """How the server watches itself."""
    contacts: tuple[Contact, ...] = ()
    """The staff who can be notified. A contact is notified at every address that they have."""
    on_call: OnCallSettings | None = None
    """The on-call rota. The person on call is notified first."""
    quantities: tuple[QuantitySettings, ...] = ()
    """Quantities of your own, besides the built-in ones."""
    limits: tuple[LimitSettings, ...] = ()
    """Your own limits. A table with the id of a built-in limit changes only the keys that it gives. If it
    changes the level or the window, the limit loses its source, rounding and allowance."""
    stations: tuple[Station, ...] = ()
    """The places and carried monitors that give readings."""
    sources: tuple[SourceSettings, ...] = ()
    """The basins, sewers, vents and other sources whose emissions the server estimates."""
    stacks: tuple[StackSettings, ...] = ()
    """The stack monitors (CEMS), with one table for each station and pollutant."""
    release: ReleaseSettings | None = None
    """Adds up the plant's H2S over 24 hours, and notifies staff when a release must be reported. Without this
    table, nothing is added up."""
    wind: WindSettings = WindSettings()
    """Where the wind is measured."""
    net: tuple[NetSettings, ...] = ()
    """Subtracts the upwind concentration from a station's, which gives a channel such as `h2s.net`. A station
    with a limit on the net value must also have one on the measured value."""
    plume: PlumeSettings | None = None
    """Predicts the H2S downwind of every source that has a position."""
    receptors: tuple[ReceptorSettings, ...] = ()
    """Places with no monitor at which the plume is predicted. They need a `[plume]` table."""
    odours: OdourSettings = OdourSettings()
    """The form on which neighbours report a smell, and the alarm for a cluster of reports."""
    inputs: tuple[InputSettings, ...] = ()
    """Messages from LoRaWAN servers, Tasmota, ESPHome and other senders of JSON. A path joins keys and list
    positions with dots, as in `channels.0.value`."""
    outputs: OutputSettings = OutputSettings()
    """Each station's state, offered to a control system."""


@dataclass(frozen=True)
class Site:
    """A site's settings, checked, with its names resolved."""

    settings: SiteSettings
    id: str
    name: str
    zone: tzinfo
    data_dir: Path
    quantities: Mapping[str, Quantity]
    limits: Mapping[str, Limit]
    stations: Mapping[str, Station]
    fence: list[Line]
    sources: Mapping[str, SourceSettings]  # each is also a station
    estimators: tuple[Estimator, ...] = ()  # each after those that feed it
    file: Path | None = None  # where the settings were read
    content: bytes = field(default=b"", repr=False, compare=False)  # of that file; it may hold passwords

    @property
    def alarm_contacts(self) -> list[Contact]:
        return [contact for contact in self.settings.contacts if contact.alarms]

    def contact_name(self, contact_id: str) -> str:
        """Its id, if it has no name or has been removed."""
        return next((one.title for one in self.settings.contacts if one.id == contact_id), contact_id)

    def contact_of(self, login: str) -> Contact | None:
        """The contact who is the same person as this user."""
        own = (one for one in self.settings.contacts if one.login and one.login.lower() == login.lower())
        return next(own, None)

    def actor_name(self, actor: str) -> str:
        """A record holds a login or "contact ID", which cannot change. This puts the name before it."""
        by_id = (one for one in self.settings.contacts if actor == f"contact {one.id}")
        contact = self.contact_of(actor) or next(by_id, None)
        return f"{contact.name} ({actor.removeprefix('contact ')})" if contact and contact.name else actor

    def quantity(self, name: str) -> Quantity:
        return find_quantity(name, self.quantities)

    def limit(self, limit_id: str) -> Limit:
        return find_limit(limit_id, self.limits)

    @cached_property
    def renamed(self) -> Mapping[str, str]:
        """The id that each former id stands for."""
        return {str(old): str(one.id) for one in self.stations.values() for old in one.formerly}

    def station(self, station_id: str) -> Station:
        if station_id in self.renamed:
            raise InputError(f"station {station_id!r} is now called {self.renamed[station_id]!r}")
        if station_id not in self.stations:
            raise InputError(f"station {station_id[:64]!r} is not in the site file")
        return self.stations[station_id]

    def stack(self, station_id: str, quantity: str) -> StackSettings:
        for stack in self.settings.stacks:
            if stack.key == (station_id, quantity):
                return stack
        raise InputError(f"the site file has no stack {station_id[:64]!r} that measures {quantity[:64]!r}")

    def limits_at(self, station_id: str) -> list[Limit]:
        """At a receptor, a limit on H2S is one on the prediction."""
        station = self.stations[station_id]
        limits = [self.limit(limit_id) for limit_id in station.limits]
        if station.modelled and station.computes(MODELLED):
            predicted = self.quantity(MODELLED)
            return [replace(one, quantity=predicted) if one.quantity.id == "h2s" else one for one in limits]
        return limits


def resolve(settings: SiteSettings, folder: Path) -> Site:
    """The site without its computed channels. `with_estimators` adds those, and finishes the checks."""
    if settings.mqtt and settings.broker:
        raise InputError("broker: this sets up the embedded broker, but [mqtt] names another; keep one")
    _check_unique("quantities", (row.id for row in settings.quantities), taken=QUANTITIES)
    _check_unique("stations", (row.id for row in settings.stations))
    _check_unique("sources", (row.id for row in settings.sources), (row.id for row in settings.stations))
    taken = [row.id for row in settings.stations] + [row.id for row in settings.sources]
    _check_unique("receptors", (row.id for row in settings.receptors), taken)
    taken += [row.id for row in settings.receptors]
    totals = [settings.release] if settings.release else []
    if settings.release and settings.release.id in taken:
        raise InputError(f"release.id: {settings.release.id!r} is already in use")
    _check_former_ids(settings, {*taken, *(row.id for row in totals)})
    if settings.receptors and not settings.plume:
        raise InputError("receptors: add a [plume] table, which predicts the air at them")
    if (mast := settings.wind.station) is not None and mast not in {row.id for row in settings.stations}:
        raise InputError(f"wind.station: there is no station {mast!r}")
    for index, source in enumerate(settings.sources):
        try:
            for key in PHYSICAL:
                source.physical(key)
        except InputError as error:
            raise InputError(f"sources[{index}] ({source.id}): {error}") from None
    _check_unique("contacts", (row.id for row in settings.contacts))
    _check_unique("stacks", (row.id for row in settings.stacks))
    own = {row.id: Quantity(row.id, row.label or row.id, row.unit) for row in settings.quantities}
    quantities = {**QUANTITIES, **own}
    return Site(
        settings=settings,
        id=str(settings.site.id),
        name=settings.site.name,
        zone=parse_zone(settings.site.timezone),
        data_dir=settings.site.data_dir or folder / "data",
        quantities=quantities,
        limits=resolve_limits(settings.limits, quantities),
        stations={
            str(station.id): station
            for station in (
                *settings.stations,
                *map(_station_of, settings.sources),
                *map(_station_of, settings.receptors),
                *map(_station_of, totals),
            )
        },
        fence=read_fence(settings.map.fence_line),
        sources={str(source.id): source for source in settings.sources},
    )


def _check_former_ids(settings: SiteSettings, taken: set[Id]) -> None:
    for table in ("stations", "sources"):
        for index, row in enumerate(getattr(settings, table)):
            for old in row.formerly:
                if old in taken:
                    raise InputError(
                        f"{table}[{index}] ({row.id}): formerly: {old!r} is still in use. "
                        "A former id can be neither a present one nor another station's former id"
                    )
                taken.add(old)


def _station_of(row: SourceSettings | ReceptorSettings | ReleaseSettings) -> Station:
    if isinstance(row, ReleaseSettings):  # it has an alarm of its own for a source that gives nothing
        return ComputingStation(id=row.id, name=row.name, stale_after=Duration(0), is_modelled=True)
    shared = {key: getattr(row, key) for key in ("id", "name", "latitude", "longitude", "limits")}
    if isinstance(row, SourceSettings):
        return ComputingStation(**shared, interval=row.every, formerly=row.formerly, is_modelled=True)
    # A calm leaves a receptor with no value, and nothing is broken.
    return ComputingStation(**shared, stale_after=Duration(0), is_modelled=True)


def with_estimators(site: Site, estimators: tuple[Estimator, ...]) -> Site:
    """The site with the channels that these compute, each station checked against them."""
    stations = dict(site.stations)
    for estimator in estimators:
        for (station_id, quantity), interval_ms in estimator.writes.items():
            fields = asdict(stations[station_id])
            fields["intervals"] = {**fields["intervals"], quantity: Duration(interval_ms)}
            fields["computed"] = frozenset({*fields.get("computed", ()), quantity})
            stations[station_id] = ComputingStation(**fields)
    for stack in site.settings.stacks:
        averaged = {stack.rule_channel, *stack.hourly_channels}
        station = stations[stack.station]
        if stack.operating or any(
            site.limit(id_).quantity.id in averaged for id_ in station.limits if id_ in site.limits
        ):
            stations[stack.station] = ComputingStation(**{**asdict(station), "is_stack": True})
    site = replace(site, stations=stations, estimators=estimators)
    _check_references(site)
    return site


def _check_references(site: Site) -> None:
    settings = site.settings
    _check_contacts(settings)
    for limit in site.limits.values():
        if is_outlook(limit.quantity.id):
            raise InputError(f"limit {limit.id}: the odour outlook is never an alarm, and takes no limit")
    for table in ("stations", "sources", "receptors"):
        for index, id_ in enumerate(row.id for row in getattr(settings, table)):
            try:
                _check_station(site, site.stations[id_])
            except InputError as error:
                raise InputError(f"{table}[{index}] ({id_}): {error}") from None
    _check_unique("inputs", (row.id for row in settings.inputs))
    check_inputs(settings.inputs, site.id, site.stations, site.quantities)
    limits_at = {str(row.id): site.limits_at(row.id) for row in settings.stations}
    check_outputs(settings.outputs, settings.mqtt, limits_at, site.quantities)


def _check_contacts(settings: SiteSettings) -> None:
    lists = {f"limits[{index}].notify": limit.notify or () for index, limit in enumerate(settings.limits)}
    lists["notify.contacts"] = settings.notify.contacts
    if rota := settings.on_call:
        lists = {key: tuple(name for name in names if name != ON_CALL) for key, names in lists.items()}
        lists["on_call.people"] = tuple(filter(None, rota.people))
        lists["on_call.fallback"] = (rota.fallback,) if rota.fallback else ()
    contacts = {str(contact.id): contact for contact in settings.contacts}
    for key, names in lists.items():
        for name in sorted(names):
            if name not in contacts:
                missing = "[on_call] table for" if name == ON_CALL and not rota else "contact"
                raise InputError(f"{key}: there is no {missing} {name!r}")
            if not contacts[name].alarms:
                raise InputError(f"{key}: contact {name!r} has alarms = false, so would not be notified")
    for name in settings.monthly_email.contacts:
        if name not in contacts or not contacts[name].email:
            raise InputError(f"monthly_email.contacts: there is no contact {name!r} with an email address")
    logins = [(contact.login or "").lower() for contact in settings.contacts]
    for index, login in enumerate(logins):
        if login and login in logins[:index]:
            raise InputError(f"contacts[{index}].login: {login!r} belongs to another contact")


def _check_station(site: Site, station: Station) -> None:
    _check_unique("limits", station.limits)
    for quantity in station.intervals:
        site.quantity(quantity)
    for quantity in station.aqs.methods if station.aqs else ():
        with naming("aqs.methods"):
            if site.quantity(quantity).unit != "ppb" or station.computes(quantity):
                raise InputError(f"{quantity} is not a measured gas in ppb")
    for quantity, text in station.full_scale.items():
        try:
            if site.quantity(quantity).parse(text) <= 0:
                raise InputError("must be more than zero")
        except InputError as error:
            raise InputError(f"full_scale.{quantity}: {error}") from None
    retention_ms = site.settings.storage.retention
    for limit in site.limits_at(station.id):
        if station.public and is_prediction(limit.quantity.id):
            raise InputError(
                f"limit {limit.id} is for a prediction, which must not alarm the public: "
                "put it on a [[receptors]] table at the same place"
            )
        if station.modelled and not station.computes(limit.quantity.id):
            kind = "source" if station.id in site.sources else "receptor"
            raise InputError(f"limit {limit.id} is for {limit.quantity.id}, which this {kind} does not give")
        if limit.quantity.id.partition(".")[2] in RULE_SUFFIXES and not station.computes(limit.quantity.id):
            raise InputError(f"limit {limit.id} is for {limit.quantity.id}, which no stack's rule gives here")
        if gross_of(limit.quantity.id) != limit.quantity.id and not station.computes(limit.quantity.id):
            raise InputError(f"limit {limit.id} is for {limit.quantity.id}, which no [[net]] gives here")
        interval_ms = station.interval_ms(limit.quantity.id)
        if limit.period_ms % interval_ms:
            raise InputError(
                f"limit {limit.id} averages over {format_duration(limit.period_ms)}, "
                f"which the interval of {format_duration(interval_ms)} does not divide"
            )
        if retention_ms is not None and retention_ms < 2 * limit.period_ms:
            raise InputError(f"storage.retention must be at least twice the period of limit {limit.id}")


def _check_unique(table: str, ids: Iterable[str], taken: Iterable[str] = ()) -> None:
    seen = set(taken)
    for index, id_ in enumerate(ids):
        if id_ in seen:
            raise InputError(f"{table}[{index}]: {id_!r} is already in use")
        seen.add(id_)

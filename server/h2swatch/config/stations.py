"""A station: a place or a carried monitor, and what stands in for one."""

from datetime import UTC, date, datetime, time, tzinfo
from typing import Annotated

from msgspec import Meta
from msgspec.structs import force_setattr

from h2swatch_core.errors import InputError, naming
from h2swatch_core.quantities import QUANTITIES
from h2swatch_core.settings import Duration, Id, Section
from h2swatch_core.times import DAY_MS, END_OF_TIME_MS, HOUR_MS, MINUTE_MS, standard_offset_ms, to_ms

from .filing import AqsSite
from .outlook import CHANNELS, is_outlook, parse_level
from .plume import is_prediction

_NWS_STALE_MS = 100 * MINUTE_MS  # an hour to the next observation, which can be 20 minutes late


class Station(Section, frozen=True, kw_only=True):
    id: Id
    name: str = ""
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    public: bool = False
    portable: bool = False  # carried by a person, and switched off between shifts
    interval: Duration = Duration(MINUTE_MS)
    intervals: dict[str, Duration] = {}  # for quantities that report at another pace
    limits: tuple[str, ...] = ()
    full_scale: dict[str, str] = {}  # by quantity: a reading this high is over range
    stale_after: Duration | None = None  # "0s" turns the silence alarm off
    retired: date | None = None  # the first day on which it is out of service
    formerly: tuple[Id, ...] = ()  # its earlier ids, whose history it takes over
    aqs: AqsSite | None = None
    distant: bool = False  # its wind is measured away from the site, as at an airport
    nws_station: (
        Annotated[
            str, Meta(pattern=r"^[A-Z0-9]{3,12}$", description="a station id in capitals, such as KCLT")
        ]
        | None
    ) = None  # of the US National Weather Service, which then gives its wind
    outlook_above: str | None = None  # the hourly H2S whose chance the odour outlook gives
    outlook_public: bool = False

    def __post_init__(self) -> None:
        if self.nws_station:
            hourly = dict.fromkeys(("wind_speed", "wind_direction"), Duration(HOUR_MS))
            force_setattr(self, "intervals", hourly | self.intervals)
            force_setattr(self, "distant", True)
            if self.stale_after is None:
                force_setattr(self, "stale_after", Duration(_NWS_STALE_MS))
        for interval_ms in (self.interval, *self.intervals.values()):
            if interval_ms < 100 or DAY_MS % interval_ms:
                raise InputError("interval: must be 100 ms or more and divide a day, as 1s, 5min or 1h do")
        if (self.latitude is None) != (self.longitude is None):
            raise InputError("give both latitude and longitude, or neither")
        if self.public and self.portable:
            raise InputError("a portable station tells where a person is, so it cannot be public")
        if self.retired and not 1971 <= self.retired.year < 2200:
            raise InputError("retired: must be a date from 1971 to 2199")
        if self.outlook_ppb and self.portable:
            raise InputError("outlook_above: an outlook is for a fixed place, not a portable station")

    @property
    def outlook_ppb(self) -> float | None:
        with naming("outlook_above"):
            return None if self.outlook_above is None else parse_level(self.outlook_above, QUANTITIES["h2s"])

    @property
    def shows_outlook(self) -> bool:
        return bool(self.public and self.outlook_public and self.outlook_above)

    @property
    def title(self) -> str:
        return self.name or self.id

    def retired_ms(self, zone: tzinfo) -> int:
        """When its service ends: at midnight in standard time, as a report's days do."""
        if self.retired is None:
            return END_OF_TIME_MS
        midnight_ms = to_ms(datetime.combine(self.retired, time(), UTC))
        return midnight_ms - standard_offset_ms(zone, midnight_ms)

    def interval_ms(self, quantity: str) -> int:
        return HOUR_MS if quantity in CHANNELS else int(self.intervals.get(quantity, self.interval))

    def stale_after_ms(self, quantity: str) -> int:
        """The silence after which a channel's last reading no longer speaks for the present."""
        return int(self.stale_after or max(3 * self.interval_ms(quantity), MINUTE_MS))

    @property
    def alarms_on_silence(self) -> bool:
        return not self.portable if self.stale_after is None else self.stale_after > 0

    @property
    def modelled(self) -> bool:
        """It has no instruments: it stands for an emission source or a receptor."""
        return False

    def computes(self, quantity: str) -> bool:
        """Whether the server works this channel out from others."""
        return False

    def check_measured(self, quantity: str) -> None:
        """A reading from outside would take the place of a computed one."""
        if self.modelled or self.computes(quantity) or is_outlook(quantity):
            raise InputError(f"{self.id}/{quantity} is computed by the server, and takes no readings")

    def only_predicts(self, quantity: str) -> bool:
        """Whether this is a prediction beside the instruments, which has no say in how the station stands."""
        return is_prediction(quantity) and not self.modelled

    def speaks_for_itself(self, quantity: str) -> bool:
        """Whether a reading on this channel shows that the station is reporting."""
        return self.modelled or not (self.computes(quantity) or is_prediction(quantity))


class ComputingStation(Station, frozen=True, kw_only=True):
    computed: frozenset[str] = frozenset()
    is_modelled: bool = False
    is_stack: bool = False  # estimates.cems_watch judges its silence, knowing when the unit runs

    @property
    def alarms_on_silence(self) -> bool:
        return not self.is_stack and super().alarms_on_silence

    @property
    def modelled(self) -> bool:
        return self.is_modelled

    def computes(self, quantity: str) -> bool:
        return quantity in self.computed

    def stale_after_ms(self, quantity: str) -> int:
        # A computed value comes a whole step after its stamp, whatever the instruments' pace.
        least_ms = 3 * self.interval_ms(quantity) if self.computes(quantity) else 0
        return max(least_ms, Station.stale_after_ms(self, quantity))

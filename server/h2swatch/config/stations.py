"""A station: a place or a carried monitor, and what stands in for one."""

from datetime import UTC, date, datetime, time, tzinfo
from typing import Annotated

from msgspec import Meta
from msgspec.structs import force_setattr

from h2swatch_core.errors import InputError, naming
from h2swatch_core.quantities import QUANTITIES
from h2swatch_core.settings import Duration, Id, Range, Section
from h2swatch_core.times import END_OF_TIME_MS, HOUR_MS, MINUTE_MS, standard_offset_ms, to_ms

from .filing import AqsSite
from .outlook import CHANNELS, is_outlook, parse_level
from .plume import is_prediction

_INTERVAL = Range("100ms", divides="a day")
_NWS_STALE_MS = 100 * MINUTE_MS  # an hour to the next observation, which can be 20 minutes late


class Station(Section, frozen=True, kw_only=True):
    id: Id
    """The station's short name in addresses, topics and files."""
    name: str = ""
    """The name that pages and messages show, such as East gate. Default: the id."""
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    """The latitude in degrees north. Give both coordinates or neither."""
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    """The longitude in degrees east, which is negative in the Americas."""
    public: bool = False
    """Anyone can see a public station's place, readings and alarms without a login."""
    portable: bool = False
    """A person carries the monitor, so it is never public and may be off between shifts. Communication loss
    raises no alarm unless `stale_after` is set."""
    interval: Annotated[Duration, _INTERVAL] = Duration(MINUTE_MS)
    """How often the station reports, such as 10 s or 5 min. Averages need the true pace. If it is set too
    short no average is valid, and if it is set too long the readings within each interval are averaged
    first."""
    intervals: dict[str, Duration] = {}
    """The intervals of quantities that report at another pace, as in `{ wind_speed = "1s" }`."""
    limits: tuple[str, ...] = ()
    """The limits that raise an alarm at this station. Your permit says which apply. List the `id` of each,
    built-in or your own."""
    full_scale: dict[str, str] = {}
    """The top of the sensor's range, such as 10 ppm. A reading this high is over range. Give it by quantity,
    as in `{ h2s = "10 ppm" }`."""
    stale_after: Duration | None = None
    """Communication loss raises an alarm after this long with no usable reading. Zero turns that alarm off.
    Default: three intervals, and at least a minute."""
    retired: date | None = None
    """The first day out of service, from which communication loss raises no alarm. The station's history
    stays. The day begins at midnight, standard time."""
    formerly: tuple[Id, ...] = ()
    """The station's earlier ids, whose history it takes over."""
    aqs: AqsSite | None = None
    """The station's codes for the export to the US EPA's Air Quality System."""
    distant: bool = False
    """Labels this station's wind as measured away from the site, as at an airport."""
    nws_station: (
        Annotated[
            str, Meta(pattern=r"^[A-Z0-9]{3,12}$", description="a station id in capitals, such as KCLT")
        ]
        | None
    ) = None
    """Takes hourly wind from this station of the US National Weather Service. That makes the station
    `distant`, and its `stale_after` 100 minutes unless you set another."""
    outlook_above: str | None = None
    """The odour outlook gives the chance of an hour of H2S above this, such as 10 ppb. It needs about a year
    of history."""
    outlook_public: bool = False
    """Shows the odour outlook to the public, if the station is public."""

    def __post_init__(self) -> None:
        self.check_ranges()
        if self.nws_station:
            hourly = dict.fromkeys(("wind_speed", "wind_direction"), Duration(HOUR_MS))
            force_setattr(self, "intervals", hourly | self.intervals)
            force_setattr(self, "distant", True)
            if self.stale_after is None:
                force_setattr(self, "stale_after", Duration(_NWS_STALE_MS))
        if not all(map(_INTERVAL.holds, self.intervals.values())):
            raise InputError(f"intervals: each must be {_INTERVAL}")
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

"""The [wind] and [[net]] tables of site.toml."""

import re
from typing import Annotated

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.quantities import QUANTITIES
from h2swatch_core.settings import Duration, Id, Range, Section
from h2swatch_core.times import MINUTE_MS

CALM_M_S = 0.5  # the usual starting threshold of a vane (EPA-454/R-99-005)


class NwsSettings(Section, frozen=True, kw_only=True):
    """For the stations that have an `nws_station`."""

    base_url: Annotated[
        str, Meta(pattern=r"^https?://[!-~]+$", description="an address such as https://api.weather.gov")
    ] = "https://api.weather.gov"
    """The address of the National Weather Service's API."""
    contact: Annotated[str, Meta(pattern=r"^[!-~]*$", description="an email address")] = ""
    """It is sent with each request, so that the service can reach you."""
    every: Annotated[Duration, Range("1s", "1h")] = Duration(5 * MINUTE_MS)
    """How often the service is asked for new observations."""

    def __post_init__(self) -> None:
        self.check_ranges()


class WindSettings(Section, frozen=True, kw_only=True):
    station: Id | None = None
    """The station whose wind is used for the site. Default: the first fixed station that has a wind at the
    time."""
    height: str = "10 m"
    """The height of the anemometer, from 0.5 m to 200 m."""
    calm: str = f"{CALM_M_S} m/s"
    """A slower wind is a calm, and has no direction. It must be above zero and at most 3 m/s."""
    nws: NwsSettings = NwsSettings()
    """How the wind is fetched for stations that have an `nws_station`."""

    def __post_init__(self) -> None:
        if not 0.5 <= self.height_m <= 200:
            raise InputError("height: must be from 0.5 m to 200 m")
        if not 0 < self.calm_m_s <= 3:
            raise InputError("calm: must be above 0 and at most 3 m/s")

    @property
    def height_m(self) -> float:
        if not (match := re.fullmatch(r"\s*(\d+(?:\.\d*)?)\s*(m|ft)\s*", self.height)):
            raise InputError(f'height: {self.height!r} is not a height such as "10 m" or "33 ft"')
        return float(match[1]) * (0.3048 if match[2] == "ft" else 1)

    @property
    def calm_m_s(self) -> float:
        try:
            return QUANTITIES["wind_speed"].parse(self.calm)
        except InputError as error:
            raise InputError(f"calm: {error}") from None


class NetSettings(Section, frozen=True, kw_only=True):
    station: Id
    """The fixed station that gets the net value. It needs a position."""
    upwind: tuple[Id, ...]
    """The other fixed stations that can stand for the incoming air. Each needs a position."""
    quantity: str = "h2s"
    """The quantity whose upwind value is subtracted."""
    within_deg: Annotated[float, Meta(gt=0, le=90)] = 45
    """A station is upwind if its bearing is within this many degrees of the wind. The nearest one with a
    reading is used."""
    every: Annotated[Duration | None, Range("10s", "1h", "a day")] = None
    """How often the net value is worked out. The wind is that of the last 5 minutes, or of this step if it is
    longer. Default: 1 minute, or the stations' interval."""

    def __post_init__(self) -> None:
        self.check_ranges()
        if not self.upwind or self.station in self.upwind:
            raise InputError("upwind: list one or more stations other than this one")
        if "." in self.quantity:
            raise InputError('quantity: must be a plain quantity, such as "h2s"')

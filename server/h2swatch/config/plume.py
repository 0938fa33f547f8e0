"""The [plume] and [[receptors]] tables of site.toml."""

from typing import Annotated, Literal

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Id, Range, Section
from h2swatch_core.times import MINUTE_MS

from .outlook import is_outlook

MODELLED = "h2s.modelled"
BREATHING_HEIGHT_M = 1.5  # of every station and receptor


def is_prediction(quantity: str) -> bool:
    return quantity.endswith(".modelled") or is_outlook(quantity)


class PlumeSettings(Section, frozen=True, kw_only=True):
    terrain: Literal["rural", "urban"] = "rural"
    """Chooses Briggs's dispersion curves and the wind profile."""
    every: Annotated[Duration, Range("10s", divides="an hour")] = Duration(5 * MINUTE_MS)
    """How often a prediction is made."""
    window: Annotated[Duration | None, Range(most="3h")] = None
    """The period over which wind and emissions are averaged. It is no shorter than `every`. Default: 15
    minutes, or `every` if that is longer."""
    averaging: Annotated[Duration | None, Range("1ms", "3h")] = None
    """The time that a prediction stands for. Beyond 10 minutes the plume widens by the one-fifth power.
    Default: the window."""
    stations: tuple[str, ...] | None = None
    """The stations at which to predict beside the monitor. Default: fixed stations with a position that have
    an H2S or TRS limit, or are public with no limit."""

    def __post_init__(self) -> None:
        self.check_ranges()
        if self.window_ms < self.every:
            raise InputError("window: must be at least as long as `every`")

    @property
    def window_ms(self) -> int:
        return int(max(self.every, 15 * MINUTE_MS) if self.window is None else self.window)

    @property
    def averaging_ms(self) -> int:
        return self.window_ms if self.averaging is None else int(self.averaging)


class ReceptorSettings(Section, frozen=True, kw_only=True):
    id: Id
    """The receptor's short name in addresses and files."""
    name: str = ""
    """The name that pages and messages show."""
    latitude: Annotated[float, Meta(ge=-90, le=90)]
    """The latitude in degrees north."""
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    """The longitude in degrees east, which is negative in the Americas."""
    limits: tuple[str, ...] = ()
    """The ids of the limits that apply to the predicted H2S. Their alarms go to staff only."""

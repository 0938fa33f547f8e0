"""The [plume] and [[receptors]] tables of site.toml."""

from typing import Annotated, Literal

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Id, Section
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS

from .outlook import is_outlook

MODELLED = "h2s.modelled"
BREATHING_HEIGHT_M = 1.5  # of every station and receptor


def is_prediction(quantity: str) -> bool:
    return quantity.endswith(".modelled") or is_outlook(quantity)


class PlumeSettings(Section, frozen=True, kw_only=True):
    terrain: Literal["rural", "urban"] = "rural"
    every: Duration = Duration(5 * MINUTE_MS)
    window: Duration | None = None  # of the means of wind and emission
    averaging: Duration | None = None  # the time that a prediction stands for, which widens the plume
    stations: tuple[str, ...] | None = None  # where to predict beside a monitor

    def __post_init__(self) -> None:
        if self.every < 10 * SECOND_MS or HOUR_MS % self.every:
            raise InputError("every: must be 10 s or more and divide an hour, as 1min, 5min or 1h do")
        if not self.every <= self.window_ms <= 3 * HOUR_MS:
            raise InputError("window: must be at least as long as `every`, and at most 3 hours")
        if not 0 < self.averaging_ms <= DAY_MS // 8:
            raise InputError("averaging: must be more than zero, and at most 3 hours")

    @property
    def window_ms(self) -> int:
        return int(max(self.every, 15 * MINUTE_MS) if self.window is None else self.window)

    @property
    def averaging_ms(self) -> int:
        return self.window_ms if self.averaging is None else int(self.averaging)


class ReceptorSettings(Section, frozen=True, kw_only=True):
    id: Id
    name: str = ""
    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    limits: tuple[str, ...] = ()

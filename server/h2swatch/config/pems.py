"""The [stacks.pems] table of site.toml."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Range, Section
from h2swatch_core.times import DAY_MS, HOUR_MS, MINUTE_MS


def pems_channels(gas: str) -> set[str]:
    """Every channel that holds a PEMS's prediction of this gas, or is worked out from it."""
    names = ("pems", "tracked", "learned", "adaptive", "filled", "difference", "bias")
    of_gas = {f"{gas}.{name}" for name in names}
    return of_gas | {f"relative_accuracy.{gas}", f"correlation.{gas}"}


class PemsSettings(Section, frozen=True, kw_only=True):
    model: Path
    """The file that `h2swatch pems train` wrote. A new model applies from then on."""
    hash: Annotated[str, Meta(min_length=12)] | None = None
    """The model's hash, or the start of it. With any other model the site file is refused."""
    unit: str | None = None
    """The unit of the model's prediction. Default: the model's own, or else the stored unit."""
    inputs: dict[str, str]
    """The channel of each of the model's inputs, as in `{ steam = "boiler/steam_flow" }`. None may be the
    predicted gas itself."""
    input_units: dict[str, str] = {}
    """The unit in which the model takes each input. Default: the model's own, or else the stored unit."""
    every: Annotated[Duration, Range("10s", divides="a day")] = Duration(15 * MINUTE_MS)
    """How often a prediction is made. It must match the spacing of the training rows, where the model records
    that."""
    response_time: Annotated[Duration, Range(most="1h")] = Duration(0)
    """The time by which the CEMS lags the process."""
    window: Annotated[Duration, Range(most="31d")] = Duration(DAY_MS)
    """The period of the rolling bias, relative accuracy and correlation. It is six or more whole steps of
    `every`."""
    divergence: str | None = None
    """The bias that raises the divergence alarm, such as `"5 ppm"`. Default: three times the model's
    validation error over one window."""
    divergence_for: Annotated[Duration | None, Range(most="31d")] = None
    """How long the bias must stay beyond that level. Default: five windows."""
    tracking_window: Annotated[Duration, Range(most="31d")] = Duration(7 * DAY_MS)
    """The length of the past period whose median difference corrects the tracked prediction. It is six or
    more whole steps."""
    tracking_delay: Annotated[Duration, Range(most="31d")] = Duration(24 * HOUR_MS)
    """How long ago that period ends. It is one or more whole steps."""
    substitute: bool = False
    """Runs the substitute model, which fills the CEMS's downtime."""

    def __post_init__(self) -> None:
        self.check_ranges()
        for key, steps in (("window", 6), ("tracking_window", 6), ("tracking_delay", 1)):
            span_ms = getattr(self, key)
            if span_ms % self.every or span_ms < steps * self.every:
                raise InputError(f"{key}: must be {steps} or more whole steps of `every`")

    @property
    def lasting_ms(self) -> int:
        return int(5 * self.window if self.divergence_for is None else self.divergence_for)

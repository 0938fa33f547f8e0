"""The [[sources]] tables of site.toml."""

from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Duration, Id, Range, Section
from h2swatch_core.times import HOUR_MS, MINUTE_MS

# The unit and the possible range of each key that describes the release.
PHYSICAL = {
    "height": ("m", (0, 1000)),
    "area": ("m**2", (0, 1e9)),
    "diameter": ("m", (0.001, 100)),
    "exit_temperature": ("K", (200, 2000)),
    "exit_velocity": ("m/s", (0.001, 250)),
}


class SourceSettings(Section, frozen=True, kw_only=True):
    id: Id
    """The source's short name in addresses and files."""
    name: str = ""
    """The name that pages and reports show, such as Aerated basin. Default: the id."""
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    """The latitude in degrees north. A source needs a position to take part in the plume."""
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    """The longitude in degrees east, which is negative in the Americas."""
    height: str | None = None
    """The height of the release above the ground, such as 2 m. Default: ground level."""
    area: str | None = None
    """The area of the release, such as 12 ha. The plume treats the source as a disc of this area, or else as
    a point."""
    diameter: str | None = None
    """A stack's diameter for the AERMOD export, such as `"1.2 m"`. Without this and the next two keys, the
    release is exported with no rise."""
    exit_temperature: str | None = None
    """A stack's exit temperature for the AERMOD export, such as `"70 degC"`."""
    exit_velocity: str | None = None
    """A stack's exit velocity for the AERMOD export, such as `"15 m/s"`."""
    every: Annotated[Duration, Range("10s", divides="a day")] = Duration(15 * MINUTE_MS)
    """How often the emission is estimated. The steps align to local standard time."""
    window: Annotated[Duration | None, Range(most="31d")] = None
    """The period over which live inputs are averaged. It is no shorter than `every`. Default: 1 hour, or
    `every` if that is longer."""
    draws: Annotated[int, Meta(ge=50, le=10_000)] = 400
    """The number of Monte Carlo draws for the 90% interval."""
    limits: tuple[str, ...] = ()
    """The limits on the source's emission. Each needs `quantity = "emission"`."""
    file: Path | None = None
    """A file with the source's model, as `h2swatch basin` reads it. Give this, `model` or both."""
    model: dict[str, Any] = {}
    """The model's inputs, or those that differ from `file`. Zones count from 1, as in `zones.1.ph`."""
    methyl_mercaptan: str | None = None
    """The methyl mercaptan rate for the inventory, such as `"0.02 g/s"`. It is held over the whole period."""
    dms: str | None = None
    """The dimethyl sulfide rate for the inventory."""
    dmds: str | None = None
    """The dimethyl disulfide rate for the inventory."""
    production: str | None = None
    """The actual production rate for the inventory, such as `"1553 ODTP/day"`."""
    max_production: str | None = None
    """The maximum production rate, to which the inventory scales the total. It is in the same unit, except
    that 1 ADTP converts to 0.9 ODTP."""
    formerly: tuple[Id, ...] = ()
    """The source's earlier ids, whose history it takes over."""

    def __post_init__(self) -> None:
        self.check_ranges()
        if self.window_ms < self.every:
            raise InputError("window: must be at least as long as `every`")
        if (self.latitude is None) != (self.longitude is None):
            raise InputError("give both latitude and longitude, or neither")
        if not (self.file or self.model):
            raise InputError('give a [sources.model] table, or a file such as file = "basin.toml"')

    @property
    def title(self) -> str:
        return self.name or self.id

    def physical(self, key: str) -> float | None:
        """One of `PHYSICAL`, in its unit."""
        from h2swatch.models.inputs import read_constant
        from h2swatch.models.source import Field

        (unit, possible), text = PHYSICAL[key], getattr(self, key)
        field = Field(key.replace("_", " "), unit, possible=possible)
        return None if text is None else read_constant(field, key, text)

    @property
    def window_ms(self) -> int:
        return int(max(self.every, HOUR_MS) if self.window is None else self.window)


class InputSettings(Section, frozen=True, kw_only=True, rename={"upstream": "from"}):
    """A model's input that is not a constant."""

    channel: str | None = None
    """Takes the mean of a channel's usable readings over the window, as `"STATION/QUANTITY"`. Give this,
    `lab` or `from`."""
    lab: str | None = None
    """Takes the newest lab result on a channel, as `"STATION/QUANTITY"`."""
    upstream: str | None = None
    """Takes the outflow of the source with this id, for a flow, sulfide or sulfate."""
    max_age: Duration | None = None
    """How long a lab result holds. `lab` requires it."""
    fallback: str | int | float | None = None
    """The constant to use when the input is missing or impossible. The estimate is then flagged as a
    substitute."""

    def __post_init__(self) -> None:
        if [self.channel, self.lab, self.upstream].count(None) != 2:
            raise InputError("give one of channel, lab and from")
        if self.lab is not None and not self.max_age:
            raise InputError('max_age: say how long a lab result holds, such as "7d"')
        if self.lab is None and self.max_age is not None:
            raise InputError("max_age: only a lab result has one")

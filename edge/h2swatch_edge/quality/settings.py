"""A sensor's data sheet, as a profile gives it, and an instrument's own `quality` table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from math import inf
from typing import Annotated

import msgspec

from h2swatch_core.errors import InputError
from h2swatch_core.limits import Limit
from h2swatch_core.plausibility import PlausibleRange, plausible_range
from h2swatch_core.quantities import find_quantity
from h2swatch_core.settings import Duration, Range, Section

_H2S_CEILING_PPB = 10_000.0  # NIOSH Pocket Guide to Chemical Hazards: 10 ppm


class Sensor(Section, frozen=True, kw_only=True):
    """A sensor's data sheet, as it is written in TOML."""

    full_scale: str | None = None
    """The top of the sensor's range, such as `"3 ppm"`. A reading this high is over range. Without it, the
    sensor can saturate unnoticed."""
    detection_limit: str | None = None
    """A value under this, such as `"7 ppb"`, is flagged as below detection. It still counts as measured."""
    warm_up: Duration | None = None
    """How long readings are flagged after the sensor may have been off."""
    response: Duration | None = None
    """The time to reach 90% of a step. It sets the waits of a calibration and the length of the tail after
    one."""
    temperature: tuple[str, str] | None = None
    """The sensor's rated range, as in `["0 degC", "45 degC"]`. Outside it, readings are flagged as out of
    specification and still count."""
    humidity: tuple[str, str] | None = None
    """The sensor's rated range, as in `["15 %", "90 %"]`. It is treated like `temperature`."""
    trust_above: str | None = None
    """A reading this high, or at full scale if that is lower, counts even during warm-up. Default: 10 ppm for
    H2S, the NIOSH ceiling."""


class Pump(Section, frozen=True, kw_only=True):
    run: Duration
    """How long the pump runs each time. It must be shorter than `every`."""
    every: Duration
    """The time from the start of one run to the start of the next."""
    offset: Duration | None = None
    """When a run starts, counted from 00:00 UTC. Leave it out for an instrument that is silent between runs,
    as the TR8+ is."""

    def __post_init__(self) -> None:
        if not 0 < self.run < self.every:
            raise InputError("run must be longer than 0s and shorter than every")


class QualitySettings(Section, frozen=True, kw_only=True):
    sensors: dict[str, Sensor] = {}
    """The data sheet of each sensor, by quantity. Each key replaces the profile's. A check that needs a
    missing figure is not made."""
    tail: Annotated[Duration | None, Range(most="1h")] = None
    """A fixed time for which readings stay flagged after a calibration. No alarm can sound during it.
    Default: worked out from the sensor's response and the gas."""
    pump: Pump | None = None
    """The cycle of a pump that does not run all the time. Readings while it is off are flagged."""
    calibration_interval: Duration | None = None
    """Readings are flagged as overdue when no span has been accepted for this long. They still count."""
    last_calibrated: date | None = None
    """The date of a calibration that is not in the logbook, such as the factory's."""

    def __post_init__(self) -> None:
        self.check_ranges()


@dataclass(frozen=True)
class SensorSpec:
    """A `Sensor` in numbers, in its quantity's own unit."""

    gas: bool = False
    full_scale: float | None = None
    detection_limit: float | None = None
    warm_up_ms: int = 0
    response_ms: int | None = None
    temperature_c: tuple[float, float] | None = None
    humidity_pct: tuple[float, float] | None = None
    trust_above: float | None = None
    plausible: PlausibleRange = field(default=PlausibleRange(-inf, inf), compare=False)


def find_spec(
    name: str, sensors: Mapping[str, Sensor], settings: QualitySettings, limits: Sequence[Limit] = ()
) -> SensorSpec:
    """The profile's data sheet for one quantity, with the instrument's own keys laid over it."""
    lowest_limit = min(
        (limit.threshold for limit in limits if limit.quantity.id == name and not limit.minimum), default=None
    )
    quantity = find_quantity(name)
    own = msgspec.structs.asdict(settings.sensors.get(name, Sensor()))
    sensor = msgspec.structs.replace(
        sensors.get(name, Sensor()), **{key: value for key, value in own.items() if value is not None}
    )

    def level(text: str | None) -> float | None:
        if text is not None and quantity.parse(text) <= 0:
            raise InputError(f"{text!r} must be above zero")
        return None if text is None else quantity.parse(text)

    try:
        spec = SensorSpec(
            gas=quantity.unit == "ppb",
            full_scale=level(sensor.full_scale),
            detection_limit=level(sensor.detection_limit),
            warm_up_ms=int(sensor.warm_up or 0),
            response_ms=None if sensor.response is None else int(sensor.response),
            temperature_c=_range("temperature", sensor.temperature),
            humidity_pct=_range("humidity", sensor.humidity),
            trust_above=level(sensor.trust_above)
            or (_H2S_CEILING_PPB if name.partition(".")[0] == "h2s" else None),
            plausible=plausible_range(
                quantity, full_scale=level(sensor.full_scale), lowest_limit=lowest_limit
            ),
        )
        if spec.full_scale and (spec.detection_limit or 0) >= spec.full_scale:
            raise InputError("detection_limit must be below full_scale")
    except InputError as error:
        raise InputError(f"sensors.{name}: {error}") from None
    return spec


def _range(quantity: str, texts: tuple[str, str] | None) -> tuple[float, float] | None:
    if texts is None:
        return None
    low, high = map(find_quantity(quantity).parse, texts)
    if low >= high:
        raise InputError(f"{quantity}: give the lower bound first")
    return low, high

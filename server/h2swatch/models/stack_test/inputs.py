"""A stack test's TOML file. Units are the methods' own English ones."""

import math
from datetime import datetime
from typing import Annotated

from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Section
from h2swatch_core.times import parse_zone

Positive = Annotated[float, Meta(ge=1e-6, le=1e9)]
Amount = Annotated[float, Meta(ge=0, le=1e9)]
Percent = Annotated[float, Meta(ge=0, lt=100)]
Fahrenheit = Annotated[float, Meta(ge=-100, le=3000)]
Factor = Annotated[float, Meta(ge=0.5, le=1.5)]


def _one_of(section: Section, *names: str) -> None:
    if sum(getattr(section, name) is not None for name in names) != 1:
        raise InputError(f"give exactly one of {', '.join(names)}")


class Stack(Section, frozen=True, kw_only=True):
    """The duct's size, and the distances from its ports to flow disturbances."""

    diameter_in: Positive | None = None
    """The diameter of a round duct, in inches. Give this, or a width and a depth."""
    width_in: Positive | None = None
    """The side of a rectangular duct that has the ports, in inches."""
    depth_in: Positive | None = None
    """The other side of a rectangular duct, in inches."""
    after_disturbance_in: Amount | None = None
    """The distance from the last bend or fan to the ports, in inches. Give both distances or neither."""
    before_disturbance_in: Amount | None = None
    """The distance from the ports to the next disturbance or the outlet, in inches."""
    points: Annotated[int, Meta(ge=4, le=49)] | None = None
    """The number of traverse points. Default: the least that Method 1 allows."""

    def __post_init__(self) -> None:
        _one_of(self, "diameter_in", "width_in")
        if (self.width_in is None) != (self.depth_in is None):
            raise InputError("a rectangular duct needs both width_in and depth_in")
        if (self.after_disturbance_in is None) != (self.before_disturbance_in is None):
            raise InputError("give both after_disturbance_in and before_disturbance_in, or neither")

    @property
    def area_ft2(self) -> float:
        if self.width_in and self.depth_in:
            return self.width_in * self.depth_in / 144
        return math.pi * self.equivalent_diameter_in**2 / 576

    @property
    def equivalent_diameter_in(self) -> float:
        """Method 1, Eq. 1-1."""
        if self.width_in and self.depth_in:
            return 2 * self.width_in * self.depth_in / (self.width_in + self.depth_in)
        return self.diameter_in or 0


class Constants(Section, frozen=True, kw_only=True):
    """The equations' constants: the methods' own, at 68 F and 29.92 inHg, unless a report's are given."""

    standard_temperature_f: Annotated[float, Meta(ge=32, le=80)] = 68
    """The standard temperature, in °F."""
    meter_r_inhg: Positive | None = None
    """Standard temperature over standard pressure, in °R per inHg. Default: the method's, which is 17.64 at
    68 °F."""
    water_scf_ml: Positive | None = None
    """The standard cubic feet of vapour from a millilitre of water. Default: the method's, which is 0.04706
    at 68 °F."""
    velocity_ft_min: Positive | None = None
    """The constant of the velocity equation, for feet per minute. Default: 60 x 85.49 x the pitot
    coefficient."""


class Limits(Section, frozen=True, kw_only=True):
    """The emission limits that the test is judged against."""

    particulate_lb_ton: Positive = 1.30
    """The particulate limit in pounds per ton of dry sludge. The default is from 40 CFR 60.152(a)(1), as of
    1980."""
    particulate_lb_hr: Positive | None = None
    """A particulate limit in pounds per hour."""
    particulate_gr_dscf: Positive | None = None
    """A particulate limit in grains per dry standard cubic foot."""
    mercury_g_day: Positive = 3200
    """The mercury limit in grams per day. The default is from 40 CFR 61.52(b), as of 1980."""


class Run(Section, frozen=True, kw_only=True):
    """The field and laboratory data of one sampling run."""

    start: datetime | None = None
    """When the run began. Only `--runs` uses it."""
    end: datetime | None = None
    """When the run ended. Only `--runs` uses it."""
    level: str = ""
    """The operating level of the run. Only `--runs` uses it."""
    minutes: Positive
    """The sampling time, in minutes."""
    nozzle_in: Positive
    """The nozzle's diameter, in inches."""
    barometer_inhg: Annotated[float, Meta(ge=15, le=33)]
    """The barometric pressure, in inches of mercury."""
    static_inh2o: Annotated[float, Meta(ge=-150, le=150)] = 0
    """The stack's static pressure, in inches of water."""
    meter_ft3: Positive
    """The volume through the dry gas meter, in cubic feet."""
    meter_f: Fahrenheit
    """The meter's mean temperature, in °F."""
    meter_factor: Factor = 1
    """The meter's calibration factor, Y."""
    orifice_inh2o: Amount
    """The mean pressure drop across the orifice, in inches of water."""
    stack_f: Fahrenheit
    """The stack's mean temperature, in °F."""
    pitot_coefficient: Factor = 0.84
    """The pitot tube's coefficient, Cp."""
    velocity_heads_inh2o: Annotated[list[Amount], Meta(min_length=1)] | None = None
    """The velocity head at each point, in inches of water. Give this or one of the next two keys."""
    mean_root_head: Positive | None = None
    """The mean of the square roots of the velocity heads, in inches of water."""
    mean_root_head_temperature: Positive | None = None
    """The mean of the square roots of velocity head times stack temperature, in inches of water and °R."""
    impinger_ml: Amount
    """The water that the impingers collected, in millilitres."""
    silica_gel_g: Amount = 0
    """The weight that the silica gel gained, in grams."""
    co2_percent: Percent
    """The CO2 in the dry gas, in percent by volume."""
    o2_percent: Percent
    """The O2 in the dry gas, in percent by volume."""
    co_percent: Percent = 0
    """The CO in the dry gas, in percent by volume."""
    particulate_mg: Amount
    """The particulate collected, in milligrams."""
    dry_sludge_lb_hr: Positive | None = None
    """The dry sludge burned, in pounds per hour. Give this, the wet rate with its moisture, or no sludge."""
    wet_sludge_lb_hr: Positive | None = None
    """The wet sludge burned, in pounds per hour."""
    sludge_moisture_percent: Percent | None = None
    """The moisture of the wet sludge, in percent."""
    reported: dict[str, Amount] = {}
    """A report's own figures for this run, named as in `--json`. Those that do not follow from the inputs are
    listed."""

    def __post_init__(self) -> None:
        _one_of(self, "velocity_heads_inh2o", "mean_root_head", "mean_root_head_temperature")
        if self.velocity_heads_inh2o and not any(self.velocity_heads_inh2o):
            raise InputError("velocity_heads_inh2o: all are zero, so there is no flow")
        if self.co2_percent + self.o2_percent + self.co_percent > 100:
            raise InputError("co2_percent, o2_percent and co_percent add up to more than 100")
        if self.wet_sludge_lb_hr or self.sludge_moisture_percent is not None:
            _one_of(self, "dry_sludge_lb_hr", "wet_sludge_lb_hr")
        if (self.wet_sludge_lb_hr is None) != (self.sludge_moisture_percent is None):
            raise InputError("give both wet_sludge_lb_hr and sludge_moisture_percent, or neither")


class Mercury(Section, frozen=True, kw_only=True):
    """One composite sample of sludge."""

    dry_ug_g: Amount
    """The mercury in the dry sludge, in micrograms per gram."""
    dry_sludge_kg_day: Positive | None = None
    """The dry sludge burned, in kilograms per day. Default: the mean of the runs."""
    reported: dict[str, Amount] = {}
    """A report's own figures for this sample, named as in `--json`."""


class StackTest(Section, frozen=True, kw_only=True):
    """A whole test, as its file gives it."""

    name: str = ""
    """The test's name on the report."""
    timezone: str | None = None
    """The time zone of run times that name none."""
    tolerance_percent: Percent = 1
    """A reported figure is listed if it differs from the computed one by more than this percentage and by
    more than its rounding."""
    stack: Stack | None = None
    """The duct. By itself it gives the traverse points. Only a file with nothing but mercury may leave it
    out."""
    constants: Constants = Constants()
    """A report's own constants, in place of the methods' at 68 °F and 29.92 inHg. `--method-constants`
    ignores this table."""
    limits: Limits = Limits()
    """The emission limits that the test is judged against."""
    runs: tuple[Run, ...] = ()
    """The field and laboratory data of each run. A verdict needs three runs that are 90 to 110%
    isokinetic."""
    mercury: tuple[Mercury, ...] = ()
    """The composite samples of sludge, with one table for each."""

    def __post_init__(self) -> None:
        if self.timezone:
            parse_zone(self.timezone)
        if not self.stack and (self.runs or not self.mercury):
            raise InputError("stack: this table is required")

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
    width_in: Positive | None = None  # the side with the ports
    depth_in: Positive | None = None
    after_disturbance_in: Amount | None = None  # from the last bend or fan to the ports
    before_disturbance_in: Amount | None = None  # from the ports to the next, or to the outlet
    points: Annotated[int, Meta(ge=4, le=49)] | None = None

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
    meter_r_inhg: Positive | None = None  # standard temperature over standard pressure
    water_scf_ml: Positive | None = None
    velocity_ft_min: Positive | None = None  # stands for 60 x 85.49 x the pitot coefficient


class Limits(Section, frozen=True, kw_only=True):
    """The emission limits that the test is judged against."""

    particulate_lb_ton: Positive = 1.30  # 40 CFR 60.152(a)(1)
    particulate_lb_hr: Positive | None = None
    particulate_gr_dscf: Positive | None = None
    mercury_g_day: Positive = 3200  # 40 CFR 61.52(b)


class Run(Section, frozen=True, kw_only=True):
    """The field and laboratory data of one sampling run."""

    start: datetime | None = None  # start, end and level are only for --runs
    end: datetime | None = None
    level: str = ""
    minutes: Positive
    nozzle_in: Positive
    barometer_inhg: Annotated[float, Meta(ge=15, le=33)]
    static_inh2o: Annotated[float, Meta(ge=-150, le=150)] = 0
    meter_ft3: Positive
    meter_f: Fahrenheit
    meter_factor: Factor = 1
    orifice_inh2o: Amount
    stack_f: Fahrenheit
    pitot_coefficient: Factor = 0.84
    velocity_heads_inh2o: Annotated[list[Amount], Meta(min_length=1)] | None = None
    mean_root_head: Positive | None = None  # the mean of sqrt(inH2O)
    mean_root_head_temperature: Positive | None = None  # the mean of sqrt(inH2O x R)
    impinger_ml: Amount
    silica_gel_g: Amount = 0
    co2_percent: Percent
    o2_percent: Percent
    co_percent: Percent = 0
    particulate_mg: Amount
    dry_sludge_lb_hr: Positive | None = None
    wet_sludge_lb_hr: Positive | None = None
    sludge_moisture_percent: Percent | None = None
    reported: dict[str, Amount] = {}  # a report's own figures, named as in --json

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
    dry_sludge_kg_day: Positive | None = None  # else the mean of the runs
    reported: dict[str, Amount] = {}


class StackTest(Section, frozen=True, kw_only=True):
    """A whole test, as its file gives it."""

    name: str = ""
    timezone: str | None = None
    tolerance_percent: Percent = 1  # how far a reported figure may be from ours
    stack: Stack | None = None
    constants: Constants = Constants()
    limits: Limits = Limits()
    runs: tuple[Run, ...] = ()
    mercury: tuple[Mercury, ...] = ()

    def __post_init__(self) -> None:
        if self.timezone:
            parse_zone(self.timezone)
        if not self.stack and (self.runs or not self.mercury):
            raise InputError("stack: this table is required")

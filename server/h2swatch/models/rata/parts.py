"""The inputs and results of a relative accuracy test."""

import re
from dataclasses import dataclass, field
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Literal

from .statistics import Statistics, settled

Spec = Literal["ps2", "ps16", "oaqps", "part75", "j", "ja"]
Verdict = Literal["pass", "fail", "waived", "not judged", "not met", "no bias", "biased"]

_UNITS = {
    "ppm": "ppm", "ppmv": "ppm", "ppmvd": "ppm", "ppmd": "ppm", "ppb": "ppb", "ppbv": "ppb",
    "lbmmbtu": "lb/MMBtu", "lbsmmbtu": "lb/MMBtu", "lbh": "lb/hr", "lbhr": "lb/hr",
    "kgh": "kg/h", "gs": "g/s",
    "%": "%", "percent": "%", "pct": "%", "%o2": "%", "%co2": "%", "%h2o": "%H2O",
    "mgm3": "mg/m3", "ugm3": "ug/m3", "grdscf": "gr/dscf", "ugscm": "ug/scm",
    "scfh": "scfh", "scfm": "scfm", "fts": "ft/s", "fps": "ft/s",
}  # fmt: skip


def known_unit(text: str) -> str | None:
    """The usual spelling of a unit, on which the absolute limits depend."""
    key = text.translate(str.maketrans("\u00b5\u03bc\u00b3", "uu3")).lower()
    return _UNITS.get(re.sub(r"[\s_/^]", "", key))


def rounded(value: float, decimals: int) -> float:
    """Halves go away from zero, as in EPA's reports."""
    step = Decimal(1).scaleb(-decimals)
    return float(Decimal(str(settled(value))).quantize(step, ROUND_HALF_UP, Context(prec=400))) + 0.0


@dataclass(frozen=True, kw_only=True)
class Run:
    """One run: the reference method's value and the monitor's, over the same period."""

    name: str
    reference: float | None  # only a discarded run may lack a value
    monitor: float | None
    level: str = ""
    used: bool = True
    start_ms: int | None = None
    end_ms: int | None = None
    coverage: float | None = None  # the share of the run with valid stored readings


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the runs are judged by. `standard` and `span` are in `unit`."""

    spec: str
    unit: str = "ppm"
    ppm_per_unit: float | None = 1.0  # None where the unit is no gas concentration
    standard: float | None = None
    span: float | None = None
    purpose: str = "compliance"
    audit: bool = False
    audit_pcts: tuple[float, float] | None = None  # a CEMS's audit: of the reference, or of the standard
    waive_correlation: bool = False
    gas: str | None = None  # such as "so2"


@dataclass(frozen=True)
class Criterion:
    """One requirement of the specification, with its value, limit and verdict."""

    name: str
    value: float | None
    limit: float | None
    unit: str
    verdict: Verdict  # only "fail" fails the test
    confirmed: bool  # False unless checked against the rule, an account of it, or EPA's software
    comparison: str = "at most"
    note: str = ""


def at_most(
    name: str, value: float | None, limit: float, unit: str, confirmed: bool, note: str = ""
) -> Criterion:
    met = value is not None and settled(value) <= settled(limit)
    return Criterion(name, value, limit, unit, "pass" if met else "fail", confirmed, note=note)


def accuracy(
    found: Statistics, standard: float | None, limit: float, confirmed: bool, note: str = ""
) -> Criterion:
    """Relative accuracy against the mean reference or, where one is given, the standard."""
    value = found.relative_accuracy(standard)
    if value is None:
        note = "undefined: the mean reference is not above zero"
    unit = "% of the standard" if standard else "% of reference"
    return at_most("Relative accuracy", value, limit, unit, confirmed, note)


@dataclass
class Level:
    """Runs that are judged together."""

    name: str
    statistics: Statistics
    denominator: float | None = None  # the standard, where it takes the place of the mean reference
    criteria: list[Criterion] = field(default_factory=list)
    bias_factor: float | None = None
    default_bias_factor: float | None = None  # what a Part 75 low emitter may use instead
    frequency: str | None = None
    alternative: bool = False  # the verdict or the frequency rests on an absolute limit

    @property
    def relative_accuracy(self) -> float | None:
        return self.statistics.relative_accuracy(self.denominator)

    @property
    def passed(self) -> bool:
        return all(criterion.verdict != "fail" for criterion in self.criteria)

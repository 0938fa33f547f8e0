"""The [[stacks]] tables of site.toml: one for each station and pollutant."""

import re
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from h2swatch.estimator import Key
from h2swatch.models.cems.corrections import AIR_OXYGEN_PCT, KRAFT_AIR_OXYGEN_PCT
from h2swatch_core.errors import InputError
from h2swatch_core.quantities import Quantity
from h2swatch_core.settings import Duration, Id, Range, Section

from .audits import AuditSettings
from .pems import PemsSettings

Basis = Literal["dry", "wet"]

# Each rule's channel, and the hours in its average.
_RULES = {
    "J": ("rolling_3h", 3),
    "Ja": ("rolling_3h", 3),
    "J-claus": ("rolling_12h", 12),
    "BB": ("block_12h", 12),
}
RULE_SUFFIXES = frozenset(suffix for suffix, _ in _RULES.values())
# Calibration drift, by 40 CFR 60, Appendix B: PS-2, PS-3, PS-4, PS-5 and PS-7.
_DRIFT = {
    **dict.fromkeys(("so2", "nox", "no", "no2"), "2.5 % of span"),
    **dict.fromkeys(("o2", "co2"), "0.5 %"),
    **dict.fromkeys(("co", "trs", "h2s"), "5 % of span"),
}
# Where a subpart sets its own: fuel gas SO2, 40 CFR 60.105(a)(3) and 60.107a(a)(1).
_RULE_DRIFT: dict[tuple[str | None, str], str] = {("J", "so2"): "5 % of span", ("Ja", "so2"): "5 % of span"}


class DriftRules(NamedTuple):
    """In the stored unit."""

    zero_gas: float
    span_gas: float | None
    span: float
    allowed: float

    def check_gases(self, zero_gas: float, span_gas: float | None) -> None:
        if not 0 <= zero_gas <= 0.2 * self.span:
            raise InputError("zero_gas: must be from 0 to 20% of the span (40 CFR 60.13(d))")
        if span_gas is not None and not 0.5 * self.span <= span_gas <= self.span:
            raise InputError("span_gas: must be from 50 to 100% of the span (40 CFR 60.13(d))")


class FromChannel(Section, frozen=True, kw_only=True):
    channel: str
    """The channel to read, as `"STATION/QUANTITY"`."""

    def __post_init__(self) -> None:
        if not all(self.key):
            raise InputError(f'channel: {self.channel[:80]!r} is not of the form "STATION/QUANTITY"')

    @property
    def key(self) -> Key:
        station, _, quantity = self.channel.partition("/")
        return station, quantity


class Operating(FromChannel, frozen=True, kw_only=True):
    above: float | str = 0.5
    """The unit is running while the channel is above this, such as `"5 klb/h"`. A bare number is in the
    channel's stored unit."""

    def threshold(self, quantity: Quantity) -> float:
        return quantity.parse(self.above) if isinstance(self.above, str) else self.above


class DriftSettings(Section, frozen=True, kw_only=True):
    specification: str | None = None
    """The drift specification, such as `"2.5 % of span"` or `"1.5 ppm"`. Default: that of the rule or the
    pollutant."""
    zero_gas: str | None = None
    """The concentration of the zero gas. Default: zero."""
    span_gas: str | None = None
    """The concentration of the span gas. With it, daily checks are found among the readings flagged as
    calibration."""


class StackSettings(Section, frozen=True, kw_only=True):
    station: Id
    """The station at which the analyser reports, which it must do at least hourly."""
    quantity: Annotated[str, Meta(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
    """The pollutant, such as `"trs"` or `"so2"`."""
    standard: str | None = None
    """The emission standard for relative accuracy, such as `"162 ppm"`. Alarms come from the station's
    `limits`."""
    span: str | None = None
    """The analyser's span, such as `"30 ppm"`. Without it there are no drift checks."""
    operating: Operating | None = None
    """The signal that says when the unit runs. Default: it always runs."""
    min_operating: Annotated[Duration, Range(most="1h")] = Duration(0)
    """An hour with less operation than this stays out of the rule's averages. Set it only where a subpart
    says so."""
    oxygen: FromChannel | str | None = None
    """The stack's oxygen, as a channel or as a constant such as `"8 %"`."""
    moisture: FromChannel | str | None = None
    """The stack's moisture, as a channel or as a constant such as `"12 %"`."""
    flow: FromChannel | str | None = None
    """The stack's flow at 20 °C and 1 atm, as a channel or as a constant with its unit."""
    basis: Basis = "dry"
    """Whether the pollutant is measured in dry or wet gas. A wet basis needs `moisture`."""
    oxygen_basis: Basis = "dry"
    """Whether the oxygen is measured in dry or wet gas. A wet basis needs `moisture`."""
    flow_basis: Basis = "wet"
    """Whether the flow is that of dry or wet gas. A wet basis needs `moisture`."""
    reference_oxygen_pct: Annotated[float, Meta(ge=0, le=19)] | None = None
    """Concentrations are corrected to this percentage of oxygen. It needs `oxygen`. Default: that of the
    stack's limit."""
    fuel_factor: Annotated[float, Meta(ge=1000, le=100_000)] | None = None
    """The fuel's Fd in dscf/MMBtu, which is 8710 for natural gas. It gives lb/MMBtu, and needs `oxygen`."""
    rule: Literal["J", "Ja", "J-claus", "BB"] | None = None
    """The subpart of 40 CFR 60 whose averages are computed."""
    drift: DriftSettings = DriftSettings()
    """The daily zero and span checks. They need `span`."""
    audits: AuditSettings = AuditSettings()
    """The tolerances and due dates of audits. The defaults are meant to be those of Appendix F, and are not
    confirmed."""
    pems: PemsSettings | None = None
    """A predictive model to run beside the analyser."""

    def __post_init__(self) -> None:
        self.check_ranges()
        for key in ("reference_oxygen_pct", "fuel_factor"):
            if getattr(self, key) is not None and self.oxygen is None:
                raise InputError(f"{key}: needs `oxygen`")
        for key, mixed in (
            ("basis", self.basis == "wet"),
            ("oxygen_basis", self.oxygen is not None and self.oxygen_basis == "wet"),
            ("flow_basis", self.flow is not None and self.flow_basis == "wet"),
        ):
            if mixed and self.moisture is None:
                raise InputError(f'{key}: is "wet", which needs `moisture`')
        if self.span is None and self.drift != DriftSettings():
            raise InputError("drift: needs `span`")

    @property
    def id(self) -> str:
        return f"{self.station}/{self.quantity}"

    @property
    def key(self) -> Key:
        """The analyser's own channel."""
        return str(self.station), self.quantity

    @property
    def rule_channel(self) -> str | None:
        return f"{self.quantity}.{_RULES[self.rule][0]}" if self.rule else None

    @property
    def rule_hours(self) -> int:
        return _RULES[self.rule][1] if self.rule else 1

    @property
    def air_oxygen_pct(self) -> float:
        return KRAFT_AIR_OXYGEN_PCT if self.rule == "BB" else AIR_OXYGEN_PCT

    @property
    def measured(self) -> tuple[Key, ...]:
        """The channels that are averaged, the analyser's own first."""
        others = (one.key for one in (self.oxygen, self.moisture, self.flow) if isinstance(one, FromChannel))
        return self.key, *others

    @property
    def hourly_channels(self) -> dict[str, str]:
        """Each with the field of `Hour` that it holds."""
        gas = self.quantity
        return {
            f"{gas}.hourly": "value",
            f"{gas}.corrected": "corrected",
            f"operating.{gas}": "operating",
            **({f"mass_rate.{gas}": "mass_rate_lb_h"} if self.flow else {}),
            **({f"emission_factor.{gas}": "emission_factor_lb_mmbtu"} if self.fuel_factor else {}),
        }

    def drift_rules(self, quantity: Quantity) -> DriftRules | None:
        """None with no span, or for a quantity with no specification of its own and none given."""
        key, drift = "span", self.drift
        try:
            if (span := self.span_value(quantity)) is None:
                return None
            if span <= 0:
                raise InputError("must be more than zero")
            key = "drift.specification"
            default = _RULE_DRIFT.get((self.rule, self.quantity)) or _DRIFT.get(self.quantity)
            if (text := drift.specification or default) is None:
                if drift == DriftSettings():
                    return None
                raise InputError(f'{self.quantity} has none by default: give one, such as "2.5 % of span"')
            share = re.fullmatch(r"\s*(\d+\.?\d*)\s*% of span\s*", text)
            if (allowed := span * float(share[1]) / 100 if share else quantity.parse(text)) <= 0:
                raise InputError("must be more than zero")
            key = "drift.zero_gas"
            zero_gas = quantity.parse(drift.zero_gas) if drift.zero_gas else 0.0
            key = "drift.span_gas"
            span_gas = quantity.parse(drift.span_gas) if drift.span_gas else None
            key, rules = "drift", DriftRules(zero_gas, span_gas, span, allowed)
            rules.check_gases(zero_gas, span_gas)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return rules

    def standard_value(self, quantity: Quantity) -> float | None:
        """In the stored unit."""
        return None if self.standard is None else quantity.parse(self.standard)

    def span_value(self, quantity: Quantity) -> float | None:
        return None if self.span is None else quantity.parse(self.span)

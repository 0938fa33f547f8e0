"""A limit: its level, its averaging, and how a value is compared with it."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

from .margin import MARGIN
from .quantities import Quantity
from .times import CALENDAR_YEAR_MS, DAY_MS, HOUR_MS, SECOND_MS, format_duration, parse_duration

WindowKind = Literal["instant", "rolling", "block"]
Level = Literal["alarm", "health"]
Excuse = Literal["startup_shutdown", "control_equipment", "process"]  # as an alarm's category

CALENDAR_MONTHS = {"calendar month": 1, "calendar quarter": 3, "calendar half year": 6, "calendar year": 12}


@dataclass(frozen=True, kw_only=True)
class Limit:
    """A threshold on a quantity, with its averaging and its alarm settings.

    Only `breaches` says whether a value is past it. `threshold` is for showing.
    """

    id: str
    name: str
    quantity: Quantity
    threshold: float  # in the quantity's own unit
    above: str  # the threshold as its author wrote it, of a minimum too
    window: WindowKind
    period_ms: int  # 0 for an instant limit
    quadrants: bool = False  # valid by the rule of 40 CFR 60.13(h)(2), not by 75% of the slots
    level: Level = "alarm"
    deadband_pct: float = 5.0
    raise_after_ms: int = 0
    clear_after_ms: int = 30 * SECOND_MS
    notify: tuple[str, ...] = ()
    source: str = ""
    confirmed: bool = False
    note: str = ""
    reference_oxygen_pct: float | None = None  # of a stack's limit: the oxygen at which it is stated
    oxygen_optional: bool = False  # it applies uncorrected to a stack that has no oxygen
    legal: bool | None = None  # set by a rule, an order or a permit; None where that is not stated

    # The rule's form. The defaults give a plain maximum.
    minimum: bool = False
    inclusive: bool = False  # a value equal to the threshold breaches it
    round_to: str = ""
    rounding: float = 0.0  # how far that moves the boundary from the threshold
    mean_of_ms: int = 0  # the window is a mean of means of this length
    any_reading: bool = False  # one reading makes such a mean count, instead of 75% of its slots
    longer_than_ms: int = 0  # only a spell that lasts longer is an exceedance
    allowed: str | None = None  # exceedances that are no violation: "2" or "1%"
    per: str = ""  # a key of CALENDAR_MONTHS, or days running such as "5d"
    allowed_up_to: float | None = None
    not_counted: tuple[Excuse, ...] = ()
    startup_oxygen_pct: float | None = None  # from here up, a startup is judged by its uncorrected value

    def __post_init__(self) -> None:
        object.__setattr__(self, "not_counted", tuple(self.not_counted))  # a list, when it comes from JSON

    @property
    def boundary(self) -> float:
        """The unrounded value at which the verdict turns."""
        return self.threshold + self.rounding

    @property
    def breached_at_boundary(self) -> bool:
        return not self.minimum and (self.inclusive or bool(self.round_to))

    @cached_property
    def last_complying(self) -> float:
        """The boundary, moved so that floating point and unit conversion cannot tip a value that is on it."""
        margin = abs(self.boundary) * MARGIN
        return self.boundary + (-margin if self.minimum or self.breached_at_boundary else margin)

    def breaches(self, value: float) -> bool:
        return value < self.last_complying if self.minimum else value > self.last_complying

    @property
    def clear_level(self) -> float:
        if self.minimum:
            return self.boundary + abs(self.boundary) * self.deadband_pct / 100
        return min(self.boundary * (1 - self.deadband_pct / 100), self.last_complying)

    def clears(self, value: float) -> bool:
        """Whether it complies by the deadband."""
        return value >= self.clear_level if self.minimum else value <= self.clear_level

    def badness(self, value: float) -> float:
        """A key by which the worst value is the greatest."""
        return -value if self.minimum else value

    def share(self, value: float) -> float:
        """For a gauge, which fills from 0 to 1 as the value nears the limit from its good side."""
        if self.breaches(value):
            return 1.0
        part, whole = (self.threshold, value) if self.minimum else (value, self.threshold)
        return min(max(part / whole, 0.0), 1.0) if whole > 0 else 0.0

    @property
    def yearly(self) -> bool:
        """Whether its windows are calendar years."""
        return self.window == "block" and self.period_ms == CALENDAR_YEAR_MS

    @property
    def judged_at_close(self) -> bool:
        """Whether a window has a value only once it has ended. Until then it exceeds only if certain to."""
        return self.window == "block" or bool(self.mean_of_ms)

    @property
    def counted_ms(self) -> int:
        """The length of what an allowance counts once; 0 for a spell. A stack's channel names its average."""
        stack_average = re.search(r"\.(?:block|rolling)_(\d{1,2})h$", self.quantity.id)
        return self.period_ms or (int(stack_average[1]) * HOUR_MS if stack_average else 0)

    @property
    def counts_blocks(self) -> bool:
        return self.window == "block" or (self.window == "instant" and ".block_" in self.quantity.id)

    @property
    def comparison(self) -> str:
        return "below" if self.minimum else "at or above" if self.inclusive else "above"

    @property
    def averaging(self) -> str:
        if self.window == "instant":
            spell = f"spell over {format_duration(self.longer_than_ms)}"
            return spell if self.longer_than_ms else "instant"
        whole = "calendar year" if self.yearly else f"{format_duration(self.period_ms)} {self.window}"
        return f"{whole} of {format_duration(self.mean_of_ms)} means" if self.mean_of_ms else whole

    @property
    def form(self) -> str:
        """`averaging`, and how a value is compared where that is not plain."""
        how = "minimum" if self.minimum else "equal counts" if self.inclusive else ""
        return ", ".join(filter(None, (self.averaging, how, self.round_to and f"rounded to {self.round_to}")))

    @property
    def allowance(self) -> str:
        """In words. Empty if it states none."""
        if self.allowed is None:
            return ""
        days = self.per not in CALENDAR_MONTHS and parse_duration(self.per) // DAY_MS
        when = f"a {self.per}" if not days else "a day" if days == 1 else f"any {days} days running"
        conditions = (
            f"{self.allowed}{' of the periods' * self.allowed.endswith('%')} allowed in {when}",
            self.allowed_up_to and f"up to {self.allowed_up_to:,.10g} {self.quantity.unit}".strip(),
            self.not_counted and f"not counting {' or '.join(self.not_counted).replace('_', ' ')}",
            self.startup_oxygen_pct and f"startups uncorrected from {self.startup_oxygen_pct:g}% O2",
        )
        return ", ".join(text for text in conditions if text)

    @property
    def terms(self) -> str:
        """`form` and `allowance`."""
        return ", ".join(filter(None, (self.form, self.allowance)))

    def stored(self) -> dict[str, Any]:
        """As JSON. A key of the form is left out at its default, so adding one changes no stored limit."""
        own = asdict(self) | {"quantity": self.quantity.id}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in own.items()
            if key not in _LEFT_OUT or value != _LEFT_OUT[key]
        }


PLAIN_FORM: Mapping[str, Any] = {
    key: getattr(Limit, key)
    for key in (
        *("minimum", "inclusive", "round_to", "rounding", "mean_of_ms", "any_reading", "longer_than_ms"),
        *("allowed", "per", "allowed_up_to", "not_counted", "startup_oxygen_pct"),
    )
}
_LEFT_OUT = {**PLAIN_FORM, "legal": None}

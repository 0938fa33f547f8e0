"""The interface that every model of an emission source has."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Outputs by name. Every model gives the first; a zone's own are "zones.1.emission_g_s" and the like.
EMISSION = "emission_g_s"  # H2S to the air, fugitive and stack together
STACK = "stack_g_s"  # the part of it that leaves by a stack, vent or flare
GENERATED = "generated_g_s"  # H2S made in the unit
TREATED = "treated_g_s"  # H2S destroyed in it
OUTFLOW = "outflow_m3_s"
OUTFLOW_SULFIDE = "outflow_sulfide_mg_l"
OUTFLOW_SULFATE = "outflow_sulfate_mg_l"


@dataclass(frozen=True)
class Field:
    """A number that a model takes."""

    label: str  # such as "zone 1 pH"
    unit: str  # the one that `run` takes it in, as pint writes it; "" for a pure number
    default: float | None = None  # None if it must be given
    possible: tuple[float, float] = (0, math.inf)
    tested: tuple[float, float] | None = None  # by the model's authors
    sd: float = 0  # its usual uncertainty: a standard deviation in `unit`,
    sd_share: float = 0  # or that of its logarithm
    note: str = ""  # for the manual: what the label does not say


class Source(ABC):
    """A unit's layout, read from its TOML table. Its numbers come later, so any can be a live channel."""

    kind: str
    fields: Mapping[str, Field]  # by path in the table: "influent.flow", "zones.1.ph" (zones count from 1)
    given: Mapping[str, object]  # what the table holds at each of those paths, unread
    # Raised whenever the same inputs come to give other results, so that stored estimates stand.
    # Set to an earlier one, the model must still give that one's results.
    revision: int = 1

    @abstractmethod
    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Each case in `inputs`, which has every field, in arrays that broadcast together."""

    def cautions(self, values: Mapping[str, float]) -> list[str]:
        """Reasons to doubt this case that no one field's tested range shows."""
        return []

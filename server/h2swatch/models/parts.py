"""Inputs and steps that several of the smaller sources have in common."""

import math
from collections.abc import Mapping

import numpy as np

from h2swatch_core.errors import InputError

from .h2ssim.chemistry import h2s_fraction
from .source import OUTFLOW, OUTFLOW_SULFATE, OUTFLOW_SULFIDE, Array, Field
from .tables import Table

FLOW = Field("influent flow", "m**3/s", possible=(0, 1e4), sd_share=0.05)
WATER_TEMPERATURE = Field("water temperature", "degC", possible=(0, 100), sd=1)
ROUGHNESS = Field(
    "Manning's n",
    "",
    0.013,
    possible=(0.005, 0.2),
    sd_share=0.1,
    note="It gives a sewer's depth or a channel's slope where that is not given.",
)
SLOPE = Field("slope", "", possible=(1e-7, 1))


def size(label: str, note: str = "") -> Field:
    return Field(label, "m", possible=(0.001, 1e5), note=note)


def dissolved(label: str, default: float | None = None, note: str = "") -> Field:
    return Field(label, "mg/L", default, possible=(0, 1e5), sd_share=0.2, note=note)


def percent(label: str, default: float | None = None, sd: float = 0, note: str = "") -> Field:
    return Field(label, "%", default, possible=(0, 100), sd=sd, note=note)


def either(table: Table, **fields: Field) -> None:
    """Declares whichever of two keys the table holds, and the first if it holds neither."""
    held = [key for key in fields if key in table]
    if len(held) > 1:
        raise InputError(f"{table.at(held[1])}: give either this or {held[0]}, not both")
    key = (held or list(fields))[0]
    table.optional(**fields)
    table.numbers(**{key: fields[key]})


def read_influent(table: Table, flow: Field = FLOW) -> None:
    influent = table.table("influent")
    influent.numbers(flow=flow, sulfide=dissolved("influent sulfide", note="It is total dissolved sulfide."))
    influent.optional(
        sulfate=dissolved("influent sulfate", note="It is as SO4. Give it if the outflow feeds a basin.")
    )


def outflow(inputs: Mapping[str, Array], sulfide_mg_l: Array) -> dict[str, Array]:
    water = {OUTFLOW: inputs["influent.flow"], OUTFLOW_SULFIDE: sulfide_mg_l}
    if "influent.sulfate" in inputs:
        water[OUTFLOW_SULFATE] = inputs["influent.sulfate"]
    return water


def read_acidity(table: Table) -> None:
    ph = Field("pH", "", possible=(0, 14), sd=0.1)
    either(
        table,
        ph=ph,
        h2s_fraction=Field(
            "H2S fraction",
            "",
            possible=(0, 1),
            sd_share=0.1,
            note="It is the share of the sulfide that is H2S, in place of `ph`.",
        ),
    )


def free_share(inputs: Mapping[str, Array]) -> Array:
    """The share of the sulfide that is H2S, and so can leave the water."""
    return h2s_fraction(inputs["ph"]) if "ph" in inputs else inputs["h2s_fraction"]


def read_surface(table: Table) -> None:
    if "length" in table or "width" in table:
        table.numbers(length=size("length"), width=size("width"))
        for key in ("area", "diameter"):
            if key in table:
                raise InputError(f"{key}: give either this or length and width, not both")
    else:
        either(
            table,
            area=Field(
                "area", "m**2", possible=(1e-4, 1e9), note="Give this, a diameter, or a length and a width."
            ),
            diameter=size("diameter"),
        )


def surface_m2(inputs: Mapping[str, Array]) -> Array:
    if "diameter" in inputs:
        return math.pi / 4 * inputs["diameter"] ** 2
    return inputs["area"] if "area" in inputs else inputs["length"] * inputs["width"]


def gas_mol_s(flow_m3_s: Array, ppm: Array, temperature_c: Array, pressure_kpa: Array) -> Array:
    """One component of a gas stream, by the ideal gas law."""
    return flow_m3_s * ppm * 1e-6 * pressure_kpa * 1e3 / (8.314462618 * (temperature_c + 273.15))


def read_gas(table: Table, name: str) -> None:
    """A gas flow, the conditions at which it is stated, and its H2S."""
    table.numbers(
        flow=Field(f"{name} flow", "m**3/s", possible=(0, 1e5), sd_share=0.05),
        concentration=Field(
            f"{name} H2S",
            "ppm",
            possible=(0, 1e6),
            sd_share=0.1,
            note="A value in mg/m3 is always at 20 °C and 1 atm.",
        ),
        flow_temperature=Field(
            f"{name} flow's temperature",
            "degC",
            20,
            possible=(-60, 1500),
            note="Set it and the pressure for an actual flow, since `acfm` and `scfm` are both read as"
            " ft3/min.",
        ),
        flow_pressure=Field(f"{name} flow's pressure", "kPa", 101.325, possible=(10, 1e4)),
    )


def over_cases(inputs: Mapping[str, Array], outputs: Mapping[str, Array]) -> dict[str, Array]:
    """Every output with a value for each case, even one that no varying input reaches."""
    zeros = np.zeros(np.broadcast_shapes(*map(np.shape, inputs.values())))
    return {name: value + zeros for name, value in outputs.items()}

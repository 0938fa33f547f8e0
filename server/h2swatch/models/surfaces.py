"""Open water with no aeration: a flowing channel, a still tank and a pond."""

from collections.abc import Mapping

import numpy as np

from . import parts
from .h2ssim.chemistry import h2s_fraction
from .h2ssim.transfer import Fluids, quiescent_m_s
from .source import EMISSION, GENERATED, Array, Field, Source
from .tables import Table

_TINY = 1e-30


class OpenChannel(Source):
    """Plug flow that loses 0.69 (S V)^(3/8) [H2S] g/m2/h (EPA's design manual on sewer odor, 1985, p. 15).

    The published case assumes 2 m/s, which is 64 m3/s in its section. At the works' own 17.64 L/s, depletion
    lowers the emission by 3%. Its H2S fraction of 0.49 is for 30 C; ours takes pK1 = 7.04 at any temperature.
    """

    kind = "channel"

    def __init__(self, content: Mapping[str, object]) -> None:
        table = Table(content)
        parts.read_influent(table)
        parts.read_acidity(table)
        table.numbers(length=parts.size("length"), width=parts.size("width"), depth=parts.size("depth"))
        table.optional(
            velocity=Field(
                "velocity",
                "m/s",
                possible=(0, 30),
                sd_share=0.1,
                note="Default: the flow over the cross-section.",
            )
        )
        parts.either(table, roughness=parts.ROUGHNESS, slope=parts.SLOPE)
        self.fields, self.given = table.finish()

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        flow_m3_s, inlet_mg_l = inputs["influent.flow"], inputs["influent.sulfide"]
        width_m, depth_m = inputs["width"], inputs["depth"]
        velocity_m_s = inputs.get("velocity", flow_m3_s / (width_m * depth_m))
        if "slope" in inputs:
            slope = inputs["slope"]
        else:  # Manning's equation
            radius_m = width_m * depth_m / (width_m + 2 * depth_m)
            slope = (velocity_m_s * inputs["roughness"]) ** 2 / radius_m ** (4 / 3)
        transfer_m_s = 0.69 / 3600 * (slope * velocity_m_s) ** (3 / 8) * parts.free_share(inputs)
        stripped = -np.expm1(-transfer_m_s * inputs["length"] * width_m / (flow_m3_s + _TINY))
        outputs = {
            EMISSION: flow_m3_s * inlet_mg_l * stripped,
            "inlet_flux_g_m2_s": transfer_m_s * inlet_mg_l,
        }
        return parts.over_cases(inputs, outputs | parts.outflow(inputs, inlet_mg_l * (1 - stripped)))


class Tank(Source):
    """A quiescent, well-mixed, flow-through tank with no biological activity (AP-42, section 4.3)."""

    kind = "tank"

    def __init__(self, content: Mapping[str, object]) -> None:
        table = Table(content)
        parts.read_influent(table)
        parts.read_acidity(table)
        parts.read_surface(table)
        table.numbers(
            depth=parts.size("depth"),
            temperature=parts.WATER_TEMPERATURE,
            wind_speed=Field("wind speed", "m/s", possible=(0, 120), sd_share=0.2, note="It is at 10 m."),
        )
        self.fields, self.given = table.finish()

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        flow_m3_s, area_m2 = inputs["influent.flow"], parts.surface_m2(inputs)
        fluids = Fluids.at(inputs["temperature"], inputs["temperature"])
        transfer_m_s = quiescent_m_s(fluids, inputs["wind_speed"], area_m2, inputs["depth"])
        stripping_m3_s = transfer_m_s * area_m2 * parts.free_share(inputs)
        sulfide_mg_l = inputs["influent.sulfide"] * flow_m3_s / (stripping_m3_s + flow_m3_s + _TINY)
        outputs = {EMISSION: stripping_m3_s * sulfide_mg_l, "transfer_m_s": transfer_m_s}
        return parts.over_cases(inputs, outputs | parts.outflow(inputs, sulfide_mg_l))


class Pond(Source):
    """An emission factor times the area, adjusted for pH, as in New-Indy Catawba's tables of 2021."""

    kind = "pond"

    def __init__(self, content: Mapping[str, object]) -> None:
        table = Table(content)
        parts.read_acidity(table)
        parts.read_surface(table)
        # NCASI's mean for sludge ponds, 4.2 lb a day on each acre.
        table.numbers(
            factor=Field(
                "emission factor",
                "g/m**2/day",
                4.2 * 453.59237 / 4046.8564,
                sd_share=0.7,
                note="The default is NCASI's mean for sludge ponds, 4.2 lb/day/acre.",
            )
        )
        table.optional(
            factor_ph=Field(
                "pH at which the factor was measured",
                "",
                possible=(0, 14),
                note="The result is divided by the H2S fraction at that pH.",
            )
        )
        self.fields, self.given = table.finish()

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        flux_g_m2_s = inputs["factor"] / 86400 * parts.free_share(inputs)
        if "factor_ph" in inputs:
            flux_g_m2_s = flux_g_m2_s / h2s_fraction(inputs["factor_ph"])
        emission_g_s = flux_g_m2_s * parts.surface_m2(inputs)
        outputs = {EMISSION: emission_g_s, GENERATED: emission_g_s, "flux_g_m2_s": flux_g_m2_s}
        return parts.over_cases(inputs, outputs)

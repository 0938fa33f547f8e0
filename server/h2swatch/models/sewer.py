"""Sulfide build-up in a gravity sewer, by the Pomeroy-Parkhurst equation.

As set out in Appendix 3A of the environmental impact assessment of the Ngong Ping sewage treatment works.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from . import parts
from .source import EMISSION, GENERATED, OUTFLOW_SULFATE, TREATED, Array, Field, Source
from .tables import Table

_SULFATE_PER_SULFIDE = 96.06 / 32.06
# The angle that the water's surface subtends at the centre, up to the depth that carries the most.
_ANGLES = np.geomspace(1e-3, 5.278, 2000)
_CONVEYANCE = ((_ANGLES - np.sin(_ANGLES)) / 8) ** (5 / 3) / (_ANGLES / 2) ** (2 / 3)  # A R^(2/3) / D^(8/3)


class Sewer(Source):
    """One reach of a gravity sewer."""

    kind = "sewer"

    def __init__(self, content: Mapping[str, object]) -> None:
        table = Table(content)
        parts.read_influent(
            table, replace(parts.FLOW, possible=(1e-6, 1e4))
        )  # it says nothing of still water
        table.numbers(
            length=parts.size("length"),
            diameter=parts.size("diameter"),
            slope=parts.SLOPE,
            temperature=parts.WATER_TEMPERATURE,
            bod=parts.dissolved("BOD5"),
            flux_coefficient=Field(
                "sulfide flux coefficient",
                "m/h",
                0.00032,
                sd_share=0.3,
                note="It is M' in the Pomeroy-Parkhurst equation.",
            ),
            loss_coefficient=Field(
                "sulfide loss coefficient", "", 0.96, sd_share=0.2, note="It is N in that equation."
            ),
            vented=parts.percent(
                "share of the loss that is vented",
                100,
                note="The rest counts as treated. The equation does not separate escape from oxidation, so"
                " the default is an upper bound.",
            ),
        )
        parts.either(
            table,
            roughness=parts.ROUGHNESS,
            depth=parts.size(
                "depth of flow",
                note="Give this or `roughness`, from which Manning's equation gives it. Leave it out if "
                "the flow is live.",
            ),
        )
        self.fields, self.given = table.finish()

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        flow_m3_s, inlet_mg_l = inputs["influent.flow"], inputs["influent.sulfide"]
        diameter_m, angle = inputs["diameter"], _angle(inputs)
        area_m2 = diameter_m**2 * (angle - np.sin(angle)) / 8
        radius_m = area_m2 / (diameter_m * angle / 2)
        width_m = diameter_m * np.sin(angle / 2)
        velocity_m_s = flow_m3_s / area_m2
        time_h = inputs["length"] / velocity_m_s / 3600

        # dS/dt = b - a S
        a_per_h = inputs["loss_coefficient"] * (inputs["slope"] * velocity_m_s) ** (3 / 8) * width_m / area_m2
        b_mg_l_h = (
            inputs["flux_coefficient"] * inputs["bod"] * 1.07 ** (inputs["temperature"] - 20) / radius_m
        )
        sulfate_mg_l = inputs.get("influent.sulfate", np.array(np.inf))
        made_mg_l = np.minimum(b_mg_l_h * time_h, sulfate_mg_l / _SULFATE_PER_SULFIDE)
        decay = np.maximum(a_per_h * time_h, 1e-300)
        outlet_mg_l = inlet_mg_l * np.exp(-decay) + made_mg_l * (-np.expm1(-decay) / decay)

        lost_g_s = flow_m3_s * np.maximum(inlet_mg_l + made_mg_l - outlet_mg_l, 0)
        outputs = parts.outflow(inputs, outlet_mg_l) | {
            EMISSION: lost_g_s * inputs["vented"] / 100,
            GENERATED: flow_m3_s * made_mg_l,
            TREATED: lost_g_s * (1 - inputs["vented"] / 100),
            "velocity_m_s": velocity_m_s,
            "loss_per_h": a_per_h,
            "build_up_mg_l_h": b_mg_l_h,
        }
        if OUTFLOW_SULFATE in outputs:
            outputs[OUTFLOW_SULFATE] = np.maximum(sulfate_mg_l - made_mg_l * _SULFATE_PER_SULFIDE, 0)
        return parts.over_cases(inputs, outputs)


def _angle(inputs: Mapping[str, Array]) -> Array:
    """From the depth if it is given, or else Manning's equation. A pipe over its capacity runs full."""
    if "depth" in inputs:
        return np.asarray(2 * np.arccos(1 - 2 * np.minimum(inputs["depth"] / inputs["diameter"], 1)))
    needed = inputs["influent.flow"] * inputs["roughness"] / np.sqrt(inputs["slope"])
    return np.asarray(
        np.interp(needed / inputs["diameter"] ** (8 / 3), _CONVEYANCE, _ANGLES, right=2 * np.pi)
    )

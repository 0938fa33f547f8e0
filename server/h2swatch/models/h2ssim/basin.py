"""A basin as zones in series: its table, and the emission and sulfur balance of each zone."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from h2swatch.models.source import (
    EMISSION,
    GENERATED,
    OUTFLOW,
    OUTFLOW_SULFATE,
    OUTFLOW_SULFIDE,
    TREATED,
    Array,
    Source,
)
from h2swatch.models.tables import Table
from h2swatch_core.errors import InputError

from . import fields
from .solver import Tanks, steady_state
from .zone import DAY_S, Numbers, Zone, within, zone_rates

# Still water has no steady state of its own, so it gets the limit of a vanishing flow.
_TRICKLE_M3_S = 1e-9
_TESTED_RESIDENCE_D = (2.4, 9.6)
_PRINTED_WIND_M_S = 1.69  # of all the program's printed runs
_NOTABLE = 0.05  # of the emission


class Basin(Source):
    """An aerated basin, a settling basin or a clarifier."""

    revision = 2

    def __init__(self, table: Mapping[str, object]) -> None:
        top = Table(table)
        self.kind = top.choice("kind", fields.BENTHIC_G_M2_D)
        self._always_c14 = (
            self.kind == "clarifier"
            and top.choice(
                "surface_equation",
                ("program", "bulletin"),
                "program",
                meaning="Whether a clarifier's surface follows NCASI's program or the printed bulletin.",
            )
            == "program"
        )
        top.numbers(**fields.SITE)
        top.table("influent").numbers(**fields.stream("influent", main=True))
        zones = top.tables("zones")
        self._aerobic = [self._read_zone(zone, n, last=n == len(zones)) for n, zone in enumerate(zones, 1)]
        top.table("parameters").numbers(**fields.parameters(self.kind))
        self.fields, given = top.finish()
        self.given = {path: _mixing_as_number(path, value) for path, value in given.items()}

    def _read_zone(self, zone: Table, number: int, *, last: bool) -> bool:
        usual = "aerobic" if self.kind == "aerated" else "anoxic"
        aerobic = (
            zone.choice(
                "redox", ("aerobic", "anoxic"), usual, meaning="Whether the zone's water holds oxygen."
            )
            == "aerobic"
        )
        if "diameter" in zone and ("length" in zone or "width" in zone):
            raise InputError(f"{zone.at('diameter')}: give a diameter, or a length and a width, not both")
        own = (
            fields.outline(circular="diameter" in zone)
            | fields.water(aerobic=aerobic, front=number == 1)
            | fields.aerators(present="aerators" in zone or "aerator_power" in zone)
            | fields.weir(required=last and self.kind == "clarifier", own_length="weir_length" in zone)
        )
        zone.numbers(**fields.of_zone(number, own))
        condensate = zone.table("condensate")
        if "condensate" in zone:
            condensate.numbers(**fields.stream(f"zone {number} condensate", main=False))
        return aerobic

    def run(self, inputs: Numbers) -> dict[str, Array]:
        arrays = np.broadcast_arrays(*(np.asarray(inputs[path], float) for path in self.fields))
        stacked = np.reshape(arrays, (len(arrays), -1))
        known = np.isfinite(stacked).all(axis=0)
        outputs = self._run(
            dict(zip(self.fields, stacked if known.all() else stacked[:, known], strict=True))
        )
        results = np.full((len(outputs), known.size), np.nan)
        results[:, known] = list(outputs.values())
        return {name: row.reshape(arrays[0].shape) for name, row in zip(outputs, results, strict=True)}

    def cautions(self, values: Mapping[str, float]) -> list[str]:
        found = []
        case = {path: np.asarray(value) for path, value in values.items()}
        outputs = self.run(case)
        residence_d, emission_g_s = float(outputs["residence_time_d"]), float(outputs[EMISSION])
        low_d, high_d = _TESTED_RESIDENCE_D
        if not any(value for path, value in values.items() if path.endswith(".flow")):
            found.append("nothing flows in: sulfide left in still water is not counted")
        elif self.kind == "aerated" and not low_d <= residence_d <= high_d:
            found.append(f"residence time is {residence_d:.3g} d, outside the tested {low_d} to {high_d} d")
        if self.kind == "clarifier":
            found.append("H2SSIM's authors did not test it against measurements at a clarifier")
        if self._always_c14 and emission_g_s > 0:
            found += self._surface_cautions(case, emission_g_s)
        if self.kind == "settling" and emission_g_s > 0:
            share = float(outputs["benthic_g_s"]) * values["site_factor"] / emission_g_s
            found += self._sludge_cautions(values, share)
        for number, aerobic in enumerate(self._aerobic, 1):
            zone = within(values, f"zones.{number}.")
            if aerobic and not zone["dissolved_oxygen"]:
                found.append(f"zone {number} is aerobic but has no oxygen, so no sulfide is oxidised there")
            if zone["aerator_power"] and not (zone["aerators"] and zone["impeller_speed"]):
                found.append(f"zone {number} has aerator power but no aerator turning, so it counts as calm")
        return found

    def _surface_cautions(self, case: Numbers, emission_g_s: float) -> list[str]:
        other = copy(self)
        other._always_c14 = False
        change = float(other.run(case)[EMISSION]) / emission_g_s - 1
        if abs(change) < _NOTABLE or abs(case["wind_speed"] - _PRINTED_WIND_M_S) < 0.01:
            return []
        return [
            f"the program's surface equation is inferred from one wind, {_PRINTED_WIND_M_S} m/s: "
            f'surface_equation = "bulletin" changes this emission by {change:+.0%}'
        ]

    def _sludge_cautions(self, values: Mapping[str, float], share: float) -> list[str]:
        """No input shows that a basin is a primary one, so only a flux that the user gave ends the doubt."""
        if "parameters.benthic_flux" in self.given:
            return []
        usual = fields.BENTHIC_G_M2_D
        aerated = any(self._aerobic) or any(
            value for path, value in values.items() if path.endswith((".aerator_power", ".diffused_air"))
        )
        advice = (
            f"this one is aerated or aerobic, and an aerated basin's flux is {usual['aerated']}"
            if aerated
            else "it may be far too high for a holding pond or any basin after treatment"
        )
        return [
            f"sludge gas is {share:.0%} of the emission, at the benthic flux of a primary settling basin "
            f"({usual['settling']} g/m2/day); {advice}. Give parameters.benthic_flux to confirm or change it"
        ]

    def _run(self, inputs: Numbers) -> dict[str, Array]:
        parameters = within(inputs, "parameters.")
        ratio = parameters["sulfate_per_sulfide"]
        zones: list[Zone] = []
        former = self.revision == 1
        form = {"always_c14": self._always_c14 and not former, "former_weir": former}
        for number, aerobic in enumerate(self._aerobic, 1):
            zones.append(zone_rates(inputs, number, aerobic, zones[-1].flow_m3_s if zones else 0, **form))
        each = Zone(*(np.array([vars(zone)[name] for zone in zones]) for name in vars(zones[0])))
        flow_m3_s = np.maximum(each.flow_m3_s, _TRICKLE_M3_S)
        each.mixing_m3_s[-1] = 0
        tanks = Tanks(
            flow_m3_s=flow_m3_s,
            mixing_m3_s=each.mixing_m3_s,
            sulfide_load_g_s=each.sulfide_load_g_s,
            sulfate_load_g_s=each.sulfate_load_g_s / ratio,
            stripping_m3_s=each.surface_m3_s + each.aerators_m3_s + each.bubbles_m3_s + each.weir_m3_s,
            max_generation_g_s=each.max_generation_g_s,
            half_sulfate_mg_l=parameters["sulfate_half_saturation"] / ratio,
            unit_oxidation_g_s=each.unit_oxidation_g_s,
            order=parameters["sulfide_order"],
        )
        sulfide, sulfate = steady_state(tanks)

        sulfide_in, sulfide_out = _transport_g_s(tanks, sulfide)
        sulfate_in, sulfate_out = _transport_g_s(tanks, sulfate * ratio)
        stripped, made = tanks.stripping_m3_s * sulfide, tanks.generation_g_s(sulfate)
        additive = {
            EMISSION: (stripped + each.benthic_g_s) * inputs["site_factor"],
            GENERATED: made + each.benthic_g_s,
            TREATED: tanks.oxidation_g_s(sulfide),
            "stripped_g_s": stripped,
            "surface_g_s": each.surface_m3_s * sulfide,
            "aerators_g_s": each.aerators_m3_s * sulfide,
            "diffused_air_g_s": each.bubbles_m3_s * sulfide,
            "weir_g_s": each.weir_m3_s * sulfide,
            "benthic_g_s": each.benthic_g_s,
            "area_m2": each.area_m2,
            "residence_time_d": each.volume_m3 / flow_m3_s / DAY_S,
        }
        by_zone = additive | {
            "flux_g_m2_s": additive[EMISSION] / each.area_m2,
            "sulfide_mg_l": sulfide,
            "sulfate_mg_l": sulfate * ratio,
            "sulfide_in_g_s": each.sulfide_load_g_s + sulfide_in,
            "sulfide_out_g_s": sulfide_out,
            "sulfate_in_g_s": each.sulfate_load_g_s + sulfate_in,
            "sulfate_out_g_s": sulfate_out,
        }
        total = {name: values.sum(axis=0) for name, values in additive.items()}
        total |= {
            "flux_g_m2_s": total[EMISSION] / total["area_m2"],
            "residence_time_d": each.volume_m3.sum(axis=0) / flow_m3_s[-1] / DAY_S,
            "sulfide_in_g_s": each.sulfide_load_g_s.sum(axis=0),
            "sulfide_out_g_s": flow_m3_s[-1] * sulfide[-1],
            "sulfate_in_g_s": each.sulfate_load_g_s.sum(axis=0),
            "sulfate_out_g_s": flow_m3_s[-1] * sulfate[-1] * ratio,
            OUTFLOW: each.flow_m3_s[-1],
            OUTFLOW_SULFIDE: sulfide[-1],
            OUTFLOW_SULFATE: sulfate[-1] * ratio,
        }
        return total | {
            f"zones.{index + 1}.{name}": values[index]
            for index in range(len(zones))
            for name, values in by_zone.items()
        }


def _transport_g_s(tanks: Tanks, mg_l: Array) -> tuple[Array, Array]:
    """What each zone gets from its neighbours, and what leaves it in the water."""
    onward, back = (tanks.flow_m3_s + tanks.mixing_m3_s) * mg_l, tanks.mixing_m3_s[:-1] * mg_l[1:]
    arriving, leaving = np.zeros_like(mg_l), onward.copy()
    arriving[1:] += onward[:-1]
    arriving[:-1] += back
    leaving[1:] += back
    return arriving, leaving


def _mixing_as_number(path: str, value: object) -> object:
    if not (path.endswith(".mixing") and isinstance(value, str) and value.isalpha()):
        return value
    if value not in fields.MIXING:
        raise InputError(f"{path}: {value!r:.60} is not a number or one of {', '.join(fields.MIXING)}")
    return fields.MIXING[value]

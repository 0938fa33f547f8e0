"""Anaerobic lagoons, by the sulfur balance in the US Poultry & Egg Association's TRI guidance on H2S."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from . import parts
from .source import (
    EMISSION,
    GENERATED,
    OUTFLOW,
    OUTFLOW_SULFATE,
    OUTFLOW_SULFIDE,
    STACK,
    TREATED,
    Array,
    Field,
    Source,
)
from .tables import Table

# The guidance's round figures. Protein is 16% nitrogen and 1.5% sulfur.
_H2S_G_MOL = 34
_H2S_PER_SULFATE = _H2S_G_MOL / 96
_H2S_PER_SULFUR = _H2S_G_MOL / 32
_H2S_PER_NITROGEN = 0.015 / 0.16 * _H2S_PER_SULFUR


class _Lagoon(Source):
    """The sulfur balance that covered and uncovered lagoons share."""

    def __init__(self, content: Mapping[str, object]) -> None:
        table = Table(content)
        influent, effluent = table.table("influent"), table.table("effluent")
        influent.numbers(
            flow=parts.FLOW,
            sulfide=parts.dissolved("influent sulfide", 0),
            sulfate=parts.dissolved("influent sulfate"),
        )
        effluent.numbers(
            sulfide=parts.dissolved("effluent sulfide"), sulfate=parts.dissolved("effluent sulfate", 0)
        )
        for water in (influent, effluent):
            water.numbers(
                tkn=parts.dissolved(f"{water.path} TKN", note="It is total Kjeldahl nitrogen, as N."),
                ammonia=parts.dissolved(f"{water.path} ammonia", note="It is as N."),
            )
        if (
            table.choice(
                "downstream",
                ("treatment", "source"),
                "treatment",
                meaning='With `"treatment"`, the effluent\'s sulfide is treated or released here. With '
                '`"source"`, it flows out to feed another source.',
            )
            == "treatment"
        ):
            table.numbers(
                downstream_removal=parts.percent(
                    "sulfide removal downstream",
                    99,
                    sd=0.5,
                    note='It is for `"treatment"` only. The rest is fugitive.',
                )
            )
        self._read_surface(table)
        self.fields, self.given = table.finish()

    @abstractmethod
    def _read_surface(self, table: Table) -> None: ...

    @abstractmethod
    def _gas_g_s(self, inputs: Mapping[str, Array], surplus_g_s: Array) -> tuple[Array, Array, Array]:
        """H2S in the biogas, and the parts of it that escape and that leave by the flare."""

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        flow_m3_s = inputs["influent.flow"]
        arriving_g_s = flow_m3_s * inputs["influent.sulfide"] * _H2S_PER_SULFUR
        leaving_g_s = flow_m3_s * inputs["effluent.sulfide"] * _H2S_PER_SULFUR
        made_g_s = flow_m3_s * _made_mg_l(inputs)
        surplus_g_s = np.maximum(made_g_s + arriving_g_s - leaving_g_s, 0)
        gas_g_s, fugitive_g_s, stack_g_s = self._gas_g_s(inputs, surplus_g_s)
        # H2S that was measured leaving was made, whatever the sulfate and nitrogen account for.
        made_g_s = np.maximum(made_g_s, gas_g_s + leaving_g_s - arriving_g_s)

        outputs = {GENERATED: made_g_s, STACK: stack_g_s, "biogas_g_s": gas_g_s}
        treated_g_s = made_g_s + arriving_g_s - stack_g_s
        if "downstream_removal" in inputs:
            fugitive_g_s = fugitive_g_s + leaving_g_s * (1 - inputs["downstream_removal"] / 100)
        else:
            treated_g_s = treated_g_s - leaving_g_s
            outputs[OUTFLOW] = flow_m3_s
            outputs[OUTFLOW_SULFIDE] = inputs["effluent.sulfide"]
            outputs[OUTFLOW_SULFATE] = inputs["effluent.sulfate"]
        outputs |= {EMISSION: fugitive_g_s + stack_g_s, TREATED: np.maximum(treated_g_s - fugitive_g_s, 0)}
        return parts.over_cases(inputs, outputs)


class CoveredLagoon(_Lagoon):
    """A lagoon whose biogas is captured and flared."""

    kind = "covered_lagoon"

    def _read_surface(self, table: Table) -> None:
        parts.read_gas(table.table("biogas"), "biogas")
        table.numbers(
            capture=Field(
                "biogas capture",
                "%",
                97.5,
                possible=(1, 100),
                sd=1,
                note="Gas that is not captured is fugitive.",
            ),
            flare_destruction=parts.percent(
                "destruction in the flare", 99, sd=0.5, note="Gas that is not destroyed is a stack release."
            ),
        )

    def _gas_g_s(self, inputs: Mapping[str, Array], surplus_g_s: Array) -> tuple[Array, Array, Array]:
        keys = ("flow", "concentration", "flow_temperature", "flow_pressure")
        captured_g_s = _H2S_G_MOL * parts.gas_mol_s(*(inputs[f"biogas.{key}"] for key in keys))
        gas_g_s = captured_g_s / (inputs["capture"] / 100)
        return gas_g_s, gas_g_s - captured_g_s, captured_g_s * (1 - inputs["flare_destruction"] / 100)


class UncoveredLagoon(_Lagoon):
    """An open lagoon, whose scum layer may remove some of the H2S."""

    kind = "uncovered_lagoon"

    def _read_surface(self, table: Table) -> None:
        table.numbers(
            scum_cover=parts.percent("scum cover", sd=5, note="It is the covered share of the surface."),
            scum_removal=parts.percent(
                "removal in the scum", 90, sd=4, note="It applies under the covered part."
            ),
        )

    def _gas_g_s(self, inputs: Mapping[str, Array], surplus_g_s: Array) -> tuple[Array, Array, Array]:
        removed = inputs["scum_cover"] / 100 * inputs["scum_removal"] / 100
        return surplus_g_s, surplus_g_s * (1 - removed), np.zeros(())


def _made_mg_l(inputs: Mapping[str, Array]) -> Array:
    """H2S from the sulfate that was reduced and the protein (organic nitrogen) that was broken down."""
    organic_in, organic_out = (
        np.maximum(inputs[f"{water}.tkn"] - inputs[f"{water}.ammonia"], 0)
        for water in ("influent", "effluent")
    )
    reduced_mg_l = np.maximum(inputs["influent.sulfate"] - inputs["effluent.sulfate"], 0)
    digested_mg_l: Array = np.maximum(organic_in - organic_out, 0)
    return reduced_mg_l * _H2S_PER_SULFATE + digested_mg_l * _H2S_PER_NITROGEN

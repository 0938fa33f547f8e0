"""A measured vent or stack: concentration times flow."""

from collections.abc import Mapping

from . import parts
from .source import EMISSION, GENERATED, STACK, TREATED, Array, Field, Source
from .tables import Table

_H2S_G_MOL = 34.081


class Vent(Source):
    """A source whose gas flow and H2S concentration are measured."""

    kind = "vent"

    def __init__(self, content: Mapping[str, object]) -> None:
        table = Table(content)
        parts.read_gas(table, "vent")
        table.numbers(
            moisture=parts.percent(
                "water vapour in the flow", 0, note="Give it if the flow is wet and the concentration dry."
            ),
            removal=Field(
                "removal ahead of the measurement",
                "%",
                0,
                possible=(0, 99.999),
                note="It is a scrubber's efficiency, which adds to generated and treated.",
            ),
        )
        self.fields, self.given = table.finish()

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        dry_m3_s = inputs["flow"] * (1 - inputs["moisture"] / 100)
        stack_g_s = _H2S_G_MOL * parts.gas_mol_s(
            dry_m3_s, inputs["concentration"], inputs["flow_temperature"], inputs["flow_pressure"]
        )
        made_g_s = stack_g_s / (1 - inputs["removal"] / 100)
        outputs = {EMISSION: stack_g_s, STACK: stack_g_s, GENERATED: made_g_s, TREATED: made_g_s - stack_g_s}
        return parts.over_cases(inputs, outputs)

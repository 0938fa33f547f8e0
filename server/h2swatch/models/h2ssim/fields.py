"""The numbers that a basin takes. Defaults and tested ranges are from Bulletin 1000, sections 2.1 and 4.2.

The bulletin gives no uncertainties: these are usual field errors, and the site factor's is the scatter
of Tables 7.1 and 7.2.
"""

from dataclasses import replace

from h2swatch.models.source import Field

# In multiples of the flow. The bulletin names the settings but gives no numbers: "high" is inferred from
# the mixing and pH rows of Table 7.3, and the two below it are assumed.
MIXING = {"none": 0.0, "low": 0.025, "moderate": 0.1, "high": 0.25}
BENTHIC_G_M2_D = {"aerated": 0.0145, "settling": 0.130, "clarifier": 0.0}

_LENGTH_M = (0.01, 1e5)
_CONCENTRATION_MG_L = (0, 1e5)
_THETA = (0.85, 1.15)

SITE = {
    "wind_speed": Field(
        "wind speed", "m/s", possible=(0, 100), sd_share=0.2, note="It is the mean over the period, at 10 m."
    ),
    "air_temperature": Field("air temperature", "degC", possible=(-90, 60), sd=2),
    "site_factor": Field(
        "site factor", "", 1, sd_share=0.3, note="It multiplies the emissions, and not the balance."
    ),
}


def stream(name: str, *, main: bool) -> dict[str, Field]:
    tested = (0.5, 41) if main else None
    return {
        "flow": Field(f"{name} flow", "m**3/s", possible=(0, 1000), sd_share=0.05),
        "sulfide": Field(
            f"{name} sulfide",
            "mg/L",
            None,
            _CONCENTRATION_MG_L,
            tested,
            sd_share=0.25,
            note="It is total sulfide.",
        ),
        "sulfate": Field(f"{name} sulfate", "mg/L", None if main else 0, _CONCENTRATION_MG_L, sd_share=0.15),
    }


def parameters(kind: str) -> dict[str, Field]:
    return {
        "generation_rate": Field(
            "generation rate", "mg/L/hour", 0.25, (0, 100), sd_share=0.2, note="The bulletin calls it kgen."
        ),
        "generation_theta": Field(
            "generation theta", "", 1.06, _THETA, sd=0.005, note="The bulletin calls it ThetaGen1."
        ),
        "generation_theta_hot": Field(
            "generation theta above 35 C", "", 1, _THETA, sd=0.005, note="The bulletin calls it ThetaGen2."
        ),
        "sulfate_half_saturation": Field(
            "sulfate half saturation",
            "mg/L",
            10,
            (1e-3, 1e4),
            sd_share=0.3,
            note="The bulletin calls it KSO4.",
        ),
        "oxygen_half_saturation": Field(
            "oxygen half saturation",
            "mg/L",
            0.05,
            (1e-4, 100),
            sd_share=0.2,
            note="The bulletin calls it KDO.",
        ),
        "sulfate_per_sulfide": Field(
            "sulfate used per sulfide",
            "",
            1,
            (1, 3),
            note="Eq. 3.3 trades them gram for gram. The ratio of SO4 to H2S is 2.82.",
        ),
        "anoxic_oxidation_rate": Field(
            "anoxic oxidation rate",
            "1/minute",
            0.006,
            (0, 10),
            sd_share=0.2,
            note="The bulletin calls it kanox.",
        ),
        "oxidation_theta": Field(
            "oxidation theta", "", 1.05, _THETA, sd=0.005, note="The bulletin calls it ThetaOx."
        ),
        "sulfide_order": Field(
            "oxidation order in sulfide", "", 1, (0.5, 2), note="The bulletin calls it m."
        ),
        "oxygen_order": Field(
            "oxidation order in oxygen", "", 0.2, (0, 2), sd=0.03, note="The bulletin calls it n."
        ),
        "oxygen_transfer": Field("aerator oxygen rating", "lb/hp/hour", 2, (0, 20), sd_share=0.1),
        "oxygen_alpha": Field(
            "oxygen transfer ratio", "", 0.83, (0.01, 2), sd_share=0.1, note="The bulletin calls it Alpha1."
        ),
        "sulfide_alpha": Field(
            "sulfide transfer ratio", "", 0.6, (0.01, 2), sd_share=0.1, note="The bulletin calls it Alpha2."
        ),
        "benthic_flux": Field(
            "benthic flux",
            "g/m**2/day",
            BENTHIC_G_M2_D[kind],
            (0, 1000),
            sd_share=0.5,
            note="It is the H2S in gas from the sludge at 20 °C.",
        ),
        "benthic_theta": Field("benthic theta", "", 1.06, _THETA, sd=0.005),
    }


def water(*, aerobic: bool, front: bool) -> dict[str, Field]:
    tested = (0.1, 0.5) if aerobic and front else None
    return {
        "depth": Field(
            "depth", "m", possible=(0.01, 100), sd_share=0.1, note="It is that of the water above the sludge."
        ),
        "temperature": Field("temperature", "degC", possible=(0, 100), tested=(20.5, 43), sd=1),
        "ph": Field("pH", "", possible=(0, 14), tested=(6.4, 8.8), sd=0.1),
        "dissolved_oxygen": Field(
            "dissolved oxygen",
            "mg/L",
            None if aerobic else 0,
            (0, 70),
            tested,
            sd_share=0.25,
            note="An aerobic zone requires it, and an anoxic one does not use it.",
        ),
        "mixing": Field(
            "mixing",
            "",
            MIXING["moderate"],
            (0, 1000),
            sd_share=0.5,
            note='It is the exchange with the next zone, as a multiple of the flow or as `"none"`, '
            '`"low"`, `"moderate"` or `"high"`.',
        ),
        "diffused_air": Field(
            "diffused air",
            "m**3/s",
            0,
            (0, 1e4),
            sd_share=0.1,
            note="It is the flow of air from the diffusers.",
        ),
    }


def outline(*, circular: bool) -> dict[str, Field]:
    names = ("diameter",) if circular else ("length", "width")
    return {
        name: Field(
            name,
            "m",
            possible=_LENGTH_M,
            sd_share=0.02,
            note="Give a length and a width of the water surface, or a diameter.",
        )
        for name in names
    }


def aerators(*, present: bool) -> dict[str, Field]:
    """A count without a power, or the reverse, would quietly leave out most of the emission."""
    default = None if present else 0
    return {
        "aerators": Field(
            "number of aerators",
            "",
            default,
            (0, 1e4),
            note="Give the surface aerators with their power, or neither.",
        ),
        "aerator_power": Field("total aerator power", "hp", default, (0, 1e6), sd_share=0.1),
        "impeller_diameter": Field("impeller diameter", "m", 1.625 * 0.3048, (0.01, 20), sd_share=0.05),
        "impeller_speed": Field("impeller speed", "rpm", 1200, (0, 1e5), sd_share=0.05),
    }


def weir(*, required: bool, own_length: bool) -> dict[str, Field]:
    fields = {
        "weir_height": Field(
            "weir height",
            "m",
            None if required else 0,
            (0, 100),
            sd_share=0.15,
            note="It is the free fall at the outlet. Only a clarifier's last zone requires it.",
        )
    }
    if own_length:
        fields["weir_length"] = Field(
            "weir length",
            "m",
            possible=_LENGTH_M,
            sd_share=0.02,
            note="Default: the circumference of a circle of the zone's area.",
        )
    return fields


def of_zone(number: int, fields: dict[str, Field]) -> dict[str, Field]:
    return {key: replace(field, label=f"zone {number} {field.label}") for key, field in fields.items()}

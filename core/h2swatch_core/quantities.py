"""What can be measured, the unit each is stored in, and conversion from other units."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from .errors import InputError

_GAS_CONSTANT_L_ATM_MOL_K = 0.082057366  # CODATA 2018
_LB_G = 453.59237
_GALLON_M3 = 0.003785411784
_FOOT_M = 0.3048

# For each stored unit, what one of another unit is worth in it.
_FACTORS: dict[str, dict[str, float]] = {
    "ppb": {"ppm": 1e3, "%": 1e7},
    "%": {},
    "mg/m3": {"ug/m3": 1e-3, "g/m3": 1e3},
    "mg/L": {"ug/L": 1e-3, "g/m3": 1, "ppm": 1},
    "m/s": {"mph": 0.44704, "km/h": 1 / 3.6, "kn": 1852 / 3600, "ft/min": _FOOT_M / 60, "ft/s": _FOOT_M},
    "hPa": {"Pa": 0.01, "kPa": 10, "mbar": 1, "bar": 1e3, "atm": 1013.25, "inHg": 33.86389, "mmHg": 1.333224},
    "m3/s": {
        "m3/h": 1 / 3600,
        "m3/d": 1 / 86400,
        "L/s": 1e-3,
        "MGD": 1e6 * _GALLON_M3 / 86400,
        "gpm": _GALLON_M3 / 60,
        "cfm": _FOOT_M**3 / 60,
    },
    "L/min": {"cc/min": 1e-3},
    "g/s": {"kg/h": 1 / 3.6, "lb/h": _LB_G / 3600, "lb/yr": _LB_G / (365 * 86400)},
    "lb/h": {"kg/h": 1e3 / _LB_G, "g/s": 3600 / _LB_G, "klb/h": 1e3, "t/h": 1e6 / _LB_G},
    "lb/MMBtu": {"ng/J": 1.05505585262 / _LB_G},
    "lb": {"kg": 1e3 / _LB_G},
    "mV": {"V": 1e3},
}
_GAS_MASS_UG_M3 = {"ug/m3": 1.0, "mg/m3": 1e3, "g/m3": 1e6, "kg/m3": 1e9}
_TEMPERATURES = {"degC": (1.0, 0.0), "degF": (5 / 9, -160 / 9), "K": (1.0, -273.15)}
_SPELLINGS = {
    "ppbv": "ppb", "ppmv": "ppm", "ppmvd": "ppm", "partsperbillion": "ppb", "partspermillion": "ppm",
    "pct": "%", "percent": "%", "%rh": "%", "c": "degc", "f": "degf", "degrees": "deg", "degree": "deg",
    "knots": "kn", "kt": "kn", "kph": "kmh", "meterssecond": "ms", "mps": "ms", "lbhr": "lbh",
}  # fmt: skip
_TYPESET = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u00b3": "3", "\u00b0": "deg"})


def _fold(unit: str) -> str:
    """One key for the ways a unit is written: µg/m³, UG_M3 and ug/m^3 all give ugm3."""
    key = re.sub(r"[\s_/^]", "", unit.translate(_TYPESET).lower())
    return _SPELLINGS.get(key, key)


@dataclass(frozen=True)
class Quantity:
    """Something that can be measured, such as H2S or wind speed."""

    id: str
    label: str
    unit: str  # every reading of it is stored and sent in this unit
    molar_mass_g_mol: float | None = None

    def units(self, reference_c: float = 25.0) -> dict[str, tuple[float, float]]:
        """Each unit it can be given in, with the scale and offset that lead to its own."""
        if self.unit == "degC":
            return dict(_TEMPERATURES)
        factors = {self.unit: 1.0, **_FACTORS.get(self.unit, {})}
        if self.molar_mass_g_mol:
            # Ideal gas at 1 atm: ppb = ug/m3 x molar volume (L) / molar mass (g).
            ppb_per_ug_m3 = _GAS_CONSTANT_L_ATM_MOL_K * (reference_c + 273.15) / self.molar_mass_g_mol
            factors |= {unit: ug_m3 * ppb_per_ug_m3 for unit, ug_m3 in _GAS_MASS_UG_M3.items()}
        return {unit: (factor, 0.0) for unit, factor in factors.items()}

    def conversion(self, unit: str, reference_c: float = 25.0) -> tuple[float, float]:
        """(scale, offset) such that a value in `unit`, times scale, plus offset, is in the own unit."""
        return _conversion(self, unit, reference_c)

    def convert(self, value: float, unit: str, reference_c: float = 25.0) -> float:
        scale, offset = _conversion(self, unit, reference_c)
        # Rounding undoes binary noise: 0.0041 ppm is 4.1 ppb, not 4.1000000000000005.
        return value if scale == 1 and not offset else float(f"{value * scale + offset:.14g}")

    def parse(self, text: str, reference_c: float = 25.0) -> float:
        """A text such as "0.03 ppm", in the own unit."""
        match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", text)
        if not match or not math.isfinite(float(match[1])) or (self.unit and not match[2]):
            raise InputError(f'{text!r} is not a number with a unit, such as "10 {self.unit}"')
        if match[2].startswith(","):  # 1,000 is one in some countries and a thousand in others
            raise InputError(
                f"{text!r}: write a number with a decimal point and no commas, as in 1000 or 0.5"
            )
        return self.convert(float(match[1]), match[2], reference_c)


@lru_cache(maxsize=1024)
def _conversion(quantity: Quantity, unit: str, reference_c: float) -> tuple[float, float]:
    units = quantity.units(reference_c)
    for name, conversion in units.items():
        if _fold(name) == _fold(unit):
            return conversion
    raise InputError(f"{unit!r} is not a unit of {quantity.id}: use {', '.join(units) or 'no unit'}")


QUANTITIES: Mapping[str, Quantity] = {
    quantity.id: quantity
    for quantity in (
        Quantity("h2s", "H2S", "ppb", 34.081),
        Quantity("trs", "TRS as H2S", "ppb", 34.081),
        Quantity("so2", "SO2", "ppb", 64.066),
        Quantity("no", "NO", "ppb", 30.006),
        Quantity("no2", "NO2", "ppb", 46.006),
        Quantity("nox", "NOx as NO2", "ppb", 46.006),
        Quantity("co", "CO", "ppb", 28.010),
        Quantity("co2", "CO2", "ppb", 44.009),
        Quantity("o3", "Ozone", "ppb", 47.998),
        Quantity("nh3", "Ammonia", "ppb", 17.031),
        Quantity("ch4", "Methane", "ppb", 16.043),
        Quantity("voc", "VOC", "ppb"),
        Quantity("o2", "Oxygen", "%"),
        Quantity("pm", "Particulate matter", "mg/m3"),
        Quantity("wind_speed", "Wind speed", "m/s"),
        Quantity("wind_direction", "Wind direction", "deg"),
        Quantity("temperature", "Temperature", "degC"),
        Quantity("humidity", "Relative humidity", "%"),
        Quantity("pressure", "Pressure", "hPa"),
        Quantity("ph", "pH", ""),
        Quantity("orp", "Redox potential", "mV"),
        Quantity("dissolved_oxygen", "Dissolved oxygen", "mg/L"),
        Quantity("sulfide", "Sulfide", "mg/L"),
        Quantity("sulfate", "Sulfate", "mg/L"),
        Quantity("flow", "Flow", "m3/s"),
        Quantity("sample_flow", "Sample flow", "L/min"),
        Quantity("emission", "H2S emission", "g/s"),
        Quantity("released_mass", "H2S released", "lb"),
        Quantity("operating", "Unit operating", ""),
        Quantity("moisture", "Stack moisture", "%"),
        Quantity("mass_rate", "Mass rate", "lb/h"),
        Quantity("emission_factor", "Emission factor", "lb/MMBtu"),
        Quantity("steam_flow", "Steam flow", "lb/h"),
        Quantity("relative_accuracy", "Relative accuracy", "%"),
        Quantity("correlation", "Correlation", ""),
        Quantity("odour_outlook", "Odour outlook", "%"),
        Quantity("battery", "Battery", "%"),
    )
}


def find_quantity(name: str, known: Mapping[str, Quantity] = QUANTITIES) -> Quantity:
    """A quantity by id. "temperature.box" is a second temperature at the same station."""
    base, dot, variant = name.partition(".")
    if base not in known or (dot and not re.fullmatch(r"[a-z0-9_]{1,40}", variant)):
        raise InputError(f"{name[:60]!r} is not a known quantity: use one of {', '.join(known)}")
    quantity = known[base]
    if not dot:
        return quantity
    return replace(quantity, id=name, label=f"{quantity.label} ({variant.replace('_', ' ')})")


def gross_of(name: str) -> str:
    """What a net value, downwind minus upwind, is measured as: h2s for h2s.net. Any other is its own."""
    return name.removesuffix(".net")


def split_key(key: str, known: Mapping[str, Quantity] = QUANTITIES) -> tuple[Quantity, str]:
    """The quantity and unit in a key such as wind_speed_m_s."""
    name = key.lower()
    matches = [id_ for id_ in known if name == id_ or name.startswith(id_ + "_")]
    if not matches:
        raise InputError(f"key {key[:60]!r} names no known quantity")
    quantity = known[max(matches, key=len)]
    unit = name[len(quantity.id) + 1 :]
    if quantity.unit and not unit:
        raise InputError(f"key {key!r} has no unit: add one, as in h2s_ppb or wind_speed_m_s")
    quantity.conversion(unit)
    return quantity, unit

"""The level and the channels of a station's odour outlook."""

from h2swatch_core.errors import InputError
from h2swatch_core.quantities import Quantity

OUTLOOK = "odour_outlook"
CHANNELS = (f"{OUTLOOK}.6h", f"{OUTLOOK}.12h")


def is_outlook(quantity: str) -> bool:
    return quantity.partition(".")[0] == OUTLOOK


def parse_level(text: str, quantity: Quantity) -> float:
    if not 1e-6 <= (level := quantity.parse(text)) < 1e15:
        raise InputError(f"{text!r} must be more than zero, and a level that a monitor can read")
    return level

"""Reading the parts of a device's message: its JSON, time, flags, numbers and position."""

import json
from contextlib import suppress
from typing import Any

import msgspec

from h2swatch_core.errors import InputError
from h2swatch_core.readings import EXCLUDED, Flag, flag_names
from h2swatch_core.times import END_OF_TIME_MS, format_duration, iso, parse_time

EARLIEST_MS = 1_262_304_000_000  # 2010: clocks that were never set say 1970, 1980 or 2000
LARGEST_VALUE = 1e15
UNREADABLE = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)
OF_A_GAS = int(Flag.OVER_RANGE | Flag.BELOW_DETECTION)
_DEVICE_FLAGS = {
    name: int(Flag[name.upper()])
    for name in flag_names(EXCLUDED | OF_A_GAS | Flag.OUT_OF_SPEC | Flag.CALIBRATION_OVERDUE)
}
_decode_object = msgspec.json.Decoder(dict[str, Any]).decode


def json_object(payload: bytes) -> dict[str, Any]:
    try:
        return _decode_object(payload)
    except UNREADABLE as error:
        # Firmware prints NaN for a failed sensor. That is not JSON, but the other values are good.
        with suppress(ValueError, RecursionError):
            if isinstance(fields := json.loads(payload, parse_constant=str), dict):
                msgspec.json.encode(fields)  # refuses half a surrogate pair, as the store would
                return fields
        raise InputError(f"the message is not a JSON object: {error}") from None


def parse_stamp(stamp: object) -> int:
    if isinstance(stamp, str):
        return parse_time(stamp)
    # Unix seconds and milliseconds cannot be mistaken for each other between 1973 and 5138.
    number = usable_number("time", stamp)
    return round(number if number >= 1e11 else number * 1000)


def in_calendar(time_ms: int) -> int:
    return min(max(time_ms, 0), END_OF_TIME_MS - 1)


def parse_flags(names: object) -> int:
    flags = 0
    for name in names if isinstance(names, list) else [names] if names else []:
        if (flag := _DEVICE_FLAGS.get(str(name).lower())) is None:
            raise InputError(f"flags: {name!r:.40} is not one of {', '.join(_DEVICE_FLAGS)}")
        flags |= flag
    return flags


def usable_number(key: str, value: object) -> float:
    if isinstance(value, (int, float, str)) and not isinstance(value, bool):
        try:
            if abs(number := float(value)) <= LARGEST_VALUE:
                return number
        except (ValueError, OverflowError):
            pass
    raise InputError(f"{key[:60]}: {msgspec.json.encode(value).decode():.40} is not a usable number")


def is_place(latitude: object, longitude: object) -> bool:
    if latitude is None and longitude is None:
        return True
    if isinstance(latitude, (int, float)) and isinstance(longitude, (int, float)):
        return abs(latitude) <= 90 and abs(longitude) <= 180
    return False


def clock_problem(time_ms: int, now_ms: int, lead_ms: int) -> str | None:
    if EARLIEST_MS <= time_ms <= now_ms + lead_ms:
        return None
    stamp = iso(time_ms) if 0 <= time_ms < END_OF_TIME_MS else "out of the calendar"
    if time_ms < EARLIEST_MS:
        return f"stamped {stamp}: the device's clock is not set"
    return f"stamped {stamp}, more than {format_duration(lead_ms)} ahead of the server's clock"

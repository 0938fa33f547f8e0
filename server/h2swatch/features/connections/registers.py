"""The Modbus register map of docs/reference/control-room.md. Its numbers must never change."""

import math
import struct
from collections.abc import Mapping
from enum import IntFlag

from h2swatch.alarms.status import Verdict
from h2swatch.config.outputs import BLOCK_REGISTERS, ModbusSettings
from h2swatch.services import ServerParts

from .states import State, is_judging, state_of

_MAP_VERSION = 1
_TEST_NUMBER = 1234.567  # reads right only in the right word order
_NONE = 0xFFFF
_LARGEST_FLOAT32 = 3.4e38
# None is 0, which a client's own memory holds before its first answer.
_CODES: Mapping[Verdict, int] = {
    "ok": 1,
    "unjudged": 2,
    "raised": 3,
    "maintenance": 4,
    "unknown": 5,
    "high": 6,
    "alarm": 7,
    "health": 8,
}


class Bit(IntFlag):
    VALID = 1
    WARNING = 2
    ALARM = 4
    OVER_RANGE = 8
    NO_DATA = 16
    MAINTENANCE = 32
    HEALTH = 64
    SIMULATED = 128
    MINIMUM = 256


def read(services: ServerParts, settings: ModbusSettings, beat: int, address: int, count: int) -> list[int]:
    """Worked out for each request, so that no old copy can be served. A free block reads as no data."""
    blocks = {block.address: block for block in settings.blocks}
    skipped, words = address % BLOCK_REGISTERS, []
    for start in range(address - skipped, address + count, BLOCK_REGISTERS):
        if start == 0:
            health = _CODES["ok" if is_judging(services) else "unknown"]
            words += [beat, health, _MAP_VERSION, _NONE, *_float(_TEST_NUMBER, settings), *[_NONE] * 4]
            continue
        block = blocks.get(start)
        state = state_of(services, block.station, block.quantity, block.limit) if block else State()
        age_s = _NONE if state.time_ms is None else (services.clock() - state.time_ms) // 1000
        words += [
            *_float(state.value, settings),
            *_float(state.mean, settings),
            _CODES[state.verdict],
            _bits(state) | Bit.SIMULATED * services.site.settings.site.simulated,
            min(max(age_s, 0), _NONE),
            beat,
            *_float(state.limit.threshold if state.limit else None, settings),
        ]
    return words[skipped : skipped + count]


def _bits(state: State) -> int:
    return (
        (Bit.VALID if state.valid else Bit.NO_DATA)
        | Bit.WARNING * state.warning
        | Bit.ALARM * state.alarm
        | Bit.OVER_RANGE * state.over_range
        | Bit.MAINTENANCE * state.maintenance
        | Bit.HEALTH * (state.verdict == "health")
        | Bit.MINIMUM * bool(state.limit and state.limit.minimum)
    )


def _float(value: float | None, settings: ModbusSettings) -> tuple[int, int]:
    number = math.nan if value is None else min(max(value, -_LARGEST_FLOAT32), _LARGEST_FLOAT32)
    high, low = struct.unpack(">HH", struct.pack(">f", number))
    return (low, high) if settings.low_word_first else (high, low)

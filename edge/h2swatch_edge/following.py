"""A CSV file that another program keeps adding to, as a live source."""

import asyncio
import glob
import hashlib
import logging
import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC
from itertools import islice, pairwise
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from h2swatch_core.errors import InputError
from h2swatch_core.mapping import Stamps, StatusTest, judge_status
from h2swatch_core.plausibility import MISSING_CODES
from h2swatch_core.readings import Flag, Reading
from h2swatch_core.times import MINUTE_MS, parse_zone
from h2swatch_core.wire import InstrumentStatus

from . import state_files
from .csv_rows import (
    find_encoding,
    find_separator,
    fold,
    parse_number,
    parse_stamp,
    split_bound,
    split_cells,
    split_lines,
)
from .instruments.base import Channel, Driver, Profile, joined
from .quality.samples import SampleCheck
from .settings import InstrumentSettings

log = logging.getLogger(__name__)

_CHUNK_BYTES = 65_536
_SPOOLED_AFTER_S = 10.0  # a place is saved only once its rows have had this long to reach the spool
_CAMPBELL_CODE = 7999  # the largest number that the logger's two-byte format holds
_ROWS_FOR_INTERVAL = 20


class CsvChannel(Channel, frozen=True, kw_only=True):
    column: Annotated[str, Meta(pattern=r"[^\W_]")]
    """The name of the value's column, or the start of that name."""


class StatusColumn(StatusTest, frozen=True, kw_only=True):
    column: str
    """The name of the column that holds the status."""


class CsvProfile(Profile, frozen=True, kw_only=True):
    channels: Annotated[list[CsvChannel], Meta(min_length=1)]
    """The values to read from each row. A file must have the column of the first."""
    time: Annotated[list[str], Meta(min_length=1, max_length=2)] = msgspec.field(
        default_factory=lambda: ["time"]
    )
    """The column that holds the time, or the two that hold the date and the time."""
    timezone: str | None = None
    """The time zone of times that name none. Default: UTC if the column's name says so, or else the
    computer's zone."""
    stamps: Stamps = "start"
    """Whether a row's time marks the start or the end of its interval. An end is moved back by the
    instrument's `interval`."""
    status: list[StatusColumn] = msgspec.field(default_factory=list)
    """The tests of status columns, which flag a row's values."""
    latitude: str = "latitude"
    """The column that holds the latitude, if the file has one."""
    longitude: str = "longitude"
    """The column that holds the longitude, if the file has one."""
    missing: list[float] = msgspec.field(default_factory=lambda: [-999.0, -9999.0])
    """The numbers that mean no value. The usual codes, such as -999, keep their number and are flagged as
    implausible. Any other listed here gives a fault with no number."""

    def __post_init__(self) -> None:
        if self.timezone:
            parse_zone(self.timezone)

    def quantities(self) -> list[str]:
        return [channel.quantity for channel in self.channels]

    def driver(self, instrument: InstrumentSettings) -> Driver:
        raise InputError(f"{self.name} is read from a file, and has no frames")


@dataclass(frozen=True)
class _Layout:
    separator: str
    time: list[int]
    channels: list[tuple[CsvChannel, int]]
    place: list[int]
    status: list[tuple[StatusColumn, list[int]]]  # each with its column, if the file has it
    campbell: bool = False
    stamp_shift_ms: int = 0  # from the start of a row's interval to its stamp

    def statuses(self, cells: list[str]) -> list[tuple[StatusColumn, str | None]]:
        """Each test with its cell, or with None where the row lacks that."""
        return [(test, dict(enumerate(cells)).get(at[0]) or None if at else None) for test, at in self.status]


class _ReadPosition(msgspec.Struct, frozen=True):
    offset: int
    inode: int
    path: str
    shifted: bool = False  # False in a position saved when Campbell stamps were still sent as written


class _Saved(msgspec.Struct):
    v: Literal[1]
    # By a digest of the header and first row, which a rename does not change.
    places: dict[str, _ReadPosition]


class CsvSource:
    def __init__(
        self,
        instrument: InstrumentSettings,
        profile: CsvProfile,
        data_dir: Path,
        check: SampleCheck | None = None,
    ) -> None:
        self._check = check or SampleCheck(instrument, profile, data_dir)
        self._instrument, self._profile = instrument, profile
        self._zone = parse_zone(profile.timezone) if profile.timezone else None
        if not self._zone and any(word in fold(" ".join(profile.time)) for word in ("utc", "gmt")):
            self._zone = UTC
        self._path = data_dir / "following" / f"{instrument.id}.json"
        saved = state_files.load(self._path, _Saved)
        self._positions = saved.places if saved else {}
        self._finished: dict[str, tuple[int, int, int]] = {}  # files with nothing new while they stay so
        self._bad_rows = 0
        self._last_ms: int | None = None
        self._last_row_s = float("-inf")
        self._problem: str | None = None
        self._said: str | None = None  # by the status columns of the last row

    def status(self) -> InstrumentStatus:
        own, pump = self._instrument, self._instrument.quality.pump
        silence_ms = max(MINUTE_MS, 3 * own.interval) + (pump.every if pump else 0)
        growing = time.monotonic() - self._last_row_s < silence_ms / 1000
        problem = self._problem or (self._said if growing else f"{own.port}: no new rows")
        return InstrumentStatus(
            str(own.id), str(own.station), growing, self._last_ms, self._bad_rows, problem
        )

    async def run(self, record: Callable[[list[Reading]], None]) -> None:
        unsaved: deque[tuple[float, dict[str, _ReadPosition]]] = deque()
        recorded = self._positions
        try:
            while True:
                problem = self._problem
                try:
                    readings = await asyncio.to_thread(self.read_more)
                except Exception as error:  # a fault here must not end the other instruments
                    readings, self._problem = [], f"{self._instrument.port}: {error!r}"
                if self._problem and self._problem != problem:
                    log.warning("%s: %s", self._instrument.id, self._problem)
                if readings:
                    record(readings)
                    unsaved.append((time.monotonic() + _SPOOLED_AFTER_S, self._positions))
                recorded = self._positions
                if unsaved and unsaved[0][0] <= time.monotonic():
                    while unsaved and unsaved[0][0] <= time.monotonic():
                        places = unsaved.popleft()[1]
                    self._save(places)
                await asyncio.sleep(0.2 if readings else min(self._instrument.interval / 1000, 1))
        finally:
            self._save(recorded)  # a stopping agent writes out what it was given

    def read_more(self) -> list[Reading]:
        """The next rows, from the oldest file that has any."""
        files = self._files()
        problem = None if files else f"{self._instrument.port}: no such file"
        for path, stat in files:
            if self._finished.get(path) == (seen := (stat.st_ino, stat.st_size, stat.st_mtime_ns)):
                continue
            try:
                before, bad_rows = self._positions, self._bad_rows
                readings = self._read(path, stat)
            except OSError as error:
                problem = f"{path}: {error.strerror}"
            except InputError as error:
                problem = f"{path}: {error}"
            else:
                if readings:
                    self._last_ms, self._last_row_s = readings[-1].time_ms, time.monotonic()
                    self._problem = problem
                    return readings
                if self._bad_rows > bad_rows:
                    self._problem = f"{path}: rows have no time that can be read, or too few cells"
                if self._positions is before:
                    self._finished[path] = seen
        if problem or "rows have no time" not in (self._problem or ""):
            self._problem = problem
        return []

    def _files(self) -> list[tuple[str, os.stat_result]]:
        port, found = self._instrument.port, {}
        for path in [port] if Path(port).is_file() else glob.glob(port):  # noqa: PTH207 - the pattern is absolute
            with suppress(OSError):
                if Path(path).is_file():
                    found[path] = Path(path).stat()
        # A rotated file may have gained rows before it was renamed to something that does not match.
        gone = {place.inode: place for place in self._positions.values()}
        for stat in found.values():
            gone.pop(stat.st_ino, None)
        for folder in {Path(place.path).parent for place in gone.values()}:
            with suppress(OSError), os.scandir(folder) as entries:
                for entry in entries:
                    if entry.inode() in gone and entry.is_file():
                        found[entry.path] = entry.stat()
        return sorted(found.items(), key=lambda item: (item[1].st_mtime_ns, item[0]))

    def _read(self, path: str, stat: os.stat_result) -> list[Reading]:
        with Path(path).open("rb") as file:
            head = file.read(_CHUNK_BYTES)
            encoding = find_encoding(head)
            lines = split_lines(head, encoding)
            layout, start = next(
                ((own, end) for line, end in lines if (own := self._layout(line))), (None, 0)
            )
            if layout is None:
                if next(split_lines(head, encoding), None):
                    wanted = " and ".join(map(repr, [*self._profile.time, self._profile.channels[0].column]))
                    raise InputError(f"no header has the columns {wanted}")
                return []
            near_ms = stat.st_mtime_ns // 1_000_000
            first = next((end for line, end in lines if self._row(line, layout, near_ms)), None)
            if first is None:
                if len(list(split_lines(head[start:], encoding))) > 2:  # more than rows of units
                    raise InputError("no row has a date and a time of day that can be read")
                return []
            if next(split_lines(head, encoding))[0].lstrip('"').startswith("TOA5"):
                layout, start = self._campbell_layout(layout, head, encoding, near_ms)
            key = hashlib.sha256(head[:first]).hexdigest()[:32]
            known = self._positions.get(key)
            matches = path == self._instrument.port or Path(path).match(self._instrument.port)
            if known is None and not matches:  # an unrelated file that took a deleted one's inode
                return []
            # A shorter file with the same beginning was cut back, or is being copied in again.
            offset = known.offset if known and known.offset <= stat.st_size else start
            if known and known.offset > stat.st_size and self._is_elsewhere(known, path):
                return []
            file.seek(offset)
            data = file.read(_CHUNK_BYTES)
        readings, used = [], 0
        shifted = not self._positions or any(place.shifted for place in self._positions.values())
        for line, end in split_lines(data, encoding):
            row = self._row(line, layout, near_ms)
            self._bad_rows += not row and not self._layout(line)
            if row and not shifted:
                # The row before went out under its end stamp, which is this row's start. The server keeps
                # one reading for each stamp, so this one is moved by a millisecond.
                nudge_ms, shifted = min(layout.stamp_shift_ms, 1), True
                row = [msgspec.structs.replace(one, time_ms=one.time_ms + nudge_ms) for one in row]
            if row and layout.status:
                self._said = joined(judge_status(layout.statuses(split_cells(line, layout.separator)))[1])
            readings += row
            used = end
        if not used and len(data) == _CHUNK_BYTES:  # no line is this long
            used, self._bad_rows = len(data), self._bad_rows + 1
        if used:
            others = {own: place for own, place in self._positions.items() if place.inode != stat.st_ino}
            self._positions = others | {key: _ReadPosition(offset + used, stat.st_ino, path, shifted)}
        return readings

    @staticmethod
    def _is_elsewhere(known: _ReadPosition, path: str) -> bool:
        """Whether this is only an earlier export of a file that has been read."""
        return known.path != path and Path(known.path).exists()

    def _layout(self, line: str) -> _Layout | None:
        separator, profile = find_separator(line), self._profile
        names = [fold(name) for name in split_cells(line, separator)]

        def exactly(*wanted: str) -> list[int]:
            return [names.index(fold(name)) for name in wanted if fold(name) in names]

        channels = []
        for channel in profile.channels:
            begun = [index for index, name in enumerate(names) if name.startswith(fold(channel.column))]
            if len(indexes := exactly(channel.column) or begun) == 1:
                channels.append((_in_stated_unit(channel, names[indexes[0]][-3:]), indexes[0]))
        time_ = exactly(*profile.time)
        if (
            len(time_) < len(profile.time)
            or not channels
            or channels[0][0].quantity != profile.channels[0].quantity
        ):
            return None
        status = [(test, exactly(test.column)) for test in profile.status]
        place = exactly(profile.latitude, profile.longitude)
        shift_ms = int(self._instrument.interval) if profile.stamps == "end" else 0
        return _Layout(separator, time_, channels, place, status, stamp_shift_ms=shift_ms)

    def _campbell_layout(
        self, layout: _Layout, head: bytes, encoding: str, near_ms: int
    ) -> tuple[_Layout, int]:
        """The layout of a TOA5 file, and the offset of its first row.

        Its third line has the units, and its fourth says how each value was made. A sample (Smp) belongs to
        its stamp. Any other value sums up the interval that ends at its stamp.
        """
        lines = list(islice(split_lines(head, encoding), 4 + _ROWS_FOR_INTERVAL))
        if len(lines) < 4 or any(self._row(line, layout, near_ms) for line, _ in lines[:4]):
            return replace(layout, campbell=True), lines[1][1]  # the header has been cut down
        units, kinds = (
            dict(enumerate(map(fold, split_cells(line, layout.separator)))) for line, _ in lines[2:4]
        )
        stamps_ms = {row[0].time_ms for line, _ in lines[4:] if (row := self._row(line, layout, near_ms))}
        steps_ms = [later - earlier for earlier, later in pairwise(sorted(stamps_ms))]
        interval_ms = min(steps_ms, default=int(self._instrument.interval))
        channels = [
            (_in_stated_unit(channel, units.get(index, "")), index) for channel, index in layout.channels
        ]
        shift_ms = 0 if kinds.get(channels[0][1]) == "smp" else interval_ms
        return replace(layout, channels=channels, campbell=True, stamp_shift_ms=shift_ms), lines[3][1]

    def _row(self, line: str, layout: _Layout, near_ms: int) -> list[Reading]:
        cells = split_cells(line, layout.separator)
        if len(cells) <= max(*layout.time, layout.channels[0][1]):
            return []
        time_ms = parse_stamp(" ".join(cells[index] for index in layout.time), self._zone, near_ms)
        if time_ms is None:
            return []

        def cell(index: int) -> str:
            return cells[index] if index < len(cells) else ""

        latitude = longitude = None
        match [parse_number(cell(index), layout.separator) for index in layout.place]:
            case [float(north), float(east)] if abs(north) <= 90 and abs(east) <= 180 and (north or east):
                latitude, longitude = north, east
        samples = []
        for channel, index in layout.channels:
            text, flags = split_bound(cell(index))
            number = parse_number(text, layout.separator)
            readable = number is not None
            if number in MISSING_CODES or (layout.campbell and number == _CAMPBELL_CODE and not flags):
                flags = Flag.IMPLAUSIBLE
            elif number in self._profile.missing:  # the user's own code, which must not pass for high gas
                number = None
            tested = [pair for pair in layout.statuses(cells) if pair[0].applies_to(channel, channel.station)]
            flags |= judge_status(tested)[0]
            samples.append(channel.sample(number if readable else cell(index), flags))
        station, start_ms = str(self._instrument.station), time_ms - layout.stamp_shift_ms
        return [
            Reading(station, sample.quantity, start_ms, sample.value, sample.flags, None, latitude, longitude)
            for sample in self._check(samples)
        ]

    def _save(self, places: dict[str, _ReadPosition]) -> None:
        try:
            state_files.save(self._path, _Saved(1, places))
        except OSError as error:
            log.error("%s: %s; rows will be read again after a restart", self._path, error.strerror)


def _in_stated_unit(channel: CsvChannel, stated: str) -> CsvChannel:
    """Between ppb and ppm, the file's own word comes before the profile's."""
    unscaled = channel.scale == 1 and not channel.offset and not channel.loop
    differs = unscaled and {stated, channel.unit} == {"ppb", "ppm"}
    return msgspec.structs.replace(channel, unit=stated) if differs else channel

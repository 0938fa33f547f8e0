import asyncio
import os
from datetime import UTC

import pytest

from h2swatch_core.readings import Flag
from h2swatch_core.times import iso, parse_time
from h2swatch_edge.csv_rows import parse_stamp
from h2swatch_edge.following import CsvSource
from h2swatch_edge.instruments.profiles import load_profile
from h2swatch_edge.settings import InstrumentSettings

HEADER = "date,temperature,humidity,latitude,longitude,VOCs PID,Hydrogen Sulfide LC\r\n"


def rows(*numbers):
    return "".join(f"2026-04-02T14:00:{n:02}Z,30.9,12.1,43.96221,-79.2677,0,0.0{n:02}\r\n" for n in numbers)


def make(folder, port="log.csv"):
    own = InstrumentSettings(id="tr8", station="walk", profile="scentroid-tr8", port=str(folder / port))
    return CsvSource(own, load_profile(own.profile), folder / "data")


def add(path, text):
    with path.open("ab") as file:
        file.write(text.encode() if isinstance(text, str) else text)


def drain(source):
    return [r.value for batch in iter(source.read_more, []) for r in batch if r.quantity == "h2s"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("european", [False, True])
def test_a_file_written_byte_by_byte(tmp_path, encoding, european):
    text = "Relevé\r\n" + HEADER + rows(51, 52)
    source, readings = make(tmp_path), []
    for byte in (text.replace(",", ";").replace(".", ",") if european else text).encode(encoding):
        add(tmp_path / "log.csv", bytes([byte]))
        readings += source.read_more()
    assert [(r.quantity, r.value) for r in readings[:4]] == [
        ("h2s", 51), ("voc", 0), ("temperature", 30.9), ("humidity", 12.1)
    ]  # fmt: skip
    assert [(iso(r.time_ms), r.latitude, r.longitude) for r in readings[4:]] == [
        ("2026-04-02T14:00:52Z", 43.96221, -79.2677)
    ] * 4
    assert (source.status().bad_frames, source.status().problem) == (0, None)


@pytest.mark.parametrize("port", ["log.csv", "*.csv", "log*"])
def test_rotation_truncation_and_replacement(tmp_path, port):
    path, source = tmp_path / "log.csv", make(tmp_path, port)
    assert (drain(source), source.status().connected) == ([], False)
    add(path, HEADER + rows(1, 2))
    assert drain(source) == [1, 2]
    add(path, rows(3))
    os.utime(path.rename(tmp_path / "log.old"), (1e9, 1e9))
    add(path, HEADER + rows(4))
    assert drain(source) == [3, 4]
    path.write_bytes((HEADER + rows(5, 6, 7)).encode())
    assert drain(source) == [5, 6, 7]
    add(tmp_path / "copy", HEADER + rows(5, 6, 7, 8))
    (tmp_path / "copy").replace(path)
    assert drain(source) == [8]


def test_a_crash_repeats_rows_and_a_clean_stop_does_not(tmp_path):
    add(tmp_path / "log.csv", HEADER + rows(1))
    assert drain(make(tmp_path)) == [1]

    async def until_the_first_rows():
        queue = asyncio.Queue()
        task = asyncio.create_task(make(tmp_path).run(queue.put_nowait))
        assert (await asyncio.wait_for(queue.get(), 30))[0].value == 1
        task.cancel()

    asyncio.run(until_the_first_rows())
    add(tmp_path / "log.csv", rows(2))
    assert drain(make(tmp_path)) == [2]


def test_bad_rows_are_counted_and_missing_is_not_zero(tmp_path):
    add(
        tmp_path / "log.csv", HEADER + rows(1) + "x" * 200_000 + "\n" + rows(2).replace("0.002", "") + rows(3)
    )
    source = make(tmp_path)
    readings = [r for _ in range(6) for r in source.read_more() if r.quantity == "h2s"]
    assert [(r.value, r.flags) for r in readings] == [(1, 0), (None, Flag.FAULT), (3, 0)]
    assert source.status().bad_frames > 0


def test_a_unit_in_the_header_overrules_the_profiles(tmp_path):
    add(tmp_path / "log.csv", HEADER.replace("LC", "LC (ppb)") + rows(51))
    assert drain(make(tmp_path)) == [0.051]


def test_the_millivolts_of_an_sd_card_are_not_followed(tmp_path):
    add(tmp_path / "log.csv", "GMT Date,GMT Time,Hydrogen Sulfide-LC-\n5/4/2017,19:32:47,101.54\n")
    source = make(tmp_path)
    assert drain(source) == []
    assert "no header has the columns 'date'" in source.status().problem


@pytest.mark.parametrize(
    "text",
    ["4/2/2026 2:00:05 PM", "02.04.26 14:00:05", "02 April 14:00:05", "Thu Apr 2 14:00:05 GMT 2026",
     "2026/04/02 10:00:05 -0400", "2026-04-02T10:00:05-04:00", "Thu Apr 2 10:00:05 GMT-04:00 2026"],
)  # fmt: skip
def test_stamps(text):
    assert iso(parse_stamp(text, UTC, parse_time("2026-04-03T00:00:00Z"))) == "2026-04-02T14:00:05Z"


def test_a_status_column_says_what_is_wrong_until_a_row_is_well(tmp_path):
    (tmp_path / "own.toml").write_text(
        """name = "Logger"
        protocol = "csv"
        channels = [{ quantity = "h2s", unit = "ppb", column = "h2s" }]
        status = [{ column = "lamp", name = "lamp is weak" }]"""
    )
    own = InstrumentSettings(
        id="log", station="walk", profile=str(tmp_path / "own.toml"), port=str(tmp_path / "log.csv")
    )
    source = CsvSource(own, load_profile(own.profile), tmp_path / "data")
    add(tmp_path / "log.csv", "time,h2s,lamp\n")
    for second, (lamp, problem) in enumerate(
        [("0", None), ("1", "lamp is weak"), ("", "the status cannot be read"), ("0", None)]
    ):
        add(tmp_path / "log.csv", f"2026-04-02T14:00:0{second}Z,5,{lamp}\n")
        assert (drain(source), source.status().problem) == ([5], problem)

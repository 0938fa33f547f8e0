"""The shipped profiles against their simulators, profiles of one's own, and the simulate command."""

import asyncio
import socket
import struct
import subprocess
import tomllib

import pytest

from h2swatch_core.errors import InputError
from h2swatch_core.readings import Flag
from h2swatch_edge.instruments.base import Fix
from h2swatch_edge.instruments.profiles import load_profile, shipped_profiles
from h2swatch_edge.simulators.hosts import Bus, serve_pty, serve_tcp
from h2swatch_edge.simulators.modbus import ModbusDevice
from h2swatch_edge.simulators.registry import modes, simulator
from h2swatch_edge.simulators.state import State
from tests.edge.exchanges import make_driver, measure, play, write_profile
from tests.support.commands import BIN

WIRED = [name for name in shipped_profiles() if load_profile(name).protocol not in ("gatt", "csv")]
FLAGS = {"zero": Flag.CALIBRATION, "span": Flag.CALIBRATION, "maintenance": Flag.MAINTENANCE}


@pytest.mark.parametrize("name", WIRED)
def test_each_profile_reads_its_simulator_in_each_mode(name, tmp_path):
    profile = load_profile(name)
    values = {q: 12000 if q == "h2s" else 7 + index for index, q in enumerate(profile.quantities())}
    unplaced = getattr(profile, "start", 0) == "unknown"
    own = write_profile(tmp_path, f'extends = "{name}"\nstart = 0') if unplaced else name
    for mode in modes(profile):
        driver = make_driver(own, 5)
        samples = measure(driver, simulator(name, lambda _, mode=mode: State(values, mode), address=5))
        if mode == "fault":
            assert all(flags == Flag.FAULT for _, flags in samples.values())
            assert driver.problem
        else:
            assert samples == {q: (pytest.approx(v, 1e-6), FLAGS.get(mode, 0)) for q, v in values.items()}
        assert driver.bad_frames == 0


@pytest.mark.parametrize(
    ("name", "function", "gases", "sampling", "spanning"),
    [
        ("teledyne-t101-so2", 4, {"h2s": 38, "so2": 34}, {19}, {17, 19}),
        ("teledyne-t100", 4, {"so2": 22}, {19}, {19, 22}),
        ("teledyne-t200", 4, {"nox": 30, "no": 34, "no2": 38}, {21}, {19, 21}),
        ("thermo-43i", 3, {"so2": 0}, {6, 9}, {5}),  # a general alarm must not hide a high reading
        ("thermo-42i", 3, {"no": 0, "no2": 2, "nox": 4}, set(), {5}),
        ("thermo-48i", 3, {"co": 0}, {6}, {5}),
    ],
)
def test_analyzer_maps_against_addresses_written_out_apart(name, function, gases, sampling, spanning):
    class Analyzer(ModbusDevice):
        def tables(self, time_ms):
            registers = dict.fromkeys(range(90), 0)
            for at in gases.values():
                words = struct.unpack(">HH", struct.pack(">f", at + 0.1))
                registers[at], registers[at + 1] = words if function == 4 else words[::-1]
            return {function: registers, 2: {bit: bit in self.bits for bit in range(30)}}

    device = Analyzer("rtu", 1)
    for device.bits, flags in ((sampling, 0), (spanning, Flag.CALIBRATION)):
        samples = measure(make_driver(name), device)
        assert {gas: samples[gas] for gas in gases} == {gas: (at + 0.1, flags) for gas, at in gases.items()}


@pytest.mark.parametrize("start", range(5))
def test_clink_span_gas_is_flagged_whenever_in_the_poll_it_starts(start):
    device = simulator("thermo-450i", lambda n: State({"h2s": 400}, "span") if n >= start else State())
    assert measure(make_driver("thermo-450i"), device)["h2s"][1] == Flag.CALIBRATION


def test_instruments_on_one_bus_answer_only_for_themselves():
    fitted = {
        1: ("supmea-do7013", "dissolved_oxygen"),
        2: ("dfrobot-sen0708", "ph"),
        3: ("thermo-450i", "h2s"),
    }
    bus = Bus(*(simulator(n, lambda _, q=q, a=a: State({q: a}), address=a) for a, (n, q) in fitted.items()))
    for address, (name, quantity) in fitted.items():
        assert measure(make_driver(name, address), bus)[quantity] == (address, 0)


def test_a_gps_talks_unasked_on_both_hosts(tmp_path):
    device = simulator("nmea-gps", lambda _: State(position=(-33.99999999, -80.8912)))
    assert play(make_driver("nmea-gps"), [device.tick(1_700_000_000_250)])[2] == Fix(
        -34, -80.8912, 1_700_000_000_250
    )

    def first_line():
        with (tmp_path / "gps").open("rb") as port:
            return port.readline()

    async def scenario():
        async with (
            asyncio.timeout(30),
            serve_pty(device, tmp_path / "gps", period_ms=10),
            serve_tcp(device, period_ms=10) as url,
        ):
            reader, writer = await asyncio.open_connection("127.0.0.1", int(url.rpartition(":")[2]))
            lines = [await reader.readline(), await asyncio.to_thread(first_line)]
            writer.close()
            return lines

    assert [line[:6] for line in asyncio.run(scenario())] == [b"$GPGGA"] * 2


def test_extending_overrides_keys_and_keeps_the_rest(tmp_path):
    text = 'extends = "thermo-43i"\nstatus = []\n'
    assert make_driver(write_profile(tmp_path, text), 43).poll().send == bytes.fromhex("2B0300000002C3C1")
    assert make_driver(write_profile(tmp_path, text + "address_base = 0")).poll().send[2:4] == b"\0\1"
    own = load_profile(write_profile(tmp_path, 'extends = "spec-dgs"\n[sensors.humidity]\nwarm_up = "5s"'))
    assert {name: sensor.warm_up for name, sensor in own.sensors.items()} == {
        "h2s": 3600_000,
        "humidity": 5000,
    }


@pytest.mark.parametrize(
    ("parent", "text", "message"),
    [
        ("thermo-450i", 'commands = {h2s = "set zero"}', "would alter"),
        ("thermo-450i", 'commands = {h2s = "h2s\\rset zero"}', "lower-case words"),
        ("spec-dgs2", 'request = "Z"', "alone"),
        *(
            ("delimited-line", f'request = "{request}"', "alters")
            for request in ("Z", "C\\r", "C SPAN\\r", "c exit\\r", "set mode remote\\r", "ST001 N\\r")
        ),
        ("delimited-line", 'request = "\\u00ff\\u0001\\u0087"', "printable ASCII"),
        ("winsen-ze03", "request = 0x87", "request: unknown key"),
        ("delimited-line", "fields = 2", "past the end"),
        ("thermo-43i", "adress_base = 0", "did you mean address_base"),
        ("thermo-43i", 'channels = [{quantity = "so2", unit = "ppb", register = 0}]', "outside 0 to 65535"),
        ("thermo-43i", 'protocol = "nmea"', "uses 'modbus'"),
        ("thermo-44i", "", "extends: 'thermo-44i' is not one of"),
        ("thermo-450i", "", "address is required"),
        ("dfrobot-sen0681", "", "set start"),
    ],
)
def test_profiles_that_are_refused(tmp_path, parent, text, message):
    with pytest.raises(InputError, match=message):
        make_driver(write_profile(tmp_path, f'extends = "{parent}"\n{text}'), None)


def test_simulate_serves_until_stopped_and_refuses_a_port_in_use():
    command = [BIN / "h2swatch-edge", "simulate", "thermo-450i", "--value", "h2s=0.012 ppm"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            settings = tomllib.loads("".join(process.stdout.readline() for _ in range(4)))
            port = settings["port"].rpartition(":")[2]
            with socket.create_connection(("127.0.0.1", int(port)), 30) as wire:
                wire.sendall(b"\x81h2s\r")
                assert wire.makefile("rb").readline() == b"h2s 1.200E+01 ppb*\n"
            second = subprocess.run([*command, "--tcp", port], capture_output=True, text=True, timeout=60)
            assert (second.returncode, "already in use" in second.stderr) == (2, True)
        finally:
            process.terminate()
    assert process.returncode == 0

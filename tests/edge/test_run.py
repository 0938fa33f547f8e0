import asyncio
import signal
import subprocess
import sys
import tomllib

import pytest

from h2swatch_core.errors import InputError
from h2swatch_edge.agent import Agent
from h2swatch_edge.settings import load_settings
from h2swatch_edge.simulators.hosts import serve_pty
from h2swatch_edge.simulators.t101 import T101, T101State
from h2swatch_edge.spool import Spool
from tests.edge.rig import Server
from tests.support import wait_for

COMMAND = [sys.executable, "-m", "h2swatch_edge.cli.main", "run"]
AGENT = '[agent]\nid = "hut"\nsite = "mill"\n[mqtt]\nurl = "{url}"\n'
INSTRUMENT = """
[[instruments]]
id = "t101"
station = "fence"
profile = "teledyne-t101"
port = "./analyzer"
interval = "100ms"
"""


def test_from_analyzer_to_server_through_a_kill_and_a_clean_stop(tmp_path, mosquitto):
    (tmp_path / "edge.toml").write_text(AGENT.format(url=mosquitto.url) + INSTRUMENT)
    polls = []

    def state(time_ms):
        polls.append(time_ms)
        return T101State(12.34)

    def run_agent(until, stop):
        with subprocess.Popen([*COMMAND, tmp_path / "edge.toml"], stderr=subprocess.PIPE, text=True) as agent:
            try:
                wait_for(until)
                agent.send_signal(stop)
                assert "Traceback" not in agent.communicate(timeout=30)[1]
            finally:
                agent.kill()
        return agent.returncode

    def scenario():
        run_agent(lambda: len(polls) >= 30, signal.SIGKILL)
        with Spool(tmp_path / "edge-data" / "spool.db") as spool:
            left = spool.state()
        assert left.depth > 0
        with Server(mosquitto.url) as server:
            assert run_agent(lambda: len(set(server.readings)) >= left.depth + 2, signal.SIGTERM) == 0
            seen = len(server.readings)
            assert run_agent(lambda: len(server.readings) > seen + 2, signal.SIGINT) == 0
        assert min(reading.time_ms for reading in server.readings) == left.oldest_ms
        assert {(r.station, r.quantity, r.value, r.flags) for r in server.readings} == {
            ("fence", "h2s", 12.34, 0)
        }

    async def beside_the_analyzer():
        async with serve_pty(T101(state), tmp_path / "analyzer"):
            await asyncio.to_thread(scenario)

    asyncio.run(beside_the_analyzer())


@pytest.mark.parametrize("words", [["run"], ["read", "second"]])
def test_bad_settings_exit_with_2_and_show_the_line(tmp_path, words):
    path = tmp_path / "edge.toml"
    second = '\n[[instruments]]\nid = "second"\nstation = "gate"\nport = "COM9"\nprofile = "t1o1"\n'
    path.write_text(text := AGENT.format(url="mqtt://127.0.0.1") + INSTRUMENT + second)
    command = [*COMMAND[:-1], words[0], path, *words[1:]]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    place = f'{path}: line {len(text.splitlines())}: instruments "second"'
    assert result.stderr.startswith(f"h2swatch-edge: {place}: 't1o1' is not a profile")
    assert result.stderr.endswith('| profile = "t1o1"\n')


@pytest.mark.parametrize(
    ("instruments", "message"),
    [
        (INSTRUMENT.replace("100ms", "0s"), "line .*: interval: must be"),
        (INSTRUMENT.replace("./analyzer", "tcp://analyzer"), "needs a host and a port number"),
        (INSTRUMENT.replace("./analyzer", "analyzer:502"), "write a network port as"),
        (INSTRUMENT.replace("./analyzer", "udp://analyzer:502"), "is not a port such as"),
        (INSTRUMENT.replace("teledyne-t101", "own.toml"), r"own\.toml: No such file"),
        (INSTRUMENT + "address = 0", "address must be between 1 and 247"),
        (INSTRUMENT + "buad = 1200", "did you mean baud"),
        (INSTRUMENT * 2, "'t101' is used twice"),
        (INSTRUMENT + INSTRUMENT.replace('"t101"', '"b"'), "h2s at station fence is already read by t101"),
    ],
)
def test_mistakes_are_named(tmp_path, instruments, message):
    (tmp_path / "edge.toml").write_text(AGENT.format(url="mqtt://127.0.0.1") + instruments)
    with pytest.raises(InputError, match=message):
        Agent(load_settings(tmp_path / "edge.toml"))


def test_version_is_the_projects(pytestconfig):
    project = tomllib.loads((pytestconfig.rootpath / "pyproject.toml").read_text())["project"]
    command = [sys.executable, "-m", "h2swatch_edge.cli.main", "--version"]
    printed = subprocess.run(command, capture_output=True, check=True, text=True, timeout=60).stdout
    assert printed == f"h2swatch-edge {project['version']}\n"

"""pyproject.toml declares what the code imports."""

import ast
import os
import subprocess
import sys
import tomllib
from functools import cache
from importlib.metadata import packages_distributions
from pathlib import Path
from zipfile import ZipFile

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
AGENT = tomllib.loads((ROOT / "edge/pyproject.toml").read_text())["project"]
ALL, EDGE = PROJECT["project"]["dependencies"], AGENT["dependencies"]
OPCUA = PROJECT["project"]["optional-dependencies"]["opcua"]
providers = cache(packages_distributions)


def third_party_imports(folder):
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    tops = {name.partition(".")[0] for name in names} - sys.stdlib_module_names
    return {name for name in tops if not name.startswith("h2swatch")}


@pytest.mark.parametrize(
    ("folder", "requirements"), [("server", ALL), ("edge", EDGE + OPCUA), ("core", EDGE)]
)
def test_every_third_party_import_is_declared(folder, requirements):
    declared = {canonicalize_name(Requirement(text).name) for text in requirements}
    imported = third_party_imports(folder)
    assert "msgspec" in imported
    assert not [
        name
        for name in imported
        if declared.isdisjoint(map(canonicalize_name, providers().get(name, [name])))
    ]


def test_every_dependency_has_a_floor_and_the_agent_has_the_same_ones():
    assert not [
        text for text in ALL if not {">=", "=="} & {one.operator for one in Requirement(text).specifier}
    ]
    assert set(EDGE) <= set(ALL)
    assert PROJECT["dependency-groups"]["opcua"] == AGENT["optional-dependencies"]["opcua"] == OPCUA


def test_the_agent_and_the_whole_replace_each_other_and_neither_asks_an_index_for_us():
    whole = PROJECT["project"]
    assert (AGENT["name"], AGENT["version"]) == (whole["name"], whole["version"] + "+agent")
    assert not [text for text in ALL + EDGE + OPCUA if "h2swatch" in text]


def unpacked_wheel(project, folder):
    with ZipFile(
        next(WheelBuilder(str(project)).build(directory=str(folder), versions=["standard"]))
    ) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def printed(site, code):
    environment = os.environ | {"PYTHONPATH": str(site)}
    return subprocess.check_output([sys.executable, "-P", "-c", code], env=environment, text=True)


def test_the_agents_wheel_has_its_profiles_and_no_server(tmp_path):
    site = unpacked_wheel(ROOT / "edge", tmp_path)
    assert {one.parent.name for one in site.glob("*/__init__.py")} == {
        "h2swatch_compat",
        "h2swatch_core",
        "h2swatch_edge",
    }
    code = "from h2swatch_core.profiles import shipped_profiles as s; print(*s().values(), sep='\\n')"
    found = [Path(line) for line in printed(site, code).splitlines()]
    assert all(one.is_relative_to(site) for one in found)
    assert {one.name for one in found} == {one.name for one in ROOT.glob("firmware_configs/instruments/*")}


def test_the_whole_wheel_has_both_commands_and_its_own_plotly_script(tmp_path):
    site = unpacked_wheel(ROOT, tmp_path)
    commands = next(site.glob("*.dist-info/entry_points.txt")).read_text()
    assert "h2swatch = " in commands and "h2swatch-edge = " in commands
    code = "from h2swatch.app.web import _library_folder as f; print(f('plotly'))"
    folder = Path(printed(site, code).strip())
    assert folder.is_relative_to(site)
    assert b"plotly.js v" in (folder / "plotly.min.js").read_bytes()[:100]
    assert "MIT" in next(folder.glob("LICENSE*")).read_text()

"""Puts plotly.js in the wheel. The console needs that one script, and not the 64 MB package that holds it."""

from importlib.metadata import files
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class PlotlyScript(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        held = files("plotly") or []
        script = next(one for one in held if one.match("plotly/package_data/plotly.min.js"))
        licences = [one for one in held if one.match("*.dist-info/licenses/LICENSE*")]
        for one in (script, *licences):
            build_data["force_include"][str(one.locate())] = f"h2swatch_lib/plotly/{one.name}"

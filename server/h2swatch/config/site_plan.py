"""The [map] table of site.toml, and the fence line that it names."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from h2swatch_core.errors import InputError
from h2swatch_core.settings import Section

Line = list[tuple[float, float]]  # of latitude and longitude


class MapSettings(Section, frozen=True, kw_only=True):
    tiles: str | None = None
    """A tile server, such as https://tile.openstreetmap.org/{z}/{x}/{y}.png. Each visitor's browser will
    contact it."""
    attribution: str = ""
    """The credit that the tile server asks for, such as © OpenStreetMap contributors."""
    fence_line: Path | None = None
    """A GeoJSON file with the fence line, as lines or polygons in WGS 84."""

    def __post_init__(self) -> None:
        if self.tiles and not (self.tile_origin and all(f"{{{axis}}}" in self.tiles for axis in "zxy")):
            raise InputError('tiles: must look like "https://tiles.example.org/{z}/{x}/{y}.png"')

    @property
    def tile_origin(self) -> str:
        match = re.match(r"https?://[A-Za-z0-9.-]+(:\d+)?(?=/)", self.tiles or "")
        return match[0] if match else ""


def read_fence(path: Path | None) -> list[Line]:
    """The lines and polygon rings of a GeoJSON file (RFC 7946)."""
    if path is None:
        return []
    try:
        lines = [[(float(p[1]), float(p[0])) for p in line] for line in _lines(json.loads(path.read_bytes()))]
    except OSError as error:
        raise InputError(f"map.fence_line: {path}: {error.strerror}") from None
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"map.fence_line: {path} is not GeoJSON ({error!r:.100})") from None
    if not lines or not all(len(line) > 1 for line in lines):
        raise InputError(f"map.fence_line: {path} holds no line or polygon")
    if not all(
        abs(latitude) <= 90 and abs(longitude) <= 180 for line in lines for latitude, longitude in line
    ):
        raise InputError(f"map.fence_line: {path} must be in degrees of longitude, then latitude (WGS 84)")
    return lines


def _lines(node: Any) -> Iterator[Any]:
    match node and node["type"]:
        case "FeatureCollection" | "GeometryCollection":
            for part in node.get("features") or node.get("geometries", ()):
                yield from _lines(part)
        case "Feature":
            yield from _lines(node["geometry"])
        case "LineString":
            yield node["coordinates"]
        case "Polygon" | "MultiLineString":
            yield from node["coordinates"]
        case "MultiPolygon":
            yield from (ring for polygon in node["coordinates"] for ring in polygon)

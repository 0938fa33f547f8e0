"""Every parameter of every route, pages and forms too, given values that tend to break things."""

import json
import re
from urllib.parse import quote, urlencode

import httpx
from fastapi import FastAPI, params
from fastapi.dependencies.utils import get_dependant
from fastapi.routing import iter_route_contexts

from h2swatch.app.web import ROUTERS

TEXTS = (
    *("", "\0", "\ud800", "²", "nan", "-inf", "1e999", "1e308 ppm", "-1", "0", "9" * 20, "9" * 5000),
    *("0001-01-01", "9999-12-31", "9999-12", "0001-01-01T00:00+14:00", "9999-12-31T23:59-12:00"),
    *("0001-01-01T00:00", "9999-12-31T23:59", "1970-01-01T00:00Z", "2199-01-01T00:00Z", "36600d"),
)
JSON_VALUES = (float("nan"), 1e308, 10**30, None, [], {"\ud800": "\0"}, {"flow": 1e308})


def routes():
    app = FastAPI()
    for router, prefixes in ROUTERS:
        app.include_router(router, prefix=prefixes[-1])
    return [route for route in iter_route_contexts(app.routes) if getattr(route, "methods", None)]


def _fields(dependant, kind):
    inner = (field for one in dependant.dependencies for field in _fields(one, kind))
    return [*getattr(dependant, kind), *inner]


def _usual(site, path):
    """Values that get past the first checks, so that the awkward one is looked at."""
    stack = next((stack.key for stack in site.settings.stacks), ("none", "h2s"))
    station = next((s.id for s in site.stations.values() if s.portable == ("/field" in path)), "none")
    station, quantity = stack if "/stacks" in path else (station, "h2s")
    return {
        **{"station_id": station, "station": station, "quantity": "ph" if "/lab" in path else quantity},
        **{"source_id": next(iter(site.sources), "none"), "kind": "invalid", "unit": "ppm", "near": station},
        **{"start": "2020-01-01T00:00Z", "end": "2020-01-02T00:00Z", "time": "2020-01-01T00:00Z"},
        **{"strength": "3", "inputs": {}},
    }


def _requests(site, route, texts):
    dependant = get_dependant(path=route.path, call=route.endpoint)
    body = _fields(dependant, "body_params")
    is_form = any(isinstance(field.field_info, params.Form) for field in body)
    method, usual = min(route.methods), _usual(site, route.path)
    query = {field.alias: field.field_info.is_required() for field in _fields(dependant, "query_params")}
    sent = {field.alias: field.field_info.is_required() or field.alias in usual for field in body}
    in_path = dict.fromkeys(re.findall(r"{(\w+)", route.path), True)
    for place, names in (("path", in_path), ("query", query), ("body", sent)):
        for name in names:
            for value in (*texts, *(JSON_VALUES if place == "body" and not is_form else ())):
                parts = {
                    part: {key: usual.get(key, "1") for key, needed in keys.items() if needed}
                    for part, keys in (("path", in_path), ("query", query), ("body", sent))
                }
                parts[place][name] = value
                path = route.path.replace(":path}", "}").format_map(
                    {key: quote(text, "", errors="surrogatepass") for key, text in parts["path"].items()}
                )
                url = f"{path}?{urlencode(parts['query'], errors='surrogatepass')}"
                if is_form:
                    content = urlencode(parts["body"], errors="surrogatepass")
                    kind = "application/x-www-form-urlencoded"
                else:
                    content, kind = json.dumps(parts["body"]) if body else None, "application/json"
                yield f"{name}={value!a:.40}", method, url, content, kind


def failures(client, site, texts=TEXTS, paths=""):
    """How many requests were made to the routes that match `paths`, and those that failed or hung."""
    asked, found = 0, []
    for route in routes():
        if not re.search(paths, route.path):
            continue
        for what, method, url, content, kind in _requests(site, route, texts):
            asked += 1
            try:
                outcome = client.request(method, url, content=content, headers={"Content-Type": kind})
            except httpx.TransportError as error:
                found.append(f"{method} {route.path} {what}: {error!r}")
            else:
                if outcome.is_server_error:
                    found.append(f"{method} {route.path} {what}: {outcome.status_code}")
    return asked, found

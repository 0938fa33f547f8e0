"""Completes the OpenAPI file: each route's body from its `Json[...]` annotation, and its errors."""

from collections.abc import Callable, Iterator
from http import HTTPStatus
from typing import Any, get_type_hints

import msgspec
from fastapi import FastAPI
from fastapi.dependencies.models import Dependant
from fastapi.routing import iter_route_contexts

from .guard import PUBLIC_API
from .responses import Failure

_SCHEMAS = "#/components/schemas/{name}"


def describe_responses(app: FastAPI, base_path: Callable[[], str] = str) -> None:
    """Call it once every router is in place."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = app.openapi_schema or _completed(app, generate())
        path = base_path()
        return document | {"servers": [{"url": path}]} if path else document

    app.openapi = openapi  # type: ignore[method-assign]


def documented_routes(app: FastAPI) -> list[Any]:
    return [route for route in iter_route_contexts(app.routes) if getattr(route, "include_in_schema", False)]


def body_type(route: Any) -> Any:
    """Return the `Body` of a route annotated with `Json[Body]`, or None if it gives no JSON."""
    return getattr(get_type_hints(route.endpoint).get("return"), "body_type", None)


def _completed(app: FastAPI, document: dict[str, Any]) -> dict[str, Any]:
    routes = documented_routes(app)
    types = [Failure, *dict.fromkeys(filter(None, map(body_type, routes)))]
    schemas, components = msgspec.json.schema_components(types, ref_template=_SCHEMAS, schema_hook=_as_text)
    content = {
        one: {"application/json": {"schema": schema}} for one, schema in zip(types, schemas, strict=True)
    }
    for route in routes:
        for method in route.methods:
            responses = document["paths"][route.path_format][method.lower()]["responses"]
            responses.pop("422", None)  # bad input is answered with 400
            if body := body_type(route):
                responses[str(route.status_code or 200)]["content"] = content[body]
            for status in sorted(
                {*_errors(route, method), *(int(one) for one in responses if int(one) >= 400)}
            ):
                response = responses.setdefault(str(status), {"description": HTTPStatus(status).phrase})
                response["content"] = content[Failure]
    known = document.setdefault("components", {}).setdefault("schemas", {})
    for unused in ("HTTPValidationError", "ValidationError"):
        known.pop(unused, None)
    _name_enum_types(components)
    known |= components
    return document


def _name_enum_types(schema: object) -> None:
    """msgspec gives an enum no type, so Swagger UI and client generators would take it for "any"."""
    if isinstance(schema, dict):
        if isinstance(values := schema.get("enum"), list) and all(isinstance(one, str) for one in values):
            schema.setdefault("type", "string")
        schema = list(schema.values())
    if isinstance(schema, list):
        for inner in schema:
            _name_enum_types(inner)


def _as_text(kind: type) -> dict[str, Any]:
    if issubclass(kind, str):  # an Id
        return {"type": "string"}
    raise NotImplementedError


def _errors(route: Any, method: str) -> Iterator[int]:
    """Yield the error statuses that follow from a route's form. A route names others in its `responses`."""
    dependants = list(_with_inner(route.dependant))
    if any(one.query_params or one.path_params or one.body_params for one in dependants):
        yield 400
    if route.path.startswith("/api/"):
        yield from (429, 503)  # too many requests at once; the store cannot be reached
    for_staff = route.path.startswith("/api/") and not route.path.startswith(f"{PUBLIC_API}/")
    if for_staff or any(hasattr(one.call, "can_forbid") for one in dependants):
        yield 401
    if method != "GET" or any(getattr(one.call, "can_forbid", False) for one in dependants):
        yield 403
    if method in ("POST", "PUT", "PATCH"):
        yield 413
    if "{" in route.path:
        yield 404


def _with_inner(dependant: Dependant) -> Iterator[Dependant]:
    yield dependant
    for inner in dependant.dependencies:
        yield from _with_inner(inner)

"""The product's features. To add one, make its folder under features/ and name it here.

A feature has any of these, each a module or a package. They are imported only when they are needed.

| Name | Gives |
|---|---|
| `estimators` | `estimators(site)`: the channels that it computes |
| `service` | `periodic_tasks(services)`, which the ingest thread runs each second, and `workers(services)` |
| `routes` | `ROUTERS`: its routers, each with its prefixes; and `MENU`, its links in the console |
| `cli` | `add_commands(app)` |
| `templates/`, `static/` | Its pages' and reports' files. All features share one namespace |

A reload makes those tasks and workers again. `lasting_workers(services)` gives any that must run on.

By convention `views` gathers what its pages show, `report` its printable reports, and `store` its own SQL.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Literal

FEATURES = (
    "data",
    "emissions",
    "stacks",
    "dispersion",
    "reports",
    "signoff",
    "changes",
    "stations",
    "odours",
    "forecast",
    "community",
    "console",
    "portable",
    "commissioning",  # before notifications, whose /a/{token} would take its /a/test.{token}
    "notifications",
    "accounts",
    "settings",
    "connections",
    "system",
    "grafana",
    "manual",
)


def modules(name: Literal["estimators", "service", "routes", "cli"]) -> list[ModuleType]:
    paths = (f"h2swatch.features.{feature}.{name}" for feature in FEATURES)
    return [import_module(path) for path in paths if find_spec(path)]


def folders(name: Literal["templates", "static"]) -> list[Path]:
    paths = (Path(__file__).with_name("features") / feature / name for feature in FEATURES)
    return [path for path in paths if path.is_dir()]

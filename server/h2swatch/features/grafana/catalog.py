"""Lists the dashboards and alert rules, and renders them as Grafana's provisioning files.

To add a dashboard, write a module whose `build()` is made from parts.py, list it in DASHBOARDS, and run
`h2swatch grafana write dashboards`. The tests then require rows from the demo for each of its queries.
"""

import json

from . import alerts, emissions, fence_line, fleet_health, operations, stacks
from .parts import SOURCE_UID, Json

DASHBOARDS = (fence_line.build, operations.build, fleet_health.build, emissions.build, stacks.build)
NAME = "h2swatch"  # of the folder, the data source and the group of rules


def dashboards() -> list[Json]:
    return [build() for build in DASHBOARDS]


def data_source(url: str, database: str, token: str | None) -> Json:
    header = {"httpHeaderName1": "Authorization"} if token else {}
    return {
        "uid": SOURCE_UID,
        "name": NAME,
        "type": "influxdb",
        "access": "proxy",
        "url": url,
        "jsonData": {"version": "InfluxQL", "dbName": database, "httpMode": "POST", **header},
        "secureJsonData": {"httpHeaderValue1": f"Token {token}"} if token else {},
    }


def files() -> dict[str, str]:
    """Each file's text, by its relative path."""
    provider = {"name": NAME, "folder": NAME, "type": "file", "options": {"path": "/etc/grafana/h2swatch"}}
    provisioning = {
        "datasources": {
            "datasources": [data_source("${INFLUX_URL}", "${INFLUX_DATABASE}", "${INFLUX_TOKEN}")]
        },
        "dashboards": {"providers": [provider]},
        "alerting": {
            "groups": [
                {"orgId": 1, "name": NAME, "folder": NAME, "interval": alerts.EVERY, "rules": alerts.rules()}
            ]
        },
    }
    contents = {f"{one['uid'].removeprefix('h2swatch-')}.json": one for one in dashboards()}
    for kind, content in provisioning.items():  # Grafana wants YAML here, which JSON is
        contents[f"provisioning/{kind}/{NAME}.yaml"] = {"apiVersion": 1, **content}
    return {path: json.dumps(content, indent=2) + "\n" for path, content in contents.items()}

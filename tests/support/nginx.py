"""nginx as a town runs it: its own pages, and h2swatch under /air with the settings that the manual gives."""

import re
from pathlib import Path

from . import need
from .services import Service

_MANUAL = Path(__file__).parents[2] / "docs" / "tasks" / "put-it-on-a-town-website.md"


def nginx(folder, port, server_url, *, strips=False, other_ports=()):
    """It serves the files in `folder`, on `other_ports` too, where they have other origins."""
    location = re.search(r"```nginx\n(.*?)```", _MANUAL.read_text(encoding="utf-8"), re.S)[1]
    assert "http://127.0.0.1:8000;" in location
    location = location.replace("http://127.0.0.1:8000", server_url + "/" * strips)
    temporary = "".join(
        f"{one}_temp_path {one};" for one in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    others = "".join(f"server {{ listen 127.0.0.1:{other}; }}" for other in other_ports)
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}\n"
        f"http {{ access_log off; root .; {temporary} {others}\n"
        f"server {{ listen 127.0.0.1:{port};\n{location}}} }}\n"
    )
    return Service([need("nginx"), "-p", folder, "-c", "nginx.conf"], folder, port)

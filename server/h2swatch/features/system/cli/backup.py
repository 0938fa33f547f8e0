"""h2swatch backup and restore."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2swatch.cli.common import SiteFile
from h2swatch.clock import system_clock

if TYPE_CHECKING:
    from h2swatch.features.system.backup import Manifest


def backup(
    site_file: SiteFile,
    target: Annotated[
        str, typer.Argument(metavar="FILE-or-DIR", help="In a folder, the file is named by site and time.")
    ],
) -> None:
    """Save a site's database, settings and models in one file. The server may be running."""
    from h2swatch.features.system.backup import back_up
    from h2swatch.site import load_site

    site, now_ms, path = load_site(site_file, secrets=False), system_clock(), Path(target)
    if path.is_dir() or target.endswith(("/", os.sep)):
        path /= f"{site.id}-{_stamp(now_ms, '%Y%m%dT%H%M%SZ')}.zip"
    manifest = back_up(site_file, site, path, now_ms)
    print(f"Wrote and verified {path} ({path.stat().st_size / 1e6:,.1f} MB): {_contents(manifest)}")
    print("It holds logins, keys and personal data, unencrypted. Keep it private, on another machine.")
    print("Not in it: secrets in environment variables, and messages waiting in the broker.")
    if site.settings.influxdb:
        print("Nor is InfluxDB, which alone holds readings past the retention: use its own backup.")


def restore(
    source: Annotated[Path, typer.Argument(metavar="FILE", help="Written by h2swatch backup.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to make. It must not exist yet.")],
) -> None:
    """Check a backup and unpack it into a new folder."""
    from h2swatch.features.system import backup, site_files

    manifest = backup.restore(source, folder)
    print(f"Restored the backup of {_stamp(manifest.time_ms, '%Y-%m-%d %H:%M UTC')}: {_contents(manifest)}")
    if site_files.ORIGINAL_FILE in manifest.sha256:
        print(f"Paths now point into the new folder. {site_files.ORIGINAL_FILE} has them as they were.")
    print("It pages the same people and writes to the same InfluxDB, so stop the old server first.")
    print(f"Set its secrets, then:\n  h2swatch serve {folder / site_files.SITE_FILE}")


def _stamp(time_ms: int, pattern: str) -> str:
    return time.strftime(pattern, time.gmtime(time_ms // 1000))


def _contents(manifest: "Manifest") -> str:
    return f"readings {manifest.readings:,}, alarms {manifest.alarms:,}, files {len(manifest.sha256)}."

"""The short-lived database on which a preview does its work."""

import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from h2swatch.config.site import Site
from h2swatch.store.database import Database
from h2swatch_core.errors import InputError

_PREFIX = "preview-"
_LEFT_BEHIND_S = 24 * 3600  # a copy this old belongs to a preview that was killed


@contextmanager
def scratch_database(site: Site) -> Iterator[Database]:
    """An empty one in the data folder, since the system's temporary folder may be held in memory."""
    try:
        for old in site.data_dir.glob(f"{_PREFIX}*"):
            if time.time() - old.stat().st_mtime > _LEFT_BEHIND_S:
                shutil.rmtree(old, ignore_errors=True)
        with (
            tempfile.TemporaryDirectory(prefix=_PREFIX, dir=site.data_dir) as folder,
            closing(Database(Path(folder))) as copy,
        ):
            yield copy
    except (OSError, sqlite3.OperationalError) as error:
        raise InputError(f"no preview could be made in {site.data_dir}: {error}") from None


def check_room(site: Site, readings: int) -> None:
    """The copy must never fill the disk that live readings are stored on."""
    needed_mb = readings * 150 / 1e6 + site.settings.watch.min_free_disk_mb  # with its log, and its averages
    if shutil.disk_usage(site.data_dir).free / 1e6 < needed_mb:
        raise InputError(
            f"a preview needs {needed_mb:,.0f} MB free in {site.data_dir}: take a shorter period"
        )

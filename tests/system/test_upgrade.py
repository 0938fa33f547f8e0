"""What the first release stored opens whole. tests/edge/test_identity.py has the spool and the logbook."""

import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from h2swatch.access import audit
from h2swatch.features.system.backup import back_up, restore
from h2swatch.site import load_site
from h2swatch.store.database import Database
from h2swatch.store.server_lock import only_server
from h2swatch_core.errors import InputError
from tests.support import wait_for
from tests.support.mail import MailServer
from tests.support.server import SettableClock, run_server
from tests.system import first_release

# Opens a folder's database, and dies before the statement of a given number, or at a given file size.
UPGRADE = """
import os, pathlib, resource, signal, sqlite3, sys
from h2swatch.store.database import Database

folder, last, most_bytes = pathlib.Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
connect, statements = sqlite3.connect, []

def count(statement):
    statements.append(statement)
    if len(statements) == last:
        os.kill(os.getpid(), signal.SIGKILL)

def watched(*arguments, **keywords):
    connection = connect(*arguments, **keywords)
    if arguments[0].suffix == ".db":
        connection.execute("PRAGMA cache_size=1")  # so that half-done work reaches the disk
        connection.set_trace_callback(count)
    return connection

sqlite3.connect = watched
if most_bytes:
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
Database(folder)
print(statements.index("COMMIT") + 1)
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and resource limits")


def upgrade(path, last=0, most_bytes=0):
    command = [sys.executable, "-c", UPGRADE, path.parent, str(last), str(most_bytes)]
    return subprocess.run(command, capture_output=True, text=True)


def contents(path, like=None):
    """{table: (columns, rows)}, of only the tables and columns in `like` if it is given."""
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        found = {}
        tables = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        for table in like or [name for (name,) in tables]:
            cursor = connection.execute(f"SELECT {like[table][0] if like else '*'} FROM {table}")
            found[table] = ", ".join(f'"{one[0]}"' for one in cursor.description), sorted(cursor, key=repr)
        return found


def version(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def changes(old, new, place):
    """Where `new` lacks or contradicts something in `old`. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [one for key in old for one in changes(old[key], new.get(key, "gone"), f"{place}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [one for n, item in enumerate(old) for one in changes(item, new[n], f"{place}[{n}]")]
    same = new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)
    return [] if same else [(place, old, new)]


def test_a_restored_backup_gives_the_same_answers_and_carries_on_with_its_alarms_and_mail(tmp_path):
    restore(first_release.write_backup(tmp_path / "old"), folder := tmp_path / "new")
    clock, expected = SettableClock(first_release.STOPPED_MS), dict(first_release.ANSWERS)
    with MailServer() as mail, run_server(folder, first_release.SITE + mail.toml, clock) as server:
        server.settle()
        server.runtime.estimates.run_due(clock())
        admin = server.login("admin")
        answers = {path: admin.get(f"/api/v1/{path}").json() for path in expected}
        expected["audit"] = {"entries": expected["audit"]["entries"]}  # the trail has grown since
        del answers["audit"]["entries"][: -len(expected["audit"]["entries"])]
        assert changes(expected, answers, "") == []
        with server.runtime.database.read() as connection:
            assert audit.verify(connection).broken_at is None

        server.feed("north", 1100, 1100)
        server.runtime.notifier.wake()
        wait_for(lambda: mail.to("on-call@example.org") and mail.to("neighbour@example.org"))
        alarms = admin.get("/api/v1/alarms").json()["alarms"]
        assert [alarm["id"] for alarm in alarms] == [alarm["id"] for alarm in expected["alarms"]["alarms"]]


@posix
def test_an_upgrade_that_is_killed_at_any_point_changes_nothing_and_the_next_keeps_every_row(tmp_path):
    commit = int(upgrade(first_release.write_database(tmp_path / "trial")).stdout)
    path = first_release.write_database(tmp_path)
    before, half_done_bytes = contents(path), 0
    for last in (commit // 3, commit // 2, 3 * commit // 4, commit):
        assert upgrade(path, last).returncode == -signal.SIGKILL
        half_done_bytes += path.with_name(f"{path.name}-wal").stat().st_size
        assert (version(path), contents(path)) == (1, before)
    assert half_done_bytes
    assert upgrade(path, commit + 1).returncode == -signal.SIGKILL
    assert version(path) == 2
    del before["sqlite_sequence"]
    assert contents(path, like=before) == before


@posix
def test_an_upgrade_with_no_room_says_so_and_changes_nothing(tmp_path):
    path = first_release.write_database(tmp_path)
    before = contents(path)
    assert "cannot upgrade the database from format 1" in upgrade(path, most_bytes=33_000).stderr
    assert (version(path), contents(path)) == (1, before)


def test_a_command_leaves_the_file_of_a_running_older_server_alone_but_can_back_it_up(tmp_path):
    path = first_release.write_database(tmp_path)
    (site_file := tmp_path / "site.toml").write_text(first_release.SITE)
    with only_server(path.parent):  # the first release holds the same lock
        with pytest.raises(InputError, match="an earlier version of h2swatch is serving"):
            Database(path.parent)
        assert back_up(site_file, load_site(site_file), tmp_path / "backup.zip", 0).readings == 199
    assert version(path) == 1
    Database(path.parent).close()
    assert version(path) == 2


def test_an_upgrade_writes_no_more_for_a_large_database(tmp_path):
    def written_bytes(rows):
        path = first_release.write_database(tmp_path / str(rows))
        numbers = f"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT {rows})"
        with closing(sqlite3.connect(path)) as connection, connection:
            for table, values in {
                "readings (channel, time_ms, value, flags)": "1, i, 4, 0",
                "minutes (channel, time_ms, total, slots, flags)": "1, i, 4, 1, 0",
                "averages": "1, i, i, i, 4, 1, 1, 1, 0",
                "estimate_records": "'source:clarifier', i, 1, 1, i, x'00'",
            }.items():
                connection.execute(f"{numbers} INSERT INTO {table} SELECT {values} FROM n")
        with closing(Database(path.parent)):
            return path.with_name(f"{path.name}-wal").stat().st_size

    assert written_bytes(20_000) < written_bytes(1) + 20_000


def test_a_view_that_the_site_made_on_its_readings_goes_on_seeing_the_newest(tmp_path):
    path = first_release.write_database(tmp_path)
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(
            "CREATE VIEW ours AS SELECT station, value FROM readings JOIN channels ON id = channel"
        )
    with run_server(tmp_path, first_release.SITE, SettableClock(first_release.STOPPED_MS)) as server:
        server.feed("north", 1.25, 1.75)
        with server.runtime.database.read() as connection:
            query = "SELECT value FROM ours WHERE station = 'north' AND value IN (1.25, 1.75) ORDER BY value"
            assert connection.execute(query).fetchall() == [(1.25,), (1.75,)]

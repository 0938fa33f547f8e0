"""docker/, without an engine: its files, and its settings on the local Mosquitto and InfluxDB."""

import getpass
import json
import re
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import httpx
import pytest
import yaml

from h2swatch.watch.emergency import Emergency
from h2swatch_core.mqtt import MqttSettings
from h2swatch_core.readings import Reading
from h2swatch_core.times import iso
from h2swatch_edge.spool import Spool
from h2swatch_edge.uplink import Uplink
from tests.support import free_port, need, services, wait_for
from tests.support.commands import BIN, h2swatch, public_readings
from tests.support.mail import MailServer
from tests.support.mqtt import Peer, certificates, running
from tests.support.server import SITE, START_MS, run_server

DOCKER = Path(__file__).parents[2] / "docker"
COMPOSE = yaml.safe_load((DOCKER / "compose.yaml").read_text())

MORE_STATIONS = """
[[stations]]
id = "south"
public = true
[[stations]]
id = "pond"
[[inputs]]
id = "pond"
topic = "tele/pond/SENSOR"
station = "pond"
values = [{ key = "h2s", quantity = "h2s", unit = "ppb" }]
"""


def configure(folder, *arguments, status=0):
    done = subprocess.run([sys.executable, folder / "configure", *arguments], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def folder(tmp_path):
    folder = shutil.copytree(DOCKER, tmp_path / "docker", ignore=shutil.ignore_patterns(".env", "local"))
    configure(folder, "--site", "mill", "--timezone", "America/Chicago")
    return folder


def environment(folder, service):
    """What Compose would give the service. A secret that configure did not write is a KeyError."""
    known = dict(line.split("=") for line in (folder / ".env").read_text().split())

    def fill(match):
        return known[match[1]] if match[2] == "?" else known.get(match[1], match[3])

    given = COMPOSE["services"][service].get("environment", {})
    return {name: re.sub(r"\$\{(\w+):([?-])(.*?)\}", fill, text) for name, text in given.items()}


def test_nothing_is_open_unpinned_or_missing(folder):
    for name, service in COMPOSE["services"].items():
        assert "build" in service or re.fullmatch(r"[a-z-]+(/[a-z-]+)?:\d+\.\d+\.\d+", service["image"])
        assert "build" in service or service["healthcheck"]["test"]
        for port in service.get("ports", ()):
            assert re.match(r"(127\.0\.0\.1|\$\{\w+:-127\.0\.0\.1\}):", port)
        for source in (volume.split(":")[0] for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (folder / source).exists() or (DOCKER / source).exists()
        for key, value in environment(folder, name).items():
            assert not re.search("PASSWORD|TOKEN|KEY", key) or re.search("[0-9a-f]{48}$", value)
    assert COMPOSE["services"]["influxdb"]["networks"] == ["inside"]
    assert COMPOSE["networks"]["inside"]["internal"]
    provisioning = (DOCKER.parent / "dashboards/provisioning/datasources/h2swatch.yaml").read_text()
    assert {*re.findall(r"\$\{(\w+)\}", provisioning)} <= {*environment(folder, "grafana")}
    for name in ("server", "edge"):
        last_stage = (DOCKER / f"{name}.Dockerfile").read_text().split("\nFROM ")[-1]
        assert re.search(r"^USER [1-9].*^HEALTHCHECK ", last_stage, re.MULTILINE | re.DOTALL)


def test_configure_is_safe_to_repeat_and_refuses_bad_input(folder):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    assert "password = " in configure(folder, "--device", "hut", "--station", "north")
    before = contents()
    configure(folder, "--site", "mill", "--timezone", "America/Chicago")
    assert "password = " not in configure(folder, "--device", "hut", "--station", "north")
    assert "another id" in configure(folder, "--site", "other", status=2)
    assert "not an id" in configure(folder, "--device", "a/#", "--station", "north", status=2)
    assert "'south' is not in" in configure(folder, "--device", "b", "--station", "south", status=2)
    assert "outside h2swatch/mill/" in configure(
        folder, "--device", "b", "--station", "north", "--topic", "+/+/x", status=2
    )
    assert contents() == before
    assert [(folder / name).stat().st_mode & 0o77 for name in (".env", "local")] == [0, 0]
    configure(folder, "--remove-device", "hut")
    assert "hut" not in "".join((folder / "local/mosquitto" / n).read_text() for n in ("acl", "passwords"))


def test_a_device_gains_and_loses_a_station_and_keeps_its_password(folder):
    site, broker = folder / "local/site/site.toml", folder / "local/mosquitto"
    site.write_text(site.read_text() + MORE_STATIONS)
    assert "password = " in configure(folder, "--device", "hut", "--add-station", "north", "--topic", "a/b")
    passwords = (broker / "passwords").read_text()
    configure(folder, "--device", "hut", "--add-station", "south")
    assert re.findall(r"(\w+)/reading", (broker / "acl").read_text())[-2:] == ["north", "south"]
    printed = configure(folder, "--device", "hut", "--remove-station", "north")
    assert "change site.toml hut --add-station south --remove-station north" in printed
    rights = (broker / "acl").read_text()
    assert ("north" in rights, "a/b" in rights) == (False, True)
    assert (broker / "passwords").read_text() == passwords


REPLACE = """
from pathlib import Path
from h2swatch.editor.files import replace
from h2swatch_core.errors import InputError
try:
    replace(Path("site.toml"), b"new")
except InputError as error:
    print(error)
"""


def test_the_site_file_is_mounted_so_that_the_settings_pages_can_replace_it(folder):
    assert "./local/site:/site" in COMPOSE["services"]["server"]["volumes"]
    site = folder / "local/site/site.toml"

    def replace(mount):
        prefix = ["unshare", "-rm", "sh", "-c", f'cd "$0" && mount --bind {mount} && cd "$0" && exec "$@"']
        if not shutil.which("unshare") or subprocess.run([*prefix, site.parent, "true"]).returncode:
            pytest.skip("needs the right to mount in a private namespace (unshare)")
        command = [*prefix, site.parent, sys.executable, "-c", REPLACE]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    before = site.read_bytes()
    assert "mount its folder without :ro" in replace('-o ro "$0" "$0"')
    assert "mount the folder that holds it" in replace("site.toml site.toml")
    assert (site.read_bytes(), list(site.parent.iterdir())) == (before, [site])
    assert replace('"$0" "$0"') == ""
    assert (site.read_bytes(), site.stat().st_mode & 0o777) == (b"new", 0o666)


def test_secrets_reach_the_server_as_written(folder):
    assert COMPOSE["services"]["server"]["env_file"] == [{"path": "local/site.env", "format": "raw"}]
    path, text = folder / "local/site.env", "SMTP_PASSWORD=Xy7$kq2Lm\nOTHER='a$$b #c'\n"
    path.write_text(text)
    configure(folder)
    assert path.read_text() == text


def test_secrets_that_were_quoted_for_compose_keep_their_values(folder):
    (folder / "local/.site-env-is-raw").unlink()
    path = folder / "local/site.env"
    path.write_text(old := "# mail\nA='x$y #z'\nexport B=\"x$$y\" # note\nC=x#y # note\nD=Xy7$kq2Lm\nE=x\n")
    assert re.findall(r"Check (\w)", configure(folder)) == ["A", "B", "C", "D"]
    assert path.read_text() == "# mail\nA=x$y #z\nB=x$y\nC=x#y\nD=Xy7$kq2Lm\nE=x\n"
    assert path.with_name("site.env.old").read_text() == old


def test_a_secret_that_compose_would_cut_short_is_refused(folder):
    text = (folder / ".env").read_text()
    (folder / ".env").write_text(text + "GRAFANA_ADMIN_PASSWORD=Xy7$kq2Lm\n")
    assert "GRAFANA_ADMIN_PASSWORD at its $" in configure(folder, status=2)
    (folder / ".env").write_text(text + "GRAFANA_ADMIN_PASSWORD='Xy7$kq2Lm'\n")
    configure(folder)


def test_containers_can_read_a_clone_made_with_a_strict_umask(folder, tmp_path):
    shutil.copytree(DOCKER.parent / "dashboards", tmp_path / "dashboards")
    for path in tmp_path.rglob("*"):
        path.chmod(path.stat().st_mode & ~0o027)
    configure(folder)
    mounts = [volume.split(":") for service in COMPOSE["services"].values() for volume in service["volumes"]]
    for source, _, *options in (mount for mount in mounts if mount[0].startswith(".")):
        for path in (folder / source, *(folder / source).rglob("*")):
            needed = (5 if path.is_dir() or path.suffix == ".sh" else 4) + 2 * (not options)
            assert path.stat().st_mode & 7 == needed, path
    assert [(folder / name).stat().st_mode & 0o77 for name in (".env", "local", "local/site.env")] == [
        0,
        0,
        0,
    ]


def test_reports_and_backups_have_a_folder_that_can_be_written(folder):
    assert "./local/out:/out" in COMPOSE["services"]["server"]["volumes"]
    site, out = folder / "local/site", folder / "local/out"
    localize(site / "site.toml", {'"/data"': json.dumps(str(folder / "data"))})
    report = "report", "fence", "site.toml", "--csv"
    h2swatch(*report, out / "january.csv", cwd=site)
    h2swatch("backup", "site.toml", out, cwd=site)
    assert sorted(path.suffix for path in out.iterdir()) == [".csv", ".zip"]

    prefix = ["unshare", "-rm", "sh", "-c", 'mount --bind -o ro "$0" "$0" && cd "$0" && exec "$@"', site]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to mount in a private namespace (unshare)")
    done = subprocess.run([*prefix, BIN / "h2swatch", *report, "january.csv"], capture_output=True, text=True)
    assert (done.returncode, "such as /out" in done.stderr) == (2, True)


def localize(path, changes):
    """Change only the paths, hosts and ports of a container."""
    text = path.read_text()
    for old, new in changes.items():
        text = text.replace(old, str(new))
    path.write_text(text)


def local_mosquitto(folder, plain, own, tls=0):
    broker = folder / "local/mosquitto"
    changes = {
        "/mosquitto/local": broker,
        "/mosquitto/data": folder.parent,
        "1883 0.0.0.0": f"{plain} 127.0.0.1",
        "1884 0.0.0.0": f"{own} 127.0.0.1",
        "8883 0.0.0.0": f"{tls} 127.0.0.1",
        "allow_anonymous": f"user {getpass.getuser()}\nallow_anonymous",
    }
    for path in (*broker.glob("listeners/*.conf"), folder / "mosquitto.conf"):
        localize(path, changes)
    return services.Service([need("mosquitto"), "-c", folder / "mosquitto.conf"], folder, plain)


@pytest.mark.parametrize("has_second_port", [True, False])
def test_no_second_connection_takes_the_servers_queue(folder, tmp_path, monkeypatch, has_second_port):
    plain, own, given = free_port(), free_port(), environment(folder, "server")
    url = f"mqtt://127.0.0.1:{plain}"
    login = f'url = "{url}"\nusername = "_server"\npassword = "{given["MQTT_PASSWORD"]}"\n'
    hut = tomllib.loads(configure(folder, "--device", "hut", "--station", "north"))["mqtt"] | {"url": url}
    if has_second_port:
        second = given["H2SWATCH_STANDBY_BROKER"].replace("mosquitto:1884", f"127.0.0.1:{own}")
        monkeypatch.setenv("H2SWATCH_STANDBY_BROKER", second)
    site = f'{SITE}[[contacts]]\nid = "on-call"\nemail = "on-call@example.org"\n[mqtt]\n{login}'
    with (
        local_mosquitto(folder, plain, own),
        MailServer() as mail,
        run_server(tmp_path, site + mail.toml) as server,
        Peer(MqttSettings(**hut)) as device,
    ):
        link, topic = server.runtime.link, "h2swatch/mill/north/reading"
        wait_for(lambda: link.subscribed)
        first = link.connection
        with server.runtime.database.write():  # ingest waits for it, and the broker queues all after 1,000
            stamps = (iso(START_MS - 1000 * n) for n in range(1100, 0, -1))
            device.send(topic, *(json.dumps({"time": t, "h2s_ppb": 3}) for t in stamps))
            with running(Emergency(server.runtime)):
                gas = json.dumps({"time": iso(START_MS), "h2s_ppb": 900})
                device.send(topic, gas)
                if has_second_port:
                    wait_for(lambda: device.send(topic, gas) or mail.messages)
                    assert link.connection == first
                else:
                    wait_for(lambda: link.connection > first and link.subscribed)
        wait_for(lambda: len(public_readings(server.url, "north")) == 1101)
        if not has_second_port:
            second = link.connection
            server.edit("[mqtt]", f"[outputs]\nmqtt = true\n[outputs.broker]\n{login}[mqtt]")
            wait_for(lambda: link.connection > second and link.subscribed)
            server.advance(30_000)
            alarm = wait_for(lambda: server.runtime.alarm_manager.standing.get(("system", "", "output:mqtt")))
            assert "one connection" in alarm.detail and link.connection == second + 1


def test_the_broker_and_site_settings_work_on_the_real_services(folder, tmp_path):
    site, broker = folder / "local/site/site.toml", folder / "local/mosquitto"
    site.write_text(re.sub(r"# (\[outputs\]|mqtt =|broker =)", r"\1", site.read_text()) + MORE_STATIONS)
    ca, cert, key = certificates(tmp_path / "tls", "127.0.0.1")
    shutil.copy(cert, broker / "tls/fullchain.pem")
    shutil.copy(key, broker / "tls/key.pem")
    plain, own, tls, web = (free_port() for _ in range(4))
    hut, gate = (
        MqttSettings(
            **tomllib.loads(configure(folder, "--device", name, "--station", station, *more))["mqtt"]
            | {"url": f"mqtts://127.0.0.1:{tls}", "ca_file": ca}
        )
        for name, station, *more in (("hut", "north"), ("gate", "south", "--topic", "tele/pond/#"))
    )
    reader = MqttSettings(
        url=f"mqtt://127.0.0.1:{plain}", **tomllib.loads(configure(folder, "--reader", "pc"))
    )
    assert "another kind" in configure(folder, "--reader", "hut", status=2)
    mosquitto = local_mosquitto(folder, plain, own, tls)
    server = services.Service(
        [BIN / "h2swatch", "serve", site],
        folder,
        web,
        health_path="/healthz",
        env=environment(folder, "server"),
    )
    with mosquitto, services.influxdb(tmp_path, "auth-enabled = true") as influxdb:
        password = environment(folder, "influxdb")["SERVER_PASSWORD"]

        def influxql(text):
            parameters = {"q": text, "db": "h2swatch", "u": "h2swatch", "p": password}
            return httpx.post(influxdb.url + "/query", params=parameters, trust_env=False).json()["results"][
                0
            ]

        influxql(f"CREATE USER h2swatch WITH PASSWORD '{password}' WITH ALL PRIVILEGES")
        hosts = {
            "mosquitto:1883": f"127.0.0.1:{plain}",
            "mosquitto:1884": f"127.0.0.1:{own}",
            "http://influxdb:8086": influxdb.url,
        }
        localize(site, hosts | {"0.0.0.0:8000": f"127.0.0.1:{web}", '"/data"': '"data"'})
        with server:
            check = re.search(r"^HEALTHCHECK .* CMD (.*)", (DOCKER / "server.Dockerfile").read_text(), re.M)
            healthy = [sys.executable, *json.loads(check[1].replace(":8000", f":{web}"))[1:]]
            assert subprocess.run(healthy).returncode == 0
            with Peer(MqttSettings(url=f"mqtt://127.0.0.1:{plain}")) as stranger:
                assert stranger.code.is_failure
            # A reader that is given the server's client id sees the traffic, takes none, and adds none.
            with (
                Peer(reader, "h2swatch-mill") as watcher,
                Spool(tmp_path / "spool.db") as spool,
                Uplink(spool, hut, "mill", "hut"),
            ):
                assert watcher.subscribe("h2swatch/mill/#")
                watcher.send("h2swatch/mill/north/reading", '{"h2s_ppb": 9}')
                spool.append([Reading("north", "h2s", int(time.time() * 1000), 1.0)])
                wait_for(lambda: not spool.state().depth)  # so the receipt came
                wait_for(lambda: any(b'"north"' in one and b"readings" in one for one in watcher.received))
                assert not watcher.dropped
                with Peer(gate) as node:
                    node.send("tele/pond/SENSOR", '{"h2s": 7}')
                wait_for(
                    lambda: any(b'"h2s_ppb":7.0' in one and b'"state"' in one for one in watcher.received)
                )
            server.stop()
        assert subprocess.run(healthy, capture_output=True).returncode == 1

        # More than Mosquitto queues by default, from a device that was given the server's client id.
        with Peer(gate, "h2swatch-mill") as peer:
            peer.send("h2swatch/mill/north/reading", '{"h2s_ppb": 2}')
            stamps = (f"2026-01-05T14:{n // 60:02}:{n % 60:02}Z" for n in range(1100))
            peer.send("h2swatch/mill/south/reading", *(json.dumps({"time": t, "h2s_ppb": 3}) for t in stamps))
        mosquitto.stop()
        mosquitto.start()
        with server:
            wait_for(lambda: len(public_readings(server.url, "south")) == 1100)
            assert [reading["value"] for reading in public_readings(server.url, "north")] == [1]
            count = 'SELECT count("value") FROM "reading"'
            wait_for(lambda: [one["values"][0][1] for one in influxql(count).get("series", ())] == [1102])

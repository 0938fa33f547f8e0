import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from prometheus_client.parser import text_string_to_metric_families

from h2swatch.ingest.devices import add_device, remove_device, save_status
from h2swatch_core.wire import Status
from tests.support import wait_for
from tests.support.server import SITE, run_server


def faults(server):
    return {key[2] for key in [*server.runtime.alarm_manager.standing] if key[0] == "system"}


@contextmanager
def dead_man():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            calls.append(self.path)
            self.send_response(200)
            self.end_headers()

    calls = []
    with HTTPServer(("127.0.0.1", 0), Handler) as service:
        threading.Thread(target=service.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{service.server_port}/ping", calls
        service.shutdown()


def test_a_lost_broker_raises_a_fault_and_stops_the_heartbeat_until_it_is_back(tmp_path, mosquitto):
    with dead_man() as (url, calls):
        tables = (
            f'[mqtt]\nurl = "{mosquitto.url}"\n[watch]\nheartbeat_url = "{url}"\nheartbeat_every = "1s"\n'
        )
        with run_server(tmp_path, SITE + tables) as server:
            wait_for(lambda: calls)
            mosquitto.kill()
            wait_for(lambda: not server.runtime.link.subscribed)
            server.clock.now_ms += 31_000
            wait_for(lambda: "broker" in faults(server))
            calls.clear()
            looked = server.runtime.pipeline.turned_at
            wait_for(lambda: server.runtime.pipeline.turned_at > looked + 1.5)
            assert len(calls) == 0 and server.http.get("/healthz").status_code == 503
            mosquitto.start()
            wait_for(lambda: calls and not faults(server))


def test_a_low_disk_and_a_dropping_spool_are_faults_and_show_in_the_metrics(tmp_path):
    with run_server(tmp_path, SITE + "[watch]\nmin_free_disk_mb = 1_000_000_000\n") as server:
        with server.runtime.database.write() as connection:
            save_status(connection, "hut", Status(1, server.clock(), 7, None, 0), server.clock())
        wait_for(lambda: faults(server) == {"disk"})
        with server.runtime.database.write() as connection:
            save_status(connection, "hut", Status(1, server.clock(), 7, None, 5), server.clock())
        wait_for(lambda: faults(server) == {"disk", "spool:hut"})

        assert server.http.get("/metrics").status_code == 401
        families = text_string_to_metric_families(server.login("viewer").get("/metrics").text)
        values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
        assert values["h2swatch_alarms", "system"] == 2
        assert values["h2swatch_agent_dropped_total", "hut"] == 5
        assert values[("h2swatch_healthy",)] == 1

        with server.runtime.database.write() as connection:
            add_device(connection, "hut", ["north"])
            remove_device(connection, "hut")
        wait_for(lambda: faults(server) == {"disk"})

"""npm's web-push-testing: it makes subscriptions, checks our signature, and decrypts what we send."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx

from h2swatch.notify import push_devices
from tests.support import free_port, lacking, need, wait_for

HERE = Path(__file__).parent


class Phone:
    def __init__(self, http, server):
        with server.runtime.database.read() as db:
            options = {"userVisibleOnly": "true", "applicationServerKey": push_devices.public_key(db)}
        made = http.post("/subscribe", json=options).raise_for_status().json()["data"]
        self._http, self._hash = http, made.pop("clientHash")
        self.subscription = json.dumps(made)

    @property
    def pushes(self):
        answer = self._http.post("/get-notifications", json={"clientHash": self._hash})
        return [json.loads(text) for text in answer.json()["data"]["messages"]]

    @property
    def titles(self):
        return [push["title"] for push in self.pushes]

    def expire(self):
        self._http.post(f"/expire-subscription/{self._hash}").raise_for_status()

    def join(self, server, **form):
        """Sign up, and confirm as the service worker does."""
        seen, form = len(self.pushes), {"stations": "north", "push": self.subscription, **form}
        assert server.http.post("/subscribe", data=form).status_code == 303
        wait_for(lambda: len(self.pushes) > seen)
        server.http.post(self.pushes[-1]["confirm_url"]).raise_for_status()
        return self


class PushService:
    def __init__(self, url, http):
        self.url, self._http = url, http

    def phone(self, server):
        return Phone(self._http, server)


@contextmanager
def run_push_service():
    if not (HERE / "node_modules" / "web-push-testing").is_dir():
        lacking("web-push-testing (run scripts/install-test-services)")
    port = free_port()
    url, command = f"http://127.0.0.1:{port}", [need("node"), HERE / "serve.js", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "running" in process.stdout.readline()
            with httpx.Client(base_url=url, trust_env=False, verify=False, timeout=30) as http:
                yield PushService(url, http)
        finally:
            process.kill()

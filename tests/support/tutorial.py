"""Follows docs/tutorial.md as its reader does, for the test and for scripts/screenshots.

The commands are read from the page, and only their ports are changed. Every label, typed value and expected
text in the browser steps must be on the page too.

The install step needs a package index, so the tests' own environment takes its place. That an installed wheel
works is tested in test_demo.py and test_dependencies.py.
"""

import os
import re
import signal
import subprocess
import textwrap
from contextlib import ExitStack
from pathlib import Path

from playwright.sync_api import expect

from . import free_port, wait_for
from .commands import BIN
from .mail import MailServer
from .pages import PHONE

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
LAPTOP = {"width": 1100, "height": 700}
MANAGER = "manager@example.org"
PORTS = ("8000", "1883", "5020")

expect.set_options(timeout=30_000)


def written(text, marks=""):
    """`text`, which the tutorial must have."""
    assert f"{marks}{text}{marks}" in " ".join(TUTORIAL.split()), f"the tutorial does not say {text!r}"
    return text


class Terminal:
    """A shell. The last command of each block runs until Ctrl-C."""

    def __init__(self, home, name):
        self._home, self._log = home, home / f"{name}.log"
        self._moves, self._process = [], None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._process:
            self._process.kill()
            self._process.wait()

    def run(self, block):
        *lines, last = block.splitlines()
        script = "\n".join([*self._moves, *lines, f"exec {last}"])
        self._moves += [line for line in lines if line.startswith("cd ")]
        environment = os.environ | {"HOME": str(self._home), "TZ": "America/Chicago", "PATH": os.defpath}
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                ["bash", "-ec", script], cwd=self._home, env=environment, stdout=log, stderr=log
            )

    def says(self, text):
        """Waits for `text`, and gives the rest of its line."""

        def found():
            output = self._log.read_text()
            assert self._process.poll() is None, output
            return re.search(f"{re.escape(written(text))}(.*)\n", output)

        return wait_for(found, 60)[1]

    def ctrl_c(self):
        self._process.send_signal(signal.SIGINT)
        assert self._process.wait(30) == 0
        assert "Traceback" not in self._log.read_text()


class Reader:
    """Acts in one tab, by the words that the tutorial prints in bold."""

    def __init__(self, page):
        self.page = page

    def open(self, *links):
        for link in links:
            self.page.get_by_role("link", name=written(link, "**"), exact=True).first.click()
            self.page.wait_for_load_state()  # its buttons need its scripts

    def press(self, *buttons):
        for button in buttons:
            self.page.get_by_role("button", name=written(button, "**"), exact=True).click()

    def field(self, label):
        name = re.compile(rf"^\s*{re.escape(written(label, '**'))}")
        return self.page.get_by_label(name).filter(visible=True).first

    def enter(self, label, value):
        self.field(label).fill(written(value, "`"))

    def choose(self, label, option):
        self.field(label).select_option(label=written(option, "**"))

    def sees(self, text):
        expect(self.page.get_by_text(written(text)).filter(visible=True).first).to_be_visible()

    def apply(self, button="Review and save"):
        self.press(button)
        with self.page.expect_navigation():
            self.press("Apply")


def follow(home, browser, picture):
    """`picture` is called with a page or a part of one, and a name, wherever the tutorial shows one."""
    ports = {usual: str(free_port()) for usual in PORTS}

    def here(text):
        text = text.replace("init mill", "init mill --port 8000 --mqtt-port 1883")
        return re.sub("|".join(PORTS), lambda usual: ports[usual[0]], text)

    install, *blocks = (here(textwrap.dedent(one)) for one in re.findall(r"(?s)```sh\n(.*?) *```", TUTORIAL))
    venv = home / re.match(r"python3 -m venv ~/(\S+)\n~/\1/bin/pip install \.\n$", install)[1]
    (venv / "bin").mkdir(parents=True)
    (venv / "bin/activate").write_text(f'PATH="{BIN}:$PATH"\n')
    console_url, public_url = map(here, re.findall(r"<(http\S+)>", TUTORIAL))

    with ExitStack() as stack:
        server, simulator, agent = (stack.enter_context(Terminal(home, name)) for name in "123")
        mail = stack.enter_context(MailServer(login=("air", "mail password")))
        context = stack.enter_context(browser.new_context(viewport=LAPTOP))
        errors = []
        context.on("weberror", errors.append)
        page = context.new_page()
        reader = Reader(page)

        def receives(subject):
            written(subject)
            return wait_for(lambda: [one for one in mail.to(MANAGER) if one["Subject"].startswith(subject)])[
                0
            ]

        server.run(blocks.pop(0))
        password = server.says("Login, shown only now").split()[-1]
        server.says("mill is at")
        page.goto(console_url)
        reader.enter("Name", "admin")
        reader.field("Password").fill(password)
        reader.press("Log in")
        expect(page.get_by_role("heading", level=1)).to_have_text("Commissioning")
        expect(
            page.get_by_role("main").get_by_role("link", name="Site settings", exact=True)
        ).to_be_in_viewport()
        picture(page, "tutorial-commissioning")

        _add_station_and_limit(reader, picture)

        simulator.run(blocks.pop(0))
        simulator.says("Simulating")
        reader.open("Site settings", "Instruments")
        reader.choose("Model", "Teledyne API T101 H2S analyzer")
        reader.field("Port or network address").fill(here(written("127.0.0.1:5020", "`")))
        reader.press("Add the instrument")
        with page.expect_download() as download:
            reader.open("Download edge.toml")
        download.value.save_as(home / "Downloads" / download.value.suggested_filename)
        agent.run(blocks.pop(0))
        agent.says("the server answers")
        wait_for(
            lambda: (
                page.request.get(f"{public_url}api/v1/stations/east-gate/readings?quantity=h2s")
                .json()
                .get("readings")
            )
        )
        reader.open("Alarms")
        reader.sees("No alarm is active.")
        expect(page.locator("#station-east-gate .figure")).to_have_text(written("4 ppb"))

        _add_email_and_contact(reader, mail)

        reader.open("Alarms")
        simulator.ctrl_c()
        simulator.run(blocks.pop(0))
        expect(page.get_by_label("Active alarms")).to_contain_text("250 ppb")
        picture(page, "tutorial-alarm")
        phone = stack.enter_context(browser.new_context(viewport=PHONE))
        neighbour = Reader(phone.new_page())
        neighbour.page.goto(public_url)
        neighbour.sees("Air alert")
        picture(neighbour.page, "tutorial-public")
        text = receives("ALARM: East gate").get_content()
        assert all(part in text for part in ("250 ppb", "100 ppb", f"{public_url}a/"))

        reader.press("Acknowledge")
        expect(page.get_by_label("Active alarms")).to_contain_text("Acknowledged")
        simulator.ctrl_c()
        simulator.run(blocks.pop(0))
        expect(page.locator("#ended")).to_contain_text("Fence peak")
        reader.sees("Ended, awaiting closure")
        receives("CLEARED")
        neighbour.sees("The air is all right now")
        reader.open("East gate")
        reader.press("Close…")
        reader.choose("Category", "Other known cause")
        reader.enter("Cause", "Tutorial")
        reader.press("Close alarm")
        expect(page.locator("#timeline")).to_contain_text("Closed")
        reader.sees("Who was notified")
        picture(page.locator(".cards.sections"), "tutorial-closed")

        for terminal in (agent, simulator, server):
            terminal.ctrl_c()
        assert blocks == []
        assert errors == []


def _add_station_and_limit(reader, picture):
    reader.open("Site settings", "Stations", "North fence (example)")
    reader.apply("Remove")
    reader.open("Add a station")
    reader.enter("Name", "East gate")
    reader.enter("Reports every", "1 s")
    reader.field("Show it to the public").check()
    reader.apply()
    reader.sees("Saved, and in force now.")

    reader.open("Limits", "Add your own limit")
    reader.enter("Name", "Fence peak")
    reader.enter("Exceeded above", "100 ppb")
    reader.choose("Compared with", "Each reading")
    reader.field("East gate").check()
    picture(reader.page.locator("main form").first, "tutorial-limit")
    reader.page.get_by_text(written("More settings", "**")).click()
    reader.enter("Delay before it clears", "2 s")
    reader.apply()


def _add_email_and_contact(reader, mail):
    reader.open("Site settings", "Email and SMS", "Set up email")
    reader.field("Mail server").fill(f"127.0.0.1:{mail.port}")
    reader.field("Send from").fill("alarms@example.org")
    reader.field("User name").fill("air")
    reader.field("Password").fill("mail password")
    reader.field("Send a test to").fill(MANAGER)
    reader.press("Send a test")
    reader.sees("accepted the test")
    assert mail.recipients == [MANAGER]
    reader.apply()

    reader.open("People", "Add a person")
    reader.enter("Name", "Environmental manager")
    reader.field("Email address").fill(MANAGER)
    reader.apply()

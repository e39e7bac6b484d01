"""Runs the binary that `cargo test` built, or the one that VARALLOC_TEST_BINARY names."""

import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
BINARY = os.environ.get("VARALLOC_TEST_BINARY", TARGET / "debug/varalloc")
CLICKS = ROOT / "examples/clicks.csv"
DAILY = ROOT / "examples/daily.csv"
# A grid far too fine to finish.
ENDLESS = {"instance": {"means": [0] * 40}, "options": {"algorithm": "ptas", "epsilon": 0.1}}

os.environ["no_proxy"] = os.environ["NO_PROXY"] = "127.0.0.1"
expect.set_options(timeout=60_000)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Servers:
    """Calling it starts the service with the given flags, and returns its URL. All share one database."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def __call__(self, *flags, listen="127.0.0.1:0"):
        log = self.folder / f"{len(self.processes)}.log"
        command = [BINARY, "serve", "--listen", listen, "--database", f"sqlite://{self.folder}/jobs.db", *flags]
        with log.open("w") as stream:
            self.processes.append(subprocess.Popen(command, stderr=stream, env={}))
        for _ in range(600):
            for line in log.read_text().split("\n")[:-1]:
                if '"listening"' in line:
                    return json.loads(line)["url"]
            time.sleep(0.05)
        raise AssertionError(log.read_text())

    def kill_all(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def serve(tmp_path):
    servers = Servers(tmp_path)
    yield servers
    servers.kill_all()


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "install Chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    """A page that fails its test on a script error, a policy violation or an outside request."""
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    local = ("http://127.0.0.1:", "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    yield page
    page.close()
    assert faults == []

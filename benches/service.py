"""varalloc as its callers meet it: a release build, over HTTP on loopback."""

import json
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from instances import Json

OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@cache
def programs() -> dict[str, str]:
    """Builds the binary and the kernel benchmark, and returns their paths by name."""
    command = "cargo build --release --features bench --bin varalloc --bench kernel --message-format json"
    output = subprocess.run(command.split(), stdout=subprocess.PIPE, text=True, check=True).stdout
    messages = map(json.loads, output.splitlines())
    return {message["target"]["name"]: message["executable"] for message in messages if message.get("executable")}


def time_kernel(instance: Json | None = None) -> Json:
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(instance, file)
        file.flush()
        command = [programs()["kernel"], *([file.name] if instance else [])]
        figures: Json = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        return figures


@dataclass(frozen=True)
class Service:
    url: str
    pid: int

    def call(self, path: str, body: Json | None = None) -> Json:
        data = None if body is None else json.dumps(body, separators=(",", ":")).encode()
        with OPENER.open(urllib.request.Request(self.url + path, data, {"Content-Type": "application/json"})) as reply:
            answer: Json = json.load(reply)
            return answer

    def solve(self, instance: Json, **options: object) -> Json:
        job = self.call("/v1/jobs?wait=60", {"instance": instance, "options": options})
        while job["status"] in ("queued", "running"):
            job = self.call(f"/v1/jobs/{job['id']}?wait=60")
        result: Json = job["result"]
        return result

    def lift(self, instance: Json, allocation: Json) -> float:
        """The one scorer of every allocation, varalloc's own included."""
        body = {"instance": instance, "variances": allocation["variances"], "factor": allocation.get("factor")}
        scored = self.call("/v1/evaluate", body)
        assert scored["spent"] <= instance.get("budget", 1) * (1 + 1e-5)
        return float(scored["objective"] - scored["baseline"])

    def peak_mebibytes(self) -> float:
        return int(Path(f"/proc/{self.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


@contextmanager
def serve(threads: int = 2) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as stream:
        flags = f"--listen 127.0.0.1:0 --workers 1 --threads {threads} --database sqlite://jobs.db".split()
        process = subprocess.Popen([programs()["varalloc"], "serve", *flags], cwd=folder, stderr=stream, env={})
        try:
            while "\n" not in log.read_text():
                time.sleep(0.02)
            yield Service(json.loads(log.read_text().splitlines()[0])["url"], process.pid)
        finally:
            process.kill()
            process.wait()

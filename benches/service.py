"""varalloc as its callers meet it: a release build, over HTTP on loopback."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import httpx
import varalloc

from instances import Json


@cache
def programs() -> dict[str, str]:
    """Builds the binary and the kernel benchmark, and returns their paths by name."""
    command = "cargo build --release --features bench --bin varalloc --bench kernel --message-format json"
    output = subprocess.run(command.split(), stdout=subprocess.PIPE, text=True, check=True).stdout
    messages = map(json.loads, output.splitlines())
    return {message["target"]["name"]: message["executable"] for message in messages if message.get("executable")}


def released_binary() -> str:
    """A build of bf5342a, which benches/run provides."""
    return os.environ["VARALLOC_PEER"]


def time_kernel(instance: Json | None = None) -> Json:
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(instance, file)
        file.flush()
        command = [programs()["kernel"], *([file.name] if instance else [])]
        figures: Json = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        return figures


@dataclass(frozen=True)
class Service:
    client: varalloc.Client
    pid: int
    url: str

    def solve(self, instance: Json, **options: Any) -> Json:
        return dict(self.client.solve(instance, progress=False, **options))

    def lift(self, instance: Json, allocation: Json) -> float:
        """The one scorer of every allocation, varalloc's own included. Shares get their gain over the leaders."""
        scored = self.client.evaluate(instance, allocation)
        if "serving" in instance:
            assert scored["feasible"]
            return float(scored["objective"] - scored["leaders_objective"])
        assert scored["spent"] <= instance.get("budget", 1) * (1 + 1e-5)
        return float(scored["objective"] - scored["baseline"])

    def processor_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def peak_mebibytes(self) -> float:
        return int(Path(f"/proc/{self.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


@contextmanager
def serve(threads: int = 2, binary: str | None = None) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as stream:
        flags = f"--listen 127.0.0.1:0 --workers 1 --threads {threads} --database sqlite://jobs.db".split()
        process = subprocess.Popen(
            [binary or programs()["varalloc"], "serve", *flags], cwd=folder, stderr=stream, env={}
        )
        try:
            while "\n" not in log.read_text():
                time.sleep(0.02)
            url, http = json.loads(log.read_text().splitlines()[0])["url"], httpx.Client(trust_env=False, timeout=300)
            with varalloc.Client(url, http=http) as client:
                yield Service(client, process.pid, url)
        finally:
            process.kill()
            process.wait()

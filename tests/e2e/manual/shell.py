"""Runs a page's commands in one bash, as a reader would type them into a terminal."""

import contextlib
import os
import pty
import re
import signal
import subprocess
import threading
from dataclasses import dataclass
from pathlib import Path

from .pages import Step

TIMEOUT_SECONDS = 1200
SEPARATOR = "@@ next step @@"
COLOUR = re.compile(r"\x1b\[[\d;]*m")

PREAMBLE = r"""
set -euo pipefail
shopt -s inherit_errexit
service=

stop_service() {
    if [ -n "$service" ]; then
        kill "$service"
        wait "$service"
        service=
    fi
}
trap stop_service EXIT

# A reader runs the service in a second terminal, and stops it before starting another.
varalloc() {
    if [ "$1" != serve ]; then
        "$VARALLOC_PROGRAM" "$@"
        return
    fi
    stop_service
    "$VARALLOC_PROGRAM" "$@" &
    service=$!
    until "$VARALLOC_PROGRAM" health 2>/dev/null; do
        kill -0 "$service"
        sleep 0.05
    done
}

# By itself, curl succeeds whatever the HTTP status.
curl() {
    if [ "$shows_refusal" = yes ] || [[ " $* " = *" --fail "* ]]; then
        command curl "$@"
    else
        command curl --fail-with-body "$@"
    fi
}
"""


@dataclass
class Output:
    stdout: str
    stderr: str

    @property
    def both(self):
        return f"{self.stdout}\n{self.stderr}"


def script(steps: list[Step], error_files: list[Path], replacements: dict[str, str]):
    lines = [PREAMBLE]
    for step, error_file in zip(steps, error_files, strict=True):
        command = step.command.text
        for shown, real in replacements.items():
            command = command.replace(shown, real)
        if step.command.language == "python":
            command = f"python3 - <<'END_OF_PYTHON'\n{command}END_OF_PYTHON\n"
        shows_refusal = any(re.search(r'"status": [45]\d\d', block.text) for block in step.shown)
        lines.append(f"shows_refusal={'yes' if shows_refusal else 'no'}")
        lines.append(f"echo '{SEPARATOR}'")
        lines.append(f"{{\n{command}}} 2>'{error_file}'")
    return "\n".join(lines)


def read_until_closed(terminal, chunks):
    # Linux ends a terminal's output with an error, and not with an empty read.
    with contextlib.suppress(OSError):
        while chunk := os.read(terminal, 1 << 16):
            chunks.append(chunk)


def run(steps: list[Step], folder: Path, scratch: Path, environment: dict[str, str], replacements: dict[str, str]):
    """Each step's output. Standard output is a terminal, since varalloc prints its reports only to one."""
    error_files = [scratch / f"step-{number}.stderr" for number in range(len(steps))]
    script_file = scratch / "page.sh"
    script_file.write_text(script(steps, error_files, replacements))

    our_end, shells_end = pty.openpty()
    shell = subprocess.Popen(
        ["bash", script_file],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=shells_end,
        start_new_session=True,
    )
    os.close(shells_end)
    chunks = []
    reader = threading.Thread(target=read_until_closed, args=(our_end, chunks))
    reader.start()
    try:
        status = shell.wait(TIMEOUT_SECONDS)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        reader.join()
        os.close(our_end)

    printed = COLOUR.sub("", b"".join(chunks).decode()).replace("\r\n", "\n").split(f"{SEPARATOR}\n")[1:]
    outputs = [Output(stdout, file.read_text()) for stdout, file in zip(printed, error_files, strict=False)]
    last = steps[len(outputs) - 1].command
    assert status == 0, f"{last.place} failed:\n{last.text}\n{outputs[-1].both if outputs else ''}"
    return outputs

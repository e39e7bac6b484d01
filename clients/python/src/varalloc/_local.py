"""A service of one's own, for as long as a `with` block."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import httpx

from ._client import Client
from ._connection import TIMEOUT
from ._errors import VarallocError

START_SECONDS, STOP_SECONDS, POLL_SECONDS = 60.0, 5.0, 0.01
HOW_TO_GET_IT = (
    "the varalloc program was not found. `pip install` the root of varalloc's repository, whose wheel holds it, "
    "or `cargo install --locked --path .` there, or give its path as `program` or in VARALLOC_PROGRAM"
)


@contextlib.contextmanager
def local(program: str | os.PathLike[str] | None = None, **settings: object) -> Iterator[Client]:
    """Starts the service on loopback, gives a client for it, and stops it at the end of the block.

    Its jobs live in a temporary folder. `settings` are the service's own, such as `threads=2`.
    """
    command, key = [_find(program), "serve", "--stop-at-end-of-input"], secrets.token_urlsafe()
    with tempfile.TemporaryDirectory(prefix="varalloc-", ignore_cleanup_errors=True) as folder:
        chosen = {"database": "sqlite://jobs.db", "grace_seconds": 1, **settings}
        if "database" in settings:
            chosen["database"] = _from_here(str(settings["database"]))
        command += [f"--{name.replace('_', '-')}={value}" for name, value in chosen.items()]
        command += ["--listen=127.0.0.1:0", "--log-format=json"]
        # Variables that are meant for a deployed service must not lead this one to its database.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("VARALLOC_")}
        log = Path(folder, "log")
        with log.open("wb") as sink:
            # In a session of its own, an interrupted cell does not stop it. The pipe does, should Python die.
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=sink,
                stderr=sink,
                cwd=folder,
                env={**environment, "VARALLOC_API_KEYS": f"local:{key}"},
                start_new_session=True,
            )
        try:
            with Client(_url_of(process, log), key, http=httpx.Client(timeout=TIMEOUT, trust_env=False)) as client:
                yield client
        finally:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=STOP_SECONDS)
            process.kill()
            process.wait()


def _from_here(database: str) -> str:
    """The service runs in its own folder, but a relative path is meant from the caller's."""
    path = database.removeprefix("sqlite://")
    return database if path == database else f"sqlite://{os.path.abspath(path)}"


def _find(program: str | os.PathLike[str] | None) -> str:
    """An environment's programs are not on the path unless it was activated."""
    named = program or os.environ.get("VARALLOC_PROGRAM")
    schemes = (sysconfig.get_default_scheme(), sysconfig.get_preferred_scheme("user"))
    folders = [str(Path(__file__).parents[1] / "bin"), *(sysconfig.get_path("scripts", scheme) for scheme in schemes)]
    beside = shutil.which("varalloc", path=os.pathsep.join(folders))
    found = shutil.which(os.fspath(named)) if named else beside or shutil.which("varalloc")
    if found is None:
        raise VarallocError(f"{named}: {HOW_TO_GET_IT}" if named else HOW_TO_GET_IT, "no_program")
    return os.path.abspath(found)


def _url_of(process: subprocess.Popen[bytes], log: Path) -> str:
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        for line in log.read_text(errors="replace").split("\n")[:-1]:
            if '"message":"listening"' in line:
                return str(json.loads(line)["url"])
        time.sleep(POLL_SECONDS)
    raise VarallocError(f"the service did not start: {log.read_text(errors='replace').strip()[-1000:]}", "no_service")

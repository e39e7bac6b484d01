"""A service of one's own, for as long as a `with` block."""

import contextlib
import os
import secrets
import shutil
import subprocess
import sysconfig
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import httpx

from ._client import Client
from ._connection import TIMEOUT
from ._errors import VarallocError

START_SECONDS, STOP_SECONDS = 60.0, 5.0
HOW_TO_GET_IT = (
    "the varalloc program was not found. `pip install` the root of varalloc's repository, whose wheel holds it, "
    "or `cargo install --locked --path .` there, or give its path as `program` or in VARALLOC_PROGRAM"
)

_running = set[subprocess.Popen[bytes]]()


@contextlib.contextmanager
def local(program: str | os.PathLike[str] | None = None, **settings: object) -> Iterator[Client]:
    """Starts the service on loopback, gives a client for it, and stops it at the end of the block.

    `settings` are the service's own, such as `threads=2`. Without a `database`, its jobs live in a temporary folder.
    """
    command, owner = [_find(program), "serve"], os.getpid()
    key = None if settings.get("allow_anonymous") else secrets.token_urlsafe()
    command += [flag for name, value in {"grace_seconds": 1, **settings}.items() for flag in _flags(name, value)]
    # Variables that are meant for a deployed service must not lead this one to its database.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("VARALLOC_")}
    with contextlib.ExitStack() as stack:
        log, folder = stack.enter_context(tempfile.TemporaryFile()), tempfile.mkdtemp(prefix="varalloc-")
        stack.callback(_unless_forked, owner, lambda: shutil.rmtree(folder, ignore_errors=True))
        if settings.get("database") is None:
            command.append(f"--database=sqlite://{Path(folder, 'jobs.db')}")
        # In a session of its own, an interrupted cell does not stop it. Should Python die, the pipe does.
        process = subprocess.Popen(
            [*command, "--listen=127.0.0.1:0", "--stop-at-end-of-input", f"--scratch-folder={folder}"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env={**environment, "VARALLOC_API_KEYS": f"local:{key}" if key else ""},
            start_new_session=True,
        )
        _running.add(process)
        stack.callback(_unless_forked, owner, lambda: _stop(process))
        http = httpx.Client(timeout=TIMEOUT, trust_env=False)
        yield stack.enter_context(Client(_url_of(process, log), key, http=http))


def _unless_forked(owner: int, tidy: Callable[[], None]) -> None:
    if os.getpid() == owner:
        tidy()


def _flags(name: str, value: object) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if value is None or isinstance(value, bool):
        return [flag] if value else []
    return [f"{flag}={','.join(map(str, value)) if isinstance(value, list | tuple) else value}"]


def _stop(process: subprocess.Popen[bytes]) -> None:
    _running.discard(process)
    with process:
        # A worker that was forked without Python's hooks may still hold the pipe.
        if os.name == "posix":
            process.terminate()
        try:
            process.communicate(timeout=STOP_SECONDS)
        except subprocess.TimeoutExpired:
            pass
        finally:
            process.kill()


def _disown() -> None:
    """A forked child that held a service's pipe would keep it running after its parent had died."""
    while _running:
        if pipe := _running.pop().stdin:
            pipe.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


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


def _url_of(process: subprocess.Popen[bytes], log: IO[bytes]) -> str:
    """The service prints it once it is ready, whatever it logs."""
    impatience = threading.Timer(START_SECONDS, process.kill)
    impatience.start()
    try:
        url = process.stdout.readline().decode().strip() if process.stdout else ""
    finally:
        impatience.cancel()
        impatience.join()
    if not url:
        log.seek(0)
        raise VarallocError(f"the service did not start: {log.read().decode(errors='replace')[-1000:]}", "no_service")
    return url

"""A submitted solve."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self, Unpack
from urllib.parse import quote

from tqdm.auto import tqdm

from ._connection import Connection
from ._errors import JobFailed, warn
from ._frames import curve_frame, rows_frame
from ._keys import Keys
from ._types import Doubt, Json, Library, Progress, Result, SolveOptions, Status

# The service answers as soon as the job ends, so these only pace the progress bar and the requests.
WAIT_WITH_BAR, WAIT_WITHOUT_BAR = 0.5, 30.0
# A replica that is shutting down answers at once, however long it is asked to wait.
LEAST_INTERVAL = 0.5


class Job:
    """A job as it was last seen. `wait`, `refresh` and `cancel` bring it up to date."""

    def __init__(
        self,
        connection: Connection,
        state: Json,
        library: Library | None = None,
        warned: Iterable[str] = (),
        keys: Keys | None = None,
    ) -> None:
        self._connection, self._state, self._library, self._warned = connection, state, library, set(warned)
        self._path, self._keys = job_path(state["id"]), keys

    def __repr__(self) -> str:
        return f"<Job {self.id} {self.status}>"

    @property
    def id(self) -> str:
        return str(self._state["id"])

    @property
    def label(self) -> str | None:
        return self._state.get("label")

    @property
    def status(self) -> Status:
        status: Status = self._state["status"]
        return status

    @property
    def progress(self) -> Progress | None:
        return self._state.get("progress")

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running")

    def refresh(self) -> Self:
        self._state = self._connection.call("GET", self._path)
        return self

    def wait(self, timeout: float | None = None, *, progress: bool | None = None) -> Result:
        """Returns the result once the job ends, and raises the service's warnings as `VarallocWarning`.

        The progress bar shows the share of the possible lift, or gain, that is proven. By default it appears on a
        terminal and in a notebook. After `timeout` seconds, `TimeoutError` is raised and the job goes on.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        form = "{desc}: {percentage:5.1f}% of the possible {unit} proven |{bar}| {elapsed}"
        hidden = None if progress is None else not progress
        with tqdm(
            total=1, desc=self.status, unit="lift", bar_format=form, disable=hidden, leave=False, miniters=0
        ) as bar:
            while not self.has_ended:
                pace = WAIT_WITHOUT_BAR if bar.disable else WAIT_WITH_BAR
                seconds = max(min(pace, deadline - time.monotonic()), 0)
                asked_at = time.monotonic()
                self._state = self._connection.call("GET", self._path, wait=f"{seconds:.3f}")
                if not self.has_ended:
                    time.sleep(max(min(asked_at + LEAST_INTERVAL, deadline) - time.monotonic(), 0))
                if not self.has_ended and time.monotonic() >= deadline:
                    raise TimeoutError(f"job {self.id} is still {self.status} after {timeout} s")
                if self.progress and not bar.disable:
                    bar.n = min(max(1 - self.progress.get("gain_gap", self.progress["gap"]), 0), 1)
                    bar.unit = "gain" if "gain_gap" in self.progress else "lift"
                    ended = f" ({self.progress['simulations']} ended)" if "simulations" in self.progress else ""
                    bar.set_description_str(self.progress["phase"] + ended, refresh=False)
                bar.refresh()
        return self._result()

    def _result(self) -> Result:
        # The reply to a repeated submit can show an ended job without its result.
        result: Result | None = self._state.get("result") or self.refresh()._state.get("result")
        if result is None:
            error = self._state.get("error") or {"code": "cancelled", "detail": "it was cancelled before it started"}
            raise JobFailed(f"job {self.id} has no result: {error['detail']}", error["code"])
        self._warn_of(result.get("warnings", []))
        return result

    def _warn_of(self, doubts: Iterable[Doubt]) -> None:
        for doubt in doubts:
            if doubt["detail"] not in self._warned:
                self._warned.add(doubt["detail"])
                warn(doubt["detail"], doubt["code"])

    def cancel(self) -> Self:
        """Stops the job. If it had started, `wait` then returns its best allocation so far."""
        self._state = self._connection.call("POST", f"{self._path}/cancel")
        return self

    def request(self) -> Json:
        """What was submitted, with the instance under `instance` also if it was sent bare."""
        request: Json = self._connection.call("GET", f"{self._path}/request")
        return request if "instance" in request else {"instance": request}

    def frame(self, library: Library | None = None) -> Any:
        """Waits, and returns the rows of the plan, as a pandas or Polars frame."""
        return rows_frame(self.rows(), library or self._library, self._keys)

    def simulation(self, library: Library | None = None) -> Any:
        """Waits, and returns a frame with a row for each rule. Its figures are simulated."""
        return rows_frame(self._part("simulation", "simulations")["rules"], library or self._library)

    def backtest(self, library: Library | None = None) -> Any:
        """Waits, and returns a frame with a row for each rule. Only varalloc's has a `promised_lift`."""
        tried = self._part("backtest", "backtest")
        self._warn_of(tried["warnings"])
        promises = {"varalloc": tried["promised_lift"]}
        rows = [{**rule, "promised_lift": promises.get(rule["rule"])} for rule in tried["rules"]]
        return rows_frame(rows, library or self._library)

    def _part(self, field: Literal["simulation", "backtest"], option: str) -> Json:
        result = self.wait()
        if field not in result:
            raise ValueError(f"this job has no {field}; give {option}, and a time limit that is long enough")
        return result[field]

    def curve(self, budgets: Sequence[float] | None = None, library: Library | None = None) -> Any:
        """What other budgets would reach, as a frame. Without `budgets`, the job must have been given them."""
        result = (self if budgets is None else self.solve_again(budgets=budgets)).wait()
        if "curve" not in result:
            raise ValueError("this job has no curve; give budgets")
        return curve_frame(result, library or self._library)

    def rows(self) -> list[Json]:
        """Waits, and returns the rows of the plan as dictionaries, which takes no frame library."""
        self.wait()
        rows: list[Json] = self._connection.call("GET", f"{self._path}/plan")
        return rows

    def solve_again(
        self,
        instance: Mapping[str, Any] | None = None,
        *,
        budget: float | None = None,
        label: str | None = None,
        **options: Unpack[SolveOptions],
    ) -> "Job":
        """Waits, and submits the same request with these changes. It starts from this job's answer."""
        result, request = self.wait(), self.request()
        changed = {**(request["instance"] if instance is None else instance)}
        if budget is not None:
            changed["budget"] = budget
        # Without names, the answer fits only an instance with the same variables.
        fits = len(changed["means"]) == len(result["variances"]) or "names" in result and "names" in changed
        if "shares" in result and not ("set_names" in result and "set_names" in changed and "names" in changed):
            fits = instance is None
        settings = {**(request.get("options") or {}), "start": {"job": self.id} if fits else None, **options}
        body = {"instance": changed, "options": settings, "label": self.label if label is None else label}
        return Job(self._connection, submit(self._connection, body), self._library, self._warned, self._keys)


def job_path(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


def submit(connection: Connection, request: Json) -> Json:
    """Leaves out the fields that are None, which an older service may not know."""
    given = {field: value for field, value in request.items() if value is not None}
    state: Json = connection.call("POST", "/v1/jobs", given)
    return state

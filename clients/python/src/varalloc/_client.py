"""The entry point."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any, Self, Unpack

import httpx

from ._campaign import Campaign
from ._connection import Connection
from ._errors import VarallocError, warn
from ._frames import Log, Upload, choose_library, to_upload
from ._job import Job, job_path, submit
from ._keys import Keys
from ._types import CampaignSettings, CampaignState, Conversion, Json, Library, LogOptions, Result, SolveOptions


class Client:
    """Talks to one varalloc service.

    `key` is the API key, by default the environment's `VARALLOC_KEY`. A request that finds the service full or away
    is retried for `retry_seconds`. Pass `http` for certificates, proxies or timeouts of your own.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8080",
        key: str | None = None,
        *,
        retry_seconds: float = 60,
        http: httpx.Client | None = None,
    ) -> None:
        self._connection = Connection(url, (key or os.environ.get("VARALLOC_KEY", "")).strip(), retry_seconds, http)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.http.close()

    def campaign(self, name: str, **settings: Unpack[CampaignSettings]) -> Campaign:
        """The campaign of this name. With settings, it is created, or they replace its own but for a pin."""
        return Campaign(self._connection, name, settings)

    def campaigns(self) -> list[CampaignState]:
        return list(self._connection.pages("/v1/campaigns", "campaigns"))

    def plan(
        self,
        log: Log,
        *,
        options: SolveOptions | None = None,
        label: str | None = None,
        library: Library | None = None,
        progress: bool | None = None,
        **columns: Unpack[LogOptions],
    ) -> Any:
        """Goes from a frame or a file to a frame with the plan.

        With `rounds` it has each member's share of each set, and with `budget` each member's new impressions.
        Shares have the log's key columns last, under their own names and types, so that they join onto it.

        The plan is a Polars frame if the log was one or pandas is not installed, unless `library` says otherwise.
        Interrupting the wait cancels the job.
        """
        choose_library(library)
        job = self.submit_log(log, options=options, label=label, **columns)
        _wait_or_cancel(job, progress)
        return job.frame(library)

    def simulate(
        self,
        log: Log,
        *,
        simulations: int = 100,
        options: SolveOptions | None = None,
        library: Library | None = None,
        progress: bool | None = None,
        **columns: Unpack[LogOptions],
    ) -> Any:
        """What five rules would earn in the `rounds`, as a frame. It is simulated, from the log's own beliefs."""
        choose_library(library)
        job = self.submit_log(log, options={**(options or {}), "simulations": simulations}, **columns)
        _wait_or_cancel(job, progress)
        return job.simulation(library)

    def backtest(
        self,
        log: Log,
        *,
        pilot: int | None = None,
        seed: int = 0,
        options: SolveOptions | None = None,
        library: Library | None = None,
        progress: bool | None = None,
        **columns: Unpack[LogOptions],
    ) -> Any:
        """What plans for the `budget` realise on clicks of the log that they have not seen, as a frame."""
        choose_library(library)
        job = self.submit_log(log, options={**(options or {}), "backtest": {"pilot": pilot, "seed": seed}}, **columns)
        _wait_or_cancel(job, progress)
        return job.backtest(library)

    def submit_log(
        self, log: Log, *, options: SolveOptions | None = None, label: str | None = None, **columns: Unpack[LogOptions]
    ) -> Job:
        """As `plan`, but returns the job at once."""
        conversion, upload = self._convert(log, columns)
        keys = Keys(columns, upload.frame) if "serving" in conversion["instance"] else None
        usual = {} if keys else {"win_shares": True}
        request = {"instance": conversion["instance"], "options": {**usual, **(options or {})}, "label": label}
        state = submit(self._connection, {**request, "notices": conversion.get("notices") or None})
        return Job(self._connection, state, upload.library, conversion["warnings"], keys)

    def convert(self, log: Log, **columns: Unpack[LogOptions]) -> Conversion:
        """The instance that a log makes, and what was fitted to it."""
        return self._convert(log, columns)[0]

    def submit(self, instance: Mapping[str, Any], *, label: str | None = None, **options: Unpack[SolveOptions]) -> Job:
        """Returns once the job is stored. The instance's lists may be NumPy arrays or series."""
        request = {"instance": instance, "options": options, "label": label}
        return Job(self._connection, submit(self._connection, request))

    def solve(
        self,
        instance: Mapping[str, Any],
        *,
        label: str | None = None,
        progress: bool | None = None,
        **options: Unpack[SolveOptions],
    ) -> Result:
        """Submits and waits. Interrupting the wait cancels the job."""
        return _wait_or_cancel(self.submit(instance, label=label, **options), progress)

    def job(self, job_id: str) -> Job:
        """Finds a job that was submitted earlier."""
        return Job(self._connection, self._connection.call("GET", job_path(job_id)))

    def latest(self, label: str) -> Job | None:
        """The newest job with this label that has succeeded, if there is one."""
        found = self._connection.call("GET", "/v1/jobs", label=label, status="succeeded", limit=1)["jobs"]
        return Job(self._connection, found[0]) if found else None

    def evaluate(self, instance: Mapping[str, Any], allocation: Mapping[str, Any]) -> Json:
        """Scores a result, or any mapping with `shares`, `observations`, or `variances` and perhaps a `factor`."""
        decisive = [field for field in ("shares", "observations") if allocation.get(field) is not None]
        fields = decisive[:1] or ["variances", "factor"]
        body = {"instance": instance, **{field: allocation[field] for field in fields if field in allocation}}
        evaluation: Json = self._connection.call("POST", "/v1/evaluate", body)
        return evaluation

    def _convert(self, log: Log, columns: LogOptions) -> tuple[Conversion, Upload]:
        upload, parameters = to_upload(log, columns), dict[str, Any](columns)
        if not isinstance(delay := columns.get("delay"), str | int | float | None):
            parameters["delay"] = ",".join(map(str, delay))
        given = {name: value for name, value in parameters.items() if value is not None}
        conversion: Conversion = self._connection.call("POST", "/v1/convert", upload.content, **upload.form | given)
        doubts = [*conversion["instance"].get("learning", {}).get("warnings", []), *conversion.get("notices", [])]
        kinds = {doubt["detail"]: doubt["code"] for doubt in doubts}
        for detail in conversion["warnings"]:
            kind = kinds.get(detail, "log")
            warn(detail, kind if kind == "weak_priors" else "log", kind)
        return conversion, upload


def _wait_or_cancel(job: Job, progress: bool | None) -> Result:
    """The caller has no handle on this job, so nobody else could stop it."""
    try:
        return job.wait(progress=progress)
    except KeyboardInterrupt:
        with contextlib.suppress(VarallocError):
            job.cancel()
        raise

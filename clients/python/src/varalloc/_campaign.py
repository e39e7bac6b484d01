"""Counts that grow from day to day, and the shares that follow them."""

import io
import itertools
import json
import time
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self, Unpack
from urllib.parse import quote

import httpx
import narwhals.stable.v2 as narwhals
from narwhals.stable.v2.typing import IntoFrame

from ._connection import Body, Connection, content_of, to_json
from ._errors import ApiError, JobFailed, warn
from ._frames import Log, choose_library, library_of, rows_frame, to_frame, to_upload
from ._keys import Keys, columns_of, name_of
from ._shares import Shares
from ._types import CampaignSettings, CampaignState, Json, Library, Measured

USUAL_WAIT, LONGEST_WAIT, POLL_SECONDS = 600.0, 30.0, 0.5


class Campaign:
    """Get one from `Client.campaign`. `state` is the campaign as it was last seen.

    A change returns once its plan is published. It is stored even if that takes over `wait` seconds, which raises
    `TimeoutError`, or if no plan can be made, which raises `JobFailed`. With `wait=0` it returns once it is stored.
    """

    state: CampaignState

    def __init__(self, connection: Connection, name: str, settings: Mapping[str, Any]) -> None:
        self._connection, self.name, self._path = connection, name, f"/v1/campaigns/{quote(name, safe='')}"
        self._frame: narwhals.DataFrame[Any] | None = None
        self._shares: tuple[str, Shares] | None = None
        self._warned = set[str]()
        try:
            stored = self.refresh().state["settings"]
        except ApiError as error:
            if error.status != httpx.codes.NOT_FOUND:
                raise
            if not settings:
                error.add_note(f"To create it, give its settings: client.campaign({name!r}, member=..., rounds=...)")
                raise
            stored = {}
        if stored and settings and "member" not in settings:
            raise ValueError("these settings would replace all of the campaign's; to change a few, use its `update`")
        # A daily script that repeats its settings must neither make a version nor undo a pin.
        wanted = _given({"pinned": stored.get("pinned"), **settings})
        if settings and wanted != _given(stored):
            self._change("PUT", "", wanted, wait=0)

    def __repr__(self) -> str:
        return f"<Campaign {self.name}, version {self.state['version']}>"

    def refresh(self) -> Self:
        self.state = self._connection.call("GET", self._path)
        return self

    def send(self, log: Log, *, add: bool = False, key: str | None = None, wait: float = USUAL_WAIT) -> Self:
        """Sends a frame or a file, whose sums replace those of the same period, set and member.

        With `add` they are added instead, and once only for each `key`.
        """
        upload = to_upload(log, self.state["settings"])
        self._frame = self._frame if upload.frame is None else upload.frame
        headers = {} if key is None else {"Idempotency-Key": key}
        return self._change("POST", "/counts", upload.content, wait, {"add": add or None, **upload.form}, headers)

    def drop(self, period: object, *, wait: float = USUAL_WAIT) -> Self:
        """Forgets the counts of a date, or of a period's number."""
        return self._change("DELETE", "/counts", None, wait, {"period": str(period)})

    def declare(self, members: IntoFrame | Iterable[Mapping[str, Any]], *, wait: float = USUAL_WAIT) -> Self:
        """Adds members before they have counts. Each row has the log's key columns, and may have its bid and `paused`.

        The keys may also be called `set` and `member`.
        """
        if not isinstance(members, list | tuple) and narwhals.from_native(members, pass_through=True) is not members:
            self._frame = to_frame(members)
            members = self._frame.iter_rows(named=True)
        rows: Any = members
        return self._change("POST", "/members", [self._declaration(row) for row in rows], wait)

    def pause(self, set: object, member: object, *, wait: float = 0) -> Self:
        """The very next shares give it nothing. `set` is None in a campaign without sets."""
        return self.declare([{"set": set, "member": member, "paused": True}], wait=wait)

    def resume(self, set: object, member: object, *, wait: float = USUAL_WAIT) -> Self:
        return self.declare([{"set": set, "member": member, "paused": False}], wait=wait)

    def update(self, *, wait: float = USUAL_WAIT, **settings: Unpack[CampaignSettings]) -> Self:
        """Changes these settings and keeps the others. None unsets one."""
        return self._change("PUT", "", _given({**self.refresh().state["settings"], **settings}), wait)

    def pin(self, version: int | None) -> Self:
        """Serves the plan of this version, until it is given None."""
        return self.update(pinned=version, wait=0)

    def delete(self) -> None:
        """Forgets the campaign, with its counts and its plans."""
        self._connection.call("DELETE", self._path)

    def shares(self) -> Shares:
        """The shares to serve now. It is cheap to poll, since an unchanged plan is not sent again."""
        known = self._shares
        headers = {"If-None-Match": known[0]} if known and known[0] else {}
        reply = self._connection.send("GET", f"{self._path}/shares", None, {}, headers)
        if known is None or reply.status_code != httpx.codes.NOT_MODIFIED:
            known = self._shares = reply.headers.get("ETag", ""), Shares(content_of(reply))
        return known[1]

    def frame(self, library: Library | None = None, *, like: IntoFrame | None = None) -> Any:
        """The plan's rows, with values and reasons. Its keys have the types of `like`, or of the frame last sent."""
        return self._to_frame(self._connection.call("GET", f"{self._path}/shares", format="rows"), library, like)

    def flags(self, service: Literal["flagd", "growthbook"]) -> Json:
        """The shares as that service's document, with a flag for each set."""
        document: Json = self._connection.call("GET", f"{self._path}/shares", format=service)
        return document

    def history(self, set: object = None, *, plans: int | None = None, library: Library | None = None) -> Any:
        """A frame with each member's share in each of the newest `plans`, or in all that are kept."""
        pages = self._connection.pages(f"{self._path}/history", "plans", set=None if set is None else name_of(set))
        rows = [
            {field: plan[field] for field in ("version", "planned_at", "period")}
            | {"set": set_name, "name": name, "share": float(share)}
            for plan in itertools.islice(pages, plans)
            for set_name, members in plan["sets"].items()
            for name, share in members.items()
        ]
        return self._to_frame(rows, library, None)

    def measured(self) -> Measured | None:
        """What the campaign really earned over an even split. If it is None, `state["measured_reason"]` says why."""
        return self.refresh().state["measured"]

    def counts(self) -> io.BytesIO:
        """All the counts, as a CSV file for `pandas.read_csv`, `polars.read_csv` or another campaign's `send`."""
        return io.BytesIO(self._connection.send("GET", f"{self._path}/counts", None, {}).content)

    def _to_frame(self, rows: list[Json], library: Library | None, like: IntoFrame | None) -> Any:
        frame = self._frame if like is None else to_frame(like)
        return rows_frame(rows, choose_library(library or library_of(frame)), Keys(self.state["settings"], frame))

    def _declaration(self, row: Mapping[str, Any]) -> Json:
        settings, declaration = self.state["settings"], dict[str, Any]()
        for field in ("set", "member"):
            columns = columns_of(settings, field)
            key = [row[column] for column in columns] if columns and set(columns) <= set(row) else row.get(field)
            declaration[field] = None if key is None else name_of(key)
        bid = row.get(settings.get("bid") or "bid", row.get("bid"))
        # pandas has NaN for a missing bid.
        return _given({**declaration, "bid": bid if bid == bid else None, "paused": row.get("paused")})

    def _change(
        self,
        method: str,
        part: str,
        body: Body,
        wait: float,
        parameters: Json | None = None,
        headers: Json | None = None,
    ) -> Self:
        deadline, parameters = time.monotonic() + wait, {**(parameters or {}), "wait": min(wait, LONGEST_WAIT) or None}
        self.state = content_of(self._connection.send(method, self._path + part, body, parameters, headers))
        version = self.state["version"]
        while wait > 0 and self.state.get("planning"):
            if time.monotonic() >= deadline:
                raise TimeoutError(f"version {version} of {self.name} is stored, but has no plan after {wait} s")
            time.sleep(POLL_SECONDS)
            if (self.refresh().state["published"] or {}).get("version", 0) >= version:
                break
        for doubt in self.state["warnings"]:
            if doubt["detail"] not in self._warned:
                warn(doubt["detail"], doubt["code"])
        self._warned = {doubt["detail"] for doubt in self.state["warnings"]}
        if wait > 0 and not self.state.get("planning") and (error := self.state.get("error")):
            raise JobFailed(f"version {version} is stored, but has no plan: {error['detail']}", error["code"])
        return self


def _given(fields: Mapping[str, Any]) -> Json:
    """As the service would give them back."""
    return {name: value for name, value in json.loads(to_json(fields)).items() if value is not None}

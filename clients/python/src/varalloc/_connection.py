"""Requests with retries."""

import copy
import datetime
import json
import os
import random
import time
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import httpx

from ._errors import ApiError, ServiceUnreachable, VarallocError
from ._types import Json

RETRIED_STATUSES = (429, 502, 503, 504)
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0
# An address that has never answered is more likely mistyped than restarting.
FIRST_CONTACT_SECONDS = 5.0
# The service may take a minute over an evaluation or a wait.
TIMEOUT = httpx.Timeout(90, connect=5)

Body = Json | list[Json] | bytes | None


class Connection:
    def __init__(self, url: str, key: str | None, retry_seconds: float, http: httpx.Client | None) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError(f"url must start with http:// or https://, not {url!r}")
        if key and not all("!" <= character <= "~" for character in key):
            raise ValueError("key must be printable ASCII without spaces")
        self.url, self.retry_seconds, self.has_answered = url.rstrip("/"), retry_seconds, False
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._http, self._process = http or httpx.Client(timeout=TIMEOUT), os.getpid()

    @property
    def http(self) -> httpx.Client:
        """A forked worker that used its parent's sockets could read the answer to another's request."""
        if self._process != os.getpid():
            # A copy shares the pools. Closing it empties them in this process alone, and leaves the client open.
            copy.copy(self._http).close()
            self._process = os.getpid()
        return self._http

    def call(self, method: str, path: str, body: Body = None, **parameters: Any) -> Any:
        return content_of(self.send(method, path, body, parameters))

    def pages(self, path: str, field: str, **parameters: Any) -> Iterator[Any]:
        page: Json = {"next_cursor": None}
        while True:
            page = self.call("GET", path, cursor=page["next_cursor"], **parameters)
            yield from page[field]
            if page["next_cursor"] is None:
                return

    def send(
        self, method: str, path: str, body: Body, parameters: Json, headers: Mapping[str, str] | None = None
    ) -> httpx.Response:
        """Bytes go as a log, and anything else as JSON. A `wait` is added to the timeout."""
        # One key covers all tries, so that they count once.
        headers = {
            **self.headers,
            **({} if body is None else {"Idempotency-Key": str(uuid.uuid4())}),
            **(headers or {}),
        }
        if isinstance(body, bytes):
            headers["Content-Type"] = "application/octet-stream"
        elif body is not None:
            headers["Content-Type"] = "application/json"
            body = to_json(body).encode()
        parameters = {name: _to_parameter(value) for name, value in parameters.items() if value is not None}
        request = self.http.build_request(method, self.url + path, content=body, params=parameters, headers=headers)
        limits = request.extensions.get("timeout", {})
        if limits.get("read") is not None:
            request.extensions["timeout"] = {**limits, "read": limits["read"] + float(parameters.get("wait", 0))}
        reply = self._send_until_answered(request)
        if not reply.is_success and reply.status_code != httpx.codes.NOT_MODIFIED:
            raise _refusal(reply)
        return reply

    def _send_until_answered(self, request: httpx.Request) -> httpx.Response:
        pause, failed_at = FIRST_PAUSE, None
        while True:
            patience, delay = self.retry_seconds, pause * random.uniform(0.5, 1)
            try:
                reply = self.http.send(request)
            except httpx.TransportError as fault:
                error: VarallocError = ServiceUnreachable(f"no reply from {self.url}: {fault}", "unreachable")
                if isinstance(fault, httpx.ConnectError | httpx.ConnectTimeout) and not self.has_answered:
                    patience = min(patience, FIRST_CONTACT_SECONDS)
            else:
                self.has_answered = True
                if reply.status_code not in RETRIED_STATUSES:
                    return reply
                error, asked = _refusal(reply), reply.headers.get("Retry-After", "")
                delay += int(asked) if asked.isdecimal() else 0
            failed_at = failed_at or time.monotonic()
            if time.monotonic() + delay - failed_at > patience:
                raise error
            time.sleep(delay)
            pause = min(2 * pause, LONGEST_PAUSE)


def to_json(body: object) -> str:
    return json.dumps(body, separators=(",", ":"), allow_nan=False, default=_to_plain)


def content_of(reply: httpx.Response) -> Any:
    try:
        return reply.json() if reply.content else None
    except ValueError:
        raise VarallocError(f"{reply.url} did not answer with JSON; is it varalloc?", "not_varalloc") from None


def _to_parameter(value: Any) -> Any:
    """A whole number is one in any type, as a frame's 28.0 is."""
    plain = value.tolist() if hasattr(value, "tolist") else value
    return int(plain) if isinstance(plain, float) and plain.is_integer() and abs(plain) < 2**53 else plain


def _refusal(reply: httpx.Response) -> ApiError:
    try:
        problem = reply.json()
        error = ApiError(problem["detail"], problem["code"], problem.get("pointer"))
    except (ValueError, KeyError, TypeError):
        error = ApiError(f"{reply.url} answered {reply.status_code} {reply.reason_phrase}", "http_error")
    error.status = reply.status_code
    return error


def _to_plain(value: object) -> object:
    """NumPy's arrays and numbers, series, ranges, mappings and dates, as JSON has them."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    for method in ("tolist", "to_list"):
        if hasattr(value, method):
            return getattr(value, method)()
    if isinstance(value, range):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")

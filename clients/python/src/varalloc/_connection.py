"""Requests with retries."""

import json
import random
import time
import uuid
from collections.abc import Mapping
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


class Connection:
    def __init__(self, url: str, key: str | None, retry_seconds: float, http: httpx.Client | None) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError(f"url must start with http:// or https://, not {url!r}")
        if key and not all("!" <= character <= "~" for character in key):
            raise ValueError("key must be printable ASCII without spaces")
        self.url, self.retry_seconds, self.has_answered = url.rstrip("/"), retry_seconds, False
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = http or httpx.Client(timeout=TIMEOUT)

    def call(self, method: str, path: str, body: Json | bytes | None = None, **parameters: Any) -> Any:
        """Bytes go as a log, and anything else as JSON. A `wait` is added to the timeout."""
        headers = dict(self.headers)
        if isinstance(body, bytes):
            headers["Content-Type"] = "application/octet-stream"
        elif body is not None:
            # One key covers all tries, so that they make one job.
            headers |= {"Content-Type": "application/json", "Idempotency-Key": str(uuid.uuid4())}
            body = json.dumps(body, separators=(",", ":"), allow_nan=False, default=_to_plain).encode()
        request = self.http.build_request(method, self.url + path, content=body, params=parameters, headers=headers)
        limits = request.extensions.get("timeout", {})
        if limits.get("read") is not None:
            request.extensions["timeout"] = {**limits, "read": limits["read"] + float(parameters.get("wait", 0))}
        reply = self._send_until_answered(request)
        if not reply.is_success:
            raise _refusal(reply)
        try:
            return reply.json() if reply.content else None
        except ValueError:
            raise VarallocError(f"{request.url} did not answer with JSON; is it varalloc?", "not_varalloc") from None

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


def _refusal(reply: httpx.Response) -> ApiError:
    try:
        problem = reply.json()
        error = ApiError(problem["detail"], problem["code"], problem.get("pointer"))
    except (ValueError, KeyError, TypeError):
        error = ApiError(f"{reply.url} answered {reply.status_code} {reply.reason_phrase}", "http_error")
    error.status = reply.status_code
    return error


def _to_plain(value: object) -> object:
    """NumPy's arrays and numbers, series, ranges and mappings, as JSON has them."""
    for method in ("tolist", "to_list"):
        if hasattr(value, method):
            return getattr(value, method)()
    if isinstance(value, range):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")

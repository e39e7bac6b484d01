"""A calling service: submit with retries, wait, then re-solve from the answer when a bid moves.

python3 examples/caller.py http://127.0.0.1:8080
"""

import json
import os
import sys
import time
import urllib.error
import urllib.request
import uuid
from pathlib import Path
from typing import Any

Json = dict[str, Any]
TRIES = 8


def call(url: str, body: Json | None = None) -> Json:
    """Retries when the service is full or away. One key covers all tries, so they make one job."""
    headers = {}
    if body is not None:
        headers = {"Content-Type": "application/json", "Idempotency-Key": str(uuid.uuid4())}
    if key := os.environ.get("VARALLOC_KEY"):
        headers["Authorization"] = f"Bearer {key}"
    request = urllib.request.Request(url, None if body is None else json.dumps(body).encode(), headers)
    for attempt in range(TRIES):
        pause = 0.1 * 2**attempt
        try:
            with urllib.request.urlopen(request, timeout=45) as reply:
                answer: Json = json.load(reply)
                return answer
        except urllib.error.HTTPError as error:
            if error.code not in (429, 502, 503, 504):
                raise RuntimeError(error.read().decode()) from None
            pause = max(pause, float(error.headers.get("Retry-After", 0)))
        except OSError:
            pass  # The job may or may not be stored; the key makes the retry safe.
        time.sleep(pause)
    raise RuntimeError(f"no answer from {url} in {TRIES} tries")


def solve(service: str, instance: Json, options: Json) -> Json:
    job = call(f"{service}/v1/jobs?wait=30", {"instance": instance, "options": options})
    while job["status"] in ("queued", "running"):
        job = call(f"{service}/v1/jobs/{job['id']}?wait=30")
    if job["status"] != "succeeded":
        raise RuntimeError(f"job {job['id']} {job['status']}: {job.get('error')}")
    result: Json = job["result"]
    return result


def main(service: str) -> None:
    instance = json.loads(Path(__file__).with_name("auction.json").read_text())["instance"]
    first = solve(service, instance, {})
    print(f"first solve: {first['objective']:.2f}, gap {first['gap']:.1%}")

    instance["bids"][0][1] *= 1.1
    start = {"variances": first["variances"], "factor": first.get("factor")}
    second = solve(service, instance, {"start": start, "time_limit_seconds": 1})
    print(f"after a bid rose: {second['objective']:.2f}, gap {second['gap']:.1%}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8080")

"""A campaign's new day against the whole log, and its polls against the cheapest route."""

import socket
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import varalloc

from logs import DAILY_HEADER, daily_rows
from markets import Market
from service import Service
from tables import ms, row, table

COLUMNS = varalloc.LogOptions(time="date", set="keyword", member="ad", impressions="shown", clicks="clicked", rounds=28)
STORED_DAYS, NEW_DAYS, CONNECTIONS, PIPELINED, POLL_SECONDS = 90, 5, 4, 50, 2


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def replies_per_second(url: str, path: str, tag: str, status: int) -> float:
    """Requests go in batches, so that the client takes little of the cores that it shares with the service."""
    address = httpx.URL(url)
    batch = PIPELINED * f"GET {path} HTTP/1.1\r\nHost: localhost\r\nIf-None-Match: {tag}\r\n\r\n".encode()

    def poll(_: int) -> int:
        count, deadline = 0, time.perf_counter() + POLL_SECONDS
        with socket.create_connection((address.host, address.port)) as connection:
            while time.perf_counter() < deadline:
                connection.sendall(batch)
                replies = b""
                while replies.count(b"\r\n\r\n") < PIPELINED:
                    replies += connection.recv(1 << 16)
                assert replies.count(b"HTTP/1.1 %d" % status) == PIPELINED
                count += PIPELINED
        return count

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        return sum(pool.map(poll, range(CONNECTIONS))) / POLL_SECONDS


def campaigns(service: Service) -> None:
    client, days = service.client, daily_rows(20_000, 4, STORED_DAYS + NEW_DAYS)
    log = (DAILY_HEADER + "".join(days[:STORED_DAYS])).encode()
    campaign = client.campaign("benchmark", **COLUMNS).send(log)
    whole = statistics.median(seconds(lambda: client.submit_log(log, **COLUMNS).wait(progress=False)) for _ in range(3))
    new = statistics.median(
        seconds(partial(campaign.send, (DAILY_HEADER + day).encode())) for day in days[STORED_DAYS:]
    )
    table("20,000 ads with 90 days stored", "Converting and solving the whole log", "Publishing a new day", "Ratio")
    row(ms(whole), ms(new), f"{new / whole:.2f}")

    table("Replies a second", "The service is", "`/healthz`", "Shares that have not changed", "Ratio")
    path = "/v1/campaigns/benchmark/shares"
    tag = httpx.get(service.url + path, trust_env=False).headers["ETag"]
    for state in ("idle", "solving"):
        job = client.submit(Market(200_000).for_serving(), target_gain_gap=0) if state == "solving" else None
        health, polls = (replies_per_second(service.url, *each) for each in [("/healthz", tag, 200), (path, tag, 304)])
        assert job is None or (job.refresh().status == "running" and job.cancel().wait(progress=False))
        row(state, f"{health:,.0f}", f"{polls:,.0f}", f"{polls / health:.2f}")
    campaign.delete()

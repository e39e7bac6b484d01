"""The Python client, against a real server."""

import csv
import io
import json
import math
import socket
import subprocess
import sys
import threading
import time
import warnings

import httpx
import numpy
import pandas
import polars
import pytest
import varalloc

from conftest import BINARY, CLICKS, ENDLESS, ROOT

COLUMNS = {"set": "keyword", "member": "ad", "bid": "bid", "impressions": "impressions", "clicks": "clicks"}
PAIR = {"means": [0, 0]}


def test_files_and_frames_give_the_plan_of_the_command_line(serve):
    flags = [f"--{name}={column}" for name, column in COLUMNS.items()]
    printed = subprocess.check_output([BINARY, "solve", CLICKS, *flags, "--budget=50000", "--format=csv"], text=True)
    expected = pandas.read_csv(io.StringIO(printed))
    assert 49_000 < expected.new_impressions.sum() <= 50_000

    client, frame = varalloc.Client(serve()), pandas.read_csv(CLICKS)
    grouped = frame.groupby(["keyword", "ad"], sort=False).sum()
    with CLICKS.open() as file:
        for log in (CLICKS, str(CLICKS), CLICKS.read_bytes(), file, frame, grouped):
            pandas.testing.assert_frame_equal(client.plan(log, **COLUMNS, budget=50_000), expected)
    # A nested column cannot be written as CSV, and is not needed.
    for log in (polars.read_csv(CLICKS).with_columns(tags=[1, 2]), polars.scan_csv(CLICKS)):
        plan = client.plan(log, **COLUMNS, budget=50_000)
        assert isinstance(plan, polars.DataFrame)
        assert plan["new_impressions"].to_list() == expected.new_impressions.tolist()


def test_names_survive_a_frame(serve):
    names = ['say "hi"', "a,b;c", "ends in \\", "=1+1", "Zoë"]
    frame = pandas.DataFrame({"lot": 1, "who": names, 7: 1.125})
    plan = varalloc.Client(serve()).plan(frame, set="lot", member=["who"], bid="7", budget=0.01)
    assert (plan.name.tolist(), plan.columns[1]) == (names, "variance")


def test_a_job_gives_its_curve_and_solves_again(serve):
    client = varalloc.Client(serve())
    job = client.submit({"means": numpy.zeros(2), "budget": numpy.float32(1)}, label="pair")
    curve = job.curve([4, 9])
    assert curve.lift.tolist() == pytest.approx([sd / math.sqrt(2 * math.pi) for sd in (2, 3)])
    again = client.job(job.solve_again(budget=16).id)
    assert (again.label, again.request()["options"]["start"]) == ("pair", {"job": job.id})
    assert again.frame("polars")["variance"].sum() == pytest.approx(16)
    assert client.evaluate(PAIR, job.wait())["objective"] == pytest.approx(job.wait()["objective"])
    assert len(job.solve_again({"means": [0, 0, 0]}).wait()["variances"]) == 3


def test_a_wait_shows_progress_and_a_cancel_keeps_the_best_so_far(serve, capsys):
    job = varalloc.Client(serve()).submit(ENDLESS["instance"], **ENDLESS["options"])
    while not job.progress:
        with pytest.raises(TimeoutError):
            job.wait(0.6, progress=True)
    assert "of the possible lift proven" in capsys.readouterr().err
    assert job.cancel().wait()["termination"] == "cancelled"


def test_errors_carry_their_code_and_pointer(serve, monkeypatch):
    url = serve("--api-keys", "team:secret", "--workers", "0")
    with pytest.raises(varalloc.ApiError) as refused:
        varalloc.Client(url).submit(PAIR)
    assert (refused.value.status, refused.value.code) == (401, "unauthorized")

    monkeypatch.setenv("VARALLOC_KEY", "secret")
    client = varalloc.Client(url)
    with pytest.raises(varalloc.ApiError) as refused:
        client.submit({**PAIR, "sets": [[0, 2]]})
    assert (refused.value.code, refused.value.pointer) == ("invalid_field", "/instance/sets/0/1")
    with pytest.raises(varalloc.ApiError, match='no column "adv".*keyword'):
        client.plan(pandas.read_csv(CLICKS), **{**COLUMNS, "member": "adv"}, budget=1)
    with pytest.raises(varalloc.JobFailed, match="cancelled before it started"):
        client.submit(PAIR).cancel().wait()


def test_the_warnings_of_the_log_and_the_result_are_raised_once_at_the_callers_line(serve):
    log = io.StringIO()
    csv.writer(log).writerows([["lot", "who", "rate"], [1, "a", 0.02], [1, "b", 0.03], ["null", "c", 0.01]])
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        job = varalloc.Client(serve()).submit_log(log.getvalue().encode(), set="lot", member="who", mean="rate")
        codes = [doubt["code"] for doubt in job.wait()["warnings"]]
        job.frame()
    ours = [
        (warning.message.code, warning.filename) for warning in raised if warning.category is varalloc.VarallocWarning
    ]
    assert (sorted(codes), raised[0].message.kind) == (["rows_left_out", "sd_too_large"], "rows_left_out")
    assert ours == [("log", __file__), ("sd_too_large", __file__)]


def test_a_wait_goes_on_across_a_restart(serve):
    url = serve("--workers", "0")
    job = varalloc.Client(url).submit(PAIR)

    def restart():
        time.sleep(0.3)
        serve.kill_all()
        time.sleep(0.5)
        serve(listen=url.removeprefix("http://"))

    threading.Thread(target=restart).start()
    assert job.wait(60)["objective"] == pytest.approx(1 / math.sqrt(2 * math.pi))


def test_a_submit_whose_reply_is_lost_makes_one_job(serve):
    url, lost = serve(), []

    def lose_the_first(reply):
        if not lost:
            lost.append(reply.status_code)
            raise httpx.ReadError("cut")

    job = varalloc.Client(url, http=httpx.Client(event_hooks={"response": [lose_the_first]})).submit(PAIR)
    assert (lost, [listed["id"] for listed in httpx.get(f"{url}/v1/jobs").json()["jobs"]]) == ([202], [job.id])


def test_the_sample_caller_waits_out_a_full_queue(serve):
    url = serve("--workers", "0", "--max-queued", "1")
    impatient = varalloc.Client(url, retry_seconds=0)
    impatient.submit(PAIR)

    def add_a_worker_once_refused():
        for _ in range(600):
            if 'status="429"' in httpx.get(f"{url}/metrics").text:
                with pytest.raises(varalloc.ApiError, match="the queue is full"):
                    impatient.submit(PAIR)
                return serve()
            time.sleep(0.05)

    threading.Thread(target=add_a_worker_once_refused).start()
    printed = subprocess.check_output([sys.executable, ROOT / "examples/caller.py", url], text=True, timeout=90)
    second, first, _ = json.loads(httpx.get(f"{url}/v1/jobs").text)["jobs"]
    assert "after a bid rose" in printed
    assert second["progress"]["objective"] > first["progress"]["objective"]


def test_an_address_that_never_answered_is_given_up():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        with pytest.raises(varalloc.ServiceUnreachable, match="no reply from"):
            varalloc.Client(f"http://127.0.0.1:{bound.getsockname()[1]}", retry_seconds=3600).submit(PAIR)

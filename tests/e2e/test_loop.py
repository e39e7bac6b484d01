"""The daily loop from Python: a local service, frames of shares, and the example."""

import datetime
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import tomllib

import httpx
import pandas
import polars
import pytest
import varalloc

from conftest import BINARY, CLICKS, DAILY, ENDLESS, ROOT

COLUMNS = {"set": "keyword", "member": "ad", "bid": "bid", "impressions": "impressions", "clicks": "clicks"}


@pytest.fixture(scope="module")
def client():
    with varalloc.local(BINARY) as client:
        yield client


def is_listening(url):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", httpx.URL(url).port)) == 0


def test_dates_as_frames_hold_them_give_the_shares_of_the_file(client):
    expected = client.plan(DAILY, **COLUMNS, time="date", rounds=14)
    assert list(expected.columns[:3]) == ["set", "name", "share"]
    assert expected.groupby("set")["share"].sum().tolist() == pytest.approx([1] * 5)
    parsed, dated = pandas.read_csv(DAILY, parse_dates=["date"]), polars.read_csv(DAILY, try_parse_dates=True)
    frames = [
        parsed,
        parsed.set_index("date"),
        parsed.assign(date=parsed["date"].dt.tz_localize("Asia/Tokyo")),
        parsed.assign(date=parsed["date"].dt.to_period("D")),
        parsed.assign(date=parsed["date"].dt.date),
        dated,
        dated.with_columns(polars.col("date").cast(polars.Datetime) + datetime.timedelta(hours=9)).lazy(),
        dated.with_columns(polars.col("date").cast(polars.Datetime).dt.replace_time_zone("America/New_York")),
    ]
    for frame in frames:
        assert list(client.plan(frame, **COLUMNS, time="date", rounds=14)["share"]) == list(expected["share"])


def test_a_simulation_and_a_backtest_come_as_frames(client):
    simulated = client.simulate(polars.read_csv(DAILY), **COLUMNS, time="date", rounds=5, simulations=6)
    assert simulated["rule"].to_list() == ["varalloc", "thompson", "leaders", "uniform", "sharp_thompson"]
    assert simulated["regret_by_round"].list.mean().to_list() == pytest.approx(simulated["regret"].to_list())
    with pytest.warns(varalloc.VarallocWarning):
        tried = client.backtest(CLICKS, **COLUMNS, budget=2000, pilot=200)
    assert list(tried["rule"]) == ["varalloc", "thompson", "even"]
    assert tried["promised_lift"][0] > 0


def test_shares_are_scored_and_start_the_next_round(client):
    job = client.submit_log(DAILY, **COLUMNS, time="date", rounds=14, label="daily")
    result, instance = job.wait(), job.request()["instance"]
    assert client.evaluate(instance, result)["objective"] == pytest.approx(result["objective"], rel=1e-9)
    again = job.solve_again({**instance, "serving": {**instance["serving"], "rounds": 13}})
    assert again.wait()["lookahead"] == 13 / 5
    assert (client.latest("daily").id, client.latest("other")) == (again.id, None)


def test_a_local_service_stops_after_an_exception_and_ignores_a_deployments_settings(monkeypatch):
    monkeypatch.setenv("VARALLOC_DATABASE", "nonsense")
    with pytest.raises(ZeroDivisionError), varalloc.local(BINARY, threads=1) as client:
        url = client._connection.url
        client.submit(ENDLESS["instance"], **ENDLESS["options"])
        assert httpx.get(f"{url}/v1/jobs").status_code == 401
        raise ZeroDivisionError
    assert not is_listening(url)


def test_a_local_service_stops_and_leaves_nothing_when_python_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = (
        f"import varalloc\nwith varalloc.local({str(BINARY)!r}) as c: print(c._connection.url, flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as python:
        url = python.stdout.readline().decode().strip()
        assert is_listening(url)
        python.kill()
    for _ in range(600):
        if not is_listening(url) and not any(tmp_path.iterdir()):
            return
        time.sleep(0.05)
    raise AssertionError("it is still listening")


def test_a_local_service_takes_any_setting(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quiet.toml").write_text('log = "error"\nmax_variables = 2\n')
    with varalloc.local(BINARY, config="quiet.toml", allow_anonymous=True, database="sqlite://kept.db") as client:
        assert httpx.get(f"{client._connection.url}/v1/jobs").status_code == 200
        with pytest.raises(varalloc.ApiError, match="2"):
            client.solve({"means": [0, 1, 2]})
    with varalloc.local(BINARY, log="warn", allow_anonymous=False) as client:
        assert httpx.get(f"{client._connection.url}/v1/jobs").status_code == 401
    assert (tmp_path / "kept.db").exists()


def test_forked_workers_get_their_own_answers_and_leave_the_service_running():
    script = f"""
import os, sys, varalloc
with varalloc.local({str(BINARY)!r}) as client:
    def answers_are_own(numbers):
        return all(client.solve(dict(means=[0, k], budget=0), progress=False)["objective"] == k for k in numbers)
    assert answers_are_own([1])
    # Each child leaves the block as it exits.
    children = [os.fork() or sys.exit(not answers_are_own(range(first, 90, 3))) for first in range(3)]
    assert [os.waitpid(child, 0)[1] for child in children] == [0] * 3 and answers_are_own([2])
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_the_package_with_the_program_ranks_above_the_client_alone():
    root, alone = (tomllib.loads((ROOT / each / "pyproject.toml").read_text()) for each in (".", "clients/python"))
    version = subprocess.check_output([BINARY, "--version"], text=True).split()[1]
    assert (root["project"]["version"], alone["project"]["version"]) == (f"{version}+program", version)


def test_a_missing_program_or_a_bad_setting_is_explained():
    with pytest.raises(varalloc.VarallocError, match="pip install"), varalloc.local("no-such-program"):
        pass
    with pytest.raises(varalloc.VarallocError, match="--workers"), varalloc.local(BINARY, workers=-1):
        pass


def test_a_wait_outlasts_the_callers_timeout_and_paces_itself_while_a_replica_drains(serve):
    requests = []
    http = httpx.Client(timeout=1, event_hooks={"request": [requests.append]})
    client = varalloc.Client(serve("--grace-seconds", "8"), retry_seconds=0, http=http)
    job = client.submit(ENDLESS["instance"], **ENDLESS["options"])
    with pytest.raises(TimeoutError):
        job.wait(2, progress=False)
    threading.Timer(0.2, serve.processes[0].send_signal, [signal.SIGTERM]).start()
    with pytest.raises(varalloc.VarallocError):
        job.wait(progress=False)
    assert len(requests) < 30


def run_loop(*arguments):
    command, environment = [sys.executable, ROOT / "examples/loop.py", *arguments], {"VARALLOC_PROGRAM": str(BINARY)}
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_the_example_loop_gives_a_new_ad_a_start_and_finds_the_best_ads():
    output = run_loop()
    assert "keeping the last shares" not in output.stderr
    assert int(re.search(r"round 4, tents: .*Storm proof (\d+)%", output.stdout)[1]) >= 25
    last = dict(re.findall(r"(Waterproof|Storm proof) (\d+)%", output.stdout))
    assert min(map(int, last.values())) > 90


def test_the_example_loop_serves_on_while_the_service_is_away(serve):
    url = serve()
    serve.kill_all()
    output = run_loop(url)
    assert output.stderr.count("keeping the last shares") == 11
    assert "round 12, boots: Free returns 33%" in output.stdout

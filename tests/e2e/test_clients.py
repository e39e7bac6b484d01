"""Programs that know the service only by its OpenAPI document or its manual."""

import importlib
import json
import math
import subprocess
import sys
import threading
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_document(serve, tmp_path):
    url = serve("--max-solve-seconds", "0.2")
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    checks += "response_headers_conformance,response_schema_conformance,use_after_free,ensure_resource_availability"
    command = ["schemathesis", "run", f"{url}/openapi.json", "--checks", checks, "--seed", "1", "--max-examples", "30"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stdout + run.stderr


def test_a_generated_client_submits_and_polls(serve, tmp_path, monkeypatch):
    (tmp_path / "config.json").write_text(
        json.dumps({"content_type_overrides": {"text/csv": "application/octet-stream"}})
    )
    command = ["openapi-python-client", "generate", "--meta", "none", "--config", "config.json", "--fail-on-warning"]
    subprocess.run([*command, "--path", ROOT / "openapi/openapi.json"], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    package, models, submit, status = (
        importlib.import_module(f"varalloc_client{name}")
        for name in ("", ".models", ".api.jobs.submit_job", ".api.jobs.get_job")
    )
    client = package.Client(base_url=serve())
    job = submit.sync(client=client, body=models.JobRequest(instance=models.Instance(means=[0.0, 0.0])))
    job = status.sync(job.id, client=client, wait=4)
    assert job.status == "succeeded"
    assert math.isclose(job.result.objective, 1 / math.sqrt(2 * math.pi), rel_tol=1e-9)


def test_the_sample_caller_waits_out_a_full_queue_and_warm_starts(serve):
    url = serve("--workers", "0", "--max-queued", "1")
    body = json.dumps({"instance": {"means": [0]}}).encode()
    urllib.request.urlopen(urllib.request.Request(f"{url}/v1/jobs", body, {"Content-Type": "application/json"}))

    def add_a_worker_once_refused():
        for _ in range(600):
            if b'status="429"' in urllib.request.urlopen(f"{url}/metrics").read():
                return serve()
            time.sleep(0.05)

    threading.Thread(target=add_a_worker_once_refused).start()
    command = [sys.executable, ROOT / "examples/caller.py", url]
    assert "after a bid rose" in subprocess.run(command, capture_output=True, text=True, timeout=90, check=True).stdout
    second, first, _ = json.load(urllib.request.urlopen(f"{url}/v1/jobs"))["jobs"]
    assert second["progress"]["objective"] > first["progress"]["objective"]

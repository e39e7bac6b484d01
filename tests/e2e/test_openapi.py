"""Programs that know the service only by its OpenAPI document."""

import importlib
import io
import math
import subprocess

from conftest import CLICKS, ROOT


def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_document(serve, tmp_path):
    url = serve("--max-solve-seconds", "0.2")
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    checks += "response_headers_conformance,response_schema_conformance,use_after_free,ensure_resource_availability"
    command = ["schemathesis", "run", f"{url}/openapi.json", "--checks", checks, "--seed", "1", "--max-examples", "30"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stdout + run.stderr


def test_a_generated_client_converts_submits_and_polls(serve, tmp_path, monkeypatch):
    command = ["openapi-python-client", "generate", "--meta", "none", "--fail-on-warning"]
    subprocess.run([*command, "--path", ROOT / "openapi/openapi.json"], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    package, models, types, convert, submit, status = (
        importlib.import_module(f"varalloc_client{name}")
        for name in ("", ".models", ".types", ".api.tools.convert", ".api.jobs.submit_job", ".api.jobs.get_job")
    )
    client = package.Client(base_url=serve())
    job = submit.sync(client=client, body=models.JobRequest(instance=models.Instance(means=[0.0, 0.0])))
    job = status.sync(job.id, client=client, wait=4)
    assert job.status == "succeeded"
    assert math.isclose(job.result.objective, 1 / math.sqrt(2 * math.pi), rel_tol=1e-9)

    log = types.File(io.BytesIO(CLICKS.read_bytes()))
    conversion = convert.sync(client=client, body=log, set_=["keyword"], member=["ad"], bid="bid")
    assert conversion.instance.names[0] == "Cairn boots"

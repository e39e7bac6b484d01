"""URLs and certificates, with psql's behaviour as the expected value, on a PostgreSQL of this test's own."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from conftest import BINARY, ROOT, free_port

PASSWORD, ENCODED = "a+b@c", "a%2Bb%40c"


class Postgres:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.control("create", str(self.port))
        self.sql(f"CREATE ROLE app LOGIN SUPERUSER PASSWORD '{PASSWORD}'", "CREATE DATABASE q", database="postgres")
        self.sql(f"ALTER SYSTEM SET unix_socket_directories = '{folder}'", "CREATE SCHEMA own")
        rules = "host all varalloc 127.0.0.1/32 trust", "host all app 127.0.0.1/32 md5", "local all app md5"
        (folder / "data/pg_hba.conf").write_text("\n".join(rules))
        self.restart()

    def control(self, *words):
        subprocess.run([ROOT / ".ci/postgres", self.folder, *words], check=True)

    def restart(self):
        self.control("stop")
        self.control("start")

    def sql(self, *statements, database="q"):
        url = f"postgres://varalloc@127.0.0.1:{self.port}/{database}"
        subprocess.run(["psql", url, *(f"-c{each}" for each in statements)], check=True, capture_output=True)


@pytest.fixture(scope="module")
def postgres():
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        server = Postgres(Path(folder, "pg"))
        yield server
        server.control("stop")


def attempt(url, **variables):
    """Whether psql connects, and what `migrate` made of the same."""
    run = {"env": {"PATH": os.environ["PATH"], **variables}, "capture_output": True, "text": True, "timeout": 20}
    psql = subprocess.run(["psql", "-w", url, "-c", "SELECT 1"], **run)
    return psql.returncode == 0, subprocess.run([BINARY, "migrate", "--database", url], **run)


FORMS = [
    ("app:{password}@127.0.0.1:{port}/q", {}, True),
    ("app:a+b%40c@127.0.0.1:{port}/q?", {}, True),
    ("app:wrong@127.0.0.1:{port}/q", {}, False),
    ("app:{password}@/q?host={folder}&port={port}", {}, True),
    ("app:{password}@:{port}/q?host=127.0.0.1", {}, True),
    ("app:{password}@{encoded_folder}:{port}/q?sslmode=verify-full", {}, True),
    ("/q?host={folder}&port={port}&user=app&password=a+b@c&sslmode=require", {}, True),
    ("/q?host={folder}&port={port}&user=app&password=a%20b@c", {}, False),
    ("nobody:wrong@127.0.0.1:1/none?user=app&password={password}&port={port}&dbname=q", {}, True),
    ("app@127.0.0.1:{port}?dbname=q", {"PGPASSWORD": PASSWORD}, True),
    ("", {"PGHOST": "{folder}", "PGPORT": "{port}", "PGUSER": "app", "PGPASSWORD": PASSWORD, "PGDATABASE": "q"}, True),
    ("app:{password}@127.0.0.1:{port}/q", {"PGOPTIONS": "-c nonsense=1"}, False),
    ("app:{password}@127.0.0.1:{port}/q?options=-c%20search_path%3Down", {"PGOPTIONS": "-c nonsense=1"}, True),
    ("app:{password}@127.0.0.1:{port}/q?sslmode=nonsense", {}, False),
]


@pytest.mark.parametrize(("form", "variables", "connects"), FORMS)
def test_a_url_connects_where_psql_does(postgres, form, variables, connects):
    folder = str(postgres.folder)
    parts = {"password": ENCODED, "port": postgres.port, "folder": folder, "encoded_folder": folder.replace("/", "%2F")}
    variables = {name: value.format(**parts) for name, value in variables.items()}
    by_psql, ours = attempt("postgresql://" + form.format(**parts), **variables)
    assert (by_psql, ours.returncode == 0) == (connects, connects), ours.stderr


def test_the_certificates_of_postgresqls_manual_connect_or_are_explained_at_once(postgres, tmp_path):
    def install(*commands):
        for words in commands:
            subprocess.run(["openssl", *words.split()], cwd=tmp_path, check=True, capture_output=True)
        for name in ("server.crt", "server.key"):
            shutil.copyfile(tmp_path / name, postgres.folder / name)
        postgres.restart()

    def outcome(query):
        by_psql, ours = attempt(f"postgres://app:{ENCODED}@localhost:{postgres.port}/q?{query}")
        assert by_psql
        return ours

    key = "-nodes -keyout server.key -subj /CN=localhost"
    install(f"req -new -x509 -out server.crt {key}")
    assert outcome("sslmode=require").stderr.strip() == "the schema is up to date"
    refused = outcome(f"sslmode=verify-full&sslrootcert={tmp_path}/server.crt")
    assert refused.returncode == 1
    install(refused.stderr.split("Make one with: openssl ")[1].split(": ")[0].replace("HOST", "localhost"))
    assert outcome(f"sslmode=verify-full&sslrootcert={tmp_path}/server.crt").returncode == 0

    authority = "req -new -x509 -nodes -out root.crt -keyout root.key -subj /CN=root"
    signing = "x509 -req -in server.csr -CA root.crt -CAkey root.key -CAcreateserial -out server.crt"
    install(authority, f"req -new -out server.csr {key}", signing)
    assert outcome("").returncode == 0
    refused = outcome(f"sslmode=verify-full&sslrootcert={tmp_path}/root.crt")
    assert (refused.returncode, "subjectAltName" in refused.stderr) == (1, True)

"""Parquet as pandas, Polars and DuckDB write it."""

import json
import random
import resource
import subprocess

import duckdb
import pandas
import polars
import pytest

from conftest import BINARY, DAILY

FLAGS = "--time date --set keyword --member ad --bid bid --impressions impressions --clicks clicks --rounds 9"


def convert(path, *flags):
    def cap_memory():
        resource.setrlimit(resource.RLIMIT_DATA, (400 << 20, 400 << 20))

    command = [BINARY, "convert", path, *FLAGS.split(), *flags]
    return subprocess.run(command, capture_output=True, text=True, preexec_fn=cap_memory, timeout=60)


def by_pandas(path, **options):
    frame = pandas.read_csv(DAILY, parse_dates=["date"], dtype={"keyword": "category", "clicks": "uint16"})
    frame.assign(note=None).set_index("ad").to_parquet(path, **options)


def by_polars(path, **options):
    frame = polars.read_csv(DAILY, try_parse_dates=True, schema_overrides={"bid": polars.Float32})
    frame.with_columns(tags=[1, 2], remark=polars.lit('a "b",\nc')).write_parquet(path, **options)


def by_duckdb(path, options=""):
    columns = "date::TIMESTAMPTZ AS date, bid::DECIMAL(24, 3) AS bid, clicks::DECIMAL(9, 0) AS clicks"
    duckdb.sql("SET TimeZone = 'UTC'")
    duckdb.sql(
        f"COPY (SELECT * REPLACE ({columns}), uuid() AS id FROM '{DAILY}') TO '{path}' (FORMAT parquet{options})"
    )


WRITERS = [
    (by_pandas, {}),
    (by_pandas, {"compression": "gzip", "row_group_size": 7, "use_deprecated_int96_timestamps": True}),
    (by_pandas, {"compression": "zstd", "data_page_version": "2.0", "use_dictionary": False}),
    (by_pandas, {"compression": None}),
    (by_polars, {}),
    (by_polars, {"compression": "lz4"}),
    (by_duckdb, {}),
    (by_duckdb, {"options": ", PARQUET_VERSION V2"}),
]


@pytest.mark.parametrize(("write", "options"), WRITERS)
def test_a_file_gives_the_instance_of_the_same_csv(tmp_path, write, options):
    write(tmp_path / "log", **options)
    read = convert(tmp_path / "log")
    assert read.returncode == 0, read.stderr
    assert json.loads(read.stdout) == json.loads(convert(DAILY).stdout)


def test_a_file_that_is_cut_damaged_or_too_large_is_refused(tmp_path):
    path, luck = tmp_path / "log", random.Random(5)
    by_pandas(path, compression="brotli")
    assert "snappy" in convert(path).stderr
    by_pandas(path)
    whole = path.read_bytes()
    path.write_bytes(whole[:-100])
    assert "cut off" in convert(path).stderr
    for _ in range(150):
        place = luck.randrange(len(whole))
        path.write_bytes(whole[:place] + luck.randbytes(2) + whole[place + 2 :])
        read = convert(path)
        assert read.returncode in (0, 1), read.stderr

    row = "DATE '2026-01-01' AS date, 'k' AS keyword, 'a' AS ad, 1 AS bid, 9 AS impressions, 1 AS clicks"
    duckdb.sql(f"COPY (SELECT {row}, repeat('x', 5000) AS note FROM range(200000)) TO '{path}' (FORMAT parquet)")
    assert path.stat().st_size < 100_000
    assert "limit of 20000000 bytes" in convert(path, "--max-unpacked-bytes", "20000000").stderr

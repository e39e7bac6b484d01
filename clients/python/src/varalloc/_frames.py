"""Frames on their way to the service and back. The service does all reading of logs."""

import gzip
import math
import os
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, NamedTuple

import narwhals.stable.v2 as narwhals
from narwhals.stable.v2.typing import IntoFrame

from ._keys import Keys, columns_of
from ._types import Json, Library, Result

Log = IntoFrame | str | os.PathLike[str] | bytes | IO[bytes] | IO[str]

COLUMN_OPTIONS = (
    "set",
    "member",
    "clicks",
    "impressions",
    "group",
    "cost",
    "bid",
    "mean",
    "weight",
    "reserve",
    "time",
    "traffic",
    "revenue",
    "squares",
)


class Upload(NamedTuple):
    content: bytes
    # The options that are known of its form.
    form: Json
    frame: narwhals.DataFrame[Any] | None = None

    @property
    def library(self) -> Library | None:
        return library_of(self.frame)


def library_of(frame: narwhals.DataFrame[Any] | None) -> Library | None:
    return "polars" if frame is not None and frame.implementation.is_polars() else None


def to_upload(log: Log, options: Mapping[str, Any]) -> Upload:
    if isinstance(log, str | os.PathLike):
        return Upload(Path(log).read_bytes(), {})
    if isinstance(log, bytes):
        return Upload(log, {})
    if callable(getattr(type(log), "read", None)):
        content = log.read()  # type: ignore[union-attr]
        return Upload(content.encode() if isinstance(content, str) else content, {})
    frame = to_frame(log)
    named = {name for option in COLUMN_OPTIONS for name in columns_of(options, option)}
    # If one is missing, the service's message lists all the columns. Any of them may be one that `keep` names.
    if named and named <= set(frame.columns) and not options.get("keep"):
        frame = frame.select(column for column in frame.columns if column in named)
    packed = gzip.compress(frame.write_csv().encode(), compresslevel=1, mtime=0)
    return Upload(packed, {"delimiter": "comma", "decimal": "point"}, frame)


def to_frame(log: Any) -> narwhals.DataFrame[Any]:
    if narwhals.dependencies.is_pandas_dataframe(log):
        # `groupby` leaves its keys in the index.
        keys = [name for name in log.index.names if name is not None and name not in log.columns]
        log = (log.reset_index(keys) if keys else log).rename(columns=str)
    frame = narwhals.from_native(log, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        return frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        raise TypeError(f"log must be a pandas or Polars frame, a path, bytes or a file, not {type(log).__name__}")
    return frame


def choose_library(wanted: Library | None) -> Library:
    choices: list[Library] = [wanted] if wanted else ["pandas", "polars"]
    for library in choices:
        if find_spec(library):
            return library
    raise ImportError(f"a frame needs {' or '.join(choices)}; pip install {choices[0]}")


def rows_frame(rows: Sequence[Mapping[str, Any]], library: Library | None, keys: Keys | None = None) -> Any:
    """Every column that the service sent, but those that are empty throughout, and then the log's own keys."""
    columns = {title: [row[title] for row in rows] for title in (rows[0] if rows else [])}
    filled = {title: cells for title, cells in columns.items() if any(cell is not None for cell in cells)}
    frame = narwhals.from_dict(filled, backend=choose_library(library))
    return (keys.restore(frame) if keys else frame).to_native()


def curve_frame(result: Result, library: Library | None) -> Any:
    points = result["curve"]
    columns = {
        "budget": [point["budget"] for point in points],
        "lift": [point["objective"] - result["baseline"] for point in points],
        "objective": [point["objective"] for point in points],
        "upper_bound": [point["upper_bound"] for point in points],
        "uniform_objective": [point.get("uniform_objective", math.nan) for point in points],
    }
    return narwhals.from_dict(columns, backend=choose_library(library)).to_native()

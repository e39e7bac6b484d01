"""From the names that the service gives sets and members back to the caller's own columns."""

import csv
import io
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as narwhals

JOINT = " / "
# The service's column for each kind of key.
TITLES = {"set": "set", "member": "name"}


def name_of(key: object) -> str:
    """A key as the service names it. That of several columns is a tuple."""
    parts = key if isinstance(key, tuple | list) else [key]
    return JOINT.join(unicodedata.normalize("NFC", str(part).replace("\xa0", " ")).strip() for part in parts)


def columns_of(options: Mapping[str, Any], option: str) -> list[str]:
    names = options.get(option)
    return [] if names is None else [str(name) for name in (names if isinstance(names, list | tuple) else [names])]


class Keys:
    """The key columns of a log, with the values and types that they have in a frame, if there is one."""

    def __init__(self, options: Mapping[str, Any], frame: narwhals.DataFrame[Any] | None = None) -> None:
        self._columns = {title: columns_of(options, option) for option, title in TITLES.items()}
        self._known = {
            title: frame.select(list(dict.fromkeys(columns))).drop_nulls().unique()
            for title, columns in self._columns.items()
            if frame is not None and columns and set(columns) <= set(frame.columns)
        }

    def restore(self, plan: narwhals.DataFrame[Any]) -> narwhals.DataFrame[Any]:
        """Adds each key column under its own name, or with `_key` after it where the plan has a figure of that name."""
        figures, restored = set(plan.columns), dict[str, narwhals.Series[Any]]()
        for title, columns in self._columns.items():
            if title in figures and columns:
                for column, series in zip(columns, self._series(plan[title], title), strict=False):
                    restored[f"{column}_key" if column in figures and [title] != columns else column] = series
        return plan.with_columns(**restored)

    def _series(self, names: narwhals.Series[Any], title: str) -> list[narwhals.Series[Any]]:
        columns, known, backend = self._columns[title], self._known.get(title), names.implementation
        split = [_parts(name, len(columns)) for name in names.to_list()]
        if known is not None and known.implementation == backend and len(set(columns)) == len(columns):
            # By the text that the service was sent, so that dates, categories and names with a joint all come back.
            written = list(csv.reader(io.StringIO(known.write_csv(), newline="")))[1:]
            places = {name_of(row): place for place, row in enumerate(written)}
            if all(name in places for name in names.to_list()):
                rows = known[[places[name] for name in names.to_list()]]
                return [narwhals.maybe_reset_index(rows[column]) for column in columns]
        texts = [
            narwhals.new_series(column, [parts[place] for parts in split], narwhals.String(), backend=backend)
            for place, column in enumerate(columns)
        ]
        return texts if known is None else [_as_type(series, known.schema[series.name]) for series in texts]


def _parts(name: str, count: int) -> Sequence[str | None]:
    """Nothing shows where a name divides if a part holds the joint itself."""
    parts = [name] if count == 1 else name.split(JOINT)
    return parts if len(parts) == count else [None] * count


def _as_type(texts: narwhals.Series[Any], kind: narwhals.dtypes.DType) -> narwhals.Series[Any]:
    """For keys that the frame lacks, such as those of earlier days. They stay text unless all of them are numbers."""
    try:
        numbers = [None if text is None else (int if kind.is_integer() else float)(text) for text in texts.to_list()]
    except (ValueError, TypeError):
        return texts
    return narwhals.new_series(texts.name, numbers, kind, backend=texts.implementation) if kind.is_numeric() else texts

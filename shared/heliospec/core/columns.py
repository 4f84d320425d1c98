"""Readings and results in memory: a dict of equally long arrays, with `time` in microseconds.

Plain arrays cost a hundredth of a DataFrame for one reading, and keep pandas off the stations.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from heliospec.physics.grid import Array

Columns: TypeAlias = dict[str, Array]
Row: TypeAlias = dict[str, Any]


def length(columns: Columns) -> int:
    return len(columns["time"])


def take(columns: Columns, rows: Array | slice) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def pieces(columns: Columns, size: int) -> Iterator[Columns]:
    for start in range(0, length(columns), size):
        yield take(columns, slice(start, start + size))


def counted(parts: Iterable[Columns], advance: Callable[[int], None]) -> Iterator[Columns]:
    for part in parts:
        yield part
        advance(length(part))


def regrouped(parts: Iterable[Columns], least_values: int = 1 << 17) -> Iterator[Columns]:
    """Small parts joined, as a batch costs far less for each row than a few rows do."""
    waiting, size = [], 0
    for part in parts:
        waiting.append(part)
        if (size := size + length(part) * len(part)) >= least_values:
            yield concatenate(waiting)
            waiting, size = [], 0
    if waiting:
        yield concatenate(waiting)


def concatenate(parts: Sequence[Columns]) -> Columns:
    """Parts one after another; a column that a part lacks is missing there."""
    if not parts:
        return {"time": np.empty(0, np.int64)}
    examples = {name: values for part in parts for name, values in part.items()}
    return {
        name: np.concatenate([part[name] if name in part else missing(example, length(part)) for part in parts])
        for name, example in examples.items()
    }


def missing(example: Array, count: int) -> Array:
    if example.dtype == object:
        return np.full(count, None)
    return np.full((count, *example.shape[1:]), np.nan, example.dtype if example.dtype.kind == "f" else float)


def from_rows(time_us: Sequence[int], rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Columns from mappings of names to numbers, text or None."""
    columns: Columns = {"time": np.array(time_us, np.int64)}
    for name in dict.fromkeys(name for keys in dict.fromkeys(map(tuple, rows)) for name in keys if name != "time"):
        values = [row.get(name) for row in rows]
        text = isinstance(next((value for value in values if value is not None), None), str)
        columns[name] = np.array(values, object if text else float)
    return columns


def to_rows(columns: Columns) -> list[Row]:
    """One mapping for each row, without the time."""
    names = [name for name in columns if name != "time"]
    lists = [columns[name].tolist() for name in names]
    return [dict(zip(names, values, strict=True)) for values in zip(*lists, strict=True)]

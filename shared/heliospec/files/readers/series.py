"""A table with a time on each row."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from heliospec.core import columns as cols
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError, shown
from heliospec.files.readers import cells
from heliospec.files.readers.delimited import Table
from heliospec.files.readers.stamps import StampReader

log = logging.getLogger(__name__)

_TIME_NAMES = (
    *("time", "timestamp", "time_stamp", "datetime", "date_time", "date/time"),
    *("time_utc", "timestamp_utc", "datetime_utc", "utc", "unix_time", "unixtime", "epoch"),
)
_NAMED_ZONE = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?([+-] ?[01]?\d(?::?[0-5]\d)?)?", re.I)


@dataclass(frozen=True)
class Wanted:
    place: int
    unit: str | None = None
    """As the user has declared it. Otherwise the file's own label counts, if it is understood."""


def has_time(header: list[str]) -> bool:
    return any(cells.name_and_unit(name)[0] in (*_TIME_NAMES, "date") for name in header)


class Series:
    """Reads the wanted columns under our names and in our units."""

    def __init__(self, table: Table, wanted: Mapping[str, Wanted]) -> None:
        self.table, self._names = table, list(wanted)
        self._places = [column.place for column in wanted.values()]
        self._stamp_places = _stamp_places(table)
        conversions = [self._conversion(name, column) for name, column in wanted.items()]
        self._factors, self._offsets = np.array(conversions).reshape(-1, 2).T[:, :, None]
        options = table.options
        labels = " ".join(f"{table.header[place]} {table.units[place]}" for place in self._stamp_places)
        if named := _NAMED_ZONE.search(labels.replace("−", "-")):
            options = options.model_copy(update={"timezone": (named[1] or "UTC").replace(" ", "")})
        self.stamps = StampReader(
            table.path, options, lambda: (line for _, lines in table.line_blocks() for line in lines)
        )

    def _conversion(self, name: str, column: Wanted) -> tuple[float, float]:
        found = cells.conversion(name, column.unit or self.table.units[column.place])
        if column.unit and not found:
            known = ", ".join(cells.units_of(name)) or "none"
            raise HeliospecError(f"columns.{name}.unit is {shown(column.unit)}; known units: {known}")
        label = self.table.units[column.place]
        if not found and cells.units_of(name) and label.strip("- "):
            log.warning(
                "%s: the unit %s is not understood, so %s is taken as it stands", self.table.path, shown(label), name
            )
        return found or (1, 0)

    def __iter__(self) -> Iterator[Columns]:
        for number, lines in self.table.line_blocks():
            yield self.parse(number, lines)

    def parse(self, first_line: int, lines: list[str]) -> Columns:
        block = self.table.parse(first_line, lines, self._places, self._stamp_places)
        texts = block.texts[0] if len(block.texts) == 1 else list(map(" ".join, zip(*block.texts, strict=True)))
        time_us, bad = self.stamps.read(texts)
        for row in sorted(bad):
            self.table.problems.bad_row(self.table.path, int(block.lines[row]), bad[row])
        values = block.numbers * self._factors + self._offsets
        found = {"time": time_us, **dict(zip(self._names, values, strict=True))}
        return cols.take(found, np.delete(np.arange(len(time_us)), list(bad))) if bad else found


def _stamp_places(table: Table) -> list[int]:
    """The column of the stamp, or those of its date and its time of day."""
    mapped = table.options.columns
    date = table.require(mapped["date"].name) if "date" in mapped else table.position("date")
    if "time" in mapped:
        time: int | None = table.require(mapped["time"].name)
    else:
        time = next((place for name in _TIME_NAMES if (place := table.position(name)) is not None), None)
    if time is None:
        # A header such as "yyyy/mm/dd hh:mm" names the first column by its form.
        return [date or 0]
    if date is None or date == time:
        return [time]
    first_rows = (cells.split(line, table.delimiter) for _, lines in table.line_blocks() for line in lines)
    example = next((row[time] for row in first_rows if len(row) > time and row[time]), "")
    return [date, time] if ":" in example[:3] or not example else [time]

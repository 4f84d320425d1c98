"""Workbooks and Parquet files as CSV, so that every reader of tables takes them."""

import atexit
import codecs
import datetime as dt
import logging
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from heliospec.core.errors import HeliospecError, reason, shown

log = logging.getLogger(__name__)

_WORKBOOK, _PARQUET = b"PK\x03\x04", b"PAR1"
_MOST_KEPT = 4
# A reader opens its file several times.
_converted: dict[tuple[Path, int, int], IO[bytes]] = {}
atexit.register(_converted.clear)


def recognises(start: bytes) -> bool:
    return start.startswith((_WORKBOOK, _PARQUET))


def as_csv(path: Path, start: bytes) -> Path:
    """A temporary file in UTF-8, with a byte-order mark and decimal points."""
    key = (path.resolve(), path.stat().st_mtime_ns, path.stat().st_size)
    if key not in _converted:
        file = tempfile.NamedTemporaryFile(suffix=".csv")  # noqa: SIM115 - it goes when it is dropped
        file.write(codecs.BOM_UTF8)
        file.writelines(_parquet(path) if start.startswith(_PARQUET) else _workbook(path))
        file.flush()
        _converted[key] = file
        if len(_converted) > _MOST_KEPT:
            _converted.pop(next(iter(_converted))).close()
    return Path(_converted[key].name)


def _parquet(path: Path) -> Iterator[bytes]:
    import pyarrow as pa
    from pyarrow import csv, parquet

    try:
        with parquet.ParquetFile(path) as file:
            schema = file.schema_arrow
            # pandas stores its index last, and perhaps with no name.
            index = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
            names = [
                *index,
                *(one.name for one in schema if one.name not in index and not pa.types.is_nested(one.type)),
            ]
            stamps = [name for name in names if pa.types.is_timestamp(schema.field(name).type)]
            yield _line(["time" if [name] == stamps and "time" not in names else name for name in names])
            for batch in file.iter_batches(max(2**20 // max(len(names), 1), 1), columns=names):
                columns = [_stamps(batch[name]) if name in stamps else batch[name] for name in names]
                csv.write_csv(
                    pa.table(columns, names), text := pa.BufferOutputStream(), csv.WriteOptions(include_header=False)
                )
                yield text.getvalue().to_pybytes()
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise HeliospecError(f"{path}: this Parquet file is damaged or cut short: {reason(error)}") from None


def _stamps(column: Any) -> Any:
    """In UTC if they have a zone, and in whole seconds if they can be, which is the quickest form to read."""
    import pyarrow as pa

    zone = column.type.tz and "UTC"
    try:
        return column.cast(pa.timestamp("s", zone))
    except pa.ArrowInvalid:
        return column.cast(pa.timestamp("us", zone), safe=False)


def _workbook(path: Path) -> Iterator[bytes]:
    """The largest sheet, and any others that start with the same row."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                sheets[sheet.title] = [list(map(_cell, row)) for row in sheet.iter_rows()]
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise HeliospecError(
            f"{path}: a zip archive, but no sound .xlsx workbook ({reason(error)}); unpack it, or save it as CSV"
        ) from None
    starts = {name: next((list(filter(None, row)) for row in rows if any(row)), None) for name, rows in sheets.items()}
    largest = max(sheets, key=lambda name: sum(map(len, sheets[name])), default="")
    for name, rows in sheets.items():
        if starts[name] == starts[largest]:
            width = max(map(len, sheets[largest] + rows), default=0)
            yield from (_line(row + [""] * (width - len(row))) for row in rows)
        elif starts[name]:
            log.warning(
                "%s: the sheet %s is read, and %s is not, as it has another layout", path, shown(largest), shown(name)
            )


def _cell(cell: Any) -> str:
    """As it is shown, but with all its digits."""
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    if isinstance(value, dt.datetime):
        date_only = value.time() == dt.time() and "h" not in cell.number_format.lower()
        return value.date().isoformat() if date_only else value.isoformat()
    if isinstance(value, int | float) and "%" in cell.number_format:
        return f"{100 * value:.15g}"
    return " ".join(str(value).split())


def _line(cells: list[str]) -> bytes:
    quoted = ('"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell for cell in cells)
    return (",".join(quoted) + "\n").encode(errors="replace")

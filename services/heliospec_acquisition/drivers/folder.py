"""The files that a logger or a vendor's program writes into a folder, followed as they grow."""

import hashlib
import time
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heliospec.config.sources import FolderSource
from heliospec.core import columns as cols
from heliospec.core import times
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError, UnavailableError, reason
from heliospec.core.variability import Variability
from heliospec.disk import text
from heliospec.disk.text import Problems
from heliospec.engine import checks
from heliospec.files.configuration import Loader
from heliospec.files.readers import eko, microtops, netcdf
from heliospec.files.readers.delimited import NoHeaderError
from heliospec.files.readers.ordering import in_order
from heliospec.files.readers.readings import read_blocks, reading_series
from heliospec_acquisition.drivers.base import Batch, Context, ReportedProblems
from heliospec_acquisition.drivers.tail import Position, Tail

_UNFINISHED = (".part", ".tmp", "~")


class Seen(NamedTuple):
    changed_ns: int
    size: int
    settled: bool
    rotated: bool
    """Outside the pattern, like day.csv.1: such a file is finished if it was begun, and otherwise left alone."""


def create(source: FolderSource, context: Context) -> "Folder":
    return Folder(source, context)


class Folder:
    """A file is known by its first lines and not by its name, so it may be renamed, copied or started again."""

    live = False

    def __init__(self, source: FolderSource, context: Context) -> None:
        self._source, self._context = source, context
        self._options = context.settings.file_options(context.instrument)
        self._model = Loader(context.settings).model(context.instrument)
        self._problems = ReportedProblems(context)

    def batches(self, cursor: Any) -> Iterator[Batch]:
        if not isinstance(cursor, dict) or "files" not in cursor:
            cursor = {"files": {}, "last_minute": {"time": []}, "autumn": [times.EARLIEST, 0]}
        self._progress: dict[str, Any] = cursor["files"]
        self._autumn: list[int] = cursor["autumn"]
        self._variability = Variability(
            {name: np.array(values, int if name == "time" else float) for name, values in cursor["last_minute"].items()}
        )
        self._identities: dict[Path, str] = {}
        before: dict[Path, Seen] = {}
        done: dict[Path, Seen] = {}
        while not self._context.stop.is_set():
            listing = self._listing()
            for path, seen in listing.items():
                try:
                    if done.get(path) != seen and (yield from self._follow(path, seen, still=seen == before.get(path))):
                        done[path] = seen
                except OSError as error:
                    self._context.report("file", f"{path} cannot be read now: {reason(error)}")
            done = {path: seen for path, seen in done.items() if path in listing}
            if listing and listing == done:
                self._identities = {path: identity for path, identity in self._identities.items() if path in listing}
                self._progress = {key: self._progress[key] for key in self._progress.keys() & self._identities.values()}
            before = listing
            self._context.stop.wait(self._source.interval_s)

    def _listing(self) -> dict[Path, Seen]:
        """Oldest first."""
        folder, pattern = self._source.path, self._source.pattern
        if not folder.is_dir():
            raise UnavailableError(f"there is no folder {folder}")
        found = {}
        paths = dict.fromkeys(folder.glob(f"{pattern}[._-]*"), True) | dict.fromkeys(folder.glob(pattern), False)
        for path, rotated in paths.items():
            try:
                stat = path.stat()
            except OSError:
                continue
            if path.is_file() and stat.st_size and path.name[0] != "." and not path.name.endswith(_UNFINISHED):
                settled = time.time() - stat.st_mtime > self._source.settle_s
                found[path] = Seen(stat.st_mtime_ns, stat.st_size, settled, rotated)
        return dict(sorted(found.items(), key=lambda item: (item[1].changed_ns, item[0])))

    def _follow(self, path: Path, seen: Seen, still: bool) -> Generator[Batch, None, bool]:
        """Returns whether this state of the file has been dealt with."""
        with path.open("rb") as file:
            try:
                if not _is_written_whole(path, packed=file.read(2) == b"\x1f\x8b"):
                    file.seek(0)
                    yield from self._read_on(path, Tail(file, self._options.encoding), seen)
                elif not still:
                    return False
                elif not seen.rotated:
                    yield from self._read_whole(path, seen)
            except HeliospecError as error:
                if not seen.rotated and (seen.settled or not isinstance(error, NoHeaderError)):
                    self._context.report("file", str(error))
        return True

    def _read_on(self, path: Path, tail: Tail, seen: Seen) -> Iterator[Batch]:
        series = reading_series(path, self._options, self._problems)
        series.stamps.autumn = self._autumn
        identity = tail.identity(series.table.first_line, seen.settled)
        if identity is None or (seen.rotated and identity not in self._progress):
            return
        self._identities[path] = identity
        position, issued = None, [times.LATEST, times.EARLIEST]
        if identity in self._progress and tail.continues(Position(*self._progress[identity]["at"])):
            position, issued = Position(*self._progress[identity]["at"]), self._progress[identity]["issued"]
        first, last = issued
        for number, lines, reached in tail.after(position, seen.settled):
            skip = max(series.table.first_line - number, 0)
            readings = series.parse(number + skip, lines[skip:])
            stamps = readings["time"]
            back = (stamps >= first) & (stamps <= last) & (self._options.duplicates != "last")
            if reached.line > number:
                issued = [int(stamps.min(initial=issued[0])), int(stamps.max(initial=issued[1]))]
            elif len(stamps):
                self._context.report("partial", f"{path}, line {number} has no end, so its last value is left out")
            batch = self._batch(path, cols.take(readings, ~back), identity, {"at": list(reached), "issued": issued})
            yield Batch(batch.readings, batch.cursor, cols.take(readings, back))

    def _read_whole(self, path: Path, seen: Seen) -> Iterator[Batch]:
        """Each version of the file is read again. If what was sent is still there unchanged, only the rest is new."""
        identity = self._identities[path] = str(path.relative_to(self._source.path))
        before, version = self._progress.get(identity, {}), [seen.changed_ns, seen.size]
        if before.get("version") == version:
            return
        readings = _sorted(cols.concatenate(list(read_blocks(path, self._options, self._problems))))
        sent = before.get("count", 0)
        start = sent if _digest(cols.take(readings, slice(sent))) == before.get("digest") else 0
        progress = {"version": version, "count": cols.length(readings), "digest": _digest(readings)}
        yield self._batch(path, cols.take(readings, slice(start, None)), identity, progress)

    def _batch(self, path: Path, readings: Columns, identity: str, progress: dict[str, Any]) -> Batch:
        if cols.length(readings):
            checks.check_channels(readings, self._model, path)
        try:
            checks.check_units(readings, path)
        except HeliospecError as error:
            # It may be one failed sensor. The rest of the reading is worth keeping, and the worker flags the result.
            self._context.report("units", str(error))
        if self._options.duplicates:
            readings = in_order(readings, path, self._options.duplicates, Problems())
        readings = self._variability.add(_sorted(readings))
        self._progress[identity] = progress
        last_minute = {name: values.tolist() for name, values in self._variability.last_minute.items()}
        return Batch(readings, {"files": self._progress, "last_minute": last_minute, "autumn": self._autumn})


def _is_written_whole(path: Path, packed: bool) -> bool:
    """Whether the file is of a kind that does not grow by lines, and so must stand still to be read."""
    if packed or netcdf.recognises(path):
        return True
    start = text.first_text(path)
    return eko.recognises(start) or microtops.recognises(start)


def _sorted(readings: Columns) -> Columns:
    return cols.take(readings, np.argsort(readings["time"], kind="stable"))


def _digest(readings: Columns) -> str:
    return hashlib.sha256(b"".join(values.tobytes() for values in readings.values())).hexdigest()[:16]

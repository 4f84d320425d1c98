"""The files that a logger or a vendor's program writes into a folder, followed as they grow."""

import hashlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from heliospec import checks
from heliospec import columns as cols
from heliospec.columns import Columns
from heliospec.config.sources import FolderSource
from heliospec.disk import text
from heliospec.disk.text import Problems
from heliospec.errors import HeliospecError, UnavailableError, reason
from heliospec.formats import eko, microtops, netcdf
from heliospec.formats.ordering import in_order
from heliospec.formats.readings import read_blocks, reading_series
from heliospec.formats.series import Series
from heliospec.formats.table import NoHeaderError
from heliospec.station import Loader
from heliospec.variability import Variability
from heliospec_acquisition.drivers.base import Batch, Context, ReportedProblems
from heliospec_acquisition.drivers.tail import Position, Tail

_UNFINISHED = (".part", ".tmp", "~")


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
        cursor = (
            cursor if isinstance(cursor, dict) and "files" in cursor else {"files": {}, "last_minute": {"time": []}}
        )
        self._progress: dict[str, Any] = cursor["files"]
        last_minute = {
            name: np.array(values, int if name == "time" else float) for name, values in cursor["last_minute"].items()
        }
        self._variability = Variability(last_minute)
        self._identities: dict[Path, str] = {}
        self._growing: tuple[str, Series] | None = None
        before: dict[Path, tuple[int, int, bool]] = {}
        done: dict[Path, tuple[int, int, bool]] = {}
        while not self._context.stop.is_set():
            listing = self._listing()
            for path, state in listing.items():
                if done.get(path) != state and (state == before.get(path) or not self._is_whole_file(path)):
                    done[path] = state
                    yield from self._follow(path, settled=state[2])
            done = {path: state for path, state in done.items() if path in listing}
            if listing and listing == before:
                self._forget_all_but(listing)
            before = listing
            self._context.stop.wait(self._source.interval_s)

    def _listing(self) -> dict[Path, tuple[int, int, bool]]:
        """Oldest first: each file's time, size, and whether it has long been left alone."""
        if not self._source.path.is_dir():
            raise UnavailableError(f"there is no folder {self._source.path}")
        found = {}
        for path in self._source.path.glob(self._source.pattern):
            try:
                stat = path.stat()
            except OSError:
                continue
            if (
                path.is_file()
                and stat.st_size
                and not path.name.startswith(".")
                and not path.name.endswith(_UNFINISHED)
            ):
                found[path] = (stat.st_mtime_ns, stat.st_size, time.time() - stat.st_mtime > self._source.settle_s)
        return dict(sorted(found.items(), key=lambda item: (item[1][0], item[0])))

    def _forget_all_but(self, listing: dict[Path, Any]) -> None:
        self._identities = {path: identity for path, identity in self._identities.items() if path in listing}
        self._progress = {
            identity: self._progress[identity] for identity in self._identities.values() if identity in self._progress
        }

    def _is_whole_file(self, path: Path) -> bool:
        """Whether the file is of a kind that is written again whole, and so must stand still to be read."""
        try:
            with path.open("rb") as file:
                packed = file.read(2) == b"\x1f\x8b"
            return (
                packed
                or netcdf.recognises(path)
                or eko.recognises(start := text.first_text(path))
                or microtops.recognises(start)
            )
        except (OSError, HeliospecError):
            return True

    def _follow(self, path: Path, settled: bool) -> Iterator[Batch]:
        try:
            yield from self._read_whole(path) if self._is_whole_file(path) else self._read_on(path, settled)
        except NoHeaderError as error:
            if settled:
                self._context.report("file", str(error))
        except HeliospecError as error:
            self._context.report("file", str(error))
        except OSError as error:
            raise UnavailableError(f"{path}: {reason(error)}") from None

    def _read_on(self, path: Path, settled: bool) -> Iterator[Batch]:
        series = reading_series(path, self._options, self._problems)
        with path.open("rb") as file:
            tail = Tail(file, self._options.encoding)
            identity = tail.identity(series.table.first_line, settled)
            if identity is None:
                return
            self._identities[path] = identity
            # The same reader as last time, which remembers which side of a change of the clocks it is on.
            if self._growing and self._growing[0] == identity and self._growing[1].table.path == path:
                series = self._growing[1]
            self._growing = (identity, series)
            position = Position(*self._progress[identity]) if identity in self._progress else None
            for number, lines, reached in tail.after(position, settled):
                skip = max(series.table.first_line - number, 0)
                yield self._batch(path, series.parse(number + skip, lines[skip:]), identity, list(reached))

    def _read_whole(self, path: Path) -> Iterator[Batch]:
        """Each version of the file is read again, and gives the readings that are new or have changed."""
        identity = self._identities[path] = path.name
        stat = path.stat()
        version = [stat.st_mtime_ns, stat.st_size]
        known, sent = self._progress.get(identity, (None, 0))
        if known == version:
            return
        readings = cols.concatenate(list(read_blocks(path, self._options, self._problems)))
        readings = cols.take(readings, np.argsort(readings["time"], kind="stable"))
        # If what was sent last time is still there unchanged, only the rest is new.
        count, digest = sent or (0, "")
        start = count if _digest(cols.take(readings, slice(count))) == digest else 0
        progress = [version, [cols.length(readings), _digest(readings)]]
        yield self._batch(path, cols.take(readings, slice(start, None)), identity, progress)

    def _batch(self, path: Path, readings: Columns, identity: str, progress: list[Any]) -> Batch:
        if cols.length(readings):
            checks.check_channels(readings, self._model, path)
            checks.check_units(readings, path)
        if self._options.duplicates:
            readings = in_order(readings, path, self._options.duplicates, Problems())
        readings = self._variability.add(cols.take(readings, np.argsort(readings["time"], kind="stable")))
        self._progress[identity] = progress
        last_minute = {name: values.tolist() for name, values in self._variability.last_minute.items()}
        return Batch(readings, {"files": self._progress, "last_minute": last_minute})


def _digest(readings: Columns) -> str:
    return hashlib.sha256(b"".join(values.tobytes() for values in readings.values())).hexdigest()[:16]

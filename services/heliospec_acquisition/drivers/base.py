"""What a driver is given, and what it gives."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from heliospec.config.settings import Settings
from heliospec.core.columns import Columns
from heliospec.disk.text import Problems


@dataclass(frozen=True)
class Context:
    settings: Settings
    instrument: str
    stop: threading.Event
    report: Callable[[str, str], None]
    """Takes the kind and the description of a fault that the driver has got over."""
    trace: Callable[[bool, bytes], None] = lambda _sent, _data: None
    """Sees the bytes on the wire, and whether they were sent or received."""


@dataclass(frozen=True)
class Batch:
    readings: Columns
    cursor: Any = None
    """JSON that says how far the source has been read. It reaches the disk with the readings."""
    went_back: Columns | None = None
    """Readings whose clock went back over earlier ones. They are for the quarantine."""
    uptime_us: int | None = None
    """When a live reading was taken, if the station's own clock stamped it."""


class Driver(Protocol):
    live: bool
    """A live driver yields one reading at a time, which cannot be had again. Any other adds `variability` itself."""

    def batches(self, cursor: Any) -> Iterator[Batch]:
        """Readings after the cursor, until the source ends or `stop` is set.

        Raise UnavailableError to be called again in a moment, and any other HeliospecError to give up.
        """


class ReportedProblems(Problems):
    """Bad rows of a file, as faults in the instrument's status."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context

    def bad_row(self, path: Path, line: int, why: str) -> None:
        self._context.report("bad_row", f"{path}, line {line}: {why}; row left out")

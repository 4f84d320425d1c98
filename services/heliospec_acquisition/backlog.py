"""An instrument's spool, with memory behind it for when the disk is full, damaged or gone."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from heliospec.core import times
from heliospec.core.errors import UnavailableError
from heliospec.disk.database import DamagedError
from heliospec_acquisition import salvage
from heliospec_acquisition.faults import Faults
from heliospec_acquisition.spool import Entry, Parcel, Spool, Unchecked

# About 14 hours at 5 s.
_MOST_IN_MEMORY, _AT_ONCE = 10_000, 500
_REOPEN_S = 10.0
ResultT = TypeVar("ResultT")
OtherT = TypeVar("OtherT")


class Backlog:
    def __init__(self, path: Path, limit: int, faults: Faults) -> None:
        self.path, self.limit, self._faults = path, limit, faults
        self._memory = Spool(Path(":memory:"), _MOST_IN_MEMORY)
        self._disk: Spool | None = None
        self._lock, self._tried = threading.RLock(), float("-inf")
        self._freed: dict[str, set[int]] = {}
        """Readings that have their receipts, but could not be taken off the disk."""
        self.problem: str | None = None
        self.quietly(Spool.recount, None)

    def on_disk(self, action: Callable[[Spool], ResultT]) -> ResultT:
        """Raises UnavailableError. A damaged spool is first replaced."""
        with self._lock:
            try:
                if self._disk is None and time.monotonic() - self._tried > _REOPEN_S:
                    self._tried = time.monotonic()
                    self._disk = Spool(self.path, self.limit)
                if self._disk is None:
                    raise UnavailableError(self.problem)
                return action(self._disk)
            except DamagedError:
                if self._disk:
                    self._disk.close()
                self._disk = None
                self._disk, said = salvage.replace_damaged(self.path, self.limit)
                self._faults.report("spool", said)
                return action(self._disk)
            except UnavailableError as error:
                self.problem = str(error)
                raise

    def quietly(self, action: Callable[[Spool], ResultT], otherwise: OtherT) -> ResultT | OtherT:
        try:
            return self.on_disk(action)
        except UnavailableError as error:
            self._faults.report("spool", str(error))
            return otherwise

    def _total(self, count: str) -> int:
        return sum(getattr(spool, count) for spool in (self._disk, self._memory) if spool)

    @property
    def ready(self) -> int:
        """How many can be sent."""
        return self._total("backlog") - sum(map(len, list(self._freed.values())))

    @property
    def unchecked(self) -> int:
        return self._total("unchecked")

    @property
    def lent(self) -> int:
        return self._total("lent")

    @property
    def quarantined(self) -> int:
        return self._total("quarantined")

    @property
    def in_memory(self) -> int:
        return self._memory.backlog + self._memory.unchecked + self._memory.quarantined

    def __len__(self) -> int:
        return self.ready + self.unchecked

    def state(self, key: str) -> Any:
        return self.on_disk(lambda spool: spool.state(key))

    def add(self, parcel: Parcel) -> list[Entry]:
        """On disk or not at all. Returns the entries that are new."""
        try:
            new = self.on_disk(lambda spool: spool.add(parcel))
        except UnavailableError:
            # What is kept after its receipt makes way.
            if len(self) < self.limit:
                with suppress(UnavailableError):
                    self.on_disk(lambda spool: spool.forget_kept(times.LATEST, _AT_ONCE))
            raise
        self.problem = None if not self.in_memory else self.problem
        return new

    def add_live(self, parcel: Parcel) -> list[Entry]:
        """In memory if need be."""
        with self._lock:
            try:
                self.save_memory()
                return self.add(parcel)
            except UnavailableError as error:
                self._faults.report("spool", f"readings cannot be put on disk, and are sent from memory: {error}")
            try:
                return self._memory.add(parcel)
            except UnavailableError:
                self._faults.report(
                    "lost", "the spool cannot take readings and memory is full, so readings are being lost"
                )
                return []

    def save_memory(self) -> None:
        with self._lock:
            while (before := self.in_memory) > self._memory.lent:
                self._memory.hand_over(self.add, min(max(self.limit - len(self) + before, 1), _AT_ONCE))
                if self.in_memory == before:
                    break

    def settle(self, judge: Callable[[Unchecked], Entry | str], lend: bool) -> list[Entry]:
        with self._lock:
            return [*self._memory.settle(judge, lend), *self.quietly(lambda spool: spool.settle(judge, lend), ())]

    def after(self, time_us: int, count: int) -> list[Entry]:
        """Some may be `freed`."""
        with self._lock:
            found = list(self.quietly(lambda spool: spool.after(time_us, count), ()))
            return sorted(found + self._memory.after(time_us, count))[:count] if self._memory.backlog else found

    def freed(self, entry: Entry) -> bool:
        return entry.time_us in self._freed.get(entry.site, ())

    def release(self, site: str, time_us: Sequence[int], keep_since_us: int | None) -> None:
        with self._lock:
            if self._memory.backlog:
                self._memory.release(site, time_us)
            try:
                self.on_disk(lambda spool: spool.release(site, [*time_us, *self._freed.get(site, ())], keep_since_us))
                self._freed.pop(site, None)
            except UnavailableError:
                self._freed.setdefault(site, set()).update(self.quietly(lambda spool: spool.holding(site, time_us), ()))

    def set_aside(self, site: str, time_us: int, why: str) -> bool:
        with self._lock:
            return self._memory.set_aside(site, time_us, why) or self.quietly(
                lambda spool: spool.set_aside(site, time_us, why), False
            )

    def latest_reason(self) -> str | None:
        return self._memory.latest_reason() or self.quietly(Spool.latest_reason, None)

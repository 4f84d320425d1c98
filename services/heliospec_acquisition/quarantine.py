"""Looking into a quarantine, and sending its readings again."""

from dataclasses import dataclass
from pathlib import Path

import orjson

from heliospec.core import times
from heliospec.core.errors import HeliospecError
from heliospec.disk.atomic import replacing
from heliospec_acquisition import clock
from heliospec_acquisition.spool import Entry, Spool

_WRONG_CLOCK = (clock.UNSET, clock.WENT_BACK, clock.UNCHECKED)


@dataclass
class Run:
    """Readings that were set aside one after another for one reason."""

    numbers: tuple[int, int]
    times_us: tuple[int, int]
    count: int
    reason: str


def runs(spool: Spool) -> list[Run]:
    found: list[Run] = []
    for number, entry, reason in spool.in_quarantine():
        last = found[-1] if found else None
        # A clock that was wrong twice was wrong by two amounts.
        if last and last.reason[:60] == reason[:60] and 0 < entry.time_us - last.times_us[1] < times.HOUR:
            last.numbers, last.times_us = (last.numbers[0], number), (last.times_us[0], entry.time_us)
            last.count += 1
        else:
            found.append(Run((number, number), (entry.time_us, entry.time_us), 1, reason))
    return found


def resend(spool: Spool, chosen: Run | None, shift_s: float | None) -> int:
    """Put one run, or all, back in the spool. Readings with a wrong clock go only with a shift of their stamps."""
    entries: dict[int, Entry] = {}
    for number, entry, reason in spool.in_quarantine():
        if chosen and not chosen.numbers[0] <= number <= chosen.numbers[1]:
            continue
        if shift_s is not None:
            entries[number] = entry.moved(round(shift_s * times.SECOND))
        elif reason not in _WRONG_CLOCK:
            entries[number] = entry
    return spool.restore(entries)


def archive(spool: Spool, chosen: Run | None, path: Path) -> int:
    """Move one run, or all, into a new file, as a line of JSON each."""
    if path.exists():
        raise HeliospecError(f"{path} is there already; choose a new name")
    numbers = []
    with replacing(path) as draft, draft.open("wb") as file:
        for number, entry, reason in spool.in_quarantine():
            if not chosen or chosen.numbers[0] <= number <= chosen.numbers[1]:
                numbers.append(number)
                file.write(
                    orjson.dumps({"site": entry.site, "reason": reason, "reading": orjson.Fragment(entry.payload)})
                    + b"\n"
                )
    spool.discard(numbers)
    return len(numbers)

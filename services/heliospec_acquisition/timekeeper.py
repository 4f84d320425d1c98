"""The true time of a live reading, from the station's uptime and the server's clock.

A fix is the true time less the uptime, at some uptime of some boot. It dates every reading of that boot, whatever the
station's own clock said, and also those that were taken before the link came up.
"""

from typing import Any, NamedTuple

import numpy as np

from heliospec.core import times
from heliospec_acquisition import boot
from heliospec_acquisition.clock import EARLIEST

TOLERANCE = 5 * times.SECOND
# A crystal that is 50 ppm off drifts by 2 s in this time.
_FRESH = 12 * times.HOUR
# An answer is late by at most half of its round trip.
_LONGEST_TRIP = 8 * times.SECOND
_STEADY = 2 * times.SECOND
_MOST_BOOTS = 50


class Fix(NamedTuple):
    uptime_us: int
    offset_us: int


class Timekeeper:
    """The courier's thread tells it of answers, and the collector's reads it."""

    def __init__(self, state: dict[str, Any] | None) -> None:
        state = state or {}
        self._fixes = {name: [Fix(*fix) for fix in fixes] for name, fixes in state.get("fixes", {}).items()}
        self._woke: dict[str, Any] = state.get("woke", {})
        if self._woke.get("boot") != boot.boot_id():
            self._woke = {"boot": boot.boot_id(), "fix": _own_fix(), "set": boot.synchronised()}
        self.server_answers: bool = state.get("server_answers", False)
        self.skew_us: int | None = None
        self._correction_us = 0

    @property
    def state(self) -> dict[str, Any]:
        fixes = {name: [list(fix) for fix in fixes] for name, fixes in self._fixes.items()}
        return {
            "fixes": fixes,
            "woke": self._woke | {"fix": list(self._woke["fix"])},
            "server_answers": self.server_answers,
        }

    @property
    def sure(self) -> bool:
        fixes = self._fixes.get(boot.boot_id())
        return bool(fixes and boot.uptime_us() - fixes[-1].uptime_us < _FRESH)

    def now(self) -> int:
        return times.now() - (self.skew_us or 0)

    def hear(self, asked_us: int, server_us: int) -> bool:
        """Whether the answer was prompt enough to use."""
        self.server_answers, trip_us = True, boot.uptime_us() - asked_us
        if not 0 <= trip_us <= _LONGEST_TRIP:
            return False
        self._note(Fix(asked_us + trip_us // 2, server_us - asked_us - trip_us // 2))
        self.skew_us = 0
        self.stepped()
        return True

    def stepped(self) -> bool:
        """Whether the station's clock has been set since the last look."""
        if self.skew_us is None:
            return False
        before, self.skew_us = self.skew_us, _own_fix().offset_us - self._fixes[boot.boot_id()][-1].offset_us
        return abs(self.skew_us - before) > _STEADY

    def trust_ntp(self) -> bool:
        """With no word from the server, a clock that NTP holds is the next best. Says whether it made a fix."""
        if self.sure or not boot.synchronised():
            return False
        self._note(_own_fix())
        return True

    def _note(self, fix: Fix) -> None:
        """The last fix before a long silence is kept beside the first after it, so that drift is shared out."""
        fixes = dict(self._fixes)
        old = fixes.pop(boot.boot_id(), [])
        silent = old and fix.uptime_us - old[-1].uptime_us >= _FRESH
        fixes[boot.boot_id()] = [old[-1], fix] if silent else [*old[-2:-1], fix]
        self._fixes = dict(list(fixes.items())[-_MOST_BOOTS:])

    def correction_us(self, of_boot: str, uptime_us: int, stamp_us: int) -> int | None:
        """What to add to a stamp, in whole seconds and 0 for a good clock. None if there is no telling."""
        if fixes := self._fixes.get(of_boot):
            error = uptime_us + round(np.interp(uptime_us, *np.array(fixes).T)) - stamp_us
            # The same as the last one for as long as that will do, so that the readings keep their spacing.
            if abs(error - self._correction_us) > (_STEADY if self._correction_us else TOLERANCE):
                self._correction_us = round(error / times.SECOND) * times.SECOND * (abs(error) > TOLERANCE)
            return self._correction_us
        return 0 if self._keeps_time_when_off(stamp_us) else None

    def _keeps_time_when_off(self, stamp_us: int) -> bool:
        """A clock that woke right, before anything had set it, has a battery. So it was right in earlier boots too."""
        woke, fixes = Fix(*self._woke["fix"]), self._fixes.get(boot.boot_id())
        if not fixes or self._woke["set"]:
            return False
        return abs(woke.offset_us - fixes[-1].offset_us) <= TOLERANCE and EARLIEST <= stamp_us < sum(woke)


def _own_fix() -> Fix:
    uptime_us = boot.uptime_us()
    return Fix(uptime_us, times.now() - uptime_us)

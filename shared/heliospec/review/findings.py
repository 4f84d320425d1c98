"""What a review can find."""

import logging
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from heliospec.core import times

log = logging.getLogger(__name__)

_MOST_LOGGED = 20

Kind = Literal["channel", "soiling", "pointing", "clock", "stuck", "pressure", "calibration"]


@dataclass(frozen=True)
class Finding:
    """Something that is wrong with an instrument."""

    kind: Kind
    channel: str | None
    """Its name, such as "880"; None if it is not one channel's."""
    start: datetime
    end: datetime
    """The first and the last reading that it concerns, in UTC."""
    size: float
    """How large it is at its worst; docs/reviewing.md gives each kind's unit."""
    message: str
    """What is wrong, and what to do."""
    ongoing: bool = False
    """Whether the series ends with nothing to show that it is over."""
    _spoilt: tuple[tuple[int, int], ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        start, end = (f"{moment:%Y-%m-%d %H:%M}" for moment in (self.start, self.end))
        return f"{self.kind}, {start} to {end} UTC: {self.message}"

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return public | {name: times.iso(times.from_datetime(public[name])) for name in ("start", "end")}


def finding(
    kind: Kind, spans: list[tuple[int, int]], size: float, message: str, channel: str | None = None, spoils: bool = True
) -> Finding:
    start, end = times.to_datetime(spans[0][0]), times.to_datetime(spans[-1][1])
    return Finding(kind, channel, start, end, float(f"{size:.3g}"), message, False, tuple(spans) * spoils)


def spoilt_spans(findings: list[Finding]) -> list[tuple[int, int, bool]]:
    """From, to, and whether by night too."""
    return [(*span, one.kind == "stuck") for one in findings for span in one._spoilt]


def log_findings(findings: list[Finding]) -> None:
    for one in findings[:_MOST_LOGGED]:
        log.warning("%s", one)
    if len(findings) > _MOST_LOGGED:
        log.warning("and %d more findings; `heliospec diagnose` lists them all", len(findings) - _MOST_LOGGED)


def date(time_us: int) -> str:
    return times.iso(time_us)[:10]


def duration(seconds: float) -> str:
    for unit, length, most in (("seconds", 1, 90), ("minutes", 60, 150), ("hours", 3600, 72)):
        if abs(seconds) < most * length:
            return f"{abs(seconds) / length:.0f} {unit}"
    return f"{abs(seconds) / 86400:.0f} days"

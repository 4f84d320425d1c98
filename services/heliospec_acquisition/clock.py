"""Whether a stamp can be believed, where no server has told the time."""

from heliospec.core import times

# A computer without a clock battery wakes in 1970, or on the day that its system was built.
EARLIEST = times.parse("2025-01-01T00:00:00Z")
UNSET = "the clock is not set"
WENT_BACK = "the clock went back over times already issued"
UNCHECKED = "the station was restarted before its clock could be checked"
_GAP = times.HOUR
_MOST_SPANS = 100


class IssuedTimes:
    """The spans of time that readings have been stamped with.

    Spans, and not just the latest stamp: a clock that leaps years ahead and is then put right must not have
    every later reading refused.
    """

    def __init__(self, spans: list[list[int]] | None) -> None:
        self.spans = spans or []

    def refusal(self, time_us: int) -> str | None:
        """Why not, or None if the time is now issued."""
        if time_us < EARLIEST:
            return UNSET
        just_before = bool(self.spans) and 0 < self.spans[0][0] - time_us < 2 * times.DAY
        if just_before or any(start <= time_us <= end for start, end in self.spans):
            return WENT_BACK
        before = [span for span in self.spans if span[1] < time_us]
        if before and time_us - before[-1][1] <= _GAP:
            before[-1][1] = time_us
        else:
            self.spans.insert(len(before), [time_us, time_us])
        if len(self.spans) > _MOST_SPANS:
            self.spans[:2] = [[self.spans[0][0], self.spans[1][1]]]
        return None

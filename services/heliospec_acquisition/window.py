"""How many readings may be on their way, and when to give one up and send it again."""

_FIRST_SIZE, _LEAST, _MOST = 32, 8, 400
_PATIENCE_S = (3.0, 60.0)


class Window:
    """Grows with each receipt. Halves when readings go unanswered, and if nothing is answered waits twice as long."""

    def __init__(self) -> None:
        self.size = _FIRST_SIZE
        self._sent: dict[int, float] = {}
        self._round_trip_s = 0.0
        self._silences = 0
        self._answered = self._shrunk = float("-inf")

    def __contains__(self, time_us: int) -> bool:
        return time_us in self._sent

    def __len__(self) -> int:
        return len(self._sent)

    @property
    def room(self) -> int:
        return max(self.size - len(self._sent), 0)

    @property
    def has_room_for_live(self) -> bool:
        """Live readings may go beyond the window, so that a backlog never holds them up."""
        return len(self._sent) < self.size + _FIRST_SIZE

    @property
    def unanswered(self) -> bool:
        return self._silences > 0

    @property
    def patience_s(self) -> float:
        return min(max(_PATIENCE_S[0], 3 * self._round_trip_s) * 2.0 ** min(self._silences, 10), _PATIENCE_S[1])

    def sent(self, time_us: int, now: float) -> None:
        self._sent.pop(time_us, None)
        self._sent[time_us] = now

    def answered(self, time_us: list[int], now: float) -> None:
        sent = [at for moment in time_us if (at := self._sent.pop(moment, None)) is not None]
        if sent:
            self._round_trip_s += 0.2 * (now - max(sent) - self._round_trip_s)
            self.size = min(self.size + len(sent), _MOST)
        self._silences, self._answered = 0, now

    def expire(self, now: float) -> None:
        patience = self.patience_s
        overdue = []
        for moment, at in self._sent.items():
            if now - at < patience:
                break
            overdue.append(moment)
        for moment in overdue:
            del self._sent[moment]
        if overdue and now - self._shrunk >= patience:
            self.size, self._shrunk = max(self.size // 2, _LEAST), now
            self._silences += now - self._answered >= patience

    def reset(self) -> None:
        """Nothing survives a lost connection."""
        self._sent.clear()
        self._silences = 0

"""What every service does around its loop: stop on a signal, show that it is alive, and log without flooding."""

import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from heliospec.core.errors import HeliospecError, reason

log = logging.getLogger(__name__)

_BEAT_S, _STALE_S = 5, 90


def stop_on_signals(wake: Callable[[], None] = lambda: None) -> threading.Event:
    """An event that SIGTERM and Ctrl-C set."""
    stop = threading.Event()

    def set_and_wake() -> None:
        stop.set()
        wake()

    # From a thread: a handler that set the event itself could interrupt the holder of the event's lock.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: threading.Thread(target=set_and_wake).start())
    return stop


class Heartbeat:
    """A file that `heliospec health` reads, and systemd's watchdog. The watchdog asks only that the loop turns."""

    def __init__(self, state_dir: Path, name: str) -> None:
        self._path = _health_file(state_dir, name)
        self._last: tuple[float, str | None] = (-_BEAT_S, None)
        self._warnings = Throttle()

    def beat(self, problem: str | None) -> None:
        if time.monotonic() - self._last[0] < _BEAT_S and problem == self._last[1]:
            return
        self._last = (time.monotonic(), problem)
        _tell_systemd(f"READY=1\nWATCHDOG=1\nSTATUS={problem or 'running'}")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            draft = self._path.with_suffix(".part")
            draft.write_text(problem or "ok", encoding="utf-8")
            draft.replace(self._path)
        except OSError as error:
            self._warnings.warn("health", f"the health file {self._path} cannot be written: {reason(error)}")

    def end(self) -> None:
        with suppress(OSError):
            self._path.unlink()


def check_health(state_dir: Path, name: str) -> None:
    path = _health_file(state_dir, name)
    try:
        state, age = path.read_text(encoding="utf-8"), time.time() - path.stat().st_mtime
    except OSError:
        raise HeliospecError(f"{name} is not running: there is no {path}") from None
    if age > _STALE_S:
        raise HeliospecError(f"{name} has shown no sign of life for {age:.0f} s")
    if state != "ok":
        raise HeliospecError(f"{name} is running, but {state}")


def _health_file(state_dir: Path, name: str) -> Path:
    return state_dir / "health" / name


def _tell_systemd(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
            notifier.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


class Throttle:
    """Logs the first fault of each kind, and then one a minute with a count of those between."""

    def __init__(self) -> None:
        self._seen: dict[object, tuple[float, int]] = {}

    def warn(self, kind: object, message: str, level: int = logging.WARNING) -> None:
        logged, skipped = self._seen.get(kind, (-60.0, 0))
        if time.monotonic() - logged < 60:
            self._seen[kind] = (logged, skipped + 1)
            return
        if len(self._seen) > 10_000:
            self._seen.clear()
        self._seen[kind] = (time.monotonic(), 0)
        log.log(level, "%s%s", message, f" (and {skipped} more like it)" if skipped else "")

"""What the operating system knows of time, beside its wall clock."""

import ctypes
import time
import uuid
from functools import cache
from pathlib import Path

_UNSYNCHRONISED = 5


@cache
def boot_id() -> str:
    """Where the system names no boot, each run counts as one."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    except OSError:
        return uuid.uuid4().hex


def uptime_us() -> int:
    """It runs on through sleep, and no setting of the clock moves it."""
    return (
        time.clock_gettime_ns(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic_ns()
    ) // 1000


def synchronised() -> bool:
    """Whether NTP, PTP or GPS holds the clock, by Linux's adjtimex(2). A request of zeros only reads."""
    try:
        return bool(0 <= ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) < _UNSYNCHRONISED)
    except (AttributeError, OSError, TypeError):
        return False

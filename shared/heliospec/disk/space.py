"""How full a disk is."""

import shutil
from pathlib import Path

FILLING_PCT = 90


def used_pct(path: Path) -> float | None:
    """Of what an ordinary user may fill."""
    try:
        usage = shutil.disk_usage(path)
    except OSError:
        return None
    return round(100 * usage.used / max(usage.used + usage.free, 1), 1)

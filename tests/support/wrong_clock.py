"""The command on a computer whose clock is off by the seconds in the file CLOCK_FILE, and whose boot is BOOT_ID."""

import os
import time
from pathlib import Path

from heliospec_acquisition import boot
from heliospec_cli.main import main

if __name__ == "__main__":
    true_ns, offset = time.time_ns, Path(os.environ["CLOCK_FILE"])
    time.time_ns = lambda: true_ns() + int(offset.read_text()) * 10**9
    boot.boot_id, boot.synchronised = lambda: os.environ["BOOT_ID"], lambda: False
    main()

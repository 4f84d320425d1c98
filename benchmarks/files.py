import subprocess
import sys
import time

import numpy as np

from heliospec.files.writers.csv import csv_file
from tests.support import samples

_ROWS_A_DAY = 17_280
# Not the resource module's peak: a child inherits its parent's.
_REPORTING = (
    "import atexit, heliospec_cli.main as m; atexit.register(lambda: print(open('/proc/self/status').read())); m.main()"
)


def year(folder):
    """heliospec reconstruct on an instrument-year of CSV at 5 s, without spectra"""
    config, sky, taken = samples.write_config(folder), samples.sky(cloudiness=0.25), {}
    with csv_file(folder / "year.csv") as whole, csv_file(folder / "tenth.csv") as tenth:
        for day, time_us in enumerate(np.split(samples.stamps("2025-01-01T00:00:00Z", 365 * _ROWS_A_DAY), 730)):
            whole.write(readings := sky.readings(time_us))
            # Whole days from all round the year, so that the tenth has its share of daylight.
            if day % 20 < 2:
                tenth.write(readings)
    for name in ("tenth", "year"):
        start = time.perf_counter()
        command = [
            sys.executable,
            "-c",
            _REPORTING,
            "reconstruct",
            folder / f"{name}.csv",
            "--config",
            config,
            "-o",
            folder / "out.csv",
        ]
        words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        taken[name] = time.perf_counter() - start
        yield (
            f"{name}: {words[0]} rows in {taken[name]:.1f} s, "
            f"{int(words[words.index('VmHWM:') + 1]) / 1024:.0f} MB at most"
        )
    yield f"{taken['year'] / taken['tenth']:.1f} × the time of a tenth (must be linear and under 500 MB; aim 60 s)"

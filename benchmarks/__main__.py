"""Speed, memory and disk, each beside its baseline from the same run. docs/performance.md explains the figures."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import archive, chain, compute, files, station, storage
from tests.support import programs

PARTS = {
    "batch": compute.batch,
    "single": compute.single,
    "chain": chain.throughput,
    "latency": chain.latency,
    "file": files.file,
    "year": files.year,
    "archive": archive.archive,
    "stored-year": archive.stored_year,
    "station": station.memory,
    "link": station.slow_link,
    "disk": storage.disk,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all, in about an hour"
)
chosen = parser.parse_args().parts
if unknown := set(chosen) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")
programs.prepare()
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in chosen or PARTS:
    print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for line in PARTS[name](Path(folder)):
            print(f"  {line}", flush=True)

"""A command as a user runs it, start-up and all."""

import subprocess
import sys
import time

# Not the resource module's peak: a child inherits its parent's.
_REPORTING = (
    "import atexit, heliospec_cli.main as m; atexit.register(lambda: print(open('/proc/self/status').read())); m.main()"
)


def timed(*arguments):
    """Seconds, and the most memory in MB."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _REPORTING, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    words = done.stdout.split()
    return time.perf_counter() - start, int(words[words.index("VmHWM:") + 1]) / 1024

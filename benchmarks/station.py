import time
from contextlib import closing

import numpy as np
import psutil

from benchmarks.chain import running_chain, serial_instruments
from heliospec.core import times
from heliospec.network.messaging import codec
from heliospec_acquisition.spool import Entry, Spool
from tests.support import samples


def memory(folder):
    """the station's process with the serial driver, draining a week's backlog"""
    with serial_instruments(folder, 1) as tables, running_chain(folder, **tables) as (_, _, edge):
        (name,) = tables["instruments"]
        spool = Spool(folder / "state" / "spool" / f"{name}.sqlite", 10**6)
        week = samples.sky().readings(
            samples.stamps(times.iso(times.now() - 8 * times.DAY), 7 * 17_280), samples.calibration(1)
        )
        spool.add(
            [
                Entry(t, "ottawa", payload)
                for t, payload in zip(week["time"].tolist(), codec.encode_readings(week), strict=True)
            ],
            [],
            {},
        )
        size, count, resident = (
            sum(path.stat().st_size for path in spool.path.parent.glob("*.sqlite")),
            spool.backlog,
            [],
        )
        with closing(edge.start().says("connected to")):
            start = time.perf_counter()
            while spool.backlog > 1:
                assert edge.process.poll() is None, edge.log
                resident.append(psutil.Process(edge.process.pid).memory_info().rss / 2**20)
                time.sleep(1)
                spool.recount()
    yield f"{count:,} readings in {time.perf_counter() - start:.0f} s; {size / count:.0f} bytes each in the spool"
    quarters = ", ".join(f"{quarter.max():.1f}" for quarter in np.array_split(np.array(resident), 4))
    yield f"peak resident in each quarter of that: {quarters} MB (must stay under 80, and flat)"

"""A long run of readings through the engine, on several cores and in bounded memory."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from heliospec.config.instrument import Instrument
from heliospec.core import columns as cols
from heliospec.core.columns import Columns
from heliospec.engine.batch import Outputs, Results, reconstruct_batch

_MOST_THREADS = 4


def reconstruct_stream(
    batches: Iterable[tuple[Instrument, Columns]], outputs: Outputs
) -> Iterator[tuple[Instrument, Columns, Results]]:
    """The batches in smaller pieces, in order, each with its results."""
    size = 512 if outputs.spectra or outputs.spectral_uncertainty else 16384
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    running: deque[tuple[Instrument, Columns, Future[Results]]] = deque()

    def oldest() -> tuple[Instrument, Columns, Results]:
        instrument, readings, future = running.popleft()
        return instrument, readings, future.result()

    # The products are too small for BLAS's own threads, which would only fight ours.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        for instrument, batch in batches:
            for readings in cols.pieces(batch, size):
                running.append((instrument, readings, pool.submit(reconstruct_batch, readings, instrument, outputs)))
                if len(running) > threads:
                    yield oldest()
        while running:
            yield oldest()

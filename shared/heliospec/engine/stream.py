"""A long run of readings through the engine, on several cores and in bounded memory."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from heliospec.config.instrument import Instrument
from heliospec.core import columns as cols
from heliospec.core import times
from heliospec.core.columns import Columns
from heliospec.engine.batch import Outputs, Results, reconstruct_batch

_MOST_THREADS = 4
GivenT, MadeT = TypeVar("GivenT"), TypeVar("MadeT")


def reconstruct_stream(
    batches: Iterable[tuple[Instrument, Columns]], outputs: Outputs
) -> Iterator[tuple[Instrument, Columns, Results]]:
    """The batches in smaller pieces, in order, each with its results."""
    size = 512 if outputs.spectra or outputs.spectral_uncertainty else 16384
    pieces = ((instrument, readings) for instrument, batch in batches for readings in cols.pieces(batch, size))
    return side_by_side(lambda piece: (*piece, reconstruct_batch(piece[1], piece[0], outputs)), pieces)


def side_by_side(work: Callable[[GivenT], MadeT], items: Iterable[GivenT]) -> Iterator[MadeT]:
    """Like `map`, on several cores, and never more than a few items ahead."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    running: deque[Future[MadeT]] = deque()
    # The products are too small for BLAS's own threads, which would only fight ours.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def in_true_order(batches: Iterable[Columns], instrument: Instrument) -> Iterator[Columns]:
    """Batches in order of their stamps, put in order of the times that the logbook gives them."""
    logbook = instrument.logbook
    if not logbook.retimes:
        yield from batches
        return
    held = cols.concatenate([])
    for batch in filter(cols.length, batches):
        last = batch["time"][-1]
        ahead = (entry for entry in logbook.of("clock") if entry.span[1] > last)
        # No later reading can be put before this.
        earliest = last - times.SECOND * sum(max(entry.fast_s or 0, entry.fast_at_end_s or 0, 0) for entry in ahead)
        held = cols.concatenate([held, batch])
        true_us = logbook.true_time(held["time"])
        order, ready = np.argsort(true_us, kind="stable"), int((true_us < earliest).sum())
        yield cols.take(held, order[:ready])
        held = cols.take(held, order[ready:])
    yield held

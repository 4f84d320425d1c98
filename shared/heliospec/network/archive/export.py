"""A stored range as files. Everything is computed again from the readings, so old and new are never mixed."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from heliospec.config.instrument import Instrument
from heliospec.core import columns as cols
from heliospec.core import times
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError
from heliospec.core.quantities import VERSIONS
from heliospec.engine import Outputs, Results, reconstruct_stream
from heliospec.engine.checks import Tally
from heliospec.files.writers.destination import Destination
from heliospec.network.archive.averaging import averaged
from heliospec.network.archive.stored import Archive, Span

log = logging.getLogger(__name__)


def recomputed(
    archive: Archive, span: Span, outputs: Outputs, tally: Tally, advance: Callable[[int], None]
) -> Iterator[tuple[Columns, Results]]:
    """Readings with fresh results. At the end it warns of stored results that had other settings."""
    differing: Counter[str] = Counter()
    used: dict[str | None, None] = {}
    for _, readings, results in reconstruct_stream(_compared(archive, span, differing), outputs):
        tally.add(results.columns)
        used |= dict.fromkeys(results.columns["calibration"])
        yield readings, results
        advance(cols.length(readings))
    now = ", ".join(name or "none" for name in used)
    for versions, count in differing.most_common(5):
        log.warning(
            "%s stored results (%s) differ in calibration or settings from these (calibration %s); "
            "`heliospec reprocess` stores what the configuration gives", f"{count:,}", versions, now,
        )  # fmt: skip
    if len(used) > 1:
        log.warning(
            "the range spans the calibrations %s; each row names its own, and --calibration applies one to all", now
        )


def _compared(archive: Archive, span: Span, differing: Counter[str]) -> Iterator[tuple[Instrument, Columns]]:
    for instrument, readings in archive.readings(span):
        stored = archive.results_at(readings["time"])
        expected = instrument.settings_ids_at(stored["time"])
        versions = [stored.get(name, np.full(len(expected), None)) for name in VERSIONS]
        for calibration, model, _ in zip(*(values[versions[2] != expected] for values in versions), strict=True):
            differing[f"calibration {calibration if isinstance(calibration, str) else 'none'}, model {model}"] += 1
        yield instrument, readings


def export(
    archive: Archive, span: Span, destination: Destination, interval_us: int | None, advance: Callable[[int], None]
) -> Tally:
    if interval_us and destination.vendor_layout:
        raise HeliospecError("the SolarSIM layout has a row for each reading; leave out --average")
    if interval_us:
        note = f"means over {interval_us / times.SECOND:g} s from each stamp; the atmosphere over good readings only"
        destination = replace(destination, notes={"comment": note})
    tally = Tally()
    batches = recomputed(archive, span, destination.outputs, tally, advance)
    if interval_us:
        batches = (({}, means) for means in averaged((results for _, results in batches), interval_us))
    with destination.opened(archive.instrument) as write:
        for readings, results in batches:
            write(readings, results)
    return tally

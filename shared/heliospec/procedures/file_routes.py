"""From files to files, in bounded memory."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np

from heliospec.config.file_options import FileOptions
from heliospec.config.instrument import Instrument
from heliospec.core import columns as cols
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError
from heliospec.disk.endings import table_format
from heliospec.engine import checks, reconstruct_stream
from heliospec.engine.cores import side_by_side
from heliospec.engine.sampling import VirtualRadiometer
from heliospec.engine.stream import in_true_order
from heliospec.files.readers.readings import ReadingFiles
from heliospec.files.readers.stamps import NoZoneError
from heliospec.files.undated import undated_spectra
from heliospec.files.writers import attributes, csv
from heliospec.files.writers.destination import Destination
from heliospec.files.writers.netcdf import netcdf_file
from heliospec.files.writers.parquet import parquet_file
from heliospec.network.archive.export import Progress
from heliospec.physics.grid import Array
from heliospec.procedures.overview import TITLE, Overview, add_overview
from heliospec.procedures.page import Page
from heliospec.review.findings import Finding
from heliospec.review.series import by_day, conclude, review_stream, screened_batch
from heliospec.review.summary import Summary

log = logging.getLogger(__name__)

_WRITTEN_AT_ONCE = 1 << 20


def reconstruct_files(
    source: ReadingFiles,
    instrument: Instrument,
    destination: Destination,
    report: Path | None,
    reviewed: bool,
    progress: Progress,
) -> tuple[checks.Tally, list[Finding] | None]:
    batches: Iterator[Columns] = (checks.checked(readings, instrument, source.where) for readings in source)
    if reviewed and destination.is_plain_netcdf and not (report or instrument.logbook.retimes):
        with progress("Reconstructing", source.count) as advance:
            return _in_one_pass(cols.counted(batches, advance), instrument, destination, source.where)
    review, tally, overview = None, checks.Tally(), Overview(instrument, source.count)
    if reviewed:
        with progress("Reviewing", source.count) as advance:
            review, batches = review_stream(cols.counted(batches, advance), instrument)
    findings = review.findings if review else None
    destination = replace(destination, notes=attributes.of_review(findings))
    with progress("Reconstructing", source.count) as advance, destination.opened(instrument) as write:
        in_order = zip(repeat(instrument), in_true_order(batches, instrument))
        for _, readings, results in reconstruct_stream(in_order, destination.outputs):
            if review:
                results.columns["flags"] = review.flags(readings, results.columns["flags"])
            write(readings, results)
            tally.add(results.columns)
            if report:
                overview.add(readings, results.columns)
            advance(cols.length(readings))
        tally.check_daylight(instrument, source.where)
    if report:
        add_overview(page := Page(TITLE, f"From {Path(source.where).name}."), overview, tally, findings)
        page.save(report)
    return tally, findings


def _in_one_pass(
    batches: Iterable[Columns], instrument: Instrument, destination: Destination, where: str
) -> tuple[checks.Tally, list[Finding]]:
    """A netCDF file's flags can be amended, so the results need not wait for the review's findings."""
    calibrations: set[str | None] = set()
    summaries: list[Summary] = []
    tally = checks.Tally()

    def results() -> Iterator[Columns]:
        days = by_day(batches, instrument)
        for _, (made, summarised) in side_by_side(
            lambda day: screened_batch(day[1], instrument, destination.outputs), days
        ):
            summaries.extend(summarised)
            calibrations.update(made.columns["calibration"])
            yield made.columns

    with netcdf_file(
        destination.results,
        lambda: attributes.of_file(instrument, calibrations) | attributes.of_review(review.findings),
    ) as file:
        for some in cols.regrouped(results(), _WRITTEN_AT_ONCE):
            file.write(some)
        review = conclude(summaries, instrument)

        def amended(written: Columns) -> Array:
            written["flags"] = review.with_suspects(written["time"], written["flags"])
            tally.add(written)
            return written["flags"]

        file.amend_flags(("time", *tally.NEEDS), amended)
        tally.check_daylight(instrument, where)
    return tally, review.findings


def sample_files(paths: Sequence[Path], options: FileOptions, radiometer: VirtualRadiometer, output: Path) -> int:
    """Returns the number of spectra."""
    if table_format(output) == "netcdf":
        raise HeliospecError(f"{output}: readings are written as .csv, .csv.gz or .parquet")
    if undated := undated_spectra(paths):
        table = radiometer.read(undated.columns, paths[0])
        del table["time"]
        _write([{"spectrum": np.array(undated.names, object), **table}], output, False)
        return len(undated.names)
    try:
        source, zoned = ReadingFiles(paths, options), True
    except NoZoneError:
        log.warning("the stamps have no time zone, and are passed on without one; --timezone would turn them into UTC")
        source, zoned = ReadingFiles(paths, options.model_copy(update={"timezone": "UTC"})), False
    _write((radiometer.read(measured, source.where) for measured in source), output, zoned)
    return source.count


def _write(tables: Iterable[Columns], path: Path, zoned: bool) -> None:
    with (
        parquet_file(path, zone="UTC" if zoned else None)
        if table_format(path) == "parquet"
        else csv.csv_file(path, csv.CsvFile if zoned else csv.WallClockCsvFile)
    ) as file:
        for table in tables:
            file.write(table)

"""EKO spectroradiometer exports: a row for each wavelength, and one to three columns for each time."""

import re
from pathlib import Path

import numpy as np

from heliospec.config.file_options import FileOptions
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError
from heliospec.core.spectra import spectrum_columns
from heliospec.disk.text import Problems
from heliospec.files.readers import cells
from heliospec.files.readers.delimited import Table
from heliospec.files.readers.stamps import StampReader
from heliospec.physics.grid import Array

_START = re.compile(r'^[ "]*date[ "]*[,;\t].*\n[\s,;]*^[ "]*time[ "]*[,;\t]', re.I | re.M)


def recognises(start: str) -> bool:
    """From a file's first text. A long row of dates may fill all of that."""
    return bool(_START.search(start) or re.match(r'[ "]*date[ "]*[,;\t][ "]*\d', start, re.I))


def read(path: Path, options: FileOptions, problems: Problems) -> Columns:
    table = Table(path, options, problems, None, "rows of a wavelength and irradiances")
    labelled = {
        cells.name_and_unit(row[0])[0]: row[1:]
        for line in table.preamble
        if (row := cells.split(line, table.delimiter))
    }
    dates, clock = labelled.get("date", []), labelled.get("time", [])
    starts = [place for place, cell in enumerate(clock) if cell]
    if not starts or len(dates) <= starts[-1]:
        raise HeliospecError(f"{path}: an EKO export needs a Date row and a Time row of the same length")
    table.widen(max(starts[-1] + 1, len(cells.trimmed(labelled.get("sensor", [])))) + 1)
    numbers = np.hstack([block.numbers for block in table.blocks(range(len(table.names)))])
    numbers = numbers[:, np.isfinite(numbers[0])]
    wavelength_nm, unique = np.unique(numbers[0], return_index=True)
    values = numbers[1:, unique]
    if not len(wavelength_nm) or not 100 <= wavelength_nm[0] <= wavelength_nm[-1] < 10_000:
        raise HeliospecError(f"{path}: the first column does not hold wavelengths in nm")

    stamps = [f"{dates[place]} {clock[place]}" for place in starts]
    time_us, bad = StampReader(path, options, lambda: stamps).read(stamps)
    for index, why in bad.items():
        problems.bad_row(path, 2, f"column {starts[index] + 2}: {why}")
    ends = [*starts[1:], len(values)]
    spectra = np.array([_joined(wavelength_nm, values[start:end]) for start, end in zip(starts, ends, strict=True)])
    unit = cells.name_and_unit(next(iter(labelled.get("wavelength", [])), ""))[1]
    factor, _ = cells.conversion("irradiance", unit) or (1e-3, 0)
    keep = np.delete(np.arange(len(starts)), list(bad))
    return spectrum_columns(time_us[keep], wavelength_nm, (spectra[keep] * factor).round(10) + 0.0)


def _joined(wavelength_nm: Array, sensors: Array) -> Array:
    """One spectrum from a WISER's columns: its own merged one, or two sensors joined midway through their overlap."""
    lit = np.nan_to_num(sensors) != 0
    spans = [(wavelength_nm[row][0], wavelength_nm[row][-1], i) for i, row in enumerate(lit) if row.any()]
    if not spans:
        return np.asarray(sensors[0])
    _, visible_ends, visible = min(spans, key=lambda span: (span[0], -span[1]))
    infrared_starts, _, infrared = max(spans, key=lambda span: (span[1], -span[0]))
    return np.asarray(
        np.where(wavelength_nm <= (visible_ends + infrared_starts) / 2, sensors[visible], sensors[infrared])
    )

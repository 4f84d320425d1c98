"""A Microtops II serial download: its calibration block, then a row for each scan."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heliospec.config import toml
from heliospec.config.calibration import Calibration
from heliospec.config.file_options import FileOptions
from heliospec.config.model import Model
from heliospec.core import builtin
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError
from heliospec.disk.text import Problems
from heliospec.files.readers import cells
from heliospec.files.readers.delimited import Table
from heliospec.files.readers.series import Series, Wanted
from heliospec.physics.channels import Channels

_COLUMNS = {
    "latitude": "latitude",
    "longitude": "longitude",
    "altitude_m": "altitude",
    "pressure_hpa": "pressure",
    "internal_temperature_c": "temp",
}


def recognises(start: str) -> bool:
    return bool(re.search(r"^\W*SN\W+DATE\W+TIME\W.*SIG\d{3}", start, re.I | re.M))


def _table(path: Path, options: FileOptions, problems: Problems) -> Table:
    options = options.model_copy(
        update={"timezone": "UTC", "date_order": options.date_order or "month-first", "columns": {}}
    )
    return Table(
        path, options, problems, lambda row: [cells.key(c) for c in row[:2]] == ["sn", "date"], "Microtops fields"
    )


def _numbered(table: Table, prefix: str) -> dict[str, Wanted]:
    return {name[3:]: Wanted(i) for i, name in enumerate(table.names) if re.fullmatch(rf"{prefix}\d{{3,4}}", name)}


def read(path: Path, options: FileOptions, problems: Problems) -> Iterator[Columns]:
    table = _table(path, options, problems)
    wanted = {ours: Wanted(table.require(theirs)) for ours, theirs in _COLUMNS.items()}
    return iter(Series(table, wanted | {f"signal_{nm}": column for nm, column in _numbered(table, "sig").items()}))


def read_own_results(path: Path, options: FileOptions, problems: Problems) -> Iterator[Columns]:
    """The AOD and water that the instrument worked out itself. Its AOD in the water band is only extrapolated."""
    table = _table(path, options, problems)
    wanted = {f"aod_{nm}": column for nm, column in _numbered(table, "aot").items() if not 920 < int(nm) < 960}
    return iter(Series(table, wanted | {"pwv_mm": Wanted(table.require("water"), "cm")}))


def model(path: Path) -> Model:
    channels = {
        nm: {"centre_nm": nm, "fwhm_nm": 10} for nm in _numbered(_table(path, FileOptions(), Problems()), "sig")
    }
    return toml.check({"name": "Microtops II", "field_of_view_deg": 2.5, "channels": channels}, Model, str(path))


def calibration(path: Path, sun: str) -> Calibration:
    """The block's LNV0 is the logarithm of each channel's signal above the atmosphere, at 1 AU."""
    block = "\n".join(_table(path, FileOptions(), Problems()).preamble)
    constants = [float(value) for value in re.findall(r"LNV0\d=\s*(\d\.\d+E[+-]00)", block)]
    filters = model(path)
    if len(constants) != len(filters.names):
        raise HeliospecError(
            f"{path}: no calibration block (LNV01=…) for its {len(filters.names)} channels; give --calibration"
        )
    top = np.asarray(filters.filters @ builtin.gases(sun).sun)
    channels = {
        name: {"responsivity": float(f"{math.exp(constant) / irradiance:.7g}")}
        for name, constant, irradiance in zip(filters.names, constants, top, strict=True)
    }
    content = {"method": "microtops", "source": [path.name], "tied_to_sun": sun, "channels": channels}
    return toml.check(content | _water_factor(block, filters, sun), Calibration, str(path))


def _water_factor(block: str, filters: Model, sun: str) -> dict[str, float]:
    """The block gives this filter's band depth as K × (slant cm)^B. Our nominal filter is made to agree at 2 cm."""
    match = re.search(r"K=\s*(\d\.\d+E[+-]0\d)\W+B=\s*(\d\.\d+E-01)", block)
    channels = Channels(builtin.gases(sun), filters.filters)
    if match is None or not channels.sees_water.any():
        return {}
    curve = channels.water_depth[:, np.argmax(channels.depth_of_2_cm)]
    ours = np.interp(float(match[1]) * 2 ** float(match[2]), curve, channels.water_cm)
    return {"water_factor": round(float(2 / ours), 4)}

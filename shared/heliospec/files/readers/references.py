"""Other instruments' results: pyrheliometers, sun photometers, GNSS water."""

import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heliospec.config.file_options import FileOptions
from heliospec.core import columns as cols
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError, reason, shown
from heliospec.core.flags import GOOD_BELOW
from heliospec.disk import text
from heliospec.disk.text import Problems
from heliospec.files.readers import cells, microtops
from heliospec.files.readers.delimited import Table
from heliospec.files.readers.ordering import in_order
from heliospec.files.readers.series import Series, Wanted

_AOD = re.compile(r"ao[dt]_?([0-9]{3,4})_?(?:nm)?")
_WATER = ("pwv_mm", "pwv", "precipitable_water", "precipitable_water_vapor", "water", "water_vapor", "water_vapour")
_OZONE = ("ozone_du", "ozone")


@dataclass(frozen=True)
class Reference:
    columns: Columns
    """Under our names and in our units."""
    kind: str
    place: tuple[float, float] | None = None
    """Latitude and longitude, where the file gives them."""


def read_all(paths: Sequence[Path], options: FileOptions, read: Callable[[Path], Reference]) -> Reference:
    first, *_ = parts = [read(path) for path in paths]
    joined = cols.concatenate([part.columns for part in parts])
    if not cols.length(joined):
        raise HeliospecError(f"{paths[0]}: no usable rows")
    return Reference(in_order(joined, paths[0], options.duplicates, Problems()), first.kind, first.place)


def read_dni(path: Path, options: FileOptions, column: str | None) -> Reference:
    start = text.first_text(path)
    if re.match(r"\s*\S.*\n+\s*[-\d.]+ +[-\d.]+ +\d+ m version", start):
        return _through_pvlib(path, "SURFRAD", column)
    if re.match(r"\*[UC]0001", start):
        return _through_pvlib(path, "BSRN", column)
    if re.match(r".*(Year,DOY|DATE \(MM/DD/YYYY\)),[A-Z]{3},", start):
        return _through_pvlib(path, "MIDC", column)
    name = cells.key(column or "dni")

    def is_header(row: list[str]) -> bool:
        return any(name in (cells.key(cell), cells.name_and_unit(cell)[0]) for cell in row)

    table = Table(
        path,
        options,
        Problems(options.strict),
        is_header,
        f"column {shown(column or 'dni')}; name the column of DNI with --column",
    )
    return Reference(cols.concatenate(list(Series(table, {"dni": Wanted(table.require(name))}))), "table")


def _through_pvlib(path: Path, network: str, column: str | None) -> Reference:
    from pvlib import iotools

    place = None
    with tempfile.TemporaryDirectory() as folder:
        # As plain text, whatever the file's encoding and packing.
        plain = Path(folder) / "plain.dat"
        plain.write_text(content := text.read_text(path), encoding="utf-8")
        try:
            if network == "MIDC":
                frame = iotools.read_midc(plain, raw_data="Year,DOY" in content[:200])
            else:
                frame, about = (iotools.read_surfrad if network == "SURFRAD" else iotools.read_bsrn)(plain)
                # SURFRAD is all in the west, and writes its longitudes with either sign.
                place = (about["latitude"], -abs(about["longitude"]) if network == "SURFRAD" else about["longitude"])
        except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
            raise HeliospecError(f"{path}: cannot be read as a {network} file: {reason(error)}") from None
    direct = [name for name in frame if name == "dni" or re.match(r"direct.*W/m", str(name), re.I)]
    chosen = [name for name in frame if cells.key(str(name)) == cells.key(column)] if column else direct
    if len(chosen) != 1:
        raise HeliospecError(
            f"{path}: choose the column of DNI with --column from {', '.join(map(shown, direct or frame))}"
        )
    dni = frame[chosen[0]].to_numpy(float)
    bad = np.isin(dni, cells.MISSING_NUMBERS) | (
        frame[f"{chosen[0]}_flag"].to_numpy() != 0 if f"{chosen[0]}_flag" in frame else False
    )
    return Reference({"time": frame.index.as_unit("us").asi8, "dni": np.where(bad, np.nan, dni)}, network, place)


def read_atmosphere(path: Path, options: FileOptions, site: str | None, water_column: str | None = None) -> Reference:
    problems = Problems(options.strict)
    if microtops.recognises(text.first_text(path)):
        return Reference(cols.concatenate(list(microtops.read_own_results(path, options, problems))), "Microtops")
    water_names = (cells.name_and_unit(water_column)[0],) if water_column else _WATER

    def our_name(name: str) -> str | None:
        match = _AOD.fullmatch(name)
        return (
            f"aod_{int(match[1])}"
            if match
            else "pwv_mm"
            if name in water_names
            else "ozone_du"
            if name in _OZONE
            else None
        )

    def is_header(row: list[str]) -> bool:
        return any(our_name(cells.name_and_unit(cell)[0]) for cell in row)

    wanted = f"column {shown(water_column)}" if water_column else "header with aod_500, pwv_mm or ozone_du"
    table = Table(path, options, problems, is_header, wanted)
    columns = {
        ours: Wanted(place) for place, name in reversed(list(enumerate(table.names))) if (ours := our_name(name))
    }
    if any(name.lower().startswith("date(dd") for name in table.header):
        return _aeronet(table, columns, site)
    if "pwv_mm" in columns and not water_column:
        place = columns["pwv_mm"].place
        if table.names[place] != "pwv_mm" and not cells.conversion("pwv", table.units[place]):
            raise HeliospecError(
                f"{path}: {shown(table.header[place])} may be in mm or cm; name it pwv_mm, or add (mm) or (cm)"
            )
    if (flags := table.position("flags")) is not None:
        columns["flags"] = Wanted(flags)
    found = cols.concatenate(list(Series(table, columns)))
    if flags is not None:
        spoilt = found.pop("flags") >= GOOD_BELOW
        found = {name: values if name == "time" else np.where(spoilt, np.nan, values) for name, values in found.items()}
    return Reference(found, "table")


def _aeronet(table: Table, columns: dict[str, Wanted], site: str | None) -> Reference:
    """Versions 2 and 3. The web service may put several sites in one file."""
    table.options = table.options.model_copy(update={"timezone": "UTC", "date_order": "day-first", "columns": {}})
    located = {
        name: Wanted(place)
        for name in ("latitude", "longitude")
        if (place := table.position(f"site_{name}")) is not None
    }
    series = Series(table, columns | located)
    site_column = next((i for i, name in enumerate(table.names) if name in ("aeronet_site", "aeronet_site_name")), None)
    parts, sites = [], set()
    for number, lines in table.line_blocks():
        lines = [re.sub(r"<[^>]*>", "", line) for line in lines]
        if site_column is not None:
            rows = (cells.split(line, table.delimiter) for line in lines)
            names = [row[site_column] if len(row) >= len(table.names) else None for row in rows]
            sites |= set(filter(None, names))
            lines = [
                line if site is None or name in (site, None) else "" for line, name in zip(lines, names, strict=True)
            ]
        parts.append(series.parse(number, lines))
    if (len(sites) > 1 and site is None) or (sites and site and site not in sites):
        raise HeliospecError(f"{table.path}: choose one of its sites with --reference-site: {', '.join(sorted(sites))}")
    found = cols.concatenate(parts)
    where = re.search(r"long=([-\d.]+)\W+lat=([-\d.]+)", " ".join(table.preamble))
    position = (float(where[2]), float(where[1])) if where else None
    if len(located) == 2 and cols.length(found):
        position = (float(found.pop("latitude")[0]), float(found.pop("longitude")[0]))
    return Reference(found, "AERONET", position)

"""An output's ending is obeyed or refused, so that no file passes for what it is not."""

from pathlib import Path
from typing import Literal

from heliospec.core.errors import HeliospecError

_OTHER_FORMATS = (
    ".xlsx",
    ".xls",
    ".ods",
    ".json",
    ".h5",
    ".hdf5",
    ".feather",
    ".pdf",
    ".png",
    ".html",
    ".zip",
    ".bz2",
    ".xz",
)


def table_format(path: Path) -> Literal["csv", "netcdf", "parquet"]:
    """Endings such as .txt and .dat get CSV."""
    ending = path.suffix.lower()
    packed = Path(path.stem).suffix.lower() if ending == ".gz" else ""
    if ending in _OTHER_FORMATS or packed in (*_OTHER_FORMATS, ".nc", ".parquet"):
        raise HeliospecError(f"{path}: results are written as .csv, .csv.gz, .parquet or .nc, not as {packed}{ending}")
    return "netcdf" if ending in (".nc", ".nc4", ".cdf") else "parquet" if ending in (".parquet", ".pq") else "csv"


def report_path(path: str | Path) -> Path:
    ending = (path := Path(path)).suffix.lower()
    if ending[1:2].isalpha() and ending not in (".html", ".htm"):
        hint = {".pdf": ", and print it to PDF from a browser", ".json": "; --json prints a command's figures"}
        raise HeliospecError(f"{path}: a report is HTML, not {ending}; name it {path.stem}.html{hint.get(ending, '')}")
    return path

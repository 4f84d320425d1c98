"""Where a command's results and spectra go. A file's ending chooses its format."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from heliospec.config.instrument import Instrument
from heliospec.core.columns import Columns
from heliospec.core.errors import HeliospecError
from heliospec.disk.atomic import keep_apart
from heliospec.engine import Outputs, Results
from heliospec.files.writers import solarsim
from heliospec.files.writers.csv import csv_file
from heliospec.files.writers.netcdf import netcdf_file

Write: TypeAlias = Callable[[Columns, Results], None]

# Any ending but netCDF's gets CSV, such as .txt or .dat. Under these it would pass for something else.
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".json", ".parquet", ".h5", ".pdf", ".html")


@dataclass(frozen=True)
class Destination:
    results: Path
    spectra: Path | None = None
    spectral_uncertainty: bool = False
    aod_nm: tuple[int, ...] = ()
    vendor_layout: bool = False
    inputs: list[Path] = field(default_factory=list)
    notes: dict[str, Any] = field(default_factory=dict)
    """Further global attributes of a netCDF file."""

    def __post_init__(self) -> None:
        for path in filter(None, (self.results, self.spectra)):
            if path.suffix.lower() in _OTHER_FORMATS:
                raise HeliospecError(f"{path}: results are written as .csv or .nc, not as {path.suffix}")
        keep_apart([self.results, None if self.vendor_layout else self.spectra], self.inputs)
        if self.spectral_uncertainty and not (self.spectra and _is_netcdf(self.spectra)):
            raise HeliospecError("the spectra's uncertainty goes beside them in netCDF; give --spectra FILE.nc")

    @property
    def outputs(self) -> Outputs:
        aod_nm = self.aod_nm + (solarsim.AOD_NM if self.vendor_layout else ())
        return Outputs(
            spectra=bool(self.spectra), spectral_uncertainty=self.spectral_uncertainty, aod_nm=aod_nm, true_time=True
        )

    @contextmanager
    def opened(self, instrument: Instrument) -> Iterator[Write]:
        """A function that takes readings and their results. The files appear only if the block ends well."""
        with ExitStack() as stack:
            writers = list(self._writers(instrument, stack))

            def write(readings: Columns, results: Results) -> None:
                for writer in writers:
                    writer(readings, results)

            yield write

    def _writers(self, instrument: Instrument, stack: ExitStack) -> Iterator[Write]:
        spectra = self.spectra
        if self.vendor_layout:
            daily = solarsim.DailyFiles(self.results, instrument, self.inputs, stack)
            yield lambda readings, results: daily.write(readings, results.columns)
            if spectra:
                yield lambda _, results: daily.write_spectra(
                    results.columns, _spectra(results)["spectral_dni"], spectra
                )
            return
        if _is_netcdf(self.results):
            dataset = stack.enter_context(netcdf_file(self.results, instrument, self.notes))
            yield lambda _, results: dataset.write(results.columns)
        else:
            table = stack.enter_context(csv_file(self.results))
            yield lambda _, results: table.write(results.columns)
        if spectra and _is_netcdf(spectra):
            cube = stack.enter_context(netcdf_file(spectra, instrument, self.notes))
            yield lambda _, results: cube.write(results.columns | _spectra(results))
        elif spectra:
            wide = stack.enter_context(csv_file(spectra))
            yield lambda _, results: wide.write_spectra(results.columns["time"], _spectra(results)["spectral_dni"])


def _spectra(results: Results) -> Columns:
    named = {"spectral_dni": results.spectra.fine, "spectral_dni_uncertainty": results.spectra.uncertainty}
    return {name: values for name, values in named.items() if values is not None}


def _is_netcdf(path: Path) -> bool:
    return path.suffix.lower() in (".nc", ".nc4", ".cdf")

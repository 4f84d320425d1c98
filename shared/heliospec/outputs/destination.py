"""Where a command's results and spectra go. A file's ending chooses its format."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from heliospec.columns import Columns
from heliospec.disk.atomic import keep_apart
from heliospec.engine import Outputs, Results
from heliospec.errors import HeliospecError
from heliospec.instrument import Instrument
from heliospec.outputs import solarsim
from heliospec.outputs.csv import csv_file
from heliospec.outputs.netcdf import netcdf_file

Write: TypeAlias = Callable[[Columns, Results], None]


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
        keep_apart([self.results, None if self.vendor_layout else self.spectra], self.inputs)
        if self.spectral_uncertainty and not (self.spectra and _is_netcdf(self.spectra)):
            raise HeliospecError("the spectra's uncertainty goes beside them in netCDF; give --spectra FILE.nc")

    @property
    def outputs(self) -> Outputs:
        aod_nm = self.aod_nm + (solarsim.AOD_NM if self.vendor_layout else ())
        return Outputs(spectra=bool(self.spectra), spectral_uncertainty=self.spectral_uncertainty, aod_nm=aod_nm)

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

"""The Python API's main functions: DataFrames and files in, Datasets out."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from heliospec.config import toml
from heliospec.config.file_options import FileOptions
from heliospec.config.instrument import Instrument
from heliospec.core.errors import HeliospecError
from heliospec.engine import Outputs, checks, reconstruct_batch, sampling
from heliospec.files import inputs
from heliospec.files.configuration import load_model
from heliospec.files.inputs import Files, Readings
from heliospec.files.writers import attributes
from heliospec.files.writers.dataset import to_dataset
from heliospec.physics.grid import FIRST_NM, LAST_NM
from heliospec.procedures import sides
from heliospec.procedures.diagnosis import Diagnosis, diagnosis
from heliospec.review.findings import log_findings
from heliospec.review.series import conclude, screen_in_memory, summaries_of


def reconstruct(
    readings: Readings,
    instrument: Instrument | None = None,
    *,
    spectra: bool = True,
    spectral_uncertainty: bool = False,
    aod_nm: Sequence[int] = (),
    review: bool = True,
) -> xr.Dataset:
    """Spectra, DNI and the atmosphere, one result for each reading.

    Args:
        readings: A DataFrame indexed by time, or one or more files.
        instrument: From `load_station(...).instruments`. ARM and Microtops files need none.
        spectra: Whether to return `spectral_dni` (time, wavelength), which takes 15 kB a reading.
        spectral_uncertainty: Whether to return `spectral_dni_uncertainty` as well.
        aod_nm: Wavelengths at which to give AOD, beyond the usual six.
        review: Whether to screen cloud over time and look for faults, as `diagnose` does. Findings are logged as
            warnings, and kept in the attribute `findings`. Without it, the flags are those of live results.

    Returns:
        A CF dataset, with times in UTC. `to_netcdf` saves it.

    Raises:
        HeliospecError: If the input is wrong. The message says how.
    """
    instrument = _instrument(readings, instrument)
    found = inputs.load(readings, instrument.files)
    where = inputs.source_names(readings)[0]
    checks.checked(found, instrument, where)
    results = reconstruct_batch(
        found, instrument, Outputs(spectra, False, spectral_uncertainty, _aod_wavelengths(aod_nm), true_time=True)
    )
    findings = None
    if review:
        summaries, screened = screen_in_memory(found, instrument)
        reviewed = conclude(summaries, instrument)
        results.columns["flags"], findings = reviewed.flags(screened, results.columns["flags"]), reviewed.findings
    tally = checks.Tally()
    tally.add(results.columns)
    tally.check_daylight(instrument, where)
    log_findings(findings or [])
    return to_dataset(results, instrument).assign_attrs(attributes.of_review(findings))


def diagnose(readings: Readings, instrument: Instrument | None = None) -> Diagnosis:
    """Look for faults of the instrument: its channels, window, pointing, clock, barometer and calibration.

    Args:
        readings: A DataFrame indexed by time, or one or more files. A gross fault shows in one clear day; a slow one
            takes weeks.
        instrument: From `load_station(...).instruments`. ARM and Microtops files need none.

    Returns:
        The `findings`; `warnings` that say what these readings could not have shown; and `save_report(path)`.
    """
    instrument = _instrument(readings, instrument)
    summaries = summaries_of(sides.ordered_batches(readings, instrument), instrument)
    return diagnosis(conclude(summaries, instrument), instrument, inputs.source_names(readings))


def _instrument(readings: Readings, instrument: Instrument | None) -> Instrument:
    instrument = instrument or inputs.described_instrument(readings)
    if not isinstance(instrument, Instrument):
        raise TypeError('the instrument is an Instrument, such as load_station("station.toml").instruments["sn101"]')
    return instrument


def _aod_wavelengths(aod_nm: Sequence[int]) -> tuple[int, ...]:
    for nm in aod_nm:
        if nm != int(nm) or not FIRST_NM <= nm <= LAST_NM:
            raise HeliospecError(f"AOD is given at whole wavelengths from {FIRST_NM} to {LAST_NM} nm, not at {nm}")
    return tuple(map(int, aod_nm))


def read_readings(files: Files, instrument: Instrument | None = None, *, timezone: str | None = None) -> pd.DataFrame:
    """The readings or measured spectra in some files, indexed by UTC time.

    The instrument's `files` settings apply. `timezone` is for stamps that carry no offset.
    """
    return inputs.to_frame(inputs.load(files, _options(instrument, timezone)))


def sample(
    measured: Readings | xr.Dataset,
    model: str | Path,
    *,
    timezone: str | None = None,
    noise_pct: float = 0,
    filter_tolerance_nm: float = 0,
    seed: int = 0,
) -> pd.DataFrame:
    """The `irradiance_` readings that an instrument model would give under some spectra.

    Args:
        measured: Files of spectra, a DataFrame with a column for each wavelength, or what `reconstruct` returned.
        model: A built-in model's name or a model file.
        timezone: For stamps that carry no offset.
        noise_pct: The standard deviation of each value.
        filter_tolerance_nm: Each filter is moved once, by up to this much.
        seed: For the noise and the filters.
    """
    radiometer = sampling.VirtualRadiometer(load_model(str(model)), None, noise_pct, filter_tolerance_nm, seed)
    return inputs.to_frame(radiometer.read(inputs.load_spectra(measured, _options(None, timezone)), "the spectra"))


def _options(instrument: Instrument | None, timezone: str | None) -> FileOptions:
    options = instrument.files if instrument else FileOptions()
    return toml.check({**options.model_dump(), "timezone": timezone or options.timezone}, FileOptions, "the arguments")

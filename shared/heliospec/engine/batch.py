"""A batch of readings, from their columns to their results."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heliospec import columns as cols
from heliospec import tables, times
from heliospec.columns import Columns
from heliospec.engine import signals as signal_step
from heliospec.engine.conditions import conditions, plausible
from heliospec.engine.setup import Setup, setup_table
from heliospec.engine.solver import COARSE_STEP_NM, Day, Solver, Spectra
from heliospec.errors import HeliospecError
from heliospec.flags import Flag
from heliospec.instrument import Instrument
from heliospec.physics.channels import Channels, screen
from heliospec.physics.grid import WAVELENGTH_NM, Array
from heliospec.physics.photovoltaics import Integrals
from heliospec.physics.retrieval import Retrieval
from heliospec.quantities import AOD_NM, RESULT
from heliospec.version import MODEL_VERSION

_BLOCK = 2048
_MOST_KEPT = 64
# A window channel with this share of the sun's light is no dark offset, and twilight ends long before this zenith.
_DAYLIGHT, _DARK_ZENITH = 0.05, 93.0


@dataclass(frozen=True)
class Outputs:
    """What to compute beyond the results."""

    spectra: bool = False
    coarse: bool = False
    spectral_uncertainty: bool = False
    aod_nm: tuple[int, ...] = ()


@dataclass(frozen=True)
class Results:
    columns: Columns
    spectra: Spectra


class Engine:
    """The tables and solvers for one kind of instrument."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self.channels = Channels(tables.gases(instrument.retrieval.sun), instrument.model.passbands)
        if self.channels.sees_water.all():
            raise HeliospecError(f"{instrument.id}: every channel lies in a water band, so none shows the aerosol")
        self._integrals = Integrals(instrument.devices, tables.reference_spectrum() if instrument.devices else None)
        self._in_the_dark = self._integrals.quantities(np.zeros((1, self._integrals.weights.shape[1])))
        self._solvers: dict[int, Solver] = {}

    def solver(self, pattern: int) -> Solver:
        """For the channels whose bits are set."""
        solver = self._solvers.get(pattern)
        if solver is None:
            options, shapes = self._instrument.retrieval, tables.aerosol_shapes()
            usable = (pattern >> np.arange(len(self.channels.filters))) & 1 > 0
            half_angle = self._instrument.model.field_of_view_deg / 2 if options.circumsolar else None
            solver = Solver(
                Retrieval(self.channels, usable, shapes, options.method), shapes, self._integrals, half_angle
            )
            if len(self._solvers) >= _MOST_KEPT:
                self._solvers = {}
            self._solvers[pattern] = solver
        return solver

    def run(self, readings: Columns, table: Array, index: Array, outputs: Outputs) -> Results:
        """Reading i has the setup table[index[i]]."""
        count = cols.length(readings)
        aod_nm = tuple(dict.fromkeys((*AOD_NM, *outputs.aod_nm)))
        names = [*RESULT, *(f"aod_{nm}{end}" for nm in aod_nm for end in ("", "_uncertainty")), *self._in_the_dark]
        names = list(dict.fromkeys(names))
        found = {
            "time": readings["time"],
            **dict(zip(names, np.full((len(names), count), np.nan, np.float32), strict=True)),
        }
        found["flags"] = np.zeros(count, np.int32)

        def zeros(wanted: bool, step: int = 1) -> Array | None:
            return np.zeros((count, len(WAVELENGTH_NM) // step), np.float32) if wanted else None

        fine = zeros(outputs.spectra or outputs.spectral_uncertainty)
        spectra = Spectra(fine, zeros(outputs.coarse, COARSE_STEP_NM), zeros(outputs.spectral_uncertainty))
        block = _BLOCK // 8 if self._instrument.model.spectrometer else _BLOCK
        for start in range(0, count, block):
            rows = slice(start, start + block)
            self._run_block(
                cols.take(readings, rows), Setup.from_rows(table[index[rows]]), aod_nm, found, spectra, start
            )
        empty = np.isnan(found["dni"])
        for values in vars(spectra).values():
            if values is not None:
                values[empty] = np.nan
        return Results(found, spectra)

    def _run_block(
        self, readings: Columns, setup: Setup, aod_nm: tuple[int, ...], found: Columns, spectra: Spectra, start: int
    ) -> None:
        known = conditions(readings, setup)
        zenith = known.sun.zenith
        signals = signal_step.calibrate(readings, setup, self._instrument, zenith)
        night = zenith >= 90
        lit = (signals.irradiance > _DAYLIGHT * self.channels.extraterrestrial).sum(axis=1) > len(
            self.channels.filters
        ) / 2
        flags = known.flags | signals.flags | (lit & (zenith > _DARK_ZENITH)) * Flag.UNPHYSICAL.value

        def put(values: Columns, rows: Array | slice) -> None:
            for name, column in values.items():
                if name not in found:
                    found[name] = np.full(cols.length(found), np.nan, np.float32)
                found[name][start : start + len(zenith)][rows] = column

        age = readings["time"] / times.DAY - setup.calibrated_days
        put({"solar_zenith": zenith, "solar_azimuth": known.sun.azimuth, "calibration_age_days": age}, slice(None))
        put(signals.components, slice(None))
        if night.any():
            put({**self._in_the_dark, "dni_uncertainty": np.zeros(1)}, np.flatnonzero(night & ~signals.uncalibrated))
        if signals.spectra is not None:
            measured = np.where(np.isfinite(signals.spectra) & ~night[:, None], WAVELENGTH_NM, np.nan)
            put(
                {"measured_from_nm": np.fmin.reduce(measured, 1), "measured_to_nm": np.fmax.reduce(measured, 1)},
                slice(None),
            )

        rows = np.flatnonzero(~night & ~signals.uncalibrated)
        if len(rows):
            sky = known.sky[rows]
            weights = sky.weights(self.channels.gases)
            screened = screen(self.channels, sky, weights, signals.irradiance[rows])
            flags[rows[screened.faulty]] |= Flag.BAD_CHANNEL.value
            day = Day(
                zenith=zenith[rows],
                sky=sky,
                gas_weights=weights,
                irradiance=screened.irradiance,
                hidden=screened.hidden,
                dimming=screened.dimming,
                errors=signals.errors[rows],
                variability=plausible(readings, "variability", (0, np.inf))[rows],
                no_barometer=flags[rows] & Flag.PRESSURE_ASSUMED.value > 0,
                tied_to_sun=setup.tied_to_sun[rows] > 0,
                water_factor=setup.water_factor[rows],
                water_factor_error=setup.water_factor_error[rows],
                measured=None if signals.spectra is None else signals.spectra[rows],
            )
            solvable = screened.usable[:, ~self.channels.sees_water].any(axis=1)
            patterns = (screened.usable @ (1 << np.arange(screened.usable.shape[1]))) * solvable
            for pattern in set(patterns.tolist()) - {0}:
                alike = np.flatnonzero(patterns == pattern)
                group = day if len(alike) == len(rows) else day[alike]
                solved = self.solver(pattern).solve(group, aod_nm, spectra, start + rows[alike])
                flags[rows[alike]] |= solved.pop("flags")
                put(solved, rows[alike])
        put({"flags": flags}, slice(None))


_ENGINES: dict[str, Engine] = {}


def engine_for(instrument: Instrument) -> Engine:
    engine = _ENGINES.get(instrument.kind)
    if engine is None:
        if len(_ENGINES) >= 4 * _MOST_KEPT:
            _ENGINES.clear()
        engine = _ENGINES[instrument.kind] = Engine(instrument)
    return engine


def reconstruct_batch(readings: Columns, instrument: Instrument, outputs: Outputs) -> Results:
    """The results of one instrument's readings."""
    index = instrument.calibration_index(readings["time"])
    results = engine_for(instrument).run(readings, setup_table(instrument), index, outputs)
    return _with_versions(results, _versions(instrument), index)


def reconstruct_mixed(readings: Columns, instruments: Sequence[Instrument], outputs: Outputs) -> Results:
    """The results of readings that each have their own instrument, all of one kind."""
    distinct = {instrument: number for number, instrument in enumerate(dict.fromkeys(instruments))}
    owner = np.array([distinct[instrument] for instrument in instruments])
    setups = [setup_table(instrument) for instrument in distinct]
    ends = np.cumsum([len(rows) for rows in setups])
    index = ends[owner] - 1
    for instrument, number in distinct.items():
        if instrument.calibrations:
            own = np.flatnonzero(owner == number)
            chosen = instrument.calibration_index(readings["time"][own])
            index[own] = ends[number] - len(setups[number]) + chosen % len(setups[number])
    results = engine_for(instruments[0]).run(readings, np.vstack(setups), index, outputs)
    return _with_versions(results, [row for instrument in distinct for row in _versions(instrument)], index)


def _versions(instrument: Instrument) -> list[tuple[str | None, str, str]]:
    ids = [*(calibration.id for calibration in instrument.calibrations), None]
    return [(name, MODEL_VERSION, settings) for name, settings in zip(ids, instrument.settings_ids, strict=True)]


def _with_versions(results: Results, versions: list[tuple[str | None, str, str]], index: Array) -> Results:
    calibration, model_version, settings_id = np.array(versions, object).T[:, index]
    results.columns.update(calibration=calibration, model_version=model_version, settings_id=settings_id)
    return results

"""Each reading's site and calibration as numbers, so that one batch can hold many instruments."""

from dataclasses import dataclass, fields
from weakref import WeakKeyDictionary

import numpy as np

from heliospec.config.calibration import Calibration, ChannelCalibration
from heliospec.config.instrument import Instrument
from heliospec.core import times
from heliospec.physics import uncertainty
from heliospec.physics.grid import Array

_TABLES: WeakKeyDictionary[Instrument, Array] = WeakKeyDictionary()


@dataclass(frozen=True)
class Setup:
    """Arrays of (readings), and from `dark_offset` on of (readings, channels). NaN stands for not stated."""

    latitude: Array
    longitude: Array
    altitude_m: Array
    no2_du: Array
    co2_ppm: Array
    ozone_du: Array
    pwv_mm: Array
    sun_offset_s: Array
    out_of_date: Array
    """1 where the instrument has calibrations, but none for this time."""
    calibrated_days: Array
    tied_to_sun: Array
    reference_temperature_c: Array
    water_factor: Array
    water_factor_error: Array
    dark_offset: Array
    responsivity: Array
    temperature_coefficient: Array
    factor: Array
    saturation: Array
    own_error: Array
    common_error: Array
    coefficient_error: Array

    @classmethod
    def from_rows(cls, rows: Array) -> "Setup":
        by_channel = rows[:, _SCALARS:].reshape(len(rows), len(_NAMES) - _SCALARS, -1)
        return cls(*rows[:, :_SCALARS].T, *by_channel.transpose(1, 0, 2))


_NAMES = [field.name for field in fields(Setup)]
_SCALARS = _NAMES.index("dark_offset")


def setup_table(instrument: Instrument) -> Array:
    """A row for each of the instrument's calibrations, and a last one for none."""
    if instrument not in _TABLES:
        _TABLES[instrument] = np.array([_row(instrument, each) for each in (*instrument.calibrations, None)])
    return _TABLES[instrument]


def setup_for(instrument: Instrument, time_us: Array) -> Setup:
    return Setup.from_rows(setup_table(instrument)[instrument.calibration_index(time_us)])


def _row(instrument: Instrument, chosen: Calibration | None) -> Array:
    calibration, centres = chosen or Calibration(), instrument.model.centres_nm
    channels = [calibration.channels.get(name, ChannelCalibration()) for name in instrument.model.names]

    def stated(field: str) -> Array:
        return np.array([getattr(channel, field) for channel in channels], float)

    # `uncertainty_pct` is a channel's own part. The paper's figures, which stand in for it, include the common part.
    own = stated("uncertainty_pct")
    common = calibration.common_uncertainty_pct
    if common is None:
        common = uncertainty.COMMON_PCT if np.isnan(own).all() else 0.0
    unstated = np.isnan(own)
    own = np.where(unstated, np.sqrt(uncertainty.calibration_pct(centres) ** 2 - uncertainty.COMMON_PCT**2), own)
    coefficient = stated("temperature_coefficient_pct")
    coefficient_error = stated("temperature_coefficient_uncertainty_pct")
    usual = uncertainty.coefficient_pct(centres) * (unstated | np.isfinite(stated("responsivity")))
    water_error = calibration.water_factor_uncertainty_pct
    dated = calibration.measured or calibration.valid_from
    values = {
        **instrument.site.model_dump(),
        "sun_offset_s": instrument.sun_offset_s,
        "out_of_date": chosen is None and bool(instrument.calibrations),
        "calibrated_days": dated and times.from_datetime(dated) / times.DAY,
        "tied_to_sun": calibration.tied_to_sun is not None,
        "reference_temperature_c": calibration.reference_temperature_c,
        "water_factor": calibration.water_factor,
        "water_factor_error": (uncertainty.WATER_SCALE_PCT if water_error is None else water_error) / 100,
        **{field: stated(field) for field in ("dark_offset", "responsivity", "factor", "saturation")},
        "temperature_coefficient": coefficient / 100,
        "own_error": own / 100,
        "common_error": np.full(len(own), common / 100),
        "coefficient_error": np.where(np.isnan(coefficient_error), usual, coefficient_error) / 100,
    }
    return np.hstack([np.array(values[name], float) for name in _NAMES])

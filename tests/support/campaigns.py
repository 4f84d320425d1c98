"""Months of readings under AERONET's measured aerosol, and faults to put into them."""

import numpy as np
import pandas as pd

import heliospec
from tests.support import samples

CHANNELS = [f"irradiance_{nm}" for nm in samples.D2]
CENTRES = np.array(samples.D2, float)


class Campaign:
    """A healthy SolarSIM-D2 with 0.1 % of noise and a calibration that is right to 0.6 %."""

    def __init__(self, data, site, seed=0):
        self.truth = samples.read_csv(data / "campaigns" / f"{site}.csv.gz")
        self.instrument = heliospec.load_station(data / "campaigns" / f"{site}.toml").instruments["d2"]
        random, time = np.random.default_rng(seed), self.truth.index
        self._gain = np.exp(
            random.normal(0, 0.005) + random.normal(0, 0.003, 6) + random.normal(0, 0.001, (len(time), 6))
        )
        solar = time + pd.Timedelta(hours=self.instrument.site.longitude / 15)
        self.day = np.unique(solar.date, return_inverse=True)[1]
        """Counts only the days that have readings."""
        self.days = (time - time[0]).total_seconds().to_numpy() / 86400
        self.solar_hour = (solar.hour + solar.minute / 60).to_numpy()

    def readings(self, *gains):
        """Each gain is (readings, channels), or broadcasts to that."""
        values = self.truth[CHANNELS] * self._gain
        for gain in gains:
            values = values * gain
        return values.assign(pressure_hpa=self.truth.pressure_hpa)

    def channel(self, name, error):
        gain = np.ones(self._gain.shape)
        gain[:, samples.D2.index(name)] += error
        return gain

    @staticmethod
    def dirt(loss, exponent=0.7):
        return 1 - np.asarray(loss)[:, None] * (CENTRES / 500) ** -exponent

    def results(self, readings, calibration=None):
        instrument = self.instrument.with_calibration(calibration) if calibration else self.instrument
        return heliospec.reconstruct(readings, instrument, spectra=False).to_dataframe().set_index(self.truth.index)

    def findings(self, readings):
        return heliospec.diagnose(readings, self.instrument).findings


def kinds(findings):
    return sorted({(one.kind, one.channel) for one in findings}, key=str)

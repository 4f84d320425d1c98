from types import SimpleNamespace

import numpy as np
import pytest

import heliospec
from tests.support import samples


@pytest.fixture(scope="session")
def reference(data):
    """Spectra that SMARTS computed, with their atmospheres and a SolarSIM-D2's readings."""
    folder = data / "reference"
    return SimpleNamespace(
        folder=folder,
        instrument=heliospec.load_station(folder / "station.toml").instruments["reference"],
        readings=samples.read_csv(folder / "readings.csv"),
        truth=samples.read_csv(folder / "truth.csv"),
        spectra=np.load(folder / "spectra.npz")["spectral_dni"],
    )

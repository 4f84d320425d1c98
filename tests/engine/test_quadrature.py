"""The integrals that come from groups of wavelengths, against the sums over the whole spectrum."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import heliospec
from heliospec.engine.batch import engine_for
from heliospec.files.devices import responsivities
from heliospec.physics import grid
from tests.support import samples


def spoilt(reference):
    """SMARTS's skies, with channels that are up to 10 % wrong, and under cloud."""
    frame, random = pd.concat([reference.readings] * 12), np.random.default_rng(0)
    errors = random.normal(size=(len(frame), 6)) * random.choice([0, 0.01, 0.03, 0.1], (len(frame), 1))
    frame[frame.filter(like="irradiance").columns] *= np.exp(errors - random.choice([0, 0, 1, 4, 8], (len(frame), 1)))
    return frame


@pytest.mark.parametrize("sun", ["gueymard", "tsis"])
@pytest.mark.parametrize("cell", [None, "ideal-triple-junction", "MM927Bn5CEQE.csv"])
def test_every_integral_is_within_0_02_per_cent(reference, data, cell, sun):
    devices = responsivities({"cell": data / "field" / cell if "." in cell else cell} if cell else {})
    options = reference.instrument.retrieval.model_copy(update={"sun": sun})
    instrument = replace(reference.instrument, devices=devices, retrieval=options)
    found, integrals = (
        heliospec.reconstruct(spoilt(reference), instrument, review=False),
        engine_for(instrument)._integrals,
    )
    full = integrals.quantities(found.spectral_dni.values.astype(float) @ integrals.weights)
    for name in full.keys() - {"limiting_subcell_cell"}:
        assert found[name].values == pytest.approx(full[name], rel=2e-4, abs=1e-9, nan_ok=True), name
    assert (abs(found.dni.values / full["dni"] - 1) > 1e-6).mean() > 0.4, "the shortcut was not taken"


def test_a_device_that_sees_only_an_opaque_band_gets_the_full_sum(tmp_path):
    instrument = replace(samples.instrument_in(tmp_path), devices={"narrow": grid.band(1375, 1379)[None]})
    found = heliospec.reconstruct(samples.readings(), instrument)
    full = found.spectral_dni.values @ grid.band(1375, 1379)
    assert found.current_narrow_1.values == pytest.approx(full, rel=2e-4)


def test_a_result_is_the_same_with_its_spectrum_and_without(reference):
    with_them, without = (
        heliospec.reconstruct(spoilt(reference), reference.instrument, spectra=wanted) for wanted in (True, False)
    )
    assert with_them.dni.values == pytest.approx(without.dni.values, rel=2e-6, nan_ok=True)

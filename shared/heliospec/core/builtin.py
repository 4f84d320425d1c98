"""The tables that ship with the package. tools/build_tables.py derives them."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from heliospec.physics.aerosol import Shapes
from heliospec.physics.gases import Absorber, Gases
from heliospec.physics.grid import WAVELENGTH_NM, Array

DATA = Path(__file__).parents[1] / "data"


@cache
def gases(sun: str) -> Gases:
    with np.load(DATA / "gases.npz") as file:
        water, mixed, co2 = (
            Absorber(file[f"{gas}_basis"], file[f"{gas}_weights"], file[f"{gas}_limits"])
            for gas in ("water", "mixed", "co2")
        )
        return Gases(
            file[f"sun_{sun}"],
            file["ozone"],
            file["no2"],
            file["collisions"],
            file["self_continuum"],
            water,
            mixed,
            co2,
            file["tail"],
        )


@cache
def aerosol_shapes() -> Shapes:
    with np.load(DATA / "aerosols.npz") as file:
        return Shapes(**file)


@cache
def reference_spectrum() -> Array:
    """ASTM G173's direct spectrum, AM1.5D, on the grid. It is pvlib's, whose import would cost a second and 80 MB."""
    package = find_spec("pvlib")
    table = Path(package.origin).parent / "data" / "ASTMG173.csv" if package and package.origin else None
    if table and table.exists():
        columns = np.genfromtxt(table, delimiter=",", skip_header=1, names=True)
        return np.asarray(np.interp(WAVELENGTH_NM, columns["wavelength"], columns["direct"]))
    from pvlib.spectrum import get_reference_spectra

    spectrum: Array = get_reference_spectra(WAVELENGTH_NM)["direct"].to_numpy()
    return spectrum

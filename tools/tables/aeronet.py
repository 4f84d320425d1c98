"""What AERONET's measured spectra (Holben et al. 1998; Giles et al. 2019) say of the aerosol library."""

from pathlib import Path

import numpy as np
import pandas as pd

WAVELENGTHS_NM = np.array([340, 380, 440, 500, 675, 870, 1020, 1640])
COLUMNS = [f"aod_{nm}" for nm in WAVELENGTHS_NM]
# A depth's standard error: a floor, and a share of itself.
_NOISE, _SHARE = 0.004, 0.02
_A_PLACE, _STEPS = 200, 100


def read(path: Path) -> pd.DataFrame:
    """A table with `site` and a column for each wavelength. Sites whose names differ by a number are one `place`."""
    table = pd.read_csv(path, low_memory=False).sample(frac=1, random_state=0)
    table[COLUMNS] = table[COLUMNS].where(table[COLUMNS] > 0)
    return table.assign(place=table.site.str.replace(r"_\d$", "", regex=True))


def balanced(table: pd.DataFrame) -> pd.DataFrame:
    """No more of one place than of another, with the spectra that reach 1640 nm first."""
    table = table[table[COLUMNS].count(axis=1) >= 4]
    return table.sort_values("aod_1640", key=pd.isna, kind="stable").groupby("place").head(_A_PLACE)


def likelihoods(measured: pd.DataFrame, shapes: np.ndarray) -> np.ndarray:
    """(spectra, shapes): how well each shape, at its best size, fits each spectrum. The best has 1."""
    depths = measured[COLUMNS].fillna(0).to_numpy()
    weight = (depths > 0) / (_NOISE**2 + (_SHARE * depths) ** 2)
    explained = ((weight * depths) @ shapes.T) ** 2 / (weight @ shapes.T**2)
    return np.exp((explained - explained.max(axis=1, keepdims=True)) / 2)


def weights(fits: np.ndarray, sorts: np.ndarray) -> np.ndarray:
    """For each shape: the likeliest share of its sort, by expectation and maximisation, spread over its members."""
    members = (sorts[:, None] == np.unique(sorts)) / np.bincount(sorts)
    by_sort, shares = fits @ members, np.full(members.shape[1], 1 / members.shape[1])
    for _ in range(_STEPS):
        shares *= (by_sort / (by_sort @ shares)[:, None]).mean(axis=0)
    return members @ shares

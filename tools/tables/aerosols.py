"""A library of extinction spectra, and its summary as a mixture of Gaussians.

The particle sizes and refractive indices span AERONET's climatology of urban, smoke, dust and maritime aerosols.
AERONET's measured spectra then say how common each sort of mixture is.
"""

import os
from functools import cache

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.special import j0, j1

from heliospec.physics.grid import WAVELENGTH_NM
from tools.tables import aeronet

NODES_NM = np.unique(np.append(np.geomspace(280, 4000, 120), 500))
RADIUS_UM = np.geomspace(0.01, 40, 500)
SIZE_PARAMETER = 2e3 * np.pi * RADIUS_UM[:, None] / NODES_NM
INDICES = [complex(n, -k) for n in (1.36, 1.41, 1.46, 1.51, 1.56) for k in (0.001, 0.006, 0.02)]
HALF_ANGLES_DEG = np.array([0, 0.6, 1.25, 2.5, 5.0])
RANK = 14
_LEARNT = 0.5


@cache
def efficiency(index: complex) -> np.ndarray:
    os.environ.setdefault("MIEPYTHON_USE_JIT", "1")
    import miepython

    sizes = np.geomspace(SIZE_PARAMETER.min(), SIZE_PARAMETER.max(), 3000)
    return np.interp(SIZE_PARAMETER, sizes, miepython.efficiencies_mx(index, sizes)[0])


@cache
def diffracted_into_view() -> np.ndarray:
    """The share of a sphere's cross-section that Fraunhofer diffraction sends within each half-angle."""
    angle = np.radians(HALF_ANGLES_DEG)[:, None, None] * SIZE_PARAMETER
    return (1 - j0(angle) ** 2 - j1(angle) ** 2).transpose(1, 0, 2).reshape(len(RADIUS_UM), -1)


def mode(random: np.random.Generator, radius_um: tuple[float, float], width: tuple[float, float]) -> np.ndarray:
    """Extinction, then forward scattering at each half-angle, of a lognormal volume distribution; 1 at 500 nm."""
    median = np.exp(random.uniform(*np.log(radius_um)))
    area = np.exp(-0.5 * (np.log(RADIUS_UM / median) / random.uniform(*width)) ** 2) / RADIUS_UM
    extinction = area @ efficiency(INDICES[random.integers(len(INDICES))])
    forward = (area @ diffracted_into_view()).reshape(len(HALF_ANGLES_DEG), -1)
    return np.vstack([extinction, forward]) / np.interp(500, NODES_NM, extinction)


def mixture(random: np.random.Generator, fine_share: float, middle_share: float) -> np.ndarray:
    """The fine mode's share of the depth at 500 nm, and the middle mode's share of the rest."""
    fine, coarse = mode(random, (0.11, 0.26), (0.35, 0.58)), mode(random, (1.5, 3.8), (0.55, 0.8))
    middle = mode(random, (0.4, 1.1), (0.4, 0.7))
    return fine_share * fine + (1 - fine_share) * (middle_share * middle + (1 - middle_share) * coarse)


@cache
def candidates() -> tuple[np.ndarray, np.ndarray]:
    """Mixtures as `mode` gives them, and the sort of each: by its fine share and by its middle mode."""
    random = np.random.default_rng(1)
    fine, middle = random.beta(1.6, 0.9, 12_000), random.uniform(-0.2, 0.6, 12_000).clip(0)
    particles = np.array([mixture(random, *shares) for shares in zip(fine, middle, strict=True)])
    return particles / size(particles[:, 0])[:, None], 4 * (3 * fine).astype(int) + np.ceil(middle / 0.2).astype(int)


def broken_power_law(random: np.random.Generator) -> np.ndarray:
    """Two Ångström exponents. Half break at 500 nm, as in SPECTRL2 and ASTM G173."""
    knee = 500 if random.random() < 0.5 else np.exp(random.uniform(np.log(450), np.log(1000)))
    long = random.uniform(0, 2)
    short = long + random.normal(-0.2, 0.25)
    return (NODES_NM / knee) ** -np.where(knee > NODES_NM, short, long)


def normalised(shapes: np.ndarray) -> np.ndarray:
    """Scaled to an RMS of 1 over the silicon channels' range."""
    return shapes / size(shapes)


def size(shapes: np.ndarray) -> np.ndarray:
    return np.sqrt((shapes[:, (NODES_NM > 410) & (NODES_NM < 900)] ** 2).mean(axis=1, keepdims=True))


def tables(measured: pd.DataFrame, seed: int = 1) -> dict[str, np.ndarray]:
    """`measured` is what `aeronet.read` gives."""
    random, (particles, sorts) = np.random.default_rng(seed), candidates()
    fits = aeronet.likelihoods(measured, at(particles[:, 0], aeronet.WAVELENGTHS_NM))
    # The sites have little dust and no open ocean, so part of the weight stays where it was.
    weights = _LEARNT * aeronet.weights(fits, sorts) + (1 - _LEARNT) / len(sorts)
    hazy = np.flatnonzero((measured.aod_870 > 0.05) & measured.aod_1640.notna())
    examples = particles[fits[random.choice(hazy, 300)].argmax(axis=1), 0]
    particles = particles[random.choice(len(sorts), 6000, p=weights)]
    mie = particles[:, 0]
    laws = normalised(np.array([broken_power_law(random) for _ in range(3000)]))
    clear = random.permutation(np.vstack([mie, laws]))
    cloud_share = random.uniform(0, 1, (2000, 1)) ** 0.5
    cloudy = normalised(cloud_share + (1 - cloud_share) * clear[:2000])
    library = np.vstack([mie, laws, cloudy])

    basis = np.linalg.svd(library, full_matrices=False)[2][:RANK]
    moments, shares = [], []
    for family, count in ((mie, 8), (laws, 4), (cloudy, 2)):
        silicon = family[:, (NODES_NM > 380) & (NODES_NM < 1100)]
        labels = kmeans2(silicon, count, iter=30, minit="++", seed=seed)[1]
        for label in range(count):
            members = family[labels == label] @ basis.T
            moments.append(members.T @ members / len(members))
            shares.append(len(members) / len(library))

    # What an instrument sees is extinction less the light that is scattered into its view.
    forward = [
        ridge((mie - particles[:, 1 + angle]) @ basis.T, particles[:, 1 + angle] @ basis.T)
        for angle in range(len(HALF_ANGLES_DEG))
    ]
    return {
        "basis": at(basis, WAVELENGTH_NM),
        "moments": np.array(moments),
        "shares": np.array(shares),
        "examples": np.vstack([examples, laws[:100]]) @ basis.T,
        "half_angles_deg": HALF_ANGLES_DEG,
        "forward": np.array(forward),
    }


def ridge(inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    normal = inputs.T @ inputs / len(inputs)
    return np.linalg.solve(normal + 0.1**2 * np.eye(RANK), inputs.T @ outputs / len(inputs))


def at(shapes: np.ndarray, wavelength_nm: np.ndarray) -> np.ndarray:
    return np.array([np.interp(np.log(wavelength_nm), np.log(NODES_NM), shape) for shape in shapes])

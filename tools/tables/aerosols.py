"""A library of extinction spectra, and its summary as a mixture of Gaussians.

The particle sizes and refractive indices span AERONET's climatology of urban, smoke, dust and
maritime aerosols. No constant here comes from the cases on which the product is judged.
"""

import os
from functools import cache

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import j0, j1

from heliospec.physics.grid import WAVELENGTH_NM

NODES_NM = np.unique(np.append(np.geomspace(280, 4000, 120), 500))
RADIUS_UM = np.geomspace(0.01, 40, 500)
SIZE_PARAMETER = 2e3 * np.pi * RADIUS_UM[:, None] / NODES_NM
INDICES = [complex(n, -k) for n in (1.36, 1.41, 1.46, 1.51, 1.56) for k in (0.001, 0.006, 0.02)]
HALF_ANGLES_DEG = np.array([0, 0.6, 1.25, 2.5, 5.0])
RANK = 14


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


def bimodal(random: np.random.Generator) -> np.ndarray:
    fine_share = random.beta(1.6, 0.9)
    fine, coarse = mode(random, (0.11, 0.26), (0.35, 0.58)), mode(random, (1.5, 3.8), (0.55, 0.8))
    return fine_share * fine + (1 - fine_share) * coarse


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


def tables(seed: int = 1) -> dict[str, np.ndarray]:
    random = np.random.default_rng(seed)
    particles = np.array([bimodal(random) for _ in range(6000)])
    particles /= size(particles[:, 0])[:, None]
    mie = particles[:, 0]
    laws = normalised(np.array([broken_power_law(random) for _ in range(3000)]))
    clear = random.permutation(np.vstack([mie, laws]))
    cloud_share = random.uniform(0.3, 1, (1500, 1)) ** 0.5
    cloudy = normalised(cloud_share + (1 - cloud_share) * clear[:1500])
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
        "basis": on_grid(basis),
        "moments": np.array(moments),
        "shares": np.array(shares),
        "examples": clear[-400:] @ basis.T,
        "half_angles_deg": HALF_ANGLES_DEG,
        "forward": np.array(forward),
    }


def ridge(inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    normal = inputs.T @ inputs / len(inputs)
    return np.linalg.solve(normal + 0.1**2 * np.eye(RANK), inputs.T @ outputs / len(inputs))


def on_grid(shapes: np.ndarray) -> np.ndarray:
    return np.array([np.interp(np.log(WAVELENGTH_NM), np.log(NODES_NM), shape) for shape in shapes])

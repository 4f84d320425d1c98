"""The sun and the gases on the 1 nm grid. docs/method.md describes the sources."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from heliospec.physics.grid import WAVELENGTH_NM
from tools.tables import lowtran
from tools.tables.sources import Sources

LOSCHMIDT = 2.6868e19  # molecules/cm² in one atm-cm
AIR_COLUMN_CM = 7.995e5
REPTRAN_ENDS_NM = 2590
PRESSURE_ATM = np.linspace(0.3, 1.1, 17)
MIXING_RATIO = {"CO2": 420e-6, "CH4": 1.9e-6, "N2O": 0.335e-6, "O2": 0.2095}
# REPTRAN's CO₂ column is the US Standard Atmosphere's: its 1.6 µm bands integrate to that.
REPTRAN_CO2 = 330e-6
# Of the least depth in a bin and its neighbours, so much lies between the lines and does not saturate.
FLOOR_SHARE = 0.65


def tables(sources: Sources) -> dict[str, np.ndarray]:
    lines = Lines(sources)
    return {
        **suns(sources),
        "ozone": ozone(sources),
        "no2": no2(sources, lines),
        "collisions": lines.collisions(),
        "self_continuum": lines.from_lowtran @ lines.bands.self_continuum(),
        "tail": tail(sources, lines),
        **compress("water", lines.water, np.geomspace(3e-3, 400, 256), rank=10),
        **compress("mixed", lines.mixed, np.geomspace(0.9, 45, 64), rank=4),
        **compress("co2", lines.co2, np.geomspace(0.4, 120, 64), rank=5),
    }


def in_air(vacuum_nm: np.ndarray) -> np.ndarray:
    """Edlén's (1966) dispersion of standard air."""
    s2 = (1e3 / vacuum_nm) ** 2
    return vacuum_nm / (1 + 1e-8 * (8342.13 + 2406030 / (130 - s2) + 15997 / (38.9 - s2)))


def binning(wavelength_nm: np.ndarray) -> sparse.csr_array:
    """The matrix that averages samples, each a step reaching halfway to its neighbours, into 1 nm bins."""
    order = np.argsort(wavelength_nm)
    centres = wavelength_nm[order]
    edges = np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])
    cuts = np.union1d(edges, np.arange(279.5, 4001))
    cuts = cuts[(cuts >= max(edges[0], 279.5)) & (cuts <= min(edges[-1], 4000.5))]
    middle = (cuts[1:] + cuts[:-1]) / 2
    rows, columns = np.rint(middle - 280).astype(int), order[np.searchsorted(edges, middle) - 1]
    return sparse.csr_array((np.diff(cuts), (rows, columns)), shape=(len(WAVELENGTH_NM), len(centres)))


def suns(sources: Sources) -> dict[str, np.ndarray]:
    wavelength, irradiance = np.loadtxt(sources.read("radcalnet_oc", "NewGuey2003.dat").decode().splitlines()).T
    irradiance /= 1e3
    gueymard = np.where(
        WAVELENGTH_NM < 400, binning(wavelength) @ irradiance, np.interp(WAVELENGTH_NM, wavelength, irradiance)
    )
    hsrs = sources.netcdf("radcalnet_oc", "with_unc.nc")
    tsis = binning(in_air(hsrs["Vacuum Wavelength"])) @ hsrs["SSI"]
    overlap = (WAVELENGTH_NM > 2600) & (WAVELENGTH_NM <= 2725)
    tail = gueymard * tsis[overlap].sum() / gueymard[overlap].sum()
    return {"sun_gueymard": gueymard, "sun_tsis": np.where(WAVELENGTH_NM <= 2725, tsis, tail)}


def ozone(sources: Sources) -> np.ndarray:
    """Depth of 1 DU: Malicet's 228 K in the ultraviolet, Brion's 295 K beyond."""
    brion, malicet = (sources.netcdf("musica", f"cross_sections/O3_{n}.nc") for n in (1, 2))
    cold = binning(malicet["wavelength"]) @ malicet["cross_section_parameters"][malicet["temperature"] == 228][0]
    section = np.where(WAVELENGTH_NM < 345, cold, binning(brion["wavelength"]) @ brion["cross_section_parameters"][0])
    # The measurements end at 830 nm. The band goes on falling as it does over their last 130 nm.
    last = (WAVELENGTH_NM >= 700) & (WAVELENGTH_NM < 830)
    tail = np.exp(np.polyval(np.polyfit(WAVELENGTH_NM[last], np.log(section[last]), 1), WAVELENGTH_NM))
    return np.where(WAVELENGTH_NM < 830, section, tail) * LOSCHMIDT / 1e3


def no2(sources: Sources, lines: "Lines") -> np.ndarray:
    """Depth of 1 DU."""
    coarse = sources.netcdf("musica", "cross_sections/NO2_1.nc")
    ultraviolet = np.interp(WAVELENGTH_NM, coarse["wavelength"], coarse["cross_section_parameters"].mean(axis=0))
    kg_per_m2 = LOSCHMIDT / 1e3 * 46.005 / 6.02214e23 * 10
    return np.where(
        WAVELENGTH_NM < 352, ultraviolet * LOSCHMIDT / 1e3, lines.from_reptran @ lines.reptran["no2"] * kg_per_m2
    )


def tail(sources: Sources, lines: "Lines") -> np.ndarray:
    """The light beyond the grid, in bands of 100 cm⁻¹: the rows that `Gases.beyond_the_grid` describes."""
    wavelength, irradiance = np.loadtxt(sources.read("radcalnet_oc", "NewGuey2003.dat").decode().splitlines()).T
    wavenumber, amounts = lowtran.WAVENUMBER, np.geomspace(0.5, 6, 8)
    per_nm = np.exp(np.interp(np.log(1e7 / wavenumber), np.log(wavelength), np.log(irradiance / 1e3)))
    bands = (wavenumber - 1) // 100 == np.arange(7, 25)[:, None]
    light = bands * per_nm * 5e7 / wavenumber**2
    shares = light / light.sum(axis=1, keepdims=True)
    dry = sum(lines.band(gas, amounts, 1.0) for gas in ("CO2", "CH4", "N2O"))
    dry = dry + lines.bands.depth("O3", 0.3 * amounts, 1.0) + np.outer(amounts, lines.bands.nitrogen_continuum())
    rows = [light.sum(axis=1), shares @ lines.bands.self_continuum()]
    for depth in (lines.water_bands(amounts, 1.0), dry):
        mean = -np.log(np.clip(np.exp(-depth) @ shares.T, 1e-9, 1 - 1e-9))
        power, logarithm = np.polyfit(np.log(amounts), np.log(mean), 1)
        rows += [np.exp(logarithm), power]
    return np.array(rows)


def saturated(mean_depth: np.ndarray, amount: np.ndarray, width: float) -> np.ndarray:
    """Malkmus's curve of growth for the lines in each 1 cm⁻¹ bin, over a floor that does not saturate."""
    floor = FLOOR_SHARE * np.minimum(mean_depth, np.minimum(np.roll(mean_depth, 1), np.roll(mean_depth, -1)))
    amount = amount[:, None]
    return floor * amount + width / 2 * (np.sqrt(1 + 4 * (mean_depth - floor) * amount / width) - 1)


class Lines:
    """Slant depths in 1 nm bins, (amounts, wavelengths), at a ground pressure in atm."""

    def __init__(self, sources: Sources) -> None:
        self.reptran = sources.netcdf("radcalnet_oc", "lut_abs_opt_thickness_normalized.nc")
        self.bands = lowtran.Lowtran(sources)
        self.from_reptran = binning(in_air(self.reptran["wl"]))
        self.from_lowtran = binning(in_air(1e7 / lowtran.WAVENUMBER))

    def water(self, slant_cm: np.ndarray, pressure: float) -> np.ndarray:
        lines = saturated(self.reptran["h2o"] * 10, slant_cm, 0.52 * pressure)
        return self.joined(lines, self.water_bands(slant_cm, pressure))

    def water_bands(self, slant_cm: np.ndarray, pressure: float) -> np.ndarray:
        return self.bands.depth("H2O", slant_cm, pressure) + self.bands.foreign_continuum(slant_cm, pressure)

    def co2(self, air_mass: np.ndarray, pressure: float) -> np.ndarray:
        columns = air_mass * pressure * 1.01325 * MIXING_RATIO["CO2"] / REPTRAN_CO2
        return self.joined(
            saturated(self.reptran["co2"], columns, 0.3 * pressure), self.band("CO2", air_mass, pressure)
        )

    def mixed(self, air_mass: np.ndarray, pressure: float) -> np.ndarray:
        columns = air_mass * pressure * 1.01325
        methane = self.reptran["ch4"] * MIXING_RATIO["CH4"] * 16.04 / 28.96 * 1e5 / 9.807
        lines = sum(saturated(k, columns, 0.3 * pressure) for k in (methane, self.reptran["n2o"], self.reptran["co"]))
        lines += saturated(self.reptran["o2"] * (self.reptran["wl"] > 800), columns, 0.15 * pressure)
        bands = self.band("CH4", air_mass, pressure) + self.band("N2O", air_mass, pressure)
        bands += self.bands.depth("O3", 0.3 * air_mass, pressure)
        return self.joined(lines, bands) + binned(self.from_lowtran, self.band("O2", air_mass, pressure))

    def collisions(self) -> np.ndarray:
        """O₂–O₂ and N₂–N₂ for one air mass at sea level. Both go with the square of pressure."""
        wavenumber, o4 = 1e7 / self.reptran["wl"], self.reptran["o4"] * 1.01325**2
        # The 1265 nm band is the 1065 nm transition without its vibrational quantum, so it takes that shape.
        band = o4 * (self.reptran["wl"] > 900)
        shifted = np.interp(-(wavenumber + 1483.5), -wavenumber, band) * 0.026 / band.max()
        return self.from_reptran @ (o4 + shifted) + self.from_lowtran @ self.bands.nitrogen_continuum()

    def band(self, gas: str, air_mass: np.ndarray, pressure: float) -> np.ndarray:
        return self.bands.depth(gas, air_mass * pressure * AIR_COLUMN_CM * MIXING_RATIO[gas], pressure)

    def joined(self, lines: np.ndarray, bands: np.ndarray) -> np.ndarray:
        return np.where(
            WAVELENGTH_NM <= REPTRAN_ENDS_NM, binned(self.from_reptran, lines), binned(self.from_lowtran, bands)
        )


def binned(matrix: sparse.csr_array, depth: np.ndarray) -> np.ndarray:
    """Light adds up within a bin, and depth does not."""
    uncovered = np.maximum(1 - matrix.sum(axis=1), 0) * (matrix.sum(axis=1) < 0.999)
    binned_depth = -np.log(np.maximum((matrix @ np.exp(-depth.T)).T + uncovered, 1e-300))
    # Past a depth of 20 no light is left to get right, and smaller numbers factor better.
    return np.where(binned_depth < 20, binned_depth, 20 + 20 * np.log(np.maximum(binned_depth, 20) / 20))


def compress(
    name: str, depth_at: Callable[[np.ndarray, float], np.ndarray], amounts: np.ndarray, rank: int
) -> dict[str, np.ndarray]:
    """Factor depth(pressure, amount, λ) into weights(pressure, amount) @ basis(λ), least wrong in transmittance."""
    depth = np.concatenate([depth_at(amounts, pressure) for pressure in PRESSURE_ATM])
    absorbing = np.flatnonzero(depth.max(axis=0) > 1e-6)
    depth = depth[:, absorbing]
    importance = (np.exp(-depth) + 0.02 / (1 + depth)) ** 2
    relative = depth / np.linalg.norm(depth, axis=0)
    size = np.linalg.norm(relative, axis=1, keepdims=True)
    weights = np.linalg.svd(relative / size, full_matrices=False)[0][:, :rank] * size
    for _ in range(20):
        basis = weighted_fit(weights, depth.T, importance.T)
        weights = weighted_fit(basis, depth, importance)
        leaking = np.exp(-np.maximum(weights @ basis.T, 0)) > np.exp(-depth) + 0.01
        importance[leaking] = np.minimum(importance[leaking] * 4, 1)
    error = np.exp(-weights @ basis.T) - np.exp(-depth)
    print(f"{name}: rank {rank}, transmittance off by {error.std():.1e} RMS, {abs(error).max():.1e} at most")
    full = np.zeros((rank, len(WAVELENGTH_NM)))
    full[:, absorbing] = basis.T
    return {
        f"{name}_basis": full,
        f"{name}_weights": weights.reshape(len(PRESSURE_ATM), len(amounts), rank),
        f"{name}_limits": np.array([amounts[0], amounts[-1], PRESSURE_ATM[0], PRESSURE_ATM[-1]]),
    }


def weighted_fit(design: np.ndarray, targets: np.ndarray, importance: np.ndarray) -> np.ndarray:
    """One weighted least-squares solution for each row of `targets`."""
    rank = design.shape[1]
    normal = (importance @ (design[:, :, None] * design[:, None, :]).reshape(-1, rank * rank)).reshape(-1, rank, rank)
    normal += 1e-13 * normal * np.eye(rank)
    return np.linalg.solve(normal, ((importance * targets) @ design)[..., None])[..., 0]

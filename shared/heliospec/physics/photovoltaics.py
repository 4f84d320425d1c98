"""What a spectrum means for a solar cell (IEC 60904-7 and IEC 62670-3 define the ratios)."""

from itertools import combinations

import numpy as np

from heliospec.physics.grid import FIRST_NM, LAST_NM, WAVELENGTH_NM, Array, band

EV_NM = 1239.841984
PHOTON_RANGE_NM = (350, 1050)
BANDS_NM = {"dni": (FIRST_NM, LAST_NM), "dni_uv": (FIRST_NM, 400), "dni_visible": (400, 700), "dni_nir": (700, LAST_NM)}


def responsivity(quantum_efficiency: Array) -> Array:
    """A/W on the grid."""
    current: Array = quantum_efficiency * WAVELENGTH_NM / EV_NM
    return current


class Integrals:
    """Everything that a result says of its spectrum's shape, as one matrix product and a few ratios."""

    def __init__(self, devices: dict[str, Array], reference: Array | None) -> None:
        """`devices` holds responsivities (subcells, λ); they need a `reference` spectrum."""
        photons = band(*PHOTON_RANGE_NM)
        rows = [*(band(*limits) for limits in BANDS_NM.values()), photons, responsivity(photons)]
        self._subcells = {}
        for name, response in devices.items():
            self._subcells[name] = slice(len(rows), len(rows) + len(response))
            rows.extend(response * band(FIRST_NM, LAST_NM))
        self.weights = np.array(rows, np.float32).T.copy()
        self.uncertain = [0, *range(len(BANDS_NM) + 2, len(rows))]
        """The columns whose errors are followed: DNI, and each subcell's current."""
        self._reference = np.ones(len(rows)) if reference is None else reference @ self.weights

    def quantities(self, sums: Array) -> dict[str, Array]:
        """From spectra @ weights. A ratio is missing where there is no light."""
        found = dict(zip(BANDS_NM, sums.T, strict=False))
        lit = np.where(sums > 1e-12, sums, np.nan)
        found["average_photon_energy_ev"] = lit[:, len(BANDS_NM)] / lit[:, len(BANDS_NM) + 1]
        for name, subcells in self._subcells.items():
            currents, reference = lit[:, subcells], self._reference[subcells]
            found[f"spectral_factor_{name}"] = currents.min(axis=1) / reference.min() * self._reference[0] / lit[:, 0]
            for number, current in enumerate(sums[:, subcells].T, 1):
                found[f"current_{name}_{number}"] = current
            if len(reference) > 1:
                found[f"limiting_subcell_{name}"] = np.where(
                    lit[:, 0] > 0, sums[:, subcells].argmin(axis=1) + 1, np.nan
                )
            relative = currents / reference
            for upper, lower in combinations(range(len(reference)), 2):
                found[f"smr_{name}_{upper + 1}_{lower + 1}"] = relative[:, upper] / relative[:, lower]
        return found

    def uncertainties(self, sums: Array, changes: Array, own: Array) -> dict[str, Array]:
        """Of DNI and of the devices' quantities.

        `changes` (sources, integrals, readings) is what each source of error does to the `uncertain` integrals, so what
        they share cancels in a ratio. `own` is each one's error that no other shares.
        """
        values = sums.T[self.uncertain]
        total = np.sqrt(np.einsum("sqn,sqn->qn", changes, changes) + own**2)
        found = {"dni_uncertainty": total[0]}
        if not self._subcells:
            return found
        lit, known = np.where(values > 1e-12, values, np.nan), self.quantities(sums)
        changes, own = changes / lit, own / lit
        for name, subcells in self._subcells.items():
            rows = [self.uncertain.index(column) for column in range(subcells.start, subcells.stop)]
            found |= {f"current_{name}_{number}_uncertainty": total[row] for number, row in enumerate(rows, 1)}
            # A step each way, as another subcell may then be the weakest.
            weakest, limiting = lit[rows].min(axis=0), values[rows].argmin(axis=0)
            moves = [
                (lit[rows] * (1 + sign * (changes[:, rows] - changes[:, :1]))).min(axis=1) / weakest - 1
                for sign in (1, -1)
            ]
            variance = np.square(moves).sum(axis=(0, 1)) / 2 + own[0] ** 2
            variance += own[rows][limiting, np.arange(len(limiting))] ** 2
            relative = {f"spectral_factor_{name}": variance}
            for (upper, a), (lower, b) in combinations(enumerate(rows, 1), 2):
                shared = ((changes[:, a] - changes[:, b]) ** 2).sum(axis=0)
                relative[f"smr_{name}_{upper}_{lower}"] = shared + own[a] ** 2 + own[b] ** 2
            found |= {f"{key}_uncertainty": known[key] * np.sqrt(variance) for key, variance in relative.items()}
        return found

"""How much does the spectrum give or take from a triple-junction cell over a year?

The skies here are made up. For real ones, give `clear_sky` an AERONET file, or give `reconstruct` your readings.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pvlib

import heliospec

site = heliospec.Site(latitude=37.1, longitude=-2.4, altitude_m=500)
times = pd.date_range("2025-01-01 00:30", "2025-12-31 23:30", freq="1h", tz="Europe/Madrid")
summer = np.sin(np.pi * times.day_of_year / 365) ** 2
skies = pd.DataFrame({"aod_500": 0.05 + 0.15 * summer, "angstrom_exponent": 1.0, "pwv_mm": 9 + 14 * summer}, times)

# A cell is its responsivity in A/W, with a column for each subcell.
nm = pd.Index(np.arange(300, 1901))
bands = {"top": (350, 660), "middle": (660, 890), "bottom": (890, 1800)}
cell = pd.DataFrame(
    {
        name: pvlib.spectrum.qe_to_sr(pd.Series(0.9 * (nm >= low) * (nm < high), nm))
        for name, (low, high) in bands.items()
    }
)

results, spectra = heliospec.to_frames(heliospec.clear_sky(skies, site, devices={"cell": cell}), "Europe/Madrid")
sunny = results[results.dni > 50]

# The spectra have the shape that pvlib takes, so it can do the same for a silicon cell.
silicon = pvlib.spectrum.calc_spectral_mismatch_field(
    pvlib.spectrum.get_example_spectral_response(),
    spectra.loc[sunny.index],
    pvlib.spectrum.get_reference_spectra().direct,
)
factors = pd.DataFrame({"Triple junction": sunny.spectral_factor_cell, "Silicon": silicon})

# Each hour counts by its energy.
weighted = factors.mul(sunny.dni, axis=0)
yearly = 100 * (weighted.sum() / sunny.dni.sum() - 1)
months = sunny.index.month
monthly = 100 * (weighted.groupby(months).sum().div(sunny.dni.groupby(months).sum(), axis=0) - 1)
for name, gain in yearly.items():
    print(f"{name}: {gain:+.1f} % over the year")

figure, axes = plt.subplots(figsize=(8, 3.2), layout="constrained")
monthly.plot.bar(ax=axes, rot=0, legend=False, xlabel="Month", ylabel="Gain against ASTM G173 (%)")
axes.axhline(0, color="black", linewidth=0.8)
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig("spectral_gain.png", dpi=110)

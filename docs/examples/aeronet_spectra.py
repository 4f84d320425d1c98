"""What was the direct spectrum at an AERONET site?

The file here is made up. Real ones are free from https://aeronet.gsfc.nasa.gov: choose Version 3, AOD and All Points,
and credit the site's investigator as its data policy asks.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import heliospec

Path("site.lev20").write_text("""\
AERONET Version 3;
Date(dd:mm:yyyy),Time(hh:mm:ss),AOD_1020nm,AOD_870nm,AOD_675nm,AOD_500nm,AOD_440nm,Precipitable_Water(cm),\
Site_Latitude(Degrees),Site_Longitude(Degrees),Site_Elevation(m)
10:03:2025,12:00:00,0.030,0.036,0.048,0.070,0.082,1.1,13.5,2.7,250
11:03:2025,12:00:00,0.720,0.760,0.810,0.860,0.880,1.3,13.5,2.7,250
12:03:2025,12:00:00,0.150,0.200,0.310,0.510,0.620,3.6,13.5,2.7,250
""")

# The file says where the site is, so nothing else is needed.
results, spectra = heliospec.to_frames(heliospec.clear_sky("site.lev20"))
print(results[["dni", "dni_uncertainty", "aod_500", "angstrom_exponent", "pwv_mm"]].round(2))

figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
for sky, (time, spectrum) in zip(("Clean", "Dust", "Humid smoke"), spectra.iterrows(), strict=True):
    axes.plot(spectrum, linewidth=0.8, label=f"{sky}: {results.dni[time]:.0f} W/m²")
axes.set(xlim=(280, 2500), ylim=(0, None), xlabel="Wavelength (nm)", ylabel="Spectral DNI (W/m²/nm)")
figure.legend(loc="outside upper center", ncols=3, frameon=False)
figure.savefig("aeronet_spectra.png", dpi=110)

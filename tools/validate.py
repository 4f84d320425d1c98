"""Print the figures of docs/validation.md, and draw the pictures in docs/images. HELIOSPEC_DATA names the data."""

import base64
import os
import re
import runpy
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import heliospec
from heliospec.config.file_options import FileOptions
from heliospec.config.settings import RetrievalOptions
from heliospec.core import builtin
from heliospec.files import inputs
from heliospec.files.readers import references
from heliospec.physics import aerosol, grid
from heliospec.procedures import channel_design
from heliospec.procedures.channel_design_report import design_page
from heliospec.procedures.page import Grid, Section
from tests.support import monte_carlo, samples

IMAGES = samples.ROOT / "docs" / "images"
PATRAS = {"latitude": 38.28, "longitude": 21.78, "altitude_m": 50, "timezone": "UTC"}


def reference_set(data: Path, folder: Path) -> None:
    source = data / "reference"
    instrument = heliospec.load_station(source / "station.toml").instruments["reference"]
    readings, truth = (samples.read_csv(source / name) for name in ("readings.csv", "truth.csv"))
    true, figures = np.load(source / "spectra.npz")["spectral_dni"], runpy.run_path(str(source / "score"))["figures"]
    families = {name: (truth.aerosol == name).to_numpy() for name in ("mie", "smarts")}
    scores, section = {}, Section()
    with section.plot("", 2, 1, 5.4, sharex=True) as axes:
        for method in ("library", "angstrom"):
            result = heliospec.reconstruct(readings, replace(instrument, retrieval=RetrievalOptions(method=method)))
            table, spectra = (
                result.drop_dims("wavelength").to_dataframe().set_index(truth.index),
                result.spectral_dni.values,
            )
            for panel, (family, rows) in zip(axes, families.items(), strict=True):
                scores[method, family] = figures(
                    truth[rows], table[rows], true[rows], spectra[rows], grid.WAVELENGTH_NM
                )
                rms = np.sqrt((grid.blur(spectra[rows] - true[rows], 5) ** 2).mean(axis=0))
                panel.plot(
                    grid.WAVELENGTH_NM,
                    100 * rms / np.maximum(grid.blur(true[rows], 5).mean(axis=0), 1e-9),
                    label=method,
                )
                panel.set(
                    xlim=(350, 1830), ylim=(0, 10), title=f"{family} aerosols", ylabel="RMS error (% of local mean)"
                )
        axes[0].legend(loc="upper left")
        axes[1].set(xlabel="Wavelength (nm)")
    (IMAGES / "residuals.png").write_bytes(section.parts[0].png)
    print(pd.DataFrame(scores).round(2).to_string())

    channels = readings.filter(like="irradiance")
    clear, cloudy = (
        heliospec.reconstruct(readings.assign(**(channels * share)), instrument) for share in (1, np.exp(-0.5))
    )
    noisy = channels * (1 + 0.005 * np.random.default_rng(0).standard_normal(channels.shape))
    for name, dni in (
        ("grey cloud", cloudy.dni * np.exp(0.5)),
        ("0.5 % channel errors", heliospec.reconstruct(readings.assign(**noisy), instrument).dni),
    ):
        print(f"{name}: DNI p95 {100 * np.percentile(abs(dni.values / truth.dni.values - 1), 95):.2f} %")
    print(f"grey cloud: water moves by at most {100 * float(abs(cloudy.pwv_mm / clear.pwv_mm - 1).max()):.2f} %")
    for errors in ((0.5, 1.0), (1.0, 0.5)):
        shares = monte_carlo.coverage(readings, truth, instrument, *errors)
        print(
            f"within one uncertainty, own and common {errors} %:",
            {name: round(100 * share) for name, share in shares.items()},
        )
    for options in ({}, {"independent": True, "tolerance_nm": 2}):
        scatter, stated = monte_carlo.ozone_at_air_mass_1_5(samples.instrument_in(folder), **options)
        print(f"ozone at AM1.5 {options}: scatter {scatter:.0f} DU, stated {stated:.0f} DU")


def mfrsr(data: Path, _folder: Path) -> None:
    (path,) = (data / "field").glob("sgpmfrsr*.nc")
    lamp, langley = inputs.described_instrument(path), heliospec.calibrate.langley(path)
    print(langley.warnings, f"common uncertainty {langley.calibration.common_uncertainty_pct} %")
    (IMAGES / "langley.png").write_bytes(langley._page.plots[0].png)
    papers = replace(lamp, retrieval=RetrievalOptions(method="angstrom"))
    for name, instrument in (
        ("lamp", lamp),
        ("lamp, angstrom", papers),
        ("Langley", lamp.with_calibration(langley.calibration)),
    ):
        day = heliospec.reconstruct(path, instrument, spectra=False).to_dataframe()
        others = day.drop(day.loc["2021-03-29 18:14:10":"2021-03-29 18:18:30"].index).query("solar_zenith < 75")
        at = day.loc[
            "2021-03-29 18:30:00", ["dni", "dni_uncertainty", "aod_500", "aod_675", "aod_862", "ozone_du", "pwv_mm"]
        ]
        print(name, at.astype(float).round(3).to_dict(), f"good {100 * (others['flags'] < 256).mean():.1f} %")
    with xr.open_dataset(path, decode_timedelta=False) as arm:
        ours = (arm.hemisp_narrowband_filter2 - arm.diffuse_hemisp_narrowband_filter2).values / np.cos(
            np.radians(day.solar_zenith)
        )
        theirs = arm.direct_normal_narrowband_filter2.values
    lit = (day.solar_zenith.values < 80) & (theirs > 0.1)
    print(f"closure at 500 nm: within {100 * abs(ours[lit] / theirs[lit] - 1).max():.2f} %")


def eko(data: Path, folder: Path) -> None:
    path = data / "field" / "2023100609.CSV"
    readings, d2 = heliospec.sample(path, "solarsim-d2", timezone="UTC"), samples.instrument_in(folder, site=PATRAS)
    comparison = heliospec.compare.spectra(readings, d2, path)
    (IMAGES / "eko.png").write_bytes(comparison._page.plots[0].png)
    wavelength, rms = (np.array(comparison.figures[name]) for name in ("wavelength_nm", "rms_pct"))
    measured = heliospec.reconstruct(
        path, samples.instrument_in(folder, site=PATRAS, instrument={"model": "eko-ms711"})
    )
    ratio = (heliospec.reconstruct(readings, d2).spectral_dni.values @ grid.band(350, 1050)) / (
        measured.spectral_dni.values @ grid.band(350, 1050)
    )
    print(f"350–1050 nm integral: {100 * (ratio.min() - 1):+.2f} to {100 * (ratio.max() - 1):+.2f} %")
    print(f"400–1050 nm within 5 % RMS: {100 * np.mean(rms[(wavelength >= 400) & (wavelength <= 1050)] < 5):.1f} %")
    print(f"median ozone from the measured spectra: {float(measured.ozone_du.median()):.0f} DU")


def microtops(data: Path, _folder: Path) -> None:
    path = data / "field" / "MicroTOPSdpss20161028.TXT"
    instrument = inputs.described_instrument(path)
    nominal = instrument.with_calibration(instrument.calibrations[0].replace(water_factor=1))
    print("water factor from its block:", instrument.calibrations[0].water_factor)
    own = heliospec.compare.atmosphere(path, instrument, path, within_s=0).figures
    print(pd.DataFrame({name: found for name, found in own.items() if isinstance(found, dict)}).round(4).to_string())
    for aeronet in sorted((data / "field").glob("16*Pretoria*")):
        found, plain = (
            heliospec.compare.atmosphere(path, one, aeronet, within_s=900).figures for one in (instrument, nominal)
        )
        print(
            aeronet.name[:6],
            "water",
            found["pwv_mm"],
            "without the factor",
            plain["pwv_mm"]["median_difference"],
            "AOD 500",
            found["aod_500"]["median_difference"],
        )


def aeronet(data: Path, _folder: Path) -> None:
    """From 440, 500, 675 and 870 nm at air mass 1.5 to the wavelengths that AERONET also measured."""
    given, beyond = (440, 500, 675, 870), (380, 1020, 1640)
    filters, mass = np.array([grid.gaussian_filter(nm, 10) for nm in given]), 1.5
    fits = {
        "library": aerosol.LibraryFit(builtin.aerosol_shapes(), filters, None),
        "angstrom": aerosol.AngstromFit(filters, None),
    }
    for path in sorted((data / "field").glob("*.lev15")):
        table = inputs.to_frame(references.read_atmosphere(path, FileOptions(), None).columns)
        aod = table[[f"aod_{nm}" for nm in (*given, *beyond)]].dropna().to_numpy(np.float32)
        for name, fit in fits.items():
            coefficients = fit.separate(mass * aod[:, :4], *np.zeros((2, len(aod)), np.float32)).coefficients
            errors = (
                aerosol.depth(fit, coefficients, fit.basis[:, np.array(beyond) - grid.FIRST_NM]) / mass - aod[:, 4:]
            )
            print(path.name, name, f"RMS at {beyond}:", np.sqrt((errors**2).mean(axis=0)).round(3))


def best_channels(data: Path, folder: Path) -> None:
    spectroradiometer = samples.instrument_in(folder, site=PATRAS, instrument={"model": "eko-ms711"})
    for cases in (
        channel_design.simulated_climate(),
        channel_design.measured_cases([data / "field" / "2023100609.CSV"], spectroradiometer),
    ):
        ranking = channel_design.rank(cases, channel_design.candidates((), False, cases), "library", 0, lambda *_: None)
        table = next(part for part in design_page(ranking, ranking.best(4)).sections[0].parts if isinstance(part, Grid))
        print(pd.DataFrame(table.rows, columns=table.header).to_string(index=False))


def demo(_data: Path, folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "heliospec_cli", "demo", "-o", folder / "demo.html"], check=True)
    (IMAGES / "demo.png").write_bytes(
        base64.b64decode(re.search('base64,([^"]+)', (folder / "demo.html").read_text())[1])
    )


if __name__ == "__main__":
    if "HELIOSPEC_DATA" not in os.environ:
        sys.exit("set HELIOSPEC_DATA to the folder that holds field/ and reference/")
    for part in (reference_set, mfrsr, eko, microtops, aeronet, best_channels, demo):
        print(f"\n{part.__name__}")
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(os.environ["HELIOSPEC_DATA"]), Path(scratch))

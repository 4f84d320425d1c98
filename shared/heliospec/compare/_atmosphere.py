"""AOD, water and ozone against a sun photometer (Tatsiankou et al. 2018, sections 5.3 to 5.5)."""

from typing import Any

import numpy as np

from heliospec.compare._common import Comparison, Ours, scatter
from heliospec.config.instrument import Instrument
from heliospec.core import times
from heliospec.core.errors import HeliospecError
from heliospec.core.flags import Flag
from heliospec.files import inputs
from heliospec.files.inputs import Files, Readings
from heliospec.files.readers import references
from heliospec.files.readers.references import Sought
from heliospec.physics.grid import FIRST_NM, LAST_NM, Array
from heliospec.physics.sun import air_mass
from heliospec.procedures import alignment, sides
from heliospec.procedures.alignment import Signal
from heliospec.procedures.page import COLOURS, Grid, Section, dates, number

_USUAL_S = 60.0
_ASSUMED = {"pwv_mm": Flag.WATER_ASSUMED.value, "ozone_du": Flag.OZONE_ASSUMED.value}
_LABELS = {"pwv_mm": "Water (mm)", "ozone_du": "Ozone (DU)"}


def u95(mass: Array) -> Array:
    """WMO's limit for a difference in AOD."""
    return 0.005 + 0.01 / mass


def atmosphere(
    readings: Readings,
    instrument: Instrument,
    reference: Files,
    *,
    reference_site: str | None = None,
    within_s: float | None = None,
    shift_s: float = 0,
    reference_timezone: str | None = None,
) -> Comparison:
    """Good, cloud-free results against AERONET, a SolarSIM data file, a Microtops download or a table with our names.

    AOD is compared at each of the reference's own wavelengths.
    """
    paths, options = inputs.as_paths(reference), sides.reference_options(instrument, reference_timezone)
    theirs = references.read(paths, options, Sought(references.ATMOSPHERE, site=reference_site))
    known = [name for name, values in theirs.columns.items() if np.isfinite(values).any()]
    aod_nm = tuple(
        sorted(nm for name in known if name.startswith("aod_") and FIRST_NM <= (nm := int(name[4:])) <= LAST_NM)
    )
    names = [*(f"aod_{nm}" for nm in aod_nm), *(name for name in _LABELS if name in known)]
    if not names:
        raise HeliospecError(f"{paths[0]}: no values of AOD, water or ozone")
    ours = Ours("Atmosphere against a reference", readings, instrument, [path.name for path in paths], aod_nm)
    time_us, window = (
        theirs.columns["time"] + round(shift_s * times.SECOND),
        alignment.window_us(ours.time_us, within_s, _USUAL_S),
    )
    screened = {
        name: np.where(ours.good & (ours.results["flags"] & _ASSUMED.get(name, 0) == 0), ours.results[name], np.nan)
        for name in names
    }
    mass = alignment.means_at(
        ours.time_us, np.where(ours.good, air_mass(ours.results["solar_zenith"]).aerosol, np.nan), time_us, window
    )
    lead = f"aod_{min(aod_nm, key=lambda nm: abs(nm - 500))}" if aod_nm else names[0]
    ours.check_match(
        time_us[np.isfinite(mass)], screened[lead], Signal(time_us, theirs.columns[lead]), window, 0, theirs.place
    )

    figures: dict[str, Any] = {}
    pairs = {}
    for name in names:
        mine, true = alignment.means_at(ours.time_us, screened[name], time_us, window), theirs.columns[name]
        if (paired := np.isfinite(mine + true)).any():
            pairs[name] = (time_us[paired], mass[paired], mine[paired], true[paired])
            differences = (mine - true)[paired]
            figures[name] = {
                "pairs": len(differences),
                "median_difference": float(np.median(differences)),
                "scatter": scatter(differences),
            }
            if name not in _LABELS:
                figures[name]["within_u95_pct"] = float(100 * np.mean(abs(differences) < u95(mass[paired])))
    if not pairs:
        raise HeliospecError("the instrument measures none of the reference's quantities at the matched times")
    if "pwv_mm" in pairs and 5 < np.median(pairs["pwv_mm"][2]) / max(np.median(pairs["pwv_mm"][3]), 1e-9) < 20:
        ours.page.warnings.append("Our water is about ten times the reference's. Is that in cm and not mm?")
    section = ours.page.section()
    rows = [
        [
            _LABELS.get(name, f"AOD {name[4:]} nm"),
            f"{found['pairs']:,}",
            number(found["median_difference"], "+.2f" if name in _LABELS else "+.4f"),
            number(found["scatter"], ".2f" if name in _LABELS else ".4f"),
            f"{found['within_u95_pct']:.0f} %" if name not in _LABELS else "",
        ]
        for name, found in figures.items()
    ]
    section.parts.append(Grid(["Ours less the reference", "Pairs", "Median difference", "Scatter", "Within U95"], rows))
    if theirs.kind == "AERONET" and "ozone_du" in pairs:
        section.parts.append(
            "AERONET does not measure ozone. Its column is a satellite climatology, and only a loose check."
        )
    figures["drift_pct_per_30_days"] = _draw(ours, section, pairs, lead)
    return Comparison(ours.page, figures)


def _draw(ours: Ours, section: Section, pairs: dict[str, tuple[Array, Array, Array, Array]], lead: str) -> float:
    drift = float("nan")
    if lead in pairs and lead not in _LABELS:
        caption = (
            "Left: differences in AOD, with WMO's U95 dashed; one that falls as 1/m is a calibration error. Right: the "
            f"difference at {lead[4:]} nm as the ratio of signals that would cause it, where drift and soiling show."
        )
        with section.plot(caption, 1, 2, 3.8) as (left, right):
            for name, (_, mass, mine, true) in pairs.items():
                if name not in _LABELS:
                    left.plot(mass, mine - true, ".", label=f"{name[4:]} nm")
            x = np.linspace(1, max(left.get_xlim()[1], 2))
            left.plot(x, np.transpose([u95(x), -u95(x)]), "--", color="#55616d")
            left.set(xlabel="Air mass", ylabel="AOD, ours less the reference")
            left.legend(ncols=2, markerscale=3)
            time_us, mass, mine, true = pairs[lead]
            drift = ours.draw_trend(
                right, time_us, np.exp(np.clip((true - mine) * mass, -5, 5)), "Transmittance, ours / reference"
            )
    for name in (name for name in _LABELS if name in pairs):
        time_us, _, mine, true = pairs[name]
        with section.plot(f"{_LABELS[name]}: the two series, and their ratio.", 1, 2) as (left, right):
            left.plot(dates(time_us), true, ".", color=COLOURS[1], label="reference")
            left.plot(dates(time_us), mine, ".", color=COLOURS[0], label="ours")
            left.set(xlabel="Time (UTC)", ylabel=_LABELS[name])
            left.legend(markerscale=3)
            own_drift = ours.draw_trend(right, time_us[true > 0], mine[true > 0] / true[true > 0], "Ours / reference")
            drift = own_drift if name == lead else drift
    return drift

"""The Langley method: under a steady sky, the signal's logarithm is a line in air mass that starts at the sun."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats

from heliospec.calibrate._bench import Bench, Calibrated, refuse
from heliospec.config.instrument import Instrument
from heliospec.core import energy, times
from heliospec.engine.batch import engine_for
from heliospec.files import inputs
from heliospec.files.inputs import Readings
from heliospec.physics import aerosol
from heliospec.physics.beam import Sky
from heliospec.physics.channels import Channels
from heliospec.physics.grid import Array
from heliospec.physics.statistics import robust_scatter
from heliospec.procedures.page import COLOURS, GREY, Grid, Page, dates, number

_AIR_MASS = (2.0, 6.0)
_LEAST_POINTS, _LEAST_SPAN, _LEAST_SHARE = 12, 2.0, 0.5
# The greatest scatter about the line: of the window channels together, and of any one channel.
# A shadowband's steps alone give 1 %.
_STEADY, _NOISY = 0.015, 0.03
_HAZIEST = 0.5
_MOST_DISAGREEMENT = 0.12
_FLOOR = 0.001
_SURPRISING = 0.1
# A slow change of the aerosol tilts the line without bending it, and one half-day cannot show that.
_ONE_HALF_DAY = 0.03
# The change allowed for between air masses 2 and 6, as a share of the aerosol or the water. A change of depth d
# between those two moves the intercept by 2 × 6 / (6 − 2) × d.
_DRIFT, _LEVER = 0.2, 3.0
# An aerosol that peaks at noon tilts morning and afternoon alike, so their agreement proves little. Only more days do.
_ONE_DAY = 0.02


class _UnsuitableError(Exception):
    pass


@dataclass(frozen=True)
class HalfDay:
    name: str
    time_us: Array
    mass: Array
    kept: Array
    logarithms: Array
    """Of measured over modelled without aerosol, (points, channels). A water channel's has the aerosol out too."""
    intercepts: Array
    slopes: Array
    errors: Array


def langley(readings: Readings, instrument: Instrument | None = None) -> Calibrated:
    """Channel factors from clear half-days at air masses 2 to 6, with the modified Langley method for water.

    ARM and Microtops files need no instrument.
    """
    instrument = instrument or inputs.described_instrument(readings)
    bench = Bench(readings, instrument)
    halves, passed_over = _half_days(bench)
    if not halves:
        why = "; ".join(f"{count} with {reason}" for reason, count in Counter(passed_over.values()).most_common())
        raise refuse(
            "Langley",
            f"no clear half-day: {why or 'the sun is never at air masses 2 to 6; check the site and time zone'}",
        )
    windows = ~engine_for(instrument).channels.sees_water
    used = _consistent(halves, windows)
    passed_over |= {
        half.name: "a result far from the others'" for half in halves if not any(half is kept for kept in used)
    }
    intercepts = np.array([half.intercepts for half in used])
    if (disagreement := np.ptp(intercepts[:, windows], axis=0).max()) > _MOST_DISAGREEMENT and len(used) < 5:
        raise refuse(
            "Langley",
            f"the {len(used)} half-days differ by {100 * disagreement:.0f} %; the aerosol was changing, so "
            "add steadier days",
        )

    own, common = _uncertainties(used, windows)
    used_us = np.concatenate([half.time_us[half.kept] for half in used])
    mean = intercepts.mean(axis=0)
    calibration = bench.calibration("langley", np.exp(mean), own, common, used_us, tied_to_sun=instrument.retrieval.sun)
    page, _ = bench.page(
        "Langley calibration", calibration, {"Half-days used": str(len(used)), "Points": f"{len(used_us):,}"}
    )
    if len(used) == 1:
        page.warnings.append(
            f"One half-day cannot show whether the aerosol was changing, so {100 * common:.0f} % is allowed for that. "
            "Add more before you use this calibration."
        )
    elif disagreement > 0.02:
        page.warnings.append(
            f"The half-days differ by up to {100 * disagreement:.1f} %, which the uncertainty includes. Add more."
        )
    if instrument.calibrations and (moved := abs(np.expm1(mean)).max()) > _SURPRISING:
        page.warnings.append(
            f"A channel moves by {100 * moved:.0f} % from the present calibration. "
            "Soiling or ageing can do that, and so can a sky that was changing."
        )
    _draw(page, bench, used, mean, passed_over)
    return Calibrated(page, calibration)


def _half_days(bench: Bench) -> tuple[list[HalfDay], dict[str, str]]:
    mass = bench.conditions.sky.mass.aerosol
    days = energy.solar_day(bench.time_us, bench.instrument.site.longitude)
    keys = 2 * days + (bench.conditions.sun.azimuth > 180)
    rows = np.flatnonzero((mass >= _AIR_MASS[0]) & (mass <= _AIR_MASS[1]))
    halves, passed_over = [], {}
    for key in np.unique(keys[rows]):
        name = f"{times.iso(key // 2 * times.DAY)[:10]} {('morning', 'afternoon')[key % 2]}"
        try:
            halves.append(_fit(bench, name, rows[keys[rows] == key]))
        except _UnsuitableError as why:
            passed_over[name] = str(why)
    return halves, passed_over


def _fit(bench: Bench, name: str, candidates: Array) -> HalfDay:
    engine = engine_for(bench.instrument)
    channels, windows = engine.channels, ~engine.channels.sees_water
    if len(candidates) < _LEAST_POINTS or np.ptp(bench.conditions.sky.mass.aerosol[candidates]) < _LEAST_SPAN:
        raise _UnsuitableError(f"under {_LEAST_POINTS} readings or {_LEAST_SPAN:g} air masses")
    rows = candidates[(bench.measured[candidates] > 0).all(axis=1)]
    if len(rows) < max(_LEAST_POINTS, _LEAST_SHARE * len(candidates)):
        raise _UnsuitableError("no sun or a dead channel")
    sky, measured = bench.conditions.sky[rows], bench.measured[rows]
    mass = sky.mass.aerosol.astype(float)
    kept = _clear(mass, _logarithms(channels, sky, measured)[:, windows].mean(axis=1))
    if kept.sum() < max(_LEAST_POINTS, _LEAST_SHARE * len(candidates)) or np.ptp(mass[kept]) < _LEAST_SPAN:
        raise _UnsuitableError("too much cloud")

    # Ozone and water have air masses of their own, so they are taken out first: as assumed, then as found.
    retrieval = engine.solver(int(windows @ (1 << np.arange(len(windows))))).retrieval
    for _ in range(3):
        logarithms = _logarithms(channels, sky, measured)
        (slopes, intercepts), covariance = np.polyfit(mass[kept], logarithms[kept], 1, cov=True)
        errors = np.sqrt(covariance[1, 1])
        solution = retrieval.solve(sky, sky.weights(channels.gases), (measured / np.exp(intercepts)).astype(np.float32))
        if retrieval.finds_ozone and bench.instrument.site.ozone_du is None:
            sky = replace(sky, ozone_du=np.full(len(rows), np.clip(np.median(solution.ozone_du[kept]), 200, 500)))
        for channel in np.flatnonzero(~windows).tolist():
            haze = aerosol.depth(retrieval.fit, solution.coefficients, retrieval.fit.basis @ channels.filters[channel])
            sky, errors[channel] = _modified_langley(channels, channel, sky, measured * np.exp(haze)[:, None], kept)
            logarithms[:, channel] = _logarithms(channels, sky, measured)[:, channel] + haze
            slopes[channel], intercepts[channel] = 0, logarithms[kept, channel].mean()

    residuals = (logarithms - intercepts - slopes * mass[:, None])[kept]
    if residuals[:, windows].mean(axis=1).std() > _STEADY or residuals.std(axis=0).max() > _NOISY:
        raise _UnsuitableError("an unsteady sky")
    if not -0.02 < -np.median(slopes[windows]) < _HAZIEST or (-slopes).min() < -0.05:
        raise _UnsuitableError(
            "an optical depth that is too great, or below zero as from a wrong clock or a stuck channel"
        )
    return HalfDay(name, bench.time_us[rows], mass, kept, logarithms, intercepts, slopes, errors)


def _logarithms(channels: Channels, sky: Sky, measured: Array) -> Array:
    logarithms: Array = np.log(measured / channels.irradiance(sky.weights(channels.gases)))
    return logarithms


def _clear(mass: Array, logarithm: Array) -> Array:
    """The points on the line. A cloud only ever dims, so the search starts from the brighter half."""
    thinned = slice(None, None, len(mass) // 300 + 1)
    slope, intercept = stats.siegelslopes(logarithm[thinned], mass[thinned])
    residuals = logarithm - intercept - slope * mass
    kept = residuals >= np.median(residuals)
    for _ in range(8):
        residuals = logarithm - np.polyval(np.polyfit(mass[kept], logarithm[kept], 1), mass)
        limit = np.clip(3.5 * robust_scatter(residuals[kept]), 0.002, 3 * _STEADY)
        if (kept := abs(residuals) < limit).sum() < _LEAST_POINTS:
            break
    return np.asarray(kept)


def _modified_langley(
    channels: Channels, channel: int, sky: Sky, without_aerosol: Array, kept: Array
) -> tuple[Sky, float]:
    """The sky with the one column of water that fits the half-day, and the intercept's standard error.

    The usual method takes the band's depth as a power of the air mass. This one takes the channel's own curve.
    """

    def with_water(log_mm: float) -> Sky:
        return replace(sky, pwv_mm=np.full(len(kept), np.exp(log_mm)))

    def logarithm(log_mm: float) -> Array:
        return np.array(_logarithms(channels, with_water(log_mm), without_aerosol)[kept, channel], float)

    best = optimize.minimize_scalar(lambda x: logarithm(x).var(), bounds=np.log([0.1, 100]), method="bounded").x
    sensitivity = logarithm(best + 0.05) - logarithm(best)
    error = logarithm(best).std() / np.sqrt(kept.sum()) * np.hypot(1, sensitivity.mean() / sensitivity.std())
    return with_water(best), float(error)


def _consistent(halves: list[HalfDay], windows: Array) -> list[HalfDay]:
    """With five or more, those far from the median are left out."""
    levels = np.array([half.intercepts[windows].mean() for half in halves])
    limit = max(3 * robust_scatter(levels), 0.005) if len(halves) >= 5 else np.inf
    return [half for half, level in zip(halves, levels, strict=True) if abs(level - np.median(levels)) <= limit]


def _uncertainties(halves: list[HalfDay], windows: Array) -> tuple[Array, float]:
    """Each channel's own and the common one, from the half-days' scatter, widened by Student's t for their number."""
    count = len(halves)
    fitting = np.hypot(np.sqrt(np.sum([half.errors**2 for half in halves], axis=0)) / count, _FLOOR)
    if count == 1:
        tilt = _LEVER * _DRIFT * np.maximum(-halves[0].slopes, 0)
        common = max(float(np.median(tilt[windows])), _ONE_HALF_DAY)
        return np.hypot(fitting, np.where(windows, np.maximum(tilt - common, 0.01), _DRIFT)), common
    days = len({half.name.split()[0] for half in halves})
    intercepts = np.array([half.intercepts for half in halves])
    levels = intercepts[:, windows].mean(axis=1)
    widening = stats.t.ppf(0.8413, count - 1) / np.sqrt(count)
    own = widening * (intercepts - levels[:, None]).std(axis=0, ddof=1)
    return np.hypot(own, fitting), float(max(widening * levels.std(ddof=1), _ONE_DAY / np.sqrt(days)))


def _draw(page: Page, bench: Bench, halves: list[HalfDay], mean: Array, passed_over: dict[str, str]) -> None:
    section, shown = page.section("The half-days"), halves[:: len(halves) // 4 + 1] if len(halves) > 4 else halves
    caption = (
        "The signal over the model's sky without aerosol. The slope is the aerosol's depth, and each line should start "
        "at zero, the adopted calibration. A water channel has its aerosol taken out too, so it is level. "
        "Grey points were left out."
    )
    with section.plot(caption, 1, len(shown), 3.8, sharey=True) as axes:
        for panel, half in zip(np.atleast_1d(axes), shown, strict=True):
            for channel, name in enumerate(bench.names):
                colour, y = COLOURS[channel % len(COLOURS)], half.logarithms[:, channel] - mean[channel]
                panel.plot(half.mass[~half.kept], y[~half.kept], ".", color=GREY, markersize=2, scaley=False)
                panel.plot(half.mass[half.kept], y[half.kept], ".", color=colour, markersize=2)
                x = np.array([0, _AIR_MASS[1]])
                panel.plot(
                    x,
                    half.intercepts[channel] - mean[channel] + half.slopes[channel] * x,
                    color=colour,
                    linewidth=0.7,
                    label=f"{name} nm",
                )
            panel.set(title=half.name, xlabel="Air mass", xlim=(0, _AIR_MASS[1]))
        lowest = min(half.slopes.min() for half in shown) * _AIR_MASS[1]
        np.atleast_1d(axes)[0].set(ylabel="ln(measured / modelled)", ylim=(lowest - 0.1, 0.1))
        np.atleast_1d(axes)[0].legend(loc="lower left", ncols=2)
    departures = 100 * (np.array([half.intercepts for half in halves]) - mean)
    if len(halves) > 4:
        with section.plot("Each half-day's result against the adopted calibration.") as axes:
            axes.plot(
                dates(np.array([half.time_us[0] for half in halves])),
                departures,
                "o",
                label=[f"{name} nm" for name in bench.names],
            )
            axes.set(ylabel="Departure (%)")
            axes.legend(ncols=6)
    rows = [
        [half.name, str(half.kept.sum()), *(f"{number(value, '+.2f')} %" for value in values)]
        for half, values in zip(halves, departures, strict=True)
    ]
    section.parts.append(Grid(["Departure from the mean", "Points", *(f"{name} nm" for name in bench.names)], rows))
    if passed_over:
        section.parts.append(Grid(["Passed over", "For"], sorted(passed_over.items())))

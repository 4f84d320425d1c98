"""How hazy and moist is it?"""

from grafana.generate.instrument import measured
from grafana.generate.panels import (
    AMBER,
    BLUE,
    BY_DAY,
    GREEN,
    RED,
    by_wavelength,
    colour,
    dashboard,
    figure,
    over_time,
    ranges,
)
from grafana.generate.queries import GOOD, columns, daily, fine, latest
from heliospec.core.flags import Flag
from heliospec.core.quantities import AOD_NM
from heliospec.physics.uncertainty import OZONE_DU

_SPARSE = {"showPoints": "always", "pointSize": 2, "lineWidth": 1}


def _both(named: dict[str, str], name: str, where: str) -> list[dict]:
    """The last minutes wait for the review, since the live flags take thin cloud for haze."""
    return [fine(columns(named), f"{where} AND time < now() - 20m"), daily(columns(named), f'"{name}_uncertainty" > 0')]


def _banded(
    title: str, name: str, axis: str, shade: str, where: str = GOOD, none: str = "No cloud-free reading in this range"
) -> dict:
    """With its standard uncertainty, which does not shrink with time."""
    value, error = f'median("{name}")', f'median("{name}_uncertainty")'
    queries = _both({title: value, "upper": f"{value} + {error}", "lower": f"{value} - {error}"}, name, where)
    hidden = colour(shade) | {"custom.lineWidth": 0, "custom.showPoints": "never"}
    styles = {
        title: colour(shade),
        "lower": hidden,
        "upper": hidden | {"custom.fillBelowTo": "lower", "custom.fillOpacity": 20},
    }
    return over_time(
        title,
        axis,
        queries,
        (8, 7),
        False,
        _SPARSE,
        {"noValue": none},
        styles=styles,
        description=f"The band is one standard uncertainty. {BY_DAY}",
    )


def atmosphere() -> dict:
    wet, ozone = (f'{GOOD} AND ("flags" & {flag.value}) = 0' for flag in (Flag.WATER_ASSUMED, Flag.OZONE_ASSUMED))
    haze = ranges(
        (-1, 0.05, "Very clean", GREEN),
        (0.05, 0.15, "Clean", GREEN),
        (0.15, 0.4, "Hazy", AMBER),
        (0.4, 99, "Very hazy", RED),
    )
    kinds = ranges((-9, 0.7, "Coarse", "text"), (0.7, 1.3, "Mixed", "text"), (1.3, 9, "Fine", "text"))
    name = "angstrom_exponent"
    exponent = latest(f'"{name}" AS "value", "{name}" AS "exponent", "{name}_uncertainty" AS "uncertainty"', GOOD)
    depths = {f"{nm} nm": f'median("aod_{nm}")' for nm in AOD_NM}
    return dashboard(
        "atmosphere",
        __doc__,
        [
            figure("The air", latest('"aod_500" AS "value"', GOOD), under="{1}", none="No good reading", mappings=haze),
            measured("AOD at 500 nm", "aod_500", "", 3, width=5),
            figure(
                "Its particles",
                exponent,
                5,
                decimals=1,
                under="exponent {3} ± {4}",
                none="No good reading",
                mappings=kinds,
            ),
            measured("Water vapour", "pwv_mm", "mm", 1, wet, 5),
            measured(
                "Ozone", "ozone_du", "DU", 0, f'{ozone} AND "ozone_du_uncertainty" < {OZONE_DU:g}', 5, "Not measured"
            ),
            by_wavelength(
                over_time(
                    "Aerosol optical depth, without cloud",
                    "Optical depth (no unit)",
                    _both(depths, "aod_500", GOOD),
                    (24, 9),
                    True,
                    _SPARSE,
                    {"min": 0, "noValue": "No cloud-free reading in this range"},
                    description=f"The last 20 minutes wait for the review to screen them. {BY_DAY}",
                )
            ),
            _banded("Water vapour", "pwv_mm", "Precipitable water (mm)", BLUE, wet),
            _banded("Ångström exponent", "angstrom_exponent", "Coarse to fine (no unit)", AMBER),
            _banded("Ozone", "ozone_du", "Column (DU)", "#b07fe8", ozone),
        ],
    )

"""What does today's spectrum give my cell, and which subcell limits it?"""

from grafana.generate.panels import (
    BLUE,
    BY_DAY,
    GREY,
    bars,
    colour,
    dashboard,
    figure,
    over_time,
    ranges,
    renamed,
    timeline,
    variable,
)
from grafana.generate.queries import BEAM, OURS, TO_THE_END, daily, days, fine, latest, query

_DEVICE = "${device:raw}"
_FACTOR, _LIMITING = f'"spectral_factor_{_DEVICE}"', f'"limiting_subcell_{_DEVICE}"'
# A low sun has little energy and an extreme spectrum, and would set every scale.
_BRIGHT = f'{BEAM} AND "dni" > 200 AND "solar_zenith" < 75'
_SUNNY = '"energy_kwh" > 0.05'
_SHADES = (BLUE, "#3aa655", "#ef5350", "#b5764a", "#b07fe8", GREY)
_NAMES = ["Top subcell", *(f"Subcell {number}" for number in range(2, 7))]
_SUBCELLS = ranges(*((n, n, name, shade) for n, (name, shade) in enumerate(zip(_NAMES, _SHADES, strict=True), 1)))
_GAIN = (
    "The current of the weakest subcell for each watt of sunlight, against the same under the standard spectrum AM1.5D."
)


def _weighted(title: str, since: str) -> dict:
    where = f"{OURS} AND time > ${{__to}}ms - {since} AND {TO_THE_END} AND {_FACTOR} > 0"
    inner = f'SELECT {_FACTOR} * "energy_kwh" AS "useful", "energy_kwh" FROM "daily" WHERE {where}'
    gain = '100 * sum("useful") / sum("energy_kwh") - 100'
    asked = query(f'SELECT {gain} AS "value", sum("energy_kwh") AS "energy" FROM ({inner})', table=True)
    return figure(
        title, asked, 5, "%", 1, "weighted over {3} kWh/m²", styles={"energy": {"unit": "none", "decimals": 0}}
    )


def pv() -> dict:
    gain = f'100 * mean({_FACTOR}) - 100 AS "Gain"'
    now = latest(
        f'100 * {_FACTOR} - 100 AS "value", 100 * "spectral_factor_{_DEVICE}_uncertainty" AS "uncertainty"', _BRIGHT
    )
    today = latest(f'100 * {_FACTOR} - 100 AS "value"', _SUNNY, "daily")
    ratios, currents = f"mean(/^smr_{_DEVICE}_[0-9]+_[0-9]+$/)", f"mean(/^current_{_DEVICE}_[0-9]+$/)"
    zero = {"thresholdsStyle": {"mode": "line"}}

    def line(at: float) -> dict:
        return {
            "thresholds": {
                "mode": "absolute",
                "steps": [{"color": "transparent", "value": None}, {"color": GREY, "value": at}],
            }
        }

    device = variable(
        "device",
        'SHOW FIELD KEYS FROM "result"',
        label="Cell",
        regex="/^spectral_factor_(?!.*_uncertainty$)(.+)$/",
        sort=2,
    )
    return dashboard(
        "pv",
        __doc__,
        [
            figure("Spectral gain now", now, 5, "%", 1, "± {3}, {1}", "No bright sun") | {"description": _GAIN},
            figure(
                "The limit now",
                latest(f'{_LIMITING} AS "value"', _BRIGHT),
                under="{1}",
                none="No limit known",
                mappings=_SUBCELLS,
            ),
            figure(
                "Gain today, so far",
                today,
                5,
                "%",
                1,
                "{1}, weighted by energy",
                styles={"Time": {"unit": "time:D MMM"}},
            ),
            _weighted("Gain over 30 days", "30d"),
            _weighted("Gain over a year", "365d"),
            over_time(
                "Spectral gain, with the sun over 15° high",
                "Against AM1.5D (%)",
                [fine(gain, _BRIGHT), daily(gain, _SUNNY)],
                (15, 9),
                False,
                zero | {"axisSoftMin": -5, "axisSoftMax": 2, "fillOpacity": 15},
                colour(BLUE) | line(0),
                description=f"{_GAIN} {BY_DAY}",
            ),
            bars(
                "Gain of each day, weighted by energy",
                "Against AM1.5D (%)",
                days(f'100 * {_FACTOR} - 100 AS "Gain"', _SUNNY),
                (9, 9),
                colour(BLUE),
            ),
            timeline(
                "Which subcell limits the current",
                [fine(f'mode({_LIMITING}) AS "Limit"', _BRIGHT), daily(f'mode({_LIMITING}) AS "Limit"', _SUNNY)],
                (24, 4),
                _SUBCELLS,
                "No bright sun",
            ),
            over_time(
                "Spectral matching ratios",
                "Against AM1.5D (ratio)",
                [fine(ratios, _BRIGHT), daily(ratios, _SUNNY)],
                (8, 7),
                custom=zero,
                defaults=line(1),
                transformations=renamed((".*_([0-9]+)_([0-9]+)$", "Subcell $1 to $2")),
            ),
            over_time(
                "Subcell currents at one sun",
                "Current density (A/m²)",
                [fine(currents, BEAM), daily(currents, _SUNNY)],
                (8, 7),
                defaults={"min": 0},
                transformations=renamed((".*_1$", _NAMES[0]), (".*_([0-9]+)$", "Subcell $1")),
                styles={name: colour(shade) for name, shade in zip(_NAMES, _SHADES, strict=True)},
                description="Over long ranges, each day's peak.",
            ),
            over_time(
                "Average photon energy, 350–1050 nm",
                "Energy (eV)",
                [
                    asked('mean("average_photon_energy_ev") AS "Energy"', where)
                    for asked, where in ((fine, _BRIGHT), (daily, _SUNNY))
                ],
                (8, 7),
                False,
                defaults=colour("#b07fe8"),
            ),
        ],
        (device,),
    )

"""The five dashboards and the alerts. `make generate` writes them as JSON."""

from grafana.generate.panels import alert, dashboard, over_time, panel, query, transform
from heliospec.core import builtin
from heliospec.core.flags import GOOD_BELOW, USABLE_BEAM_BELOW, Flag
from heliospec.core.quantities import AOD_NM
from heliospec.engine.conditions import HUMID_PCT
from heliospec.network.store.base import SPECTRUM_SCALE
from heliospec.network.store.line_protocol import SPECTRUM_FIELDS
from heliospec.physics.grid import FIRST_NM

OURS = '"site" =~ /^$site$/ AND "instrument" =~ /^$instrument$/'
GOOD = f'"flags" < {GOOD_BELOW}'
BEAM = f'"flags" < {USABLE_BEAM_BELOW}'
LATEST = 'GROUP BY "site", "instrument" ORDER BY time DESC LIMIT 1'
W_M2, ONE = "suffix: W/m²", "none"


def series(select: str, where: str = "", source: str = "result", **more: str) -> dict:
    condition = f"{OURS} AND $timeFilter" + (f" AND {where}" if where else "")
    return query(f'SELECT {select} FROM "{source}" WHERE {condition} GROUP BY time($__interval) fill(null)', **more)


def means(*names: str) -> str:
    return ", ".join(f'mean("{name}") AS "{name}"' for name in names)


def banded(title: str, name: str, axis: str, where: str = "", **more: object) -> dict:
    """A mean with its standard uncertainty, which is averaged too: it does not shrink with time."""
    value, error = f'mean("{name}")', f'mean("{name}_uncertainty")'
    select = f'{value} AS "{title}", {value} + {error} AS "upper", {value} - {error} AS "lower"'
    hidden = {
        "custom.lineWidth": 0,
        "custom.showPoints": "never",
        "custom.hideFrom": {"legend": True, "tooltip": False, "viz": False},
    }
    blue = {"color": {"mode": "fixed", "fixedColor": "blue"}}
    styles = {
        title: blue,
        "lower": blue | hidden,
        "upper": blue | hidden | {"custom.fillBelowTo": "lower", "custom.fillOpacity": 25},
    }
    return over_time(title, axis, [series(select, where)], styles=styles, **more)


def stations(kind: str, title: str, **more: object) -> dict:
    queries = [
        f'SELECT "online", "latitude", "longitude" FROM "status" WHERE {OURS} {LATEST}',
        'SELECT "last_reading_ms" AS "last reading", "backlog", "quarantine", "waiting" FROM "status" '
        f"WHERE {OURS} {LATEST}",
        f'SELECT "dni" AS "DNI now" FROM "result" WHERE {OURS} AND time > now() - 5m {LATEST}',
    ]
    states = {"0": {"text": "offline", "color": "red"}, "1": {"text": "online", "color": "green"}}
    styles = {
        "DNI now": {"unit": W_M2, "decimals": 0, "min": 0, "max": 1100, "color": {"mode": "continuous-BlYlRd"}},
        "last reading": {"unit": "dateTimeFromNow"},
        "online": {"mappings": [{"type": "value", "options": states}], "custom.cellOptions": {"type": "color-text"}},
    }
    joined = [transform("filterFieldsByName", exclude={"names": ["Time"]}), transform("merge")]
    return panel(
        kind, title, [query(text, "table") for text in queries], width=24, styles=styles, transformations=joined, **more
    )


def spectrum() -> dict:
    """AM1.5D is written into the second query, so that it needs nothing in the database."""
    fields = [name for name in SPECTRUM_FIELDS if int(name) < 2500]
    reference = builtin.reference_spectrum()
    latest = f'FROM "spectrum" WHERE {OURS} AND $timeFilter ORDER BY time DESC LIMIT 1'
    measured = ", ".join(f'"{name}" / {SPECTRUM_SCALE}.0 AS "{int(name)}"' for name in fields)
    starts = {int(name): int(name) - 5 - FIRST_NM for name in fields}
    standard = ", ".join(f'"0505" * 0 + {reference[at : at + 10].mean():.4f} AS "{nm}"' for nm, at in starts.items())
    steps = [
        transform("reduce", only="A", mode="seriesToRows", reducers=["lastNotNull"]),
        transform("reduce", only="B", mode="seriesToRows", reducers=["firstNotNull"]),
        transform("joinByField", byField="Field", mode="outerTabular"),
        transform("convertFieldType", conversions=[{"targetField": "Field", "destinationType": "number"}]),
        transform("sortBy", sort=[{"field": "Field"}]),
        transform("organize", renameByName={"Field": "Wavelength", "Last *": "Latest", "First *": "AM1.5D"}),
    ]
    return panel(
        "trend",
        "Latest spectrum in the range, in 10 nm bins",
        [query(f"SELECT {select} {latest}", "table") for select in (measured, standard)],
        width=24,
        defaults={"unit": ONE, "custom": {"axisLabel": "Spectral DNI (W/m²/nm)", "showPoints": "never"}},
        styles={
            "Wavelength": {"custom.axisLabel": "Wavelength (nm)"},
            "AM1.5D": {"color": {"mode": "fixed", "fixedColor": "gray"}},
        },
        options={"xField": "Wavelength"},
        transformations=steps,
    )


def dashboards() -> dict[str, dict]:
    marker = {"color": {"field": "DNI now"}, "size": {"fixed": 9}, "opacity": 0.9}
    location = {"mode": "coords", "latitude": "latitude", "longitude": "longitude"}
    layer = {
        "type": "markers",
        "name": "DNI now",
        "location": location,
        "config": {"style": marker, "showLegend": True},
    }
    world = {
        "view": {"id": "fit", "allLayers": True, "zoom": 6},
        "basemap": {"type": "osm-standard", "name": "Basemap"},
        "layers": [layer],
    }
    # Only the five-minute bins that have readings count, so a gap is never filled.
    bins = f'SELECT mean("dni") AS "dni" FROM "result" WHERE {OURS} AND $timeFilter AND {BEAM} '
    bins += "GROUP BY time(5m) fill(none)"
    energy = query(
        f'SELECT sum("dni") / 12000 AS "energy" FROM ({bins}) WHERE $timeFilter GROUP BY time(1d) fill(none)'
    )
    flags = [
        series(f'count("flags") AS "{flag.name.lower()}"', f'("flags" & {flag.value}) > 0')
        for flag in Flag
        if flag != Flag.NIGHT
    ]
    lit, bars = f'"dni" > 50 AND {BEAM}', {"drawStyle": "bars", "fillOpacity": 70, "barAlignment": 1}
    return {
        "network": dashboard(
            "Network",
            [stations("geomap", "Stations", height=13, options=world), stations("table", "Instruments")],
            many=True,
        ),
        "instrument": dashboard(
            "Instrument",
            [
                banded("DNI", "dni", "DNI (W/m²)", width=16),
                over_time(
                    "Daily energy, by UTC day",
                    "Energy (kWh/m²)",
                    [energy],
                    width=8,
                    custom=bars,
                    description="Gaps, suspect readings and the parts of a day outside the range count as no energy.",
                ),
                spectrum(),
            ],
        ),
        "atmosphere": dashboard(
            "Atmosphere",
            [
                over_time(
                    "Aerosol optical depth",
                    "AOD (dimensionless)",
                    [series(means(*(f"aod_{nm}" for nm in AOD_NM)), GOOD)],
                ),
                banded("Ångström exponent", "angstrom_exponent", "440–870 nm (dimensionless)", GOOD),
                banded(
                    "Precipitable water",
                    "pwv_mm",
                    "Water (mm)",
                    f'{GOOD} AND ("flags" & {Flag.WATER_ASSUMED.value}) = 0',
                ),
                banded("Ozone", "ozone_du", "Ozone (DU)", f'{GOOD} AND ("flags" & {Flag.OZONE_ASSUMED.value}) = 0'),
            ],
        ),
        "pv": dashboard(
            "PV and CPV",
            [
                over_time(
                    "Average photon energy, 350–1050 nm",
                    "Energy (eV)",
                    [series(means("average_photon_energy_ev"), lit)],
                ),
                over_time("Spectral factors", "Against AM1.5D (ratio)", [series("mean(/^spectral_factor_/)", lit)]),
                over_time("Spectral matching ratios", "Against AM1.5D (ratio)", [series("mean(/^smr_/)", lit)]),
                over_time("Subcell currents", "Current density (A/m²)", [series("mean(/^current_/)", BEAM)]),
            ],
        ),
        "health": dashboard(
            "Health",
            [
                over_time(
                    "Raw channels",
                    "Signal (instrument's units, or W/m²/nm)",
                    [series("mean(/^(unshaded_)?(signal|irradiance)_/)", source="reading")],
                    width=24,
                ),
                over_time(
                    "Internal temperature",
                    "Temperature (°C)",
                    [series(means("internal_temperature_c"), source="reading")],
                ),
                over_time(
                    "Internal humidity",
                    "Relative humidity (%)",
                    [series(means("internal_humidity_pct"), source="reading")],
                ),
                over_time("Flags", "Results (count)", flags, width=24),
                over_time(
                    "Errors since the station started, backlog and quarantine",
                    "Faults or readings (count)",
                    [series(means("errors", "backlog", "quarantine"), source="status")],
                ),
                over_time("Calibration age", "Age (days)", [series(means("calibration_age_days"))]),
            ],
        ),
    }


def alerts() -> dict:
    each = 'WHERE $timeFilter GROUP BY "site", "instrument"'
    # Filled with zeros, so that a station that has vanished still has a series to alert on.
    heard = f'SELECT moving_average(sum("fresh"), 4) FROM "status" {each}, time(5m) fill(0)'
    rules = [
        alert(
            "silent",
            "Silent station",
            heard,
            7 * 86400,
            "lt",
            0.01,
            "has had no new reading for a quarter of an hour",
            "Alerting",
        ),
        alert(
            "backlog",
            "Growing backlog",
            f'SELECT last("backlog") - first("backlog") FROM "status" {each}',
            1800,
            "gt",
            100,
            "has a growing backlog",
        ),
        alert(
            "desiccant",
            "Spent desiccant",
            f'SELECT mean("internal_humidity_pct") FROM "reading" {each}',
            3600,
            "gt",
            HUMID_PCT,
            "is humid inside; change its desiccant",
        ),
    ]
    return {
        "apiVersion": 1,
        "groups": [{"orgId": 1, "name": "heliospec", "folder": "heliospec", "interval": "5m", "rules": rules}],
    }

"""Is anything wrong, and where?"""

from typing import get_args

from grafana.generate.panels import AMBER, GREEN, RED, colour, dashboard, figure, panel, ranges, transform
from grafana.generate.queries import OURS, columns, query
from heliospec.network.troubles import Kind, ServiceKind

_WORDS = {
    "silent": ("Silent", RED),
    "settings": ("Bad settings", RED),
    "calibration": ("Calibration", RED),
    "finding": ("Fault found", RED),
    "waiting": ("Readings wait", AMBER),
    "position": ("Wrong position", AMBER),
    "disk": ("Disk filling", AMBER),
    "quarantine": ("Quarantine", AMBER),
    "clock": ("Clock off", AMBER),
    "stopped": ("A service is down", RED),
    "store": ("A service is held up", RED),
    "certificate": ("Certificate ends", AMBER),
}
# The writer renews the overview twice a minute.
NOW = "time > now() - 2m"
_EACH = 'GROUP BY "site", "instrument"'
NO_WRITER = "No word from the writer"


def states(kinds: object = Kind, well: str = "Well") -> list[dict]:
    ranked = enumerate(reversed(get_args(kinds)), 1)
    return ranges((0, 0, well, GREEN), *((rank, rank, *_WORDS[kind]) for rank, kind in ranked))


def _count(title: str, total: str, field: str, alarming: bool) -> dict:
    inner = f'SELECT last("{field}") AS "it" FROM "overview" WHERE {OURS} AND {NOW} {_EACH}'
    steps = {"mode": "absolute", "steps": [{"color": GREEN, "value": None}, {"color": RED, "value": 1}]}
    shade = {"color": {"mode": "thresholds"}, "thresholds": steps} if alarming else {}
    asked = query(f'SELECT {total}("it") AS "value" FROM ({inner})', table=True)
    return figure(
        title,
        asked,
        none="Unknown",
        mappings=[{"type": "special", "options": {"match": "null", "result": {"color": "gray"}}}],
        **shade,
    )


def _link(name: str) -> dict:
    url = f"/d/heliospec-{name}?var-site=${{__data.fields.Site}}&var-instrument=${{__data.fields.Instrument}}"
    return {"links": [{"title": f"Open its {name} dashboard", "url": url}]}


def network() -> dict:
    services = f'SELECT last("rank") AS "rank", "text" FROM "service" WHERE {NOW} GROUP BY "instrument"'
    server = query(f'SELECT max("rank") AS "value", "text" FROM ({services})', table=True)
    named = {
        "State": '"rank"',
        "What to do": '"text"',
        "Findings": '"findings"',
        "Clock skew": '"skew_s"',
        "Calibration age": '"calibration_age_days"',
        "DNI now": '"dni"',
        "Last reading": '"last_reading_ms"',
    }
    each = f'FROM "overview" WHERE {OURS} AND {NOW} {_EACH} ORDER BY time DESC LIMIT 1'
    tidy = [
        transform(
            "organize",
            excludeByName={"Time": True},
            renameByName={"site": "Site", "instrument": "Instrument"},
            indexByName={
                name: place
                for place, name in enumerate(["State", "instrument", "site", *list(named)[2:], "What to do"])
            },
        ),
        transform("sortBy", sort=[{"field": "State", "desc": True}]),
    ]
    widths = {
        "State": 125,
        "Instrument": 160,
        "Site": 140,
        "Findings": 85,
        "Clock skew": 100,
        "Calibration age": 125,
        "DNI now": 100,
        "Last reading": 145,
    }
    styles = {name: {"custom.width": width} for name, width in widths.items()}
    for name, style in {
        "State": {
            "mappings": states(),
            "custom.cellOptions": {"type": "color-background", "mode": "basic"},
            "custom.align": "center",
        },
        "Instrument": _link("instrument"),
        "Findings": _link("health"),
        "Clock skew": {"unit": "suffix: s", "decimals": 0, **_link("health")},
        "Calibration age": {"unit": "suffix: days", "decimals": 0, **_link("health")},
        "DNI now": {"unit": "suffix: W/m²", "decimals": 0},
        "Last reading": {"unit": "dateTimeFromNow"},
        "What to do": {"custom.inspect": True, "custom.wrapText": True, "noValue": " "},
    }.items():
        styles[name] = styles.get(name, {}) | style
    names = {"mode": "field", "field": "site", "fixed": ""}
    marker = {
        "color": {"field": "State"},
        "size": {"fixed": 7},
        "opacity": 1,
        "text": names,
        "textConfig": {"fontSize": 13, "offsetY": -17},
    }
    # Grafana's own outline of the countries, so that the map needs nothing from the internet.
    land = {
        "src": "public/maps/countries.geojson",
        "style": {"color": {"fixed": "#8e99a4"}, "opacity": 0.12, "lineWidth": 0.1},
    }
    world = {
        "view": {"id": "fit", "allLayers": False, "layer": "Stations", "zoom": 5, "padding": 40},
        "basemap": {"type": "geojson", "name": "Land", "config": land},
        "controls": {"showZoom": True, "mouseWheelZoom": False, "showAttribution": False},
        "layers": [
            {
                "type": "markers",
                "name": "Stations",
                "tooltip": True,
                "config": {"style": marker, "showLegend": False},
                "location": {"mode": "coords", "latitude": "latitude", "longitude": "longitude"},
            }
        ],
    }
    places = query(f'SELECT "rank" AS "State", "latitude", "longitude" {each}', table=True)
    worst_last = [transform("sortBy", sort=[{"field": "State"}]), transform("organize", excludeByName={"Time": True})]
    return dashboard(
        "network",
        __doc__,
        [
            _count("Instruments", "count", "format", False),
            _count("Need a person", "sum", "troubled", True),
            _count("Silent", "sum", "silent", True),
            _count("With a fault found", "sum", "finding", True),
            figure(
                "Server",
                server,
                8,
                under="{3}",
                none=NO_WRITER,
                mappings=states(ServiceKind, "Running"),
                styles={"text": {"noValue": " "}},
                **colour(RED),
            ),
            panel(
                "table",
                "Instruments, the worst first",
                [query(f"SELECT {columns(named)} {each}", table=True)],
                (24, 8),
                {"noValue": "–"},
                styles,
                transformations=tidy,
            ),
            panel(
                "geomap",
                "Stations",
                [places],
                (24, 8),
                {"mappings": states(), "color": {"mode": "thresholds"}, "thresholds": _by_rank()},
                options=world,
                transformations=worst_last,
            ),
        ],
    )


def _by_rank() -> dict:
    steps = [{"color": one["options"]["result"]["color"], "value": one["options"]["from"] or None} for one in states()]
    return {"mode": "absolute", "steps": steps}

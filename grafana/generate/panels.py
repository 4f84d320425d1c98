"""The few shapes of Grafana's JSON that the dashboards are made of."""

from string import ascii_uppercase

from grafana.generate.queries import LONG_DAYS, OURS, SOURCE, query

TITLES = {
    "network": "Network",
    "instrument": "Instrument",
    "atmosphere": "Atmosphere",
    "pv": "PV and CPV",
    "health": "Health",
}
GREEN, AMBER, RED, GREY, BLUE = "#3aa655", "#e8912d", "#d6404e", "#8e99a4", "#3d8fd9"
BY_DAY = f"Over more than {LONG_DAYS} days, each point is one day."


def transform(name: str, only: str | None = None, **options: object) -> dict:
    return {"id": name, "options": options} | ({"filter": {"id": "byRefId", "options": only}} if only else {})


def renamed(*pairs: tuple[str, str]) -> list[dict]:
    return [transform("renameByRegex", regex=pattern, renamePattern=words) for pattern, words in pairs]


def colour(value: str) -> dict:
    return {"color": {"mode": "fixed", "fixedColor": value}}


def by_wavelength(chart: dict) -> dict:
    """Colours the series that are named like "500 nm" as the eye sees them, as far as it does."""
    shades = {
        "3[0-9]{2}": "#b07fe8",
        "4[0-5][0-9]": "#5b6ff0",
        "4[6-8][0-9]": "#3d8fd9",
        "(49|5[0-3])[0-9]": "#2fbf8f",
        "5[4-8][0-9]": "#b5c234",
        "(59|6[0-3])[0-9]": "#f29a34",
        "6[4-9][0-9]": "#ef5350",
        "7[0-9]{2}": "#b83b5e",
        "8[0-9]{2}": "#b5764a",
        "9[0-9]{2}": "#5fb8c9",
        "1[0-4][0-9]{2}": GREY,
        "(1[5-9]|2[0-9])[0-9]{2}": "#5c6670",
    }
    chart["fieldConfig"]["overrides"] += [
        {
            "matcher": {"id": "byRegexp", "options": f"/^{nm}([.][0-9]+)? nm$/"},
            "properties": [{"id": "color", "value": colour(shade)["color"]}],
        }
        for nm, shade in shades.items()
    ]
    return chart


def ranges(*steps: tuple[float, float, str, str]) -> list[dict]:
    """Words and a colour for each range of values."""
    return [
        {
            "type": "range",
            "options": {"from": low, "to": high, "result": {"text": text, "color": shade, "index": index}},
        }
        for index, (low, high, text, shade) in enumerate(steps)
    ]


def panel(
    kind: str,
    title: str,
    queries: list[dict],
    size: tuple[int, int],
    defaults: dict | None = None,
    styles: dict[str, dict] | None = None,
    **more: object,
) -> dict:
    overrides = [
        {
            "matcher": {"id": "byName", "options": name},
            "properties": [{"id": key, "value": value} for key, value in style.items()],
        }
        for name, style in (styles or {}).items()
    ]
    return {
        "type": kind,
        "title": title,
        "datasource": SOURCE,
        "gridPos": {"w": size[0], "h": size[1]},
        "fieldConfig": {"defaults": defaults or {}, "overrides": overrides},
        "targets": [target | {"refId": letter} for target, letter in zip(queries, ascii_uppercase, strict=False)],
        **more,
    }


def figure(
    title: str,
    asked: dict,
    width: int = 4,
    unit: str = "",
    decimals: int = 0,
    under: str = "",
    none: str = "None yet",
    styles: dict[str, dict] | None = None,
    height: int = 3,
    **defaults: object,
) -> dict:
    """The query's `value`, large. In the words `under` it, {1} is the time and {3} the column after the value."""
    # Grafana chooses the field by its shown name, so the value's is marked by the space at its end.
    caption = under.format(*(f"${{__data.fields[{number}]}}" for number in range(-1, 6))) + " "
    options = {
        "reduceOptions": {"values": True, "fields": "/ $/", "limit": 1},
        "textMode": "value_and_name" if under else "value",
        "colorMode": "value",
        "graphMode": "none",
        "justifyMode": "center",
        "wideLayout": False,
        "text": {"titleSize": 12, "valueSize": 26},
    }
    shown = {
        "unit": f"suffix: {unit}" if unit else "none",
        "decimals": decimals,
        "noValue": none,
        **colour("text"),
        **defaults,
    }
    bare = {name: {"unit": "none", "mappings": [], "noValue": "?"} for name in ("uncertainty", "exponent", "elevation")}
    styles = {"Time": {"unit": "dateTimeFromNow"}, "value": {"displayName": caption}, **bare, **(styles or {})}
    return panel("stat", title, [asked], (width, height), shown, styles, options=options)


def over_time(
    title: str,
    axis: str,
    queries: list[dict],
    size: tuple[int, int] = (12, 9),
    legend: bool = True,
    custom: dict | None = None,
    defaults: dict | None = None,
    **more: object,
) -> dict:
    """The unit stands in the axis's label. Lines bridge a missed reading or two, and no longer gap."""
    lines = {
        "axisLabel": axis,
        "spanNulls": 180_000,
        "pointSize": 3,
        "lineWidth": 1.5,
        "showPoints": "never",
        **(custom or {}),
    }
    shown = {"unit": "none", "noValue": "Nothing in this range", "custom": lines, **(defaults or {})}
    options = {"legend": {"showLegend": legend}, "tooltip": {"mode": "multi"}}
    return panel("timeseries", title, queries, size, shown, interval="1m", maxDataPoints=700, options=options, **more)


def bars(title: str, axis: str, asked: dict, size: tuple[int, int], defaults: dict, **more: object) -> dict:
    """One for each day."""
    shown = {
        "unit": "none",
        "noValue": "The review has summed up no day yet",
        "custom": {"axisLabel": axis, "fillOpacity": 85, "lineWidth": 0, "axisSoftMin": 0, "axisSoftMax": 0},
    }
    options = {"xTickLabelSpacing": 100, "showValue": "never", "barWidth": 0.8, "legend": {"showLegend": False}}
    # A label that is skipped for lack of room would show the words for no value.
    dated = {"Time": {"unit": "time:D MMM", "noValue": " "}}
    return panel("barchart", title, [asked], size, shown | defaults, dated, options=options, **more)


def timeline(
    title: str, queries: list[dict], size: tuple[int, int], mappings: list[dict], none: str, **more: object
) -> dict:
    defaults = {
        "mappings": mappings,
        "noValue": none,
        **colour("transparent"),
        "custom": {"lineWidth": 0, "fillOpacity": 90},
    }
    options = {"showValue": "never", "rowHeight": 0.85, "mergeValues": True, "legend": {"showLegend": True}}
    return panel(
        "state-timeline", title, queries, size, defaults, interval="5m", maxDataPoints=400, options=options, **more
    )


def variable(name: str, asked: str, many: bool = False, **more: object) -> dict:
    every = {"allValue": ".*", "current": {"text": "All", "value": "$__all"}} if many else {}
    shape = {"type": "query", "name": name, "label": name.capitalize(), "datasource": SOURCE, "query": asked}
    return shape | {"refresh": 1, "sort": 1, "multi": many, "includeAll": many, **every, **more}


def _annotation(name: str, source: str, shade: str) -> dict:
    overlapping = 'time <= ${__to}ms AND "end_ms" >= ${__from}'
    text = f'SELECT "message", "kind", "end_ms" FROM "{source}" WHERE {OURS} AND {overlapping}'
    target = query(text) | {
        "refId": "Anno",
        "fromAnnotations": True,
        "textColumn": "message",
        "tagsColumn": "kind",
        "timeEndColumn": f"{source}.end_ms",
    }
    del target["alias"]
    return {"name": name, "datasource": SOURCE, "enable": True, "hide": True, "iconColor": shade, "target": target}


def dashboard(name: str, question: str, panels: list[dict], more_variables: tuple[dict, ...] = ()) -> dict:
    x = y = 0
    for number, one in enumerate(panels, 1):
        one["id"] = number
        one["gridPos"] |= {"x": x, "y": y}
        x += one["gridPos"]["w"]
        x, y = (0, y + one["gridPos"]["h"]) if x >= 24 else (x, y)
    many, known = name == "network", 'SHOW TAG VALUES FROM "reading", "overview" WITH KEY = '
    variables = [
        variable("site", f'{known}"site"', many),
        variable("instrument", f'{known}"instrument" WHERE "site" =~ /^$site$/', many),
    ]
    # One instrument's filter is never carried to the network, nor the network's "All" to one instrument.
    links = [
        {
            "type": "link",
            "title": title,
            "url": f"/d/heliospec-{other}",
            "keepTime": True,
            "includeVars": "network" not in (name, other),
        }
        for other, title in TITLES.items()
        if other != name
    ]
    return {
        "uid": f"heliospec-{name}",
        "title": TITLES[name],
        "description": question,
        "tags": ["heliospec"],
        "schemaVersion": 41,
        "timezone": "utc",
        "time": {"from": "now-2d", "to": "now"},
        "refresh": "1m",
        "graphTooltip": 1,
        "links": links,
        "annotations": {
            "list": [] if many else [_annotation("Findings", "finding", RED), _annotation("Logbook", "logbook", BLUE)]
        },
        "templating": {"list": [*variables, *more_variables]},
        "panels": panels,
    }

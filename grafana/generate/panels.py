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
    filled: bool = False,
    **defaults: object,
) -> dict:
    """The query's `value`, large. In the words `under` it, {1} is the time and {3} the column after the value."""
    caption = under.format(*(f"${{__cell_{number}}}" for number in range(-1, 6)))
    options = {
        "reduceOptions": {"values": True, "fields": "/^value$/", "limit": 1},
        "textMode": "value_and_name" if under else "value",
        "colorMode": "background_solid" if filled else "value",
        "graphMode": "none",
        "justifyMode": "center",
        "wideLayout": False,
        "text": {"titleSize": 14, "valueSize": 32},
    }
    shown = {
        "unit": f"suffix: {unit}" if unit else "none",
        "decimals": decimals,
        "noValue": none,
        **colour("text"),
        **defaults,
    }
    styles = {"Time": {"unit": "dateTimeFromNow"}, "value": {"displayName": caption or " "}, **(styles or {})}
    return panel("stat", title, [asked], (width, 4), shown, styles, options=options)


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
    dated = {"Time": {"unit": "time:D MMM"}}
    return panel("barchart", title, [asked], size, shown | defaults, dated, options=options, **more)


def timeline(title: str, queries: list[dict], size: tuple[int, int], mappings: list[dict], **more: object) -> dict:
    defaults = {
        "mappings": mappings,
        "noValue": "Nothing in this range",
        **colour(GREY),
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
        "timeEndColumn": "end_ms",
    }
    del target["alias"]
    return {"name": name, "datasource": SOURCE, "enable": True, "iconColor": shade, "target": target}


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

"""The few shapes of Grafana's JSON that the dashboards are made of."""

from string import ascii_uppercase

SOURCE = {"type": "influxdb", "uid": "heliospec"}
_EXPRESSION = {"type": "__expr__", "uid": "__expr__"}
_WHO = "{{ if $labels.instrument }}{{ $labels.instrument }} at {{ $labels.site }}{{ else }}The network{{ end }}"


def query(text: str, result_format: str = "time_series") -> dict:
    named = {"alias": "$col"} if result_format == "time_series" else {}
    return {"datasource": SOURCE, "rawQuery": True, "query": text, "resultFormat": result_format, **named}


def transform(name: str, only: str | None = None, **options: object) -> dict:
    return {"id": name, "options": options} | ({"filter": {"id": "byRefId", "options": only}} if only else {})


def panel(
    kind: str,
    title: str,
    queries: list[dict],
    width: int = 12,
    height: int = 10,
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
        "gridPos": {"w": width, "h": height},
        "fieldConfig": {"defaults": defaults or {}, "overrides": overrides},
        "targets": [target | {"refId": letter} for target, letter in zip(queries, ascii_uppercase, strict=False)],
        **more,
    }


def over_time(title: str, axis: str, queries: list[dict], custom: dict | None = None, **more: object) -> dict:
    """The unit stands in the axis's label. Lines bridge a missed reading or two, and no longer gap."""
    defaults = {"unit": "none", "custom": {"axisLabel": axis, "spanNulls": 180_000, "pointSize": 3, **(custom or {})}}
    if "mean(/" in queries[0]["query"]:
        more["transformations"] = [transform("renameByRegex", regex="mean_(.*)", renamePattern="$1")]
    return panel("timeseries", title, queries, defaults=defaults, interval="30s", maxDataPoints=1000, **more)


def dashboard(title: str, panels: list[dict], many: bool = False) -> dict:
    x = y = 0
    for number, one in enumerate(panels, 1):
        one["id"] = number
        one["gridPos"] |= {"x": x, "y": y}
        x += one["gridPos"]["w"]
        x, y = (0, y + one["gridPos"]["h"]) if x >= 24 else (x, y)
    variables = [
        {
            "type": "query",
            "name": name,
            "label": name.capitalize(),
            "datasource": SOURCE,
            "query": f'SHOW TAG VALUES WITH KEY = "{name}"{condition}',
            "refresh": 1,
            "sort": 1,
            "multi": many,
            "includeAll": many,
            **({"allValue": ".*", "current": {"text": "All", "value": "$__all"}} if many else {}),
        }
        for name, condition in (("site", ""), ("instrument", ' WHERE "site" =~ /^$site$/'))
    ]
    return {
        "uid": f"heliospec-{title.split()[0].lower()}",
        "title": title,
        "tags": ["heliospec"],
        "schemaVersion": 41,
        "timezone": "utc",
        "time": {"from": "now-2d", "to": "now"},
        "refresh": "1m",
        "graphTooltip": 1,
        "links": [{"type": "dashboards", "tags": ["heliospec"], "includeVars": not many, "keepTime": True}],
        "templating": {"list": variables},
        "panels": panels,
    }


def alert(
    name: str, title: str, text: str, seconds: int, test: str, limit: float, summary: str, no_data: str = "OK"
) -> dict:
    labelled = {key: value for key, value in query(text).items() if key != "alias"}
    steps = [
        labelled,
        {
            "datasource": _EXPRESSION,
            "type": "reduce",
            "expression": "A",
            "reducer": "last",
            "settings": {"mode": "dropNN"},
        },
        {
            "datasource": _EXPRESSION,
            "type": "threshold",
            "expression": "B",
            "conditions": [{"evaluator": {"type": test, "params": [limit]}}],
        },
    ]
    return {
        "uid": f"heliospec-{name}",
        "title": title,
        "condition": "C",
        "for": "5m",
        "noDataState": no_data,
        "execErrState": "Error",
        "annotations": {"summary": f"{_WHO} {summary}."},
        "data": [
            {
                "refId": letter,
                "datasourceUid": step["datasource"]["uid"],
                "relativeTimeRange": {"from": seconds, "to": 0},
                "model": step | {"refId": letter},
            }
            for step, letter in zip(steps, "ABC", strict=True)
        ],
    }

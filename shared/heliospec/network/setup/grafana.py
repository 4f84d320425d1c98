"""Installing the dashboards in a Grafana that is already running."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import orjson
from grafana_client.api import GrafanaApi
from grafana_client.client import GrafanaException

from heliospec.core.builtin import DATA
from heliospec.core.errors import HeliospecError, reason, shown
from heliospec.disk.text import read_text

_FOLDER = "heliospec"
_OUR_SOURCE = b'{"type":"influxdb","uid":"heliospec"}'


def dashboard_files() -> list[Path]:
    """A wheel carries a copy of grafana/dashboards. In a checkout they are read where they stand."""
    return sorted((DATA / "dashboards").glob("*.json")) or sorted(DATA.parents[2].glob("grafana/dashboards/*.json"))


def push_dashboards(url: str, token_file: Path | None, data_source: str | None) -> list[str]:
    """Returns the dashboards' addresses."""
    address = urlsplit(url)
    if address.scheme not in ("http", "https") or not address.hostname or "@" in url:
        raise HeliospecError("--url must look like https://grafana.example.org, with no password in it")
    token = read_text(token_file).strip() if token_file else os.environ.get("GRAFANA_TOKEN", "").strip()
    if not token or not token.isprintable():
        raise HeliospecError("give a service account's token, in --token-file or in GRAFANA_TOKEN")
    grafana = GrafanaApi.from_url(url, token, timeout=30)
    try:
        source = orjson.dumps({"type": "influxdb", "uid": _choose(grafana.datasource.list_datasources(), data_source)})
        if not any(folder["uid"] == _FOLDER for folder in grafana.folder.get_all_folders()):
            grafana.folder.create_folder("heliospec", uid=_FOLDER)
        pushed = []
        for path in dashboard_files():
            dashboard = orjson.loads(orjson.dumps(orjson.loads(path.read_bytes())).replace(_OUR_SOURCE, source))
            answer = grafana.dashboard.update_dashboard(
                {"dashboard": dashboard, "folderUid": _FOLDER, "overwrite": True}
            )
            pushed.append(f"{address.scheme}://{address.netloc}{answer['url']}")
    except (GrafanaException, OSError) as error:
        raise HeliospecError(f"Grafana at {url}: {reason(error).replace(token, '***')}") from None
    return pushed


def _choose(sources: list[dict[str, Any]], name: str | None) -> str:
    influxql = [
        s
        for s in sources
        if s["type"] == "influxdb" and (s.get("jsonData") or {}).get("version", "InfluxQL") == "InfluxQL"
    ]
    chosen = [source for source in influxql if name in (None, source["name"], source["uid"])]
    if len(chosen) != 1:
        known = ", ".join(shown(source["name"]) for source in influxql) or "none, so add one first"
        raise HeliospecError(f"name one InfluxQL data source with --data-source; Grafana has {known}")
    return str(chosen[0]["uid"])

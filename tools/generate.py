"""Write the dashboards, alerts and JSON Schemas. A test fails if they are stale."""

import json
from pathlib import Path

from grafana.generate.dashboards import alerts, dashboards
from heliospec.network.messaging.messages import schemas

ROOT = Path(__file__).parent.parent


def generated() -> dict[Path, dict]:
    return {
        **{ROOT / "grafana/dashboards" / f"{name}.json": content for name, content in dashboards().items()},
        ROOT / "grafana/provisioning/alerting/heliospec.json": alerts(),
        **{ROOT / "docs/schemas" / f"{kind}.json": schema for kind, schema in schemas().items()},
    }


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")

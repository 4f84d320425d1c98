"""Start the real Compose stack with simulated stations, and ask Grafana for data. Needs a Docker engine."""

import base64
import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from grafana.generate.panels import query
from heliospec.network.setup.folder import Network

ROOT = Path(__file__).parent.parent
GRAFANA = "http://127.0.0.1:3000"


def ask(password: str, path: str, body: dict | None = None) -> dict:
    headers = {
        "Authorization": "Basic " + base64.b64encode(f"admin:{password}".encode()).decode(),
        "Content-Type": "application/json",
    }
    with urllib.request.urlopen(
        urllib.request.Request(GRAFANA + path, body and json.dumps(body).encode(), headers), timeout=30
    ) as answer:
        return json.load(answer)


def check(password: str) -> None:
    target = query('SELECT max("dni") FROM "result" WHERE $timeFilter') | {"refId": "A"}
    for _ in range(60):
        frames = ask(password, "/api/ds/query", {"from": "now-2d", "to": "now", "queries": [target]})["results"][
            "A"
        ].get("frames", [])
        values = [value for frame in frames for column in frame["data"]["values"][1:] for value in column if value]
        if values and 500 < max(values) < 1200:
            break
        time.sleep(3)
    else:
        sys.exit("Grafana returned no daytime DNI within three minutes")
    dashboards, rules = ask(password, "/api/search?tag=heliospec"), ask(password, "/api/v1/provisioning/alert-rules")
    if (len(dashboards), len(rules)) != (5, 3):
        sys.exit(f"Grafana has {len(dashboards)} of 5 dashboards and {len(rules)} of 3 alerts")
    print(f"Grafana has the dashboards and alerts, and returned a DNI of {max(values):.0f} W/m²")


def main() -> None:
    if subprocess.run("docker info", shell=True, capture_output=True).returncode:
        sys.exit("no Docker engine answers, so the stack cannot be started here")
    with tempfile.TemporaryDirectory() as folder:
        network = Network(Path(folder))
        network.initialise([])
        network.add_simulated()
        # A project of its own, so that its volumes can be deleted without touching a real network's.
        compose = [
            "docker",
            "compose",
            "--project-name",
            "heliospec-smoke",
            "--env-file",
            f"{folder}/.env",
            "--profile",
            "simulated",
        ]
        where = {"cwd": ROOT, "env": os.environ | {"NETWORK": folder}}
        try:
            subprocess.run([*compose, "up", "--build", "--detach", "--wait"], check=True, **where)
            check((network.folder / "secrets" / "grafana-admin").read_text().strip())
        except BaseException:
            subprocess.run([*compose, "logs", "--tail", "40"], **where)
            raise
        finally:
            subprocess.run([*compose, "down", "--volumes"], **where)


if __name__ == "__main__":
    main()

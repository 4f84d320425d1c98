"""The deployment, as nearly as it can be run without Docker and Grafana."""

import json
import re
import shutil
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest

from heliospec.core.quantities import AOD_NM
from tests.conftest import lacking, need, need_influx
from tests.support import samples
from tests.support.stack import COMPOSE, DASHBOARDS, expanded, running_stack
from tools.generate import generated

pytestmark = pytest.mark.xdist_group("stack")
ALERTS = json.loads((samples.ROOT / "grafana/provisioning/alerting/heliospec.json").read_text())["groups"][0]["rules"]
SUBCELLS = {f"mean_current_ideal-triple_{n}": (0, 300) for n in (1, 2, 3)}
STATIONS = {
    "online": (1, 1),
    "latitude": (-24, 40),
    "longitude": (-106, 134),
    "backlog": (0, 1),
    "quarantine": (0, 0),
    "DNI now": (0, 1100),
    "last reading": (1.7e12, 5e12),
}
# For each panel, its fields and the range that holds their median.
EXPECTED = {
    "Stations": STATIONS,
    "Instruments": STATIONS,
    "DNI": {"DNI": (0, 1100), "upper": (0, 1120), "lower": (0, 1100)},
    "Daily energy, by UTC day": {"energy": (0, 14)},
    "Latest spectrum in the range, in 10 nm bins": {"505": (0, 2), "2495": (0, 0.05)},
    "Aerosol optical depth": {f"aod_{nm}": (0.005, 0.25) for nm in AOD_NM},
    "Ångström exponent": {"Ångström exponent": (0.7, 1.8), "upper": (0.7, 3), "lower": (-0.5, 1.8)},
    "Precipitable water": {"Precipitable water": (5, 16), "upper": (5, 18), "lower": (4, 16)},
    "Ozone": {"Ozone": (250, 400), "upper": (260, 600), "lower": (50, 400)},
    "Average photon energy, 350–1050 nm": {"average_photon_energy_ev": (1.7, 1.95)},
    "Spectral factors": {
        "mean_spectral_factor_ideal-triple": (0.8, 1.1),
        "mean_spectral_factor_ideal-silicon": (0.9, 1.1),
    },
    "Spectral matching ratios": {f"mean_smr_ideal-triple_{pair}": (0.7, 1.3) for pair in ("1_2", "1_3", "2_3")},
    "Subcell currents": SUBCELLS | {"mean_current_ideal-silicon_1": (0, 500)},
    "Raw channels": {f"mean_irradiance_{nm}": (-0.01, 2) for nm in samples.D2},
    "Internal temperature": {"internal_temperature_c": (5, 35)},
    "Internal humidity": {"internal_humidity_pct": (8, 16)},
    "Flags": {"low_sun": (0, 30)},
    "Errors since the station started, backlog and quarantine": {
        "errors": (0, 20),
        "backlog": (0, 2900),
        "quarantine": (0, 0),
    },
    "Calibration age": {"calibration_age_days": (9, 12.1)},
}


@pytest.fixture(scope="module", params=["1", "2"], ids="influxdb {}".format)
def stack(request, tmp_path_factory):
    need("mosquitto")
    with running_stack(tmp_path_factory.mktemp("stack"), need_influx(request.param)) as running:
        yield running


def test_the_generated_files_are_not_stale():
    assert [str(path) for path, content in generated().items() if json.loads(path.read_text()) != content] == [], (
        "run make generate"
    )


def test_the_compose_file_keeps_to_its_schema():
    command = [
        Path(sys.executable).with_name("check-jsonschema"),
        "--builtin-schema",
        "vendor.compose-spec",
        samples.ROOT / "docker-compose.yml",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_compose_accepts_it_with_the_secrets_and_not_without(cli, tmp_path):
    if not shutil.which("docker-compose"):
        lacking("docker-compose is not installed")
    cli("init", "network")
    command = ["docker-compose", "--file", samples.ROOT / "docker-compose.yml", "--profile", "simulated"]
    done = subprocess.run(
        [*command, "--env-file", tmp_path / "network" / ".env", "config"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert subprocess.run([*command, "config"], capture_output=True).returncode != 0


def test_images_are_pinned_and_only_the_brokers_tls_port_is_open():
    for service in COMPOSE["services"].values():
        assert "build" in service or re.search(r":\d+\.\d+\.\d+$", service["image"])
        assert service["healthcheck"]["test"]
        assert service["restart"] == "unless-stopped"
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    assert [port for port in ports if "127.0.0.1" not in port] == ["8883:8883"]


def test_the_services_pass_their_own_health_checks_and_log_no_secret(stack):
    for name, service in stack.services.items():
        stack.start(name, COMPOSE["services"][name]["healthcheck"]["test"][2:]).finishes()
        assert not any(secret in service.log for secret in stack.secrets.values())


def test_grafanas_account_cannot_write(stack):
    assert stack.influx.post(b"reading x=1", login=stack.reader)[0] == 403
    assert "error" in stack.influx.query('DELETE FROM "reading"', login=stack.reader)[1]
    assert stack.influx.count("reading") > 3 * 2880


@pytest.mark.parametrize("name", DASHBOARDS)
def test_every_panel_gets_its_fields(stack, name):
    site, instrument = (variable["query"] for variable in DASHBOARDS[name]["templating"]["list"])
    assert {row["value"] for row in stack.rows(site)} == {"sim-golden", "sim-almeria", "sim-alice-springs"}
    assert {row["value"] for row in stack.rows(expanded(instrument))} == {"sim-golden-1"}
    chosen = {"site": ".*", "instrument": ".*"} if name == "network" else {}
    for panel in DASHBOARDS[name]["panels"]:
        assert panel["type"] in ("geomap", "table") or "(" in panel["fieldConfig"]["defaults"]["custom"]["axisLabel"]
        rows = [row for target in panel["targets"] for row in stack.rows(expanded(target["query"], **chosen))]
        for field, (low, high) in EXPECTED[panel["title"]].items():
            values = [row[field] for row in rows if row.get(field) is not None]
            assert len(values) == 3 if name == "network" else values, (panel["title"], field)
            assert low <= np.median(values) <= high, (panel["title"], field)


def test_the_panels_agree_with_the_stored_rows(stack):
    now = int(time.time() * 1000) - 600_000
    where = f"WHERE instrument = 'sim-golden-1' AND time >= {now - 86_400_000}ms AND time <= {now}ms"
    stored = stack.rows(f'SELECT "dni", "aod_500", "flags" FROM "result" {where}')

    def column(dashboard, panel, field):
        query = expanded(
            DASHBOARDS[dashboard]["panels"][panel]["targets"][0]["query"], 86_400, interval="1m", end_ms=now
        )
        return [row[field] for row in stack.rows(query) if row[field] is not None]

    assert sum(column("instrument", 1, "energy")) == pytest.approx(sum(row["dni"] for row in stored) / 60_000, rel=0.01)
    assert any(row["flags"] >= 256 and row["aod_500"] for row in stored)
    assert column("atmosphere", 0, "aod_500") == [row["aod_500"] for row in stored if row["flags"] < 256]


def test_each_alert_fires_for_the_instrument_in_trouble_and_no_other(stack):
    now = time.time_ns()
    lines = [f"status,site=x,instrument=silent fresh=1i,backlog=0i {now - 3600 * 10**9}"]
    lines += [
        f"status,site=x,instrument=backlog fresh=1i,backlog={500 - 200 * n}i {now - n * 60 * 10**9}" for n in range(3)
    ]
    lines += [f"reading,site=x,instrument=desiccant internal_humidity_pct=55 {now}"]
    stack.influx.write("\n".join(lines).encode())
    try:
        for rule in ALERTS:
            query, _, threshold = rule["data"]
            last = {}
            for row in stack.rows(expanded(query["model"]["query"], query["relativeTimeRange"]["from"])):
                (value,) = (value for name, value in row.items() if name not in ("time", "site", "instrument"))
                last[row["instrument"]] = value
            test = threshold["model"]["conditions"][0]["evaluator"]
            firing = {name for name, value in last.items() if (value > test["params"][0]) == (test["type"] == "gt")}
            assert "sim-golden-1" in last
            assert firing == {rule["uid"].removeprefix("heliospec-")}
    finally:
        stack.influx.ask("DELETE WHERE site = 'x'")


def test_push_installs_the_dashboards_with_the_chosen_data_source(cli, monkeypatch):
    """Against a stand-in for Grafana's HTTP API."""
    posted = []

    class Grafana(BaseHTTPRequestHandler):
        def answer(self, content):
            allowed = self.headers["Authorization"] == "Bearer good"
            body = json.dumps(content if allowed else {"message": "Invalid API key"}).encode()
            self.send_response(200 if allowed else 401)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def do_GET(self):
            sources = [
                {"type": "influxdb", "name": name, "uid": f"uid-{name}", "jsonData": {}} for name in ("one", "two")
            ]
            self.answer(
                sources if "datasources" in self.path else [] if "folders" in self.path else {"version": "12.4.4"}
            )

        def do_POST(self):
            posted.append((self.path, self.rfile.read(int(self.headers["Content-Length"])).decode()))
            self.answer({"url": "/d/x"})

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Grafana) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        command = ("dashboards", "push", "--url", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("GRAFANA_TOKEN", "wrong")
        cli(*command, fails="Unauthorized")
        monkeypatch.setenv("GRAFANA_TOKEN", "good")
        cli(*command, fails="--data-source")
        cli(*command, "--data-source", "two")
        server.shutdown()
    assert [path for path, _ in posted] == ["/api/folders", *["/api/dashboards/db"] * 5]
    assert all(
        "uid-two" in body and '"uid": "heliospec"}' not in json.dumps(json.loads(body)) for _, body in posted[1:]
    )

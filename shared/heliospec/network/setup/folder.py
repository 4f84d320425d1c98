"""A network's folder. A file is only ever made where there is none, or added to at its end."""

import os
import re
import secrets
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

from heliospec.config import toml
from heliospec.config.settings import Settings, Site
from heliospec.core import times
from heliospec.core.builtin import DATA
from heliospec.core.errors import HeliospecError, shown
from heliospec.disk.text import read_text
from heliospec.files.configuration import load_model
from heliospec.network.messaging.topics import is_id
from heliospec.network.setup import certificates, mosquitto
from heliospec.network.setup.certificates import Pair

_INSIDE = ["localhost", "127.0.0.1", "mosquitto"]
_STACK_SECRETS = (
    "influxdb-admin",
    "influxdb-token",
    "influxdb-heliospec",
    "influxdb-grafana",
    "grafana-admin",
    "grafana-key",
)
# Around the globe, so that the sun is always up at one of them.
_SIMULATED = {
    "sim-golden": {"latitude": 39.74, "longitude": -105.18, "altitude_m": 1829},
    "sim-almeria": {"latitude": 37.09, "longitude": -2.36, "altitude_m": 500},
    "sim-alice-springs": {"latitude": -23.8, "longitude": 133.89, "altitude_m": 547},
}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(DATA / "templates"),
    keep_trailing_newline=True,
    trim_blocks=True,
    undefined=jinja2.StrictUndefined,
)


class Network:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.changed: set[str] = set()

    def initialise(self, hosts: list[str]) -> None:
        """Everything that the server needs."""
        for host in hosts:
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,250}", host):
                raise HeliospecError(f"--host is {shown(host)}; give a name or an IPv4 address, with no scheme or port")
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._create(".gitignore", lambda: "*\n")
        self._authority = self._pair("authority/ca", certificates.authority)
        names = list(dict.fromkeys([*hosts, *_INSIDE]))
        self._hosts = certificates.hosts_in(
            self._pair("mosquitto/broker", lambda: certificates.server(names, self._authority)).certificate
        )
        if missing := [host for host in hosts if host not in self._hosts]:
            raise HeliospecError(
                f"the broker's certificate is not for {missing[0]}; delete broker.crt and broker.key in "
                f"{self.folder / 'mosquitto'}, "
                "and run this again with every --host"
            )
        self._create("mosquitto/ca.crt", lambda: self._authority.certificate)
        self._create("config/ca.crt", lambda: self._authority.certificate, public=True)
        self._render("mosquitto/mosquitto.conf", "mosquitto.conf")
        self._render("config/network.toml", "network.toml", public=True)
        self._public_folder(self.folder / "config" / "calibrations")
        for role, rules in mosquitto.ROLES.items():
            self._account(role, rules)
        for name in (*mosquitto.ROLES, "simulated", *_STACK_SECRETS):
            variable = f"{name.upper().replace('-', '_')}_SECRET="
            self._add(".env", variable, f"{variable}{self._secret(name)}\n")

    def add_site(
        self, site: str, place: dict[str, float], instruments: list[str], model: str, certificate: bool
    ) -> None:
        """A site with its account and its station's bundle, or more instruments for one that is there."""
        settings = self._register(site, place, instruments, model)
        user, bundle = f"station-{site}", f"stations/{site}"
        password = self._account(user, mosquitto.station_rules(site))
        if certificate:
            self._add(".env", "CERTIFICATE_ADDRESS=", "CERTIFICATE_ADDRESS=0.0.0.0\n")
            self._pair(f"{bundle}/station", lambda: certificates.client(user[:64], self._authority))
        else:
            self._create(f"{bundle}/password", lambda: password + "\n")
        self._create(f"{bundle}/ca.crt", lambda: self._authority.certificate, public=True)
        self._render(f"{bundle}/heliospec-acquire.service", "heliospec-acquire.service", public=True, site=site)
        self._create(f"{bundle}/protocol.toml", lambda: read_text(DATA / "protocols" / "example-d2.toml"), public=True)
        config = f"{bundle}/station.toml"
        table = _table("sites", site, settings.sites[site].model_dump(exclude_defaults=True))
        self._render(
            config, "station.toml", public=True, host=self._hosts[0], user=user, certificate=certificate, site=table
        )
        here = {name: entry for name, entry in settings.instruments.items() if entry.site == site}
        for address, (name, entry) in enumerate(here.items(), 1):
            text = _TEMPLATES.get_template("station-instrument.toml").render(
                name=name, site=site, model=entry.model, address=address
            )
            self._add(config, f"[instruments.{name}]", text)

    def add_simulated(self) -> None:
        self._account("simulated", [rule for site in _SIMULATED for rule in mosquitto.station_rules(site)])
        station: dict[str, Any] = {
            "broker": {"url": "mqtts://localhost:8883", "ca_file": "ca.crt", "username": "simulated"}
        }
        station["broker"]["password_file"] = "../secrets/simulated"
        station |= {"state_dir": "../state", "sites": _SIMULATED, "instruments": {}}
        for site, place in _SIMULATED.items():
            self._register(site, place, [f"{site}-1"], "solarsim-d2")
            made = {"method": "simulated", "measured": times.to_datetime((times.now() // times.DAY - 10) * times.DAY)}
            self._create(f"config/calibrations/{site}-1/simulated.toml", partial(tomli_w.dumps, made), public=True)
            source = {"driver": "simulator", "history_hours": 48}
            station["instruments"][f"{site}-1"] = {"site": site, "model": "solarsim-d2", "source": source}
        self._create("config/simulated.toml", lambda: tomli_w.dumps(station), public=True)

    def _register(self, site: str, place: dict[str, float], instruments: list[str], model: str) -> Settings:
        """Add what the network's configuration lacks, after checking all of it."""
        path = self.folder / "config" / "network.toml"
        settings = toml.load(path, Settings)
        for name in (site, *instruments):
            if not is_id(name):
                raise HeliospecError(f"{shown(name)} is not an id; use lower-case letters, digits, - and _")
            if name in instruments and name in settings.instruments and settings.instruments[name].site != site:
                raise HeliospecError(
                    f"{name} is at {settings.instruments[name].site}; to move it, change its site in {path}"
                )
        load_model(model, path.parent)
        if site not in settings.sites:
            if len(place) < 3:
                raise HeliospecError(f"the new site {site} needs --latitude, --longitude and --altitude")
            toml.check(place, Site, f"site {site}")
            self._append("config/network.toml", _table("sites", site, place))
        elif any(getattr(settings.sites[site], key) != value for key, value in place.items()):
            raise HeliospecError(f"{site} is in {path} with another position; change it there, or choose another id")
        for name in dict.fromkeys(instruments):
            if name not in settings.instruments:
                entry = {"site": site, "model": model, "calibration": f"calibrations/{name}"}
                self._public_folder(path.parent / entry["calibration"])
                self._append("config/network.toml", _table("instruments", name, entry))
        return toml.load(path, Settings)

    def _account(self, user: str, rules: list[str]) -> str:
        password = self._secret(user)
        self._add("mosquitto/passwords", f"{user}:", mosquitto.password_entry(user, password))
        self._add("mosquitto/acl", f"user {user}\n", mosquitto.acl_entry(user, rules))
        return password

    def _secret(self, name: str) -> str:
        return self._create(f"secrets/{name}", lambda: secrets.token_hex(24) + "\n").strip()

    def _pair(self, stem: str, make: Callable[[], Pair]) -> Pair:
        present = [(self.folder / f"{stem}.{ending}").exists() for ending in ("crt", "key")]
        if any(present) and not all(present):
            raise HeliospecError(
                f"only one of {self.folder / stem}.crt and .key is there; restore the other, or delete both"
            )
        pair = make()
        return Pair(
            self._create(f"{stem}.crt", lambda: pair.certificate), self._create(f"{stem}.key", lambda: pair.key)
        )

    def _render(self, name: str, template: str, public: bool = False, **values: object) -> None:
        self._create(name, lambda: _TEMPLATES.get_template(template).render(**values), public)

    def _create(self, name: str, content: Callable[[], str], public: bool = False) -> str:
        """What the file holds, whether it was there or not. Only its owner can read one that is not public."""
        path = self.folder / name
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8") as file:
                file.write(content())
            if public:
                # Whatever the umask, as the services' containers run as another user.
                path.chmod(0o644)
                path.parent.chmod(0o755)
            self.changed.add(name)
        return read_text(path)

    def _public_folder(self, path: Path) -> None:
        if not path.exists():
            path.mkdir()
            path.chmod(0o755)

    def _add(self, name: str, mark: str, text: str) -> None:
        """Append the text, unless a line starts with its mark."""
        if f"\n{mark}" not in "\n" + self._create(name, str):
            self._append(name, text)

    def _append(self, name: str, text: str) -> None:
        before = (self.folder / name).read_bytes()
        if b"\0" in before:
            raise HeliospecError(f"{self.folder / name} is in UTF-16, and cannot be added to; save it as UTF-8")
        with (self.folder / name).open("a", encoding="utf-8") as file:
            file.write(text if not before or before.endswith(b"\n") else "\n" + text)
        self.changed.add(name)


def _table(kind: str, name: str, content: dict[str, Any]) -> str:
    return f"\n[{kind}.{name}]\n{tomli_w.dumps(content)}"

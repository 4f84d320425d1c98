"""The configuration file. Loading it opens no other file, so a service needs only what it uses."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator, model_validator

from heliospec.config import toml
from heliospec.config.file_options import FileOptions, ZoneName
from heliospec.config.logbook import Entry
from heliospec.config.sources import Source
from heliospec.config.toml import Id, LocalPath, Section
from heliospec.core.errors import HeliospecError, shown
from heliospec.disk.text import read_text

# The least of the 1 to 5 % that AERONET saw in its filters' first two years (Pietras et al., after Holben et al. 1998).
AGEING_PCT_PER_YEAR = 1.0

_one_or_more = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


def _secret(file: Path | None, variable: str | None) -> str | None:
    if variable and variable not in os.environ:
        raise HeliospecError(
            f"the environment variable {variable} is not set; the configuration takes a secret from it"
        )
    return os.environ[variable] if variable else read_text(file).strip() if file else None


def _checked_url(url: str, *schemes: str) -> str:
    # The address is not quoted back: it may hold a password.
    if "@" in url:
        raise ValueError("the address must not hold a user or password; use username and password_file")
    parts = urlsplit(url)
    if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
        raise ValueError(f"the address must look like {' or '.join(f'{scheme}://host:port' for scheme in schemes)}")
    return url


class Login(Section):
    username: str | None = None
    password_file: LocalPath | None = None
    password_env: str | None = None
    ca_file: LocalPath | None = None

    def password(self) -> str | None:
        return _secret(self.password_file, self.password_env)


class Broker(Login):
    url: Annotated[list[str], _one_or_more, Field(min_length=1)]
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None

    @field_validator("url")
    @classmethod
    def _mqtt(cls, urls: list[str]) -> list[str]:
        return [_checked_url(url, "mqtt", "mqtts") for url in urls]

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca_file or self.cert_file) and not all(url.startswith("mqtts") for url in self.url):
            raise ValueError("certificates are given, but the address is mqtt://; use mqtts://")
        return self


class StoreSettings(Login):
    url: str | None = None
    database: Id = "heliospec"
    token_file: LocalPath | None = None
    token_env: str | None = None
    spectrum_interval_s: float = Field(60, ge=0)

    @field_validator("url")
    @classmethod
    def _http(cls, url: str | None) -> str | None:
        return url and _checked_url(url, "http", "https")

    def token(self) -> str | None:
        return _secret(self.token_file, self.token_env)


class SpoolSettings(Section):
    max_readings: int = Field(2_000_000, gt=0)
    keep_days: float = Field(7, ge=0, le=60)


class ReviewSettings(Section):
    interval_s: float = Field(900, gt=0, le=3600)


class AlertSettings(Section):
    to: str | None = Field(None, pattern=r"^(https?://[^\s]+|[^\s@,;]+@[^\s@,;]+([,;] ?[^\s@,;]+@[^\s@,;]+)*)$")
    smtp: str | None = Field(None, pattern=r"^[A-Za-z0-9.-]+:[0-9]+$")
    smtp_user: str | None = Field(None, pattern=r"^[^\s']+$")
    grafana_url: str = Field("http://127.0.0.1:3000", pattern=r"^https?://[^\s']+$")

    @property
    def by_mail(self) -> bool:
        return bool(self.to and not self.to.startswith(("http://", "https://")))

    @model_validator(mode="after")
    def _mail_has_a_server(self) -> Self:
        if self.by_mail and not self.smtp:
            raise ValueError('an e-mail address needs a server too, such as smtp = "mail.example.org:587"')
        return self


class Site(Section):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    altitude_m: float = Field(ge=-500, le=9000)
    timezone: ZoneName | None = None
    no2_du: float = Field(0.2, ge=0, le=10)
    co2_ppm: float = Field(420, ge=200, le=1000)
    ozone_du: float | None = Field(None, ge=100, le=600)
    pwv_mm: float | None = Field(None, gt=0, le=100)


class RetrievalOptions(Section):
    method: Literal["library", "angstrom"] = "library"
    sun: Literal["gueymard", "tsis"] = "gueymard"
    circumsolar: bool = False


class DeviceSettings(Section):
    builtin: Literal["ideal-silicon", "ideal-triple-junction"] | None = None
    eqe: LocalPath | None = None
    responsivity: LocalPath | None = None
    columns: tuple[str | int, ...] = ()

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.builtin, self.eqe, self.responsivity)) != 1:
            raise ValueError("give exactly one of builtin, eqe and responsivity")
        return self


class ShadowbandSettings(Section):
    side_correction: bool = True
    cosine_response: LocalPath | None = None


class InstrumentSettings(Section):
    site: Id
    model: str
    calibration: Annotated[list[LocalPath], _one_or_more] = []
    time_offset_s: float | None = Field(None, ge=-3600, le=3600)
    shadowband: ShadowbandSettings = Field(default_factory=ShadowbandSettings)
    files: FileOptions = Field(default_factory=FileOptions)
    source: Source | None = None
    ageing_pct_per_year: float = Field(AGEING_PCT_PER_YEAR, ge=0, le=50)
    logbook: tuple[Entry, ...] = ()


class Settings(Section):
    format: Literal[1] = 1
    state_dir: LocalPath = Field(Path("state"), validate_default=True)
    broker: Broker | None = None
    store: StoreSettings = Field(default_factory=StoreSettings)
    spool: SpoolSettings = Field(default_factory=SpoolSettings)
    review: ReviewSettings = Field(default_factory=ReviewSettings)
    alerts: AlertSettings = Field(default_factory=AlertSettings)
    retrieval: RetrievalOptions = Field(default_factory=RetrievalOptions)
    sites: dict[Id, Site] = {}
    devices: dict[Id, DeviceSettings] = {}
    instruments: dict[Id, InstrumentSettings] = {}
    _path: Path = Path("station.toml")
    _faults: dict[str, str] = {}

    @model_validator(mode="after")
    def _sites_exist(self) -> Self:
        for name, instrument in self.instruments.items():
            named = {"site": instrument.site} | {
                f"logbook.{n}.from_site": entry.from_site for n, entry in enumerate(instrument.logbook)
            }
            for key, site in named.items():
                if site and site not in self.sites:
                    known = ", ".join(self.sites) or "none"
                    raise ValueError(f"instruments.{name}.{key} is {shown(site)}; known sites: {known}")
        return self

    @property
    def path(self) -> Path:
        return self._path

    @property
    def faults(self) -> dict[str, str]:
        """What is wrong with each instrument that a lenient reading has left out."""
        return self._faults

    def need_broker(self) -> Broker:
        if self.broker is None:
            raise HeliospecError(f'{self.path}: there is no [broker] table; add one with url = "mqtt://host:1883"')
        return self.broker

    def choose(self, instrument: str | None) -> str:
        """The instrument that a command is about: the one named, or the only one."""
        known = ", ".join(self.instruments) or "none"
        if instrument is None and len(self.instruments) == 1:
            return next(iter(self.instruments))
        if instrument is None:
            raise HeliospecError(f"{self.path}: choose an instrument with --instrument; known instruments: {known}")
        if instrument not in self.instruments:
            raise HeliospecError(f"{self.path}: there is no instrument {shown(instrument)}; known instruments: {known}")
        return instrument

    def file_options(self, instrument: str) -> FileOptions:
        entry = self.instruments[instrument]
        return entry.files.model_copy(update={"timezone": entry.files.timezone or self.sites[entry.site].timezone})


def read_settings(path: Path, lenient: bool = False) -> Settings:
    """The environment may replace where things are and who we are, so that containers can share one file.

    A service is `lenient`: it leaves out a faulty instrument, or those of a faulty site, and goes on with the others.
    """
    content = toml.read(path)
    if state_dir := os.environ.get("HELIOSPEC_STATE_DIR"):
        content["state_dir"] = state_dir
    for table in ("broker", "store"):
        for key in ("url", "username", "password"):
            variable = f"HELIOSPEC_{table}_{key}".upper()
            if os.environ.get(variable) and isinstance(content.setdefault(table, {}), dict):
                content[table] |= {"password_env": variable} if key == "password" else {key: os.environ[variable]}
    faults: dict[str, str] = {}
    try:
        settings = toml.check(content, Settings, str(path), path.parent)
    except HeliospecError:
        if not lenient:
            raise
        settings = toml.check(_sound_part(content, path, faults), Settings, str(path), path.parent)
        if not faults:
            raise
    settings._path, settings._faults = path, faults
    return settings


def _sound_part(content: dict[str, Any], path: Path, faults: dict[str, str]) -> dict[str, Any]:
    sites, instruments = content.get("sites", {}), content.get("instruments", {})
    if not (isinstance(sites, dict) and isinstance(instruments, dict)):
        return content

    def fault(part: dict[str, Any]) -> str | None:
        try:
            toml.check(part, Settings, str(path), path.parent)
        except HeliospecError as error:
            return str(error)
        return None

    bad_sites = {name: why for name, site in sites.items() if (why := fault({"sites": {name: site}}))}
    sound = {name: toml.check(site, Site, name) for name, site in sites.items() if name not in bad_sites}
    for name, entry in instruments.items():
        if why := fault({"sites": sound, "instruments": {name: entry}}):
            faults[name] = bad_sites.get(str(entry.get("site")), why) if isinstance(entry, dict) else why
    return content | {
        "sites": sound,
        "instruments": {name: entry for name, entry in instruments.items() if name not in faults},
    }

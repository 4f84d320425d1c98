"""From a configuration file to its instruments, with their models, calibrations and devices read in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

from heliospec.config import toml
from heliospec.config.calibration import Calibration
from heliospec.config.model import Model
from heliospec.config.settings import Settings, read_settings
from heliospec.disk import text
from heliospec.errors import HeliospecError, shown
from heliospec.formats import arm, curves, microtops
from heliospec.instrument import Instrument
from heliospec.physics.grid import Array
from heliospec.tables import DATA


@dataclass(frozen=True, eq=False)
class Station:
    """A loaded configuration file. `instruments` maps each id to its Instrument."""

    instruments: Mapping[str, Instrument]
    _settings: Settings

    def at_site(self, instrument: Instrument, site_id: str) -> Instrument:
        """The instrument as it was at another of the configured sites."""
        if site_id == instrument.site_id:
            return instrument
        if site_id not in self._settings.sites:
            raise HeliospecError(
                f"{instrument.id} has readings from site {shown(site_id)}, which {self._settings.path.name} lacks"
            )
        return replace(instrument, site_id=site_id, site=self._settings.sites[site_id])


def load_station(path: str | Path) -> Station:
    """Read a configuration file and all the files that it names. Raises HeliospecError if any is wrong."""
    return Loader(read_settings(Path(path))).station()


def load_calibration(path: str | Path, *, sun: str = "gueymard") -> Calibration:
    """Read a calibration file, for `Instrument.with_calibration`; or a Microtops download's block, against a sun."""
    if microtops.recognises(text.first_text(Path(path))):
        return microtops.calibration(Path(path), sun)
    return toml.load(Path(path), Calibration)


def settings_of(station: Station) -> Settings:
    return station._settings


class Loader:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.files = {
            path for device in settings.devices.values() for path in (device.eqe, device.responsivity) if path
        }
        """Every file and folder that has been read or tried so far."""
        self._model = cache(lambda name: load_model(name, settings.path.parent, self.files))

    def station(self) -> Station:
        return Station({name: self.instrument(name) for name in self.settings.instruments}, self.settings)

    def model(self, instrument: str) -> Model:
        try:
            return self._model(self.settings.instruments[instrument].model)
        except HeliospecError as error:
            raise HeliospecError(f"{self.settings.path}: instruments.{instrument}.model: {error}") from None

    def instrument(self, name: str, calibrations: list[Path] | None = None) -> Instrument:
        entry = self.settings.instruments[name]
        cosine = entry.shadowband.cosine_response
        self.files.update(filter(None, [cosine, *entry.calibration]))
        return Instrument(
            id=name,
            site_id=entry.site,
            site=self.settings.sites[entry.site],
            model=self.model(name),
            calibrations=_history(
                entry.calibration if calibrations is None else calibrations, self.settings.retrieval.sun
            ),
            retrieval=self.settings.retrieval,
            devices=self._devices,
            files=self.settings.file_options(name),
            time_offset_s=entry.time_offset_s,
            side_correction=entry.shadowband.side_correction,
            cosine_response=curves.read_cosine_response(cosine) if cosine else None,
        )

    @cached_property
    def _devices(self) -> dict[str, Array]:
        return {name: curves.device_responsivity(device) for name, device in self.settings.devices.items()}


def load_model(name: str, folder: Path = Path(), files: set[Path] | None = None) -> Model:
    """A built-in model, a model file, or the measured filters in an ARM file. Adds what it reads to `files`."""
    files = set() if files is None else files
    built_in = {path.stem: path for path in sorted((DATA / "models").glob("*.toml"))}
    path = built_in.get(name, folder / name)
    files.add(path)
    if not path.is_file():
        raise HeliospecError(f"{shown(name)} is neither a file nor a built-in model: {', '.join(built_in)}")
    if arm.recognises(path):
        return arm.describe(path).model
    model = toml.load(path, Model)
    content = model.model_dump()
    for channel, shape in model.channels.items():
        if shape.curve:
            files.add(shape.curve)
            wavelength_nm, values = curves.read_curves(shape.curve)
            content["channels"][channel] = {
                "wavelength_nm": wavelength_nm.tolist(),
                "transmittance": values[0].tolist(),
            }
    return toml.check(content, Model, str(path))


def _history(paths: list[Path], sun: str) -> tuple[Calibration, ...]:
    """The calibrations in some files and folders."""
    starts: dict[int, Path] = {}
    history = []
    for file in (file for path in paths for file in (sorted(path.glob("*.toml")) if path.is_dir() else [path])):
        history.append(load_calibration(file, sun=sun))
        if (other := starts.setdefault(history[-1].span[0], file)) != file:
            raise HeliospecError(f"{other} and {file} are valid from the same time; give the newer one a valid_from")
    return tuple(history)

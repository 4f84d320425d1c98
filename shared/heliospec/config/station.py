"""A whole configuration, with its instruments ready to use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from heliospec.config.instrument import Instrument
from heliospec.config.settings import Settings
from heliospec.core.errors import HeliospecError, shown


@dataclass(frozen=True, eq=False)
class Station:
    """A loaded configuration file. `instruments` maps each id to its Instrument."""

    instruments: Mapping[str, Instrument]
    _settings: Settings

    def at_site(self, instrument: Instrument, site_id: str) -> Instrument:
        """The instrument as it was at another of the configured sites."""
        if site_id == instrument.site_id and not instrument.earlier_sites:
            return instrument
        if site_id not in self._settings.sites:
            raise HeliospecError(
                f"{instrument.id} has readings from site {shown(site_id)}, which {self._settings.path.name} lacks"
            )
        return replace(instrument, site_id=site_id, site=self._settings.sites[site_id], earlier_sites=())


def settings_of(station: Station) -> Settings:
    return station._settings

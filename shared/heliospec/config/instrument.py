"""An instrument with everything that its results depend on."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from heliospec.config.calibration import Calibration
from heliospec.config.file_options import FileOptions
from heliospec.config.logbook import Logbook
from heliospec.config.model import Model
from heliospec.config.settings import AGEING_PCT_PER_YEAR, RetrievalOptions, Site
from heliospec.core import arguments, times
from heliospec.core.errors import HeliospecError
from heliospec.core.version import MODEL_VERSION
from heliospec.physics.grid import Array


@dataclass(frozen=True, eq=False)
class Instrument:
    """One radiometer at one site. Get it from `load_instrument` or `load_station`."""

    id: str
    site_id: str
    site: Site
    model: Model
    calibrations: tuple[Calibration, ...] = ()
    retrieval: RetrievalOptions = field(default_factory=RetrievalOptions)
    devices: dict[str, Array] = field(default_factory=dict, repr=False)
    files: FileOptions = field(default_factory=FileOptions, repr=False)
    time_offset_s: float | None = None
    side_correction: bool = True
    cosine_response: Array | None = field(default=None, repr=False)
    ageing_pct_per_year: float = AGEING_PCT_PER_YEAR
    logbook: Logbook = field(default_factory=Logbook, repr=False)
    earlier_sites: tuple[tuple[int, Site], ...] = field(default=(), repr=False)
    """Until when it stood at each, by the logbook. A stored reading knows its site, and needs none of these."""

    def __post_init__(self) -> None:
        for calibration in self.calibrations:
            if strangers := sorted(calibration.channel_names - set(self.model.channels)):
                raise HeliospecError(
                    f"calibration {calibration.id} has channel {strangers[0]}, which {self.id} lacks; "
                    f"its channels: {', '.join(self.model.names)}"
                )
            if calibration.tied_to_sun not in (None, self.retrieval.sun):
                raise HeliospecError(
                    f'calibration {calibration.id} of {self.id} was made with sun = "{calibration.tied_to_sun}", '
                    f'but retrieval.sun is "{self.retrieval.sun}"; use the same, or calibrate again'
                )

    def with_calibration(self, calibration: Calibration | None) -> "Instrument":
        """The same instrument with this calibration for every date."""
        arguments.check("calibration", calibration, Calibration | None)
        always = () if calibration is None else (calibration.replace(valid_from=None, valid_until=None),)
        return replace(self, calibrations=always)

    def calibration_index(self, time_us: Array) -> Array:
        """Which calibration each time has: of those valid then, the one that starts last. −1 where there is none."""
        index = np.full(len(time_us), -1)
        for number, calibration in sorted(enumerate(self.calibrations), key=lambda pair: pair[1].span[0]):
            index[(time_us >= calibration.span[0]) & (time_us < calibration.span[1])] = number
        return index

    def washed_at(self, calibration: Calibration) -> int:
        """The first cleaning after the calibration's last point. It takes away the dirt that the point allows for."""
        dirty = calibration.points and calibration.points[-1].soiling
        last = times.from_datetime(calibration.points[-1].time) if dirty else times.LATEST
        return int(self.logbook.cleanings_us[self.logbook.cleanings_us > last].min(initial=times.LATEST))

    @property
    def sun_offset_s(self) -> float:
        """What to add to a stamp to get the moment of measurement."""
        return self.model.time_offset_s if self.time_offset_s is None else self.time_offset_s

    @cached_property
    def kind(self) -> str:
        """Equal for instruments whose readings can share a batch."""
        curves = {**self.devices, "cosine": self.cosine_response}
        digests = {name: curve is None or _digest(curve.round(9).tobytes()) for name, curve in curves.items()}
        options = self.retrieval.model_dump(exclude_defaults=True)
        return _digest(repr((self.model.content, options, digests, self.side_correction)).encode())

    @cached_property
    def _settings_ids(self) -> list[str]:
        """The `settings_id` of results under each calibration, and last under none."""
        site = self.site.model_dump(exclude={"timezone"}, exclude_defaults=True)
        shared = (MODEL_VERSION, self.kind, site, self.sun_offset_s, self.ageing_pct_per_year)
        calibrations = [*((c.id, c.measured, c.valid_from) for c in self.calibrations), bool(self.calibrations)]
        # The letter keeps a spreadsheet from reading it as a number.
        return ["s" + _digest(f"{shared} {calibration}".encode()) for calibration in calibrations]

    def settings_ids_at(self, time_us: Array) -> Array:
        """An entry in the logbook changes the id of the readings that it concerns, and of no others."""
        index = self.calibration_index(time_us)
        ids: Array = np.array(self._settings_ids, object)[index]
        if not self.logbook.entries:
            return ids
        washed = np.array([*map(self.washed_at, self.calibrations), times.LATEST])[index] <= time_us
        entries = [entry for entry in self.logbook.entries if entry.event in ("bad", "clock")]
        facts = [
            (entry.covers(time_us), (entry.event, entry.span, entry.fast_s, entry.fast_at_end_s)) for entry in entries
        ]
        moves = [(time_us < until_us, site.model_dump()) for until_us, site in self.earlier_sites]
        for rows, fact in [(washed, "washed"), *facts, *moves]:
            renamed = {old: "s" + _digest(f"{old} {fact}".encode()) for old in set(ids[rows])}
            ids[rows] = [renamed[old] for old in ids[rows]]
        return ids


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:10]

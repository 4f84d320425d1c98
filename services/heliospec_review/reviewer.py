"""One round over a shard's instruments. One instrument's fault, or a fault of ours with it, holds up no other."""

import logging
from collections.abc import Callable
from contextlib import closing

from heliospec.config.instrument import Instrument
from heliospec.config.settings import Settings, read_settings
from heliospec.config.station import Station
from heliospec.core.errors import HeliospecError, UnavailableError, reason
from heliospec.files.configuration import Loader
from heliospec.network.archive.reviewing import review_stored
from heliospec.network.archive.stored import Archive
from heliospec.network.lifecycle import Throttle
from heliospec.network.messaging.topics import Shard
from heliospec.network.store import Store, open_store
from heliospec.review.series import Review

log = logging.getLogger(__name__)


class Reviewer:
    def __init__(
        self, settings: Settings, shard: Shard, announce: Callable[[Instrument, Review], None], tend: Callable[[], None]
    ) -> None:
        self.settings, self._shard, self._announce, self._tend = settings, shard, announce, tend
        self._log = Throttle()
        self._told: dict[str, set[tuple[str, str | None]]] = {}
        self.problem: str | None = None
        self.store_away = False

    def review_all(self) -> None:
        """The configuration is read again each time."""
        problems, self.store_away = [], False
        try:
            self.settings = read_settings(self.settings.path)
        except HeliospecError as error:
            problems.append(f"the changed configuration is not used, and the old one stays: {error}")
        try:
            store = open_store(self.settings)
        except HeliospecError as error:
            problems, self.store_away = [*problems, str(error)], True
        else:
            with closing(store):
                problems += self._each(store)
        for problem in problems:
            self._log.warn(problem, problem)
        self.problem = problems[0] if problems else None

    def _each(self, store: Store) -> list[str]:
        loader, problems = Loader(self.settings), []
        for name in filter(self._shard.owns, self.settings.instruments):
            self._tend()
            try:
                instrument = loader.instrument(name)
                review = review_stored(
                    Archive(Station({name: instrument}, self.settings), instrument, store), self._tend
                )
            except Exception as error:
                self.store_away |= isinstance(error, UnavailableError)
                why = error if isinstance(error, HeliospecError) else f"{type(error).__name__}: {reason(error)}"
                problems.append(f"{name} is not reviewed: {why}")
            else:
                self._announce(instrument, review)
                self._tell(name, review)
        return problems

    def _tell(self, name: str, review: Review) -> None:
        if name not in self._told:
            log.info("%s: reviewed %d days, with %d findings", name, len(review.summaries), len(review.findings))
        ongoing = {(one.kind, one.channel): one for one in review.findings if one.ongoing}
        for new in ongoing.keys() - self._told.get(name, set()):
            log.warning("%s: %s", name, ongoing[new])
        self._told[name] = set(ongoing)

"""Things that wait their turn, in memory while they are few and in a temporary file beyond that."""

import pickle
import tempfile
from collections.abc import Iterator
from typing import Any

from heliospec.core.errors import HeliospecError, reason

_IN_MEMORY = 1 << 22


class Spill:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 - reading them back closes it
        self._places: list[int] = []

    def put(self, thing: object) -> int:
        """Returns its place."""
        try:
            self._places.append(self._file.tell())
            pickle.dump(thing, self._file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise HeliospecError(
                f"readings cannot wait in {tempfile.gettempdir()}: {reason(error)}; set TMPDIR"
            ) from None
        return self._places[-1]

    def get(self, place: int) -> Any:
        self._file.seek(place)
        return pickle.load(self._file)

    def __iter__(self) -> Iterator[Any]:
        """Once, in the order in which they came."""
        with self._file:
            yield from map(self.get, self._places)

    def close(self) -> None:
        self._file.close()

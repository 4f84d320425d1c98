"""A batch of results as `result` and `spectrum` payloads, encoded from whole arrays."""

from collections.abc import Iterator, Sequence

import numpy as np
import orjson

from heliospec.core.columns import Row
from heliospec.core.quantities import VERSIONS
from heliospec.core.times import iso_array
from heliospec.engine import Results
from heliospec.engine.solver import COARSE_STEP_NM
from heliospec.network.messaging.topics import Topic
from heliospec.physics.grid import FIRST_NM, Array

_ARRAYS = orjson.OPT_SERIALIZE_NUMPY
_COARSE_GRID = {"start_nm": FIRST_NM + (COARSE_STEP_NM - 1) / 2, "step_nm": COARSE_STEP_NM}
_BESIDE_THE_SPECTRUM = ("time", "site", "instrument", "dni", "flags", "solar_zenith", "calibration")
_MEASURED = ("measured_from_nm", "measured_to_nm")
# A number such as 1.234567 is eight letters, and so one 64-bit word: the sum of its first five and its last three.
_FIRST = np.frombuffer(b"".join(b"%.3f\0\0\0" % (n / 1000) for n in range(10_000)), "<u8")
_LAST = np.frombuffer(b"".join(b"\0\0\0\0\0%03d" % n for n in range(1000)), "<u8")
_CACHED_VALUES = 1 << 14


def decimals(spectra: Array) -> Iterator[orjson.Fragment]:
    """Each as a JSON array to six decimals, several times faster than by finding each value's shortest form."""
    for block in np.array_split(spectra, spectra.size // _CACHED_VALUES + 1):
        if not (block.size and 0 <= block.min() <= block.max() < 9.9):
            yield from (orjson.Fragment(orjson.dumps(row, option=_ARRAYS)) for row in block.round(6))
            continue
        millionths = np.rint(block * np.float32(1e6)).astype(np.uint32)
        first, items = millionths // 1000, np.full((len(block), 9 * block.shape[1] + 1), ord(","), np.uint8)
        items[:, 0], items[:, -1] = ord("["), ord("]")
        words = np.ndarray(block.shape, "<u8", items, 1, (items.shape[1], 9))
        np.add(_FIRST.take(first, mode="clip"), _LAST.take(millionths - 1000 * first, mode="clip"), out=words)
        yield from (orjson.Fragment(row.tobytes()) for row in items)


def encode_results(
    results: Results, topics: Sequence[Topic], readings: Sequence[Row]
) -> Iterator[tuple[bytes, bytes | None]]:
    """For each reading its result, and its spectrum if there is one."""
    found, fine, coarse = results.columns, results.spectra.fine, results.spectra.coarse
    assert coarse is not None
    floats = [name for name, values in found.items() if values.dtype.kind == "f"]
    # Through JSON, each float32 becomes the shortest decimal that names it, as it does in a CSV file.
    numbers = orjson.loads(orjson.dumps(np.array([found[name] for name in floats]).T.copy(), option=_ARRAYS))
    others = zip(*(found[name].tolist() for name in ("flags", *VERSIONS)), strict=True)
    names = ("time", "site", "instrument", *floats, "flags", *VERSIONS)
    daytime = ((found["solar_zenith"] < 90) & np.isfinite(found["dni"])).tolist()
    coarses, fines = (
        decimals(coarse[daytime].round(5)),
        None if fine is None else decimals(fine if all(daytime) else fine[daytime]),
    )
    for row, (stamp, topic, reading, rest) in enumerate(
        zip(iso_array(found["time"]), topics, readings, others, strict=True)
    ):
        result = dict(zip(names, (stamp, topic.site, topic.instrument, *numbers[row], *rest), strict=True))
        result["reading"] = {"time": stamp, **reading}
        result["coarse_spectrum"] = {**_COARSE_GRID, "spectral_dni": next(coarses)} if daytime[row] else None
        spectrum = None
        if daytime[row] and fines:
            message = {name: result[name] for name in (*_BESIDE_THE_SPECTRUM, *_MEASURED) if name in result}
            message |= {"temperature_c": reading.get("temperature_c"), "start_nm": FIRST_NM, "step_nm": 1}
            spectrum = orjson.dumps({**message, "spectral_dni": next(fines)})
        yield orjson.dumps(result), spectrum

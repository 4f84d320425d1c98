"""A solar cell's responsivity, from the configuration or from a user's own table."""

import logging
import re
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from heliospec.config.settings import DeviceSettings
from heliospec.core import arguments
from heliospec.core.errors import HeliospecError, shown
from heliospec.core.quantities import ID
from heliospec.files import inputs
from heliospec.files.readers import curves
from heliospec.files.readers.curves import Curves
from heliospec.physics import grid, photovoltaics
from heliospec.physics.grid import Array

log = logging.getLogger(__name__)

Device: TypeAlias = str | Path | pd.Series | pd.DataFrame

# Every photon between two band edges gives an electron. The edges are those of GaInP, GaInAs, Ge and Si.
_IDEAL_EDGES_NM = {"ideal-triple-junction": (300, 660, 880, 1850), "ideal-silicon": (300, 1107)}
_MOST_SUBCELLS, _SAME_BAND = 10, 0.9


def responsivities(devices: Mapping[str, Device]) -> dict[str, Array]:
    found = {}
    for name, device in devices.items():
        where = f"devices[{name!r}]"
        arguments.check(where, device, Device)
        if not re.fullmatch(ID, str(name)):
            raise HeliospecError(f"{where}: a name has small letters, digits, - and _")
        if isinstance(device, str | Path):
            found[name] = configured(
                DeviceSettings.model_validate({"builtin" if device in _IDEAL_EDGES_NM else "eqe": device})
            )
        else:
            frame = pd.DataFrame(device)
            values = np.array(
                [inputs.numbers(frame.index.to_series()), *(inputs.numbers(one) for _, one in frame.items())]
            )
            table = curves.from_columns(where, values, ["nm", *map(str, frame.columns)], 0)
            found[name] = _subcells(table, curves.responsivity(table))
    return found


def configured(device: DeviceSettings) -> Array:
    """A/W as (subcells, λ), the top subcell first."""
    if device.builtin:
        edges = _IDEAL_EDGES_NM[device.builtin]
        return photovoltaics.responsivity(np.array([grid.band(*edges[i : i + 2]) for i in range(len(edges) - 1)]))
    path = device.eqe or device.responsivity
    assert path is not None
    table = curves.read_curves(path).chosen(device.columns)
    if device.responsivity:
        return _subcells(table, curves.responsivity(table))
    efficiency = table.on_grid()
    in_per_cent = efficiency.max() > 2 or any("%" in name for name in table.names)
    return _subcells(table, photovoltaics.responsivity(efficiency / 100 if in_per_cent else efficiency))


def _subcells(table: Curves, response: Array) -> Array:
    if not response.any(axis=1).all() or not 0 < len(response) <= _MOST_SUBCELLS:
        raise HeliospecError(
            f"{table.where}: expected one to ten subcells, each with a response between 280 and 4000 nm"
        )
    shapes = response / np.linalg.norm(response, axis=1, keepdims=True)
    for one, other in combinations(range(len(response)), 2):
        # Cells for laser light do stack alike subcells, so this is no refusal.
        if shapes[one] @ shapes[other] > _SAME_BAND:
            log.warning(
                "%s: %s and %s cover nearly the same band, yet are taken as two subcells in series. If they are one "
                "subcell measured twice, choose among them with the device's columns = [...]",
                *(table.where, shown(table.names[one]), shown(table.names[other])),
            )
            break
    return response[np.argsort(response @ grid.WAVELENGTH_NM / response.sum(axis=1))]

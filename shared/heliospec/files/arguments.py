"""Arguments of the wrong type, named at the door and not found deep inside."""

from os import PathLike
from types import UnionType
from typing import Any, get_args

import pandas as pd

from heliospec.core.errors import ArgumentError

FILES: Any = str | PathLike | list | tuple
TABLE: Any = pd.DataFrame | FILES
_WORDS = {str: "a path", PathLike: "", tuple: "", list: "a list of paths", type(None): "None"}


def check(**given: tuple[object, type | UnionType]) -> None:
    for name, (value, kinds) in given.items():
        if not isinstance(value, kinds):
            words = [_WORDS.get(kind, f"a {kind.__name__}") for kind in _members(kinds)]
            wanted = " or ".join(filter(None, words)).replace("a I", "an I")
            raise ArgumentError(f"{name} must be {wanted}, not {type(value).__name__}")


def _members(kinds: Any) -> tuple[Any, ...]:
    return get_args(kinds) or (kinds,)

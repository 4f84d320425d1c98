"""A wrong argument is named at the door, and not found deep inside."""

import inspect
import math
from collections import abc
from functools import cache, wraps
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from heliospec.core.errors import ArgumentError, HeliospecError

FunctionT = TypeVar("FunctionT", bound=abc.Callable[..., Any])

_MAY_BE_NEGATIVE, _MAY_BE_ANY = ("shift_s",), ("timeout_s",)
_WORDS = {
    str: "text",
    Path: "a path",
    NoneType: "None",
    float: "a number",
    int: "a whole number",
    bool: "True or False",
}
_SOURCES = {
    "Instrument": 'load_instrument(...) or load_station(...).instruments["sn101"]',
    "Station": "load_station(...)",
    "Site": "Site(latitude=..., longitude=..., altitude_m=...)",
    "Calibration": "load_calibration(...), or the `calibration` of what a procedure returned",
}


def checked(function: FunctionT) -> FunctionT:
    """Holds the arguments to their annotations. An iterator, such as `Path.glob` gives, becomes a list."""
    signature, hints = inspect.signature(function), cache(lambda: get_type_hints(function))

    @wraps(function)
    def wrapper(*positional: Any, **named: Any) -> Any:
        try:
            bound = signature.bind(*positional, **named)
        except TypeError as error:
            raise ArgumentError(f"{function.__name__}() {error}; it takes {', '.join(signature.parameters)}") from None
        for name, value in bound.arguments.items():
            bound.arguments[name] = list(value) if isinstance(value, abc.Iterator) else value
            check(name, bound.arguments[name], hints()[name])
        return function(*bound.args, **bound.kwargs)

    return cast(FunctionT, wrapper)


def check(name: str, value: Any, kind: Any) -> None:
    if not _fits(value, kind):
        wanted = list(dict.fromkeys(_words(kind)))
        sources = [source for word, source in _SOURCES.items() if any(one.endswith(f" {word}") for one in wanted)]
        given = repr(value)[:60] if isinstance(value, str | int | float | list | tuple | None) else _a(type(value))
        listed = " or ".join(filter(None, [", ".join(wanted[:-1]), wanted[-1]]))
        raise ArgumentError(
            f"{name} must be {listed}, not {given}" + "".join(f"; get one from {one}" for one in sources)
        )
    if name in _MAY_BE_ANY:
        return
    if isinstance(value, Real) and (not math.isfinite(value) or (value < 0 and name not in _MAY_BE_NEGATIVE)):
        raise HeliospecError(
            f"{name} must be finite{' and not negative' * (name not in _MAY_BE_NEGATIVE)}, not {value}"
        )


def _fits(value: Any, kind: Any) -> bool:
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return any(_fits(value, one) for one in inner)
    if origin is Literal:
        return isinstance(value, str) and value in inner
    if origin is abc.Sequence:
        listed = isinstance(value, abc.Collection) and not isinstance(value, str | bytes | abc.Mapping)
        return listed and getattr(value, "ndim", 1) == 1 and all(_fits(one, inner[0]) for one in value)
    if kind is bool:
        return value is None or isinstance(value, Integral) or type(value).__name__ in ("bool", "bool_")
    if kind is int:
        return isinstance(value, Real) and float(value).is_integer()
    return isinstance(value, {float: Real, Path: PathLike}.get(kind, origin or kind))


def _words(kind: Any) -> list[str]:
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return [word for one in inner if not (one is str and Path in inner) for word in _words(one)]
    if origin is Literal:
        return list(map(repr, inner))
    if origin is abc.Sequence:
        return [f"a list of {_words(inner[0])[0].removeprefix('a ')}s"]
    return [_WORDS.get(kind) or {abc.Mapping: "a dict", abc.Callable: "a function"}.get(origin) or _a(kind)]


def _a(kind: type) -> str:
    return f"a{'n' * (kind.__name__[0] in 'AEIOUaeiou')} {kind.__name__}"

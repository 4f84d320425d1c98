"""What a table cannot say about itself."""

import codecs
import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, field_validator

from heliospec.config.toml import Section
from heliospec.core.errors import shown
from heliospec.core.quantities import is_reading_name


def zone(name: str) -> tzinfo:
    """A zone by its IANA name, or a fixed offset such as -05:00 for a logger that ignores summer time."""
    if match := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    try:
        return ZoneInfo("UTC" if name.upper() in ("UTC", "Z") else name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'{shown(name)} is no time zone; write one like "UTC", "America/Toronto" or "-05:00"'
        ) from None


def _known_zone(name: str) -> str:
    zone(name)
    return name


ZoneName = Annotated[str, AfterValidator(_known_zone)]


class Column(Section):
    name: str
    unit: str | None = None


class FileOptions(Section):
    """How to read an instrument's files where they are ambiguous or use a logger's own names."""

    timezone: ZoneName | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    repeated_hour: Literal["first", "second", "in-order"] | None = None
    duplicates: Literal["first", "last"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    columns: dict[str, Annotated[Column, BeforeValidator(lambda v: {"name": v} if isinstance(v, str) else v)]] = {}
    serial: str | int | None = None
    strict: bool = False

    @field_validator("columns")
    @classmethod
    def _known_names(cls, columns: dict[str, Column]) -> dict[str, Column]:
        for name in columns:
            if name not in ("time", "date") and not is_reading_name(name):
                raise ValueError(f'{shown(name)} is not a name of a reading; the form is our_name = "the file\'s name"')
        return columns

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            return encoding and codecs.lookup(encoding).name
        except LookupError:
            raise ValueError(f"{shown(encoding)} is no text encoding") from None

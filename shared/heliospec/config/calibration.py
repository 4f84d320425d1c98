"""A calibration file: how one instrument's signals become irradiance, for which dates, and how well."""

import hashlib
import re
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import AwareDatetime, BeforeValidator, Field, model_validator

from heliospec.config import toml
from heliospec.config.toml import ChannelName, Section
from heliospec.core import times
from heliospec.disk.atomic import replacing


def _in_utc(value: Any) -> Any:
    if isinstance(value, str):
        value = datetime.fromisoformat(value)
    if isinstance(value, datetime):
        return value if value.tzinfo else value.replace(tzinfo=UTC)
    return datetime(value.year, value.month, value.day, tzinfo=UTC) if isinstance(value, date) else value


Moment = Annotated[AwareDatetime, BeforeValidator(_in_utc)]


class ChannelCalibration(Section):
    """irradiance = (signal − dark_offset) / responsivity / (1 + coefficient × ΔT), or irradiance_ × factor."""

    dark_offset: float = 0
    responsivity: float | None = Field(None, gt=0)
    temperature_coefficient_pct: float = Field(0, ge=-1, le=1)
    factor: float = Field(1, gt=0)
    saturation: float | None = None
    uncertainty_pct: float | None = Field(None, ge=0, le=100)
    temperature_coefficient_uncertainty_pct: float | None = Field(None, ge=0, le=1)


class Calibration(Section):
    """One calibration of one instrument. docs/calibrating.md describes the fields."""

    format: Literal[1] = 1
    method: str = "manual"
    measured: Moment | None = None
    valid_from: Moment | None = None
    valid_until: Moment | None = None
    source: tuple[str, ...] = ()
    tied_to_sun: Literal["gueymard", "tsis"] | None = None
    reference_temperature_c: float = 25
    common_uncertainty_pct: float | None = Field(None, ge=0, le=100)
    water_factor: float = Field(1, ge=0.3, le=3)
    water_factor_uncertainty_pct: float | None = Field(None, ge=0, le=100)
    channels: dict[ChannelName, ChannelCalibration] = {}

    @model_validator(mode="after")
    def _dates_ascend(self) -> Self:
        if self.valid_from and self.valid_until and self.valid_until <= self.valid_from:
            raise ValueError("valid_until must come after valid_from")
        return self

    @cached_property
    def id(self) -> str:
        """The method and a digest of the numbers. Renaming the file or changing its dates of validity keeps it."""
        numbers = self.model_dump(exclude={"valid_from", "valid_until", "source", "measured"}, exclude_defaults=True)
        numbers["channels"] = sorted(numbers.get("channels", {}).items())
        method = "-".join(re.findall("[a-z0-9]+", self.method.lower()))[:30] or "manual"
        return f"{method}-{hashlib.sha256(repr(numbers).encode()).hexdigest()[:8]}"

    @cached_property
    def span(self) -> tuple[int, int]:
        """When it is valid, from the first time up to but not including the second."""
        return (
            times.from_datetime(self.valid_from) if self.valid_from else times.EARLIEST,
            times.from_datetime(self.valid_until) if self.valid_until else times.LATEST,
        )

    def replace(self, **changes: Any) -> "Calibration":
        return toml.check({**self.model_dump(), **changes}, Calibration, "the calibration")

    def save(self, path: str | Path) -> None:
        content = {"format": self.format, "method": self.method, **self.model_dump(exclude_defaults=True)}
        content["reference_temperature_c"] = self.reference_temperature_c
        with replacing(Path(path)) as draft:
            draft.write_text(f"# heliospec calibration {self.id}\n{tomli_w.dumps(content)}", encoding="utf-8")

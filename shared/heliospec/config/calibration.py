"""A calibration file: how one instrument's signals become irradiance, for which dates, and how well."""

import hashlib
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import Field, PositiveFloat, model_validator

from heliospec.config import toml
from heliospec.config.moments import Moment
from heliospec.config.toml import ChannelName, Section
from heliospec.core import times
from heliospec.disk.atomic import replacing


class ChannelCalibration(Section):
    """irradiance = (signal − dark_offset) / responsivity / (1 + coefficient × ΔT), or irradiance_ × factor."""

    dark_offset: float = 0
    responsivity: float | None = Field(None, gt=0)
    temperature_coefficient_pct: float = Field(0, ge=-1, le=1)
    factor: float = Field(1, gt=0)
    saturation: float | None = None
    uncertainty_pct: float | None = Field(None, ge=0, le=100)
    temperature_coefficient_uncertainty_pct: float | None = Field(None, ge=0, le=1)


class Point(Section):
    """The instrument at one time. Each table is by channel, and a channel that is left out has a factor of 1."""

    time: Moment
    factor: dict[ChannelName, PositiveFloat] = {}
    soiling: dict[ChannelName, PositiveFloat] = {}
    """A second factor, for the dirt on the window."""
    uncertainty_pct: dict[ChannelName, Annotated[float, Field(ge=0, le=100)]] = {}
    common_uncertainty_pct: float | None = Field(None, ge=0, le=100)


class Calibration(Section):
    """One calibration of one instrument. docs/calibrating.md describes the fields."""

    format: Literal[1, 2] = 1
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
    points: tuple[Point, ...] = ()
    """Joined by straight lines, and held beyond the first and the last. Two at one time make a step."""

    @model_validator(mode="before")
    @classmethod
    def _format_follows(cls, content: Any) -> Any:
        """A calibration that is constant stays in format 1, which every version reads."""
        if isinstance(content, dict) and content.get("format", 1) in (1, 2):
            if content.get("points") and content.get("format") == 1:
                raise ValueError("points need format = 2")
            return content | {"format": 2 if content.get("points") else 1}
        return content

    @model_validator(mode="after")
    def _dates_ascend(self) -> Self:
        if self.valid_from and self.valid_until and self.valid_until <= self.valid_from:
            raise ValueError("valid_until must come after valid_from")
        moments = [point.time for point in self.points]
        if moments != sorted(moments) or any(a == b for a, b in zip(moments, moments[2:], strict=False)):
            raise ValueError("the points must be in order of time, with no more than two at one time")
        return self

    @cached_property
    def id(self) -> str:
        """The method and a digest of the numbers. Renaming the file or changing its dates of validity keeps it."""
        numbers = self.model_dump(exclude={"valid_from", "valid_until", "source", "measured"}, exclude_defaults=True)
        numbers["channels"] = sorted(numbers.get("channels", {}).items())
        for point in numbers.get("points", ()):
            point |= {name: sorted(table.items()) for name, table in point.items() if isinstance(table, dict)}
            point["time"] = times.from_datetime(point["time"])
        method = "-".join(re.findall("[a-z0-9]+", self.method.lower()))[:30] or "manual"
        return f"{method}-{hashlib.sha256(repr(numbers).encode()).hexdigest()[:8]}"

    @cached_property
    def span(self) -> tuple[int, int]:
        """When it is valid, from the first time up to but not including the second."""
        return (
            times.from_datetime(self.valid_from) if self.valid_from else times.EARLIEST,
            times.from_datetime(self.valid_until) if self.valid_until else times.LATEST,
        )

    @property
    def channel_names(self) -> set[str]:
        tables = (table for point in self.points for table in (point.factor, point.soiling, point.uncertainty_pct))
        return set(self.channels).union(*tables)

    def replace(self, **changes: Any) -> "Calibration":
        return toml.check({**self.model_dump(exclude={"format"}), **changes}, Calibration, "the calibration")

    def save(self, path: str | Path) -> None:
        content = {"format": self.format, "method": self.method, **self.model_dump(exclude_defaults=True)}
        content["reference_temperature_c"] = self.reference_temperature_c
        points = "".join(map(_point_text, content.pop("points", ())))
        with replacing(Path(path)) as draft:
            draft.write_text(f"# heliospec calibration {self.id}\n{tomli_w.dumps(content)}{points}", encoding="utf-8")


def _point_text(point: dict[str, Any]) -> str:
    """With a line for each table, where tomli_w would take one for each channel."""
    lines = [
        f"{name} = {{ {', '.join(tomli_w.dumps(value).splitlines())} }}\n"
        if isinstance(value, dict)
        else tomli_w.dumps({name: value})
        for name, value in point.items()
    ]
    return "".join(["\n[[points]]\n", *lines])

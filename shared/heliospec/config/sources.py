"""Where an instrument's readings come from: the [instruments.*.source] table, and wire protocols as data."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from heliospec.config.toml import LocalPath, Section
from heliospec.core.errors import shown
from heliospec.core.quantities import channel_column, is_reading_name


class Line(Section):
    """A serial port or gateway, and how often to poll over it."""

    port: str
    baud_rate: int = Field(9600, gt=0)
    parity: Literal["N", "E", "O"] = "N"
    data_bits: Literal[7, 8] = 8
    stop_bits: Literal[1, 2] = 1
    address: int = Field(1, ge=0, le=255)
    interval_s: float = Field(5, ge=0)
    timeout_s: float = Field(1, gt=0)
    stop_after: int | None = Field(None, gt=0)


class SerialSource(Line):
    driver: Literal["serial"]
    protocol: str


class ModbusSource(Line):
    driver: Literal["modbus"]
    registers: LocalPath


class FolderSource(Section):
    driver: Literal["folder"]
    path: LocalPath
    pattern: str = "*"
    interval_s: float = Field(2, gt=0)
    settle_s: float = Field(300, ge=0)


class ReplaySource(Section):
    driver: Literal["replay"]
    path: LocalPath
    speed: float = Field(0, ge=0)


class SimulatorSource(Section):
    driver: Literal["simulator"]
    interval_s: float = Field(5, gt=0)
    history_hours: float = Field(0, ge=0)


Source = Annotated[
    SerialSource | ModbusSource | FolderSource | ReplaySource | SimulatorSource, Field(discriminator="driver")
]


class Value(Section):
    """One number on the wire: the reading gets number × scale + offset."""

    name: str
    scale: float = 1
    offset: float = 0
    missing: float | None = None

    @field_validator("name")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in ("time", "skip") and not is_reading_name(name):
            raise ValueError(f"{shown(name)} is not a name of a reading, such as signal_420 or pressure_hpa")
        return name

    def convert(self, number: float) -> float:
        # Twelve digits drop the binary noise that 0.1 × 10132 leaves, and nothing that an instrument measures.
        return float("nan") if number == self.missing else float(f"{number * self.scale + self.offset:.12g}")


class _Values(Section):
    format: Literal[1] = 1
    fields: list[Value]

    @model_validator(mode="after")
    def _has_channels(self) -> Self:
        names = [field.name for field in self.fields if field.name != "skip"]
        if len(set(names)) < len(names):
            raise ValueError("two fields have the same name")
        if not any(channel_column(name) for name in names):
            raise ValueError("no field is a channel, such as signal_420")
        return self


class LineProtocol(_Values):
    """A request and a one-line reply. `{address}` stands for the instrument's address."""

    request: str
    terminator: str = Field("\r\n", min_length=1)
    reply_prefix: str = ""
    separator: str = Field(",", min_length=1)
    checksum: Literal["xor8", "sum8"] | None = None
    checksum_separator: str = "*"

    @field_validator("request", "reply_prefix")
    @classmethod
    def _only_address(cls, text: str) -> str:
        try:
            text.format(address=1).encode("latin-1")
        except (KeyError, IndexError, ValueError, AttributeError, TypeError):
            raise ValueError("it must be Latin-1 text whose only placeholder is {address}") from None
        return text


class Register(Value):
    address: int = Field(ge=0, le=65535)
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"] = "uint16"


class RegisterMap(_Values):
    table: Literal["holding", "input"] = "holding"
    word_order: Literal["big", "little"] = "big"
    fields: list[Register]  # type: ignore[assignment]

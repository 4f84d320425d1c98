"""An instrument with Modbus registers: RTU on a serial port or through a gateway, or Modbus TCP."""

import logging
import math
import struct
from urllib.parse import urlsplit

import numpy as np
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusIOException

from heliospec.config import toml
from heliospec.config.sources import ModbusSource, Register, RegisterMap
from heliospec.core.errors import reason
from heliospec_acquisition.drivers.base import Context
from heliospec_acquisition.drivers.polling import PolledDriver, PollError, SharedLine, shared_line

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f", "float64": ">d"}
_MOST_REGISTERS = 125
Client = ModbusSerialClient | ModbusTcpClient


def create(source: ModbusSource, context: Context) -> PolledDriver:
    # The library logs every fault that it also raises, and we report those once.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    registers = toml.load(source.registers, RegisterMap)
    line = shared_line(source, context)
    return PolledDriver(source, context, line, Exchange(source, registers, context, line).ask)


def _width(register: Register) -> int:
    return struct.calcsize(_FORMATS[register.type]) // 2


def _spans(registers: list[Register]) -> list[range]:
    """As few reads as cover the registers and no others: a device may refuse an address that it lacks."""
    spans: list[range] = []
    for register in sorted(registers, key=lambda register: register.address):
        end = register.address + _width(register)
        if spans and register.address <= spans[-1].stop and end - spans[-1].start <= _MOST_REGISTERS:
            spans[-1] = range(spans[-1].start, max(end, spans[-1].stop))
        else:
            spans.append(range(register.address, end))
    return spans


class Exchange:
    def __init__(
        self, source: ModbusSource, registers: RegisterMap, context: Context, line: SharedLine[Client]
    ) -> None:
        self._source, self._map, self._context, self._line = source, registers, context, line
        self._spans = _spans(registers.fields)

    def ask(self) -> dict[str, float]:
        try:
            client = self._line.connection = self._line.connection or self._open()
            words = {
                address: word
                for span in self._spans
                for address, word in zip(span, self._read(client, span), strict=True)
            }
        except PollError:
            raise
        except Exception as error:  # an unplugged adapter also raises termios.error, which is no OSError
            self._line.hang_up()
            if isinstance(error, ModbusIOException):
                raise PollError(
                    "silence", f"no valid reply from device {self._source.address} on {self._source.port}"
                ) from None
            raise PollError("port", f"{self._source.port} cannot be used: {reason(error)}") from None
        return {register.name: self._value(register, words) for register in self._map.fields}

    def _open(self) -> Client:
        source, address = self._source, urlsplit(self._source.port)
        client: Client
        if address.scheme in ("tcp", "socket"):
            framer = FramerType.SOCKET if address.scheme == "tcp" else FramerType.RTU
            client = ModbusTcpClient(
                str(address.hostname), port=address.port or 502, framer=framer,
                timeout=source.timeout_s, retries=0, trace_packet=self._trace,
            )  # fmt: skip
        else:
            client = ModbusSerialClient(
                source.port, baudrate=source.baud_rate, bytesize=source.data_bits, parity=source.parity,
                stopbits=source.stop_bits, timeout=source.timeout_s, retries=0, trace_packet=self._trace,
            )  # fmt: skip
        if not client.connect():
            raise OSError("it cannot be opened")
        return client

    def _trace(self, sent: bool, data: bytes) -> bytes:
        self._context.trace(sent, data)
        return data

    def _read(self, client: Client, span: range) -> list[int]:
        read = client.read_holding_registers if self._map.table == "holding" else client.read_input_registers
        reply = read(span.start, count=len(span), device_id=self._source.address)
        where = f"{self._map.table} registers {span.start} to {span.stop - 1}"
        if reply.isError():
            raise PollError("garbage", f"the device refused {where} with Modbus exception {reply.exception_code}")
        if len(reply.registers) != len(span):
            raise PollError("garbage", f"the device sent {len(reply.registers)} values for {where}")
        return list(reply.registers)

    def _value(self, register: Register, words: dict[int, int]) -> float:
        own = [words[register.address + offset] for offset in range(_width(register))]
        packed = struct.pack(f">{len(own)}H", *(own if self._map.word_order == "big" else own[::-1]))
        (number,) = struct.unpack(_FORMATS[register.type], packed)
        if register.type == "float32":
            # The shortest decimal that names it, as the map's `missing` would be written.
            number = float(str(np.float32(number)))
        return register.convert(number) if math.isfinite(number) else math.nan

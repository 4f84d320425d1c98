"""An instrument that answers a request with one line, on a serial port or through a gateway."""

import os
import select
import time

import serial

from heliospec.config.sources import LineProtocol, SerialSource
from heliospec.core.errors import HeliospecError, reason, shown
from heliospec_acquisition import wire
from heliospec_acquisition.drivers.base import Context
from heliospec_acquisition.drivers.polling import PolledDriver, PollError, SharedLine, shared_line

_LONGEST_REPLY = 1 << 16
# The port's own timeout stays fixed: changing it makes an RFC 2217 gateway negotiate again.
_READ_S = 0.05


def create(source: SerialSource, context: Context) -> PolledDriver:
    protocol = wire.load_protocol(source.protocol, context.settings.path.parent)
    if "://" in source.port and not source.port.startswith(("socket://", "rfc2217://")):
        raise HeliospecError(
            f"the port is {shown(source.port)}; write a device, socket://host:port or rfc2217://host:port"
        )
    line = shared_line(source, context)
    return PolledDriver(source, context, line, Exchange(source, protocol, context, line).ask)


class Exchange:
    def __init__(
        self, source: SerialSource, protocol: LineProtocol, context: Context, line: SharedLine[serial.Serial]
    ) -> None:
        self._source, self._protocol, self._context, self._line = source, protocol, context, line
        self._request = wire.request(protocol, source.address)
        self._terminator = protocol.terminator.encode("latin-1")
        self._selectable = source.port.startswith("socket://") or (os.name == "posix" and "://" not in source.port)
        self._unread = b""

    def ask(self) -> dict[str, float]:
        try:
            port = self._line.connection = self._line.connection or self._open()
            self._discard(port)
            self._context.trace(True, self._request)
            port.write(self._request)
            return self._reply(port)
        except PollError:
            raise
        except Exception as error:  # an unplugged adapter also raises termios.error, which is no OSError
            self._line.hang_up()
            raise PollError("port", f"{self._source.port} cannot be used: {reason(error)}") from None

    def _open(self) -> serial.Serial:
        source = self._source
        # RFC 2217 ports take no write timeout.
        patience = None if source.port.startswith("rfc2217") else source.timeout_s
        return serial.serial_for_url(
            source.port, source.baud_rate, source.data_bits, source.parity, source.stop_bits,
            timeout=0 if self._selectable else _READ_S, write_timeout=patience, exclusive=True,
        )  # fmt: skip

    def _receive(self, port: serial.Serial, wait_s: float) -> bytes:
        """All that has come, after waiting for the first of it. pyserial's own read_until goes byte by byte."""
        if not self._selectable:
            return port.read(port.in_waiting or (wait_s > 0))
        return port.read(_LONGEST_REPLY) if select.select([port.fileno()], [], [], wait_s)[0] else b""

    def _discard(self, port: serial.Serial) -> None:
        """Whatever has come since the last poll answers no request of this one."""
        stale = b""
        while len(stale) < _LONGEST_REPLY and (more := self._receive(port, 0)):
            stale += more
        self._unread = b""
        if stale:
            self._context.trace(False, stale)
            self._context.report(
                "late", f"{len(stale)} bytes came between polls, as a late reply does, and were dropped"
            )

    def _reply(self, port: serial.Serial) -> dict[str, float]:
        deadline = time.monotonic() + self._source.timeout_s
        while (line := self._read_line(port, deadline)).endswith(self._terminator):
            # Some RS-485 adapters echo what is sent.
            if line == self._request or line == self._terminator:
                continue
            try:
                return wire.decode_reply(self._protocol, self._source.address, line)
            except wire.OtherAddressError:
                self._context.report("late", f"{shown(line.decode('latin-1').strip())} is another instrument's reply")
            except wire.ReplyError as error:
                raise PollError(
                    "garbage", f"the reply {shown(line.decode('latin-1').strip())} is no use: {error}"
                ) from None
        if len(self._line.users) > 1 and "{address" not in self._protocol.reply_prefix:
            # Nothing in a late reply would tell the next instrument that it is not its own.
            self._read_line(port, time.monotonic() + self._source.timeout_s)
        if line:
            raise PollError("partial", f"the reply stopped after {shown(line.decode('latin-1'))}")
        raise PollError("silence", f"no reply on {self._source.port} within {self._source.timeout_s:g} s")

    def _read_line(self, port: serial.Serial, deadline: float) -> bytes:
        while self._terminator not in self._unread and len(self._unread) < _LONGEST_REPLY:
            if (left := deadline - time.monotonic()) <= 0:
                break
            self._unread += self._receive(port, left)
        line, end, self._unread = self._unread.partition(self._terminator)
        if line or end:
            self._context.trace(False, line + end)
        return line + end

"""Against pymodbus's own servers."""

import asyncio
import os
import select
import struct
import threading
import tty
from contextlib import suppress

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support import samples
from tests.support.servers import free_port, until


def device(number):
    floats = list(struct.unpack(">12H", struct.pack(">6f", *(number + n / 10 for n in range(6)))))
    blocks = [(0, floats), (100, [10055, 65536 - 125, 0x8000])]
    return SimDevice(number, [SimData(address, values=words, datatype=DataType.REGISTERS) for address, words in blocks])


class Server:
    def __init__(self, make):
        async def start():
            self._server = make([device(1), device(2)])
            await self._server.serve_forever(background=True)

        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(start(), self._loop).result(20)

    def close(self):
        if self._loop:
            asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result(20)
            self._loop.call_soon_threadsafe(self._loop.stop)
        self._loop = None


def null_modem():
    (one, near), (other, far) = os.openpty(), os.openpty()
    tty.setraw(near)
    tty.setraw(far)

    def relay():
        with suppress(OSError):
            while True:
                for ready in select.select([one, other], [], [])[0]:
                    os.write(one + other - ready, os.read(ready, 1000))

    threading.Thread(target=relay, daemon=True).start()
    return os.ttyname(near), os.ttyname(far)


def source(port, address=1, registers=samples.ROOT / "config" / "modbus-registers.toml"):
    return {"driver": "modbus", "port": port, "address": address, "registers": str(registers), "interval_s": 0.2}


def tcp_server(port, framer=FramerType.SOCKET):
    return Server(lambda devices: ModbusTcpServer(devices, address=("127.0.0.1", port), framer=framer))


@pytest.mark.parametrize("way", ["tcp", "socket", "rtu"])
def test_two_devices_on_one_line(drive, keep, way):
    if way == "rtu":
        port, far = null_modem()
        keep(Server(lambda devices: ModbusSerialServer(devices, port=far, baudrate=9600)))
    else:
        keep(tcp_server(number := free_port(), FramerType.SOCKET if way == "tcp" else FramerType.RTU))
        port = f"{way}://127.0.0.1:{number}"
    first, second = drive(source(port, 1), source(port, 2))
    until(lambda: len(first.frames) > 1 and len(second.frames) > 1)
    assert (set(first.values("signal_500")), set(second.values("signal_940"))) == ({1.1}, {2.5})
    reading = first.frames[0].iloc[0]
    assert (reading.pressure_hpa, reading.temperature_c) == (1005.5, -12.5)
    assert reading.isna().internal_temperature_c


def test_a_server_that_goes_away_and_comes_back(drive, keep):
    server = keep(tcp_server(port := free_port()))
    (one,) = drive(source(f"tcp://127.0.0.1:{port}"))
    until(lambda: one.frames)
    server.close()
    until(lambda: one.faults["port"] > 1)
    before = len(one.frames)
    keep(tcp_server(port))
    assert until(lambda: len(one.frames) > before)


def test_a_register_that_the_device_lacks(drive, keep, tmp_path):
    keep(tcp_server(port := free_port()))
    (tmp_path / "map.toml").write_text('fields = [{ name = "signal_500", address = 5000 }]')
    (one,) = drive(source(f"tcp://127.0.0.1:{port}", registers="map.toml"))
    until(lambda: one.faults["garbage"])
    assert not one.frames

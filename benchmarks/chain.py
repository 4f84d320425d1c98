import multiprocessing
import selectors
import socket
import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import orjson
import paho.mqtt.client as mqtt

from heliospec import times, wire
from tests.support import samples
from tests.support.servers import Client, Influx, Mosquitto, Service, free_port, until

# As `heliospec init` sets them.
BROKER = "max_inflight_messages 200\nmax_queued_messages 10000"


@contextmanager
def running_chain(folder, **tables):
    """Mosquitto, InfluxDB, a worker and a writer. `acquire` is left to the caller."""
    with ExitStack() as stack:
        broker = stack.enter_context(closing(Mosquitto(folder / "mosquitto", BROKER).start()))
        influx = stack.enter_context(closing(Influx(folder / "influx").start()))
        config = samples.write_config(folder, broker={"url": broker.url}, store={"url": influx.url}, **tables)
        for name in ("work", "write"):
            stack.enter_context(closing(Service(folder, name, "--config", config).start())).says("connected to")
        yield broker, influx, Service(folder, "acquire", "--config", config)


def _publish(port, count):
    client = Client(port)
    for _ in range(count // 5000):
        last = [client.paho.publish("bare", b"x" * 300, 1) for _ in range(5000)][-1]
        last.wait_for_publish()


def bare_rate(port, count=40_000):
    """From one process to another, so that the baseline has both cores too."""
    arrivals = []
    with closing(Client(port, "bare")) as client:
        client.paho.on_message = lambda *_: arrivals.append(time.perf_counter())
        sender = multiprocessing.get_context("spawn").Process(target=_publish, args=(port, count))
        sender.start()
        sender.join()
        until(lambda: time.perf_counter() - arrivals[-1] > 0.5)
    return len(arrivals) / (arrivals[-1] - arrivals[0])


def throughput(folder):
    """edge, Mosquitto, worker, writer, InfluxDB and receipts; 20 instruments, all in daylight"""
    each, names = 2500, [f"sn{number}" for number in range(20)]
    samples.write_csv(samples.readings("2025-06-21T15:00:00Z", each), folder / "readings.csv")
    entry = {"site": "ottawa", "model": "solarsim-d2", "source": {"driver": "replay", "path": "readings.csv"}}
    with running_chain(folder, instruments=dict.fromkeys(names, entry)) as (broker, influx, edge):
        bare = bare_rate(broker.port)
        with closing(Client(broker.port, "heliospec/v1/+/+/receipt")) as listener, closing(edge):
            arrivals = []
            listener.paho.on_message = lambda *_: arrivals.append(time.perf_counter())
            edge.start().finishes()
        assert influx.count("result") == each * len(names)
    rate = each * len(names) / (arrivals[-1] - arrivals[0])
    yield f"{rate:,.0f} readings/s, which is {5 * rate:,.0f} instruments at 5 s"
    yield f"1/{bare / rate:.1f} of bare paho at {bare:,.0f} messages/s (must reach 1/8; aim 1/4)"


def _answer(ports):
    values = {name.replace("irradiance", "signal"): value for name, value in samples.ONE_READING.items() if name != "time"}
    reply, selector = wire.encode_reply(wire.load_protocol("example-d2"), 1, values), selectors.DefaultSelector()
    for port in ports:
        selector.register(socket.create_server(("127.0.0.1", port)), selectors.EVENT_READ, "listening")
    while True:
        for key, _ in selector.select():
            if key.data:
                selector.register(key.fileobj.accept()[0], selectors.EVENT_READ)
            elif key.fileobj.recv(100):
                key.fileobj.sendall(reply)
            else:
                selector.unregister(key.fileobj)


@contextmanager
def serial_instruments(folder, count):
    """The tables for instruments that answer at once, at a site where it is now noon."""
    ports = [free_port() for _ in range(count)]
    process = multiprocessing.get_context("spawn").Process(target=_answer, args=(ports,), daemon=True)
    process.start()
    samples.calibration(1).save(folder / "calibration.toml")
    longitude = 180 - 360 * (times.now() % times.DAY) / times.DAY
    source = {"driver": "serial", "protocol": "example-d2"}
    entry = {"site": "ottawa", "model": "solarsim-d2", "calibration": "calibration.toml"}
    try:
        yield {
            "site": {"latitude": 0, "longitude": longitude},
            "instruments": {f"sn{port}": entry | {"source": source | {"port": f"socket://127.0.0.1:{port}"}} for port in ports},
        }
    finally:
        process.kill()


def latency(folder):
    """from the 5 s mark to the spectrum at a subscriber; 100 serial instruments, all polled on the same mark"""
    delays = []

    def received(_client, _data, message: mqtt.MQTTMessage):
        delays.append(times.now() - times.parse(orjson.loads(message.payload[: message.payload.index(b",")] + b"}")["time"]))

    with serial_instruments(folder, 100) as tables, running_chain(folder, **tables) as (broker, _, edge):
        with closing(Client(broker.port, "heliospec/v1/+/+/spectrum")) as listener, closing(edge.start()):
            listener.paho.on_message = received
            until(lambda: len(delays) >= 2200, timeout=200)
    median, p99 = np.percentile(delays[200:], [50, 99]) / 1000
    yield f"median {median:.0f} ms, p99 {p99:.0f} ms over 2,000 readings (must reach 100; aim 25)"

import asyncio
import multiprocessing
import time
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import numpy as np
import orjson
import pandas as pd
import tomli_w

from heliospec.config.sources import Value
from heliospec.core import times
from heliospec_acquisition import wire
from tests.support import samples
from tests.support.influxdb import Influx
from tests.support.servers import Client, Mosquitto, Service, free_port, until

# As `heliospec init` sets them.
BROKER = "max_inflight_messages 200\nmax_queued_messages 10000"
EXAMPLE = wire.load_protocol("example-d2")
STAMPING = EXAMPLE.model_copy(update={"fields": [*EXAMPLE.fields, Value(name="time")]})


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
    """edge, Mosquitto, worker, writer, InfluxDB and receipts; 50,000 readings, all in daylight (must reach 1/3)"""
    for title, instruments, days in (("20 instruments", 20, 1), ("one instrument", 1, 20)):
        rounds = []
        # The baseline cannot run at the same moment, so one round may meet a slow spell that its baseline missed.
        for number in range(3):
            (here := folder / f"{instruments}-{number}").mkdir()
            rounds.append(_drained(here, [f"sn{one}" for one in range(instruments)], days))
        ratios, (rate, bare) = sorted(bare / rate for rate, bare in rounds), np.median(rounds, axis=0)
        yield (
            f"{title}: {rate:,.0f} readings/s, 1/{ratios[1]:.2f} of bare paho at {bare:,.0f} messages/s; "
            f"the other two rounds gave 1/{ratios[0]:.2f} and 1/{ratios[2]:.2f}"
        )


def _drained(folder, names, days):
    readings = pd.concat(samples.readings(f"2025-06-{21 - day:02}T15:00:00Z", 2500) for day in reversed(range(days)))
    samples.write_csv(readings, folder / "readings.csv")
    entry = {"site": "ottawa", "model": "solarsim-d2", "source": {"driver": "replay", "path": "readings.csv"}}
    with running_chain(folder, instruments=dict.fromkeys(names, entry)) as (broker, influx, edge):
        bare = bare_rate(broker.port)
        with closing(Client(broker.port, "heliospec/v1/+/+/receipt")) as listener, closing(edge):
            arrivals = []
            listener.paho.on_message = lambda *_: arrivals.append(time.perf_counter())
            edge.start().finishes()
        assert influx.count("result") == len(readings) * len(names)
        bare = (bare + bare_rate(broker.port)) / 2
    return len(readings) * len(names) / (arrivals[-1] - arrivals[0]), bare


def _answer(ports, spread_s):
    """Each instrument takes its reading its own time after the request, and stamps it."""
    values = {name.replace("irradiance", "signal"): value for name, value in samples.ONE_READING.items()}

    async def converse(delay, reader, writer):
        while await reader.readline():
            await asyncio.sleep(delay)
            writer.write(wire.encode_reply(STAMPING, 1, values | {"time": time.time()}))

    async def serve():
        for port, delay in zip(ports, np.random.default_rng(0).uniform(0, spread_s, len(ports)), strict=True):
            await asyncio.start_server(partial(converse, delay), "127.0.0.1", port)
        await asyncio.Event().wait()

    asyncio.run(serve())


@contextmanager
def serial_instruments(folder, count, spread_s=0):
    """The tables for instruments at a site where it is now noon."""
    ports = [free_port() for _ in range(count)]
    process = multiprocessing.get_context("spawn").Process(target=_answer, args=(ports, spread_s), daemon=True)
    process.start()
    samples.calibration(1).save(folder / "calibration.toml")
    longitude = 180 - 360 * (times.now() % times.DAY) / times.DAY
    (folder / "protocol.toml").write_text(tomli_w.dumps(STAMPING.model_dump(exclude_none=True)))
    source = {"driver": "serial", "protocol": "protocol.toml", "timeout_s": spread_s + 1}
    entry = {"site": "ottawa", "model": "solarsim-d2", "calibration": "calibration.toml"}
    try:
        yield {
            "site": {"latitude": 0, "longitude": longitude},
            "instruments": {
                f"sn{port}": entry | {"source": source | {"port": f"socket://127.0.0.1:{port}"}} for port in ports
            },
        }
    finally:
        process.kill()


def _burst(port, names):
    """Stations with computers of their own, whose readings all reach the broker on the same mark."""
    client, values = Client(port), {name.replace("irradiance", "signal"): v for name, v in samples.ONE_READING.items()}
    while True:
        time.sleep(5 - time.time() % 5)
        payload = orjson.dumps(values | {"time": times.iso(times.now())})
        for name in names:
            client.paho.publish(f"heliospec/v1/ottawa/{name}/raw", payload, 1)


def latency(folder):
    """from a reading to its spectrum at a subscriber, 100 instruments at 5 s (p99: must reach 100 ms; aim 25)"""
    for title, spread_s in (
        ("serial instruments that answer in turn, over 3.5 s", 3.5),
        ("all in one instant, from the broker on", None),
        ("all in one instant, with one station process for all 100 on this machine too", 0),
    ):
        (here := folder / str(spread_s)).mkdir()
        arrivals = []
        with ExitStack() as stack:
            tables = stack.enter_context(serial_instruments(here, 100, spread_s or 0))
            broker, _, edge = stack.enter_context(running_chain(here, **tables))
            listener = stack.enter_context(closing(Client(broker.port, "heliospec/v1/+/+/spectrum")))
            listener.paho.on_message = lambda _c, _d, message, to=arrivals: to.append(
                (times.now(), message.payload[:60])
            )
            if spread_s is None:
                stations = multiprocessing.get_context("spawn").Process(
                    target=_burst, args=(broker.port, list(tables["instruments"]))
                )
                stations.start()
                stack.callback(stations.kill)
            else:
                stack.enter_context(closing(edge.start()))
            until(lambda to=arrivals: len(to) >= 1200, timeout=200)
        delays = [arrived - times.parse(start.split(b'"')[3].decode()) for arrived, start in arrivals[200:]]
        median, p99 = np.percentile(delays, [50, 99]) / 1000
        yield f"{title}: median {median:.0f} ms, p99 {p99:.0f} ms"

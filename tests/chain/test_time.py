"""Stations whose clocks are wrong, against real Mosquitto; and old stations and servers beside new ones."""

import json
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from heliospec.core import times
from heliospec_acquisition import boot, clock
from heliospec_acquisition.timekeeper import Timekeeper
from tests.support.servers import until


def now():
    return pd.Timestamp.now("UTC")


def spooled(tmp_path, table):
    if not (path := tmp_path / "state" / "spool" / "sn101.sqlite").exists():
        return 0
    with closing(sqlite3.connect(path)) as spool:
        known = spool.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone()
        return spool.execute(f"SELECT count(*) FROM {table}").fetchone()[0] if known else 0


def status(cli, config):
    return json.loads(cli("status", "--config", config, "--json").out)


def assert_true_stamps(stamps, began):
    assert began - pd.Timedelta("2s") < stamps.min() <= stamps.max() < now() + pd.Timedelta("2s")


@pytest.mark.parametrize("fast_s", [-7200, 366 * 86400])
def test_stamps_are_put_right_even_from_an_outage_and_through_a_step(polled, serve, cli, tmp_path, fast_s):
    serve(polled.server)
    polled.link.is_cut, began = True, now()
    edge = polled.station(fast_s)
    until(lambda: spooled(tmp_path, "unchecked") >= 5)
    edge.close()
    waiting, restarted = spooled(tmp_path, "unchecked"), now()
    polled.link.mend()
    polled.station(fast_s)
    found = until(lambda: (found := status(cli, polled.server)).get("clock_skew_s") and found)
    assert found["clock_skew_s"] == pytest.approx(fast_s, abs=2)
    assert f"{abs(fast_s):,} s" in " ".join(found["troubles"])
    polled.set_clock(0)
    until(lambda: abs(status(cli, polled.server)["clock_skew_s"]) < 2)
    stepped = now()
    stamps = until(lambda: (found := polled.stored()).max() > stepped and [found])[0]
    assert_true_stamps(stamps, began)
    assert (stamps < restarted + pd.Timedelta("0.6s")).sum() >= waiting


def test_a_writer_that_starts_late_stores_no_unchecked_stamp(polled, serve, tmp_path):
    began = now()
    polled.station(-7 * 86400)
    until(lambda: spooled(tmp_path, "reading") >= 3)
    serve(polled.server)
    until(lambda: len(polled.stored()) >= 20)
    assert_true_stamps(polled.stored(), began)


@pytest.mark.parametrize(("fast_s", "held"), [(-7200, True), (0, False)])
def test_an_unchecked_boot_is_held_unless_the_clock_shows_that_it_keeps_time(
    polled, serve, cli, tmp_path, fast_s, held
):
    serve(polled.server)
    polled.link.is_cut, began = True, now()
    edge = polled.station(fast_s)
    until(lambda: spooled(tmp_path, "unchecked") >= 3)
    edge.close()
    waiting, rebooted = spooled(tmp_path, "unchecked"), now()
    polled.link.mend()
    polled.station(fast_s, boot="second")
    until(lambda: len(polled.stored()) > waiting + 2)
    assert_true_stamps(polled.stored(), began)
    assert spooled(tmp_path, "quarantine") == waiting * held
    assert (polled.stored() < rebooted - pd.Timedelta(seconds=int(held))).sum() == waiting * (not held)
    if held:
        until(lambda: clock.UNCHECKED in " ".join(status(cli, polled.server)["troubles"]))
        assert "quarantine" in cli("health", "acquire", "--config", polled.config).out


def test_drift_through_a_long_outage_is_shared_out(monkeypatch):
    """A crystal that is 50 ppm slow loses 130 s in 30 days."""
    start, uptime = times.parse("2026-01-01T00:00:00Z"), [0]
    monkeypatch.setattr(boot, "uptime_us", lambda: uptime[0])
    keeper = Timekeeper(None)
    keeper.hear(0, start)
    uptime[0] = 30 * times.DAY
    assert not keeper.sure
    keeper.hear(uptime[0], start + uptime[0] + 130 * times.SECOND)
    keeper = Timekeeper(json.loads(json.dumps(keeper.state)))
    found = [keeper.correction_us(boot.boot_id(), day * times.DAY, start + day * times.DAY) for day in (1, 15, 30)]
    assert found == [0, 65 * times.SECOND, 130 * times.SECOND]


def test_a_new_station_works_with_the_first_releases_server(polled, run, first_release, tmp_path):
    for name in ("work", "write"):
        run(name, "--config", polled.server, environment=first_release).says("connected to")
    began = now()
    polled.station()
    until(lambda: spooled(tmp_path, "kept") >= 20)
    assert_true_stamps(polled.stored(), began)
    assert not spooled(tmp_path, "quarantine")


def test_a_station_of_the_first_release_works_with_the_new_server(polled, run, serve, first_release, cli, tmp_path):
    serve(polled.server)
    edge = run("acquire", "--config", polled.config, environment=first_release)
    until(lambda: len(polled.stored()) >= 10)
    assert until(lambda: status(cli, polled.server).get("last_reading"))
    # The first release keeps nothing after its receipt.
    assert ("warning" not in edge.log, spooled(tmp_path, "kept")) == (True, 0)

"""The spool, the clock, and what stands between a driver and the disk."""

import sqlite3
import threading
from types import SimpleNamespace

import numpy as np
import orjson
import pytest

from heliospec import HeliospecError
from heliospec.core import times
from heliospec_acquisition import clock
from heliospec_acquisition.collector import Collector
from heliospec_acquisition.drivers import Batch
from heliospec_acquisition.faults import Faults
from heliospec_acquisition.spool import Spool
from heliospec_acquisition.window import Window
from tests.support import samples

T0 = times.parse(samples.NOON)


@pytest.fixture
def spool(tmp_path):
    return Spool(tmp_path / "state" / "spool" / "sn101.sqlite", 1000)


def collect(spool, stamps):
    """Runs a collector over a live driver whose clock gives these stamps."""
    batches = (Batch({"time": np.array([stamp]), "signal_500": np.array([float(n)])}) for n, stamp in enumerate(stamps))
    faults, courier = Faults("sn101"), SimpleNamespace(notify=lambda _: None, finish=lambda: None)
    Collector(
        "sn101",
        "ottawa",
        SimpleNamespace(live=True, batches=lambda _: batches),
        spool,
        courier,
        faults,
        threading.Event(),
    ).run()
    return faults.counts


def seconds(*offsets):
    return [T0 + offset * times.SECOND for offset in offsets]


def held(spool):
    return {entry.time_us: orjson.loads(entry.payload)["signal_500"] for entry in spool.after(0, 10_000)}


def test_an_unset_or_backward_clock_is_quarantined_and_overwrites_nothing(spool):
    assert collect(spool, [5 * times.SECOND, *seconds(0, 5, 10, 5, 10, 15)])["clock"] == 3
    assert held(spool) == dict(zip(seconds(0, 5, 10, 15), [1, 2, 3, 6], strict=True))
    assert [reason for _, _, reason in spool.in_quarantine()] == [clock.UNSET, clock.WENT_BACK, clock.WENT_BACK]


def test_issued_times_are_remembered_after_their_receipts_and_a_restart(spool):
    collect(spool, seconds(0, 5, 10))
    spool.release("ottawa", seconds(0, 5, 10))
    again = Spool(spool.path, 1000)
    collect(again, seconds(5, 15))
    assert (list(held(again)), again.quarantined) == (seconds(15), 1)


def test_a_clock_that_leapt_ahead_and_was_put_right_is_believed(spool):
    assert not collect(spool, seconds(0, 5, 10**9, 20, 25))
    assert spool.backlog == 5
    assert not collect(Spool(spool.path.with_name("new.sqlite"), 10), seconds(10**9, 0, 5))


def test_the_quarantine_can_be_sent_again_with_its_clock_put_right(spool, cli, tmp_path):
    collect(spool, [5 * times.SECOND, 10 * times.SECOND, *seconds(100, 105)])
    spool.set_aside("ottawa", seconds(105)[0], "type conflict")
    command = ("quarantine", "--config", samples.write_config(tmp_path))
    assert "clock is not set" in cli(*command).out
    assert "1 readings are back in the spool, and 2 stay" in cli(*command, "--resend").out
    cli(*command, "--resend", "--run", 1, "--shift", T0 / times.SECOND)
    spool.recount()
    assert (list(held(spool)), spool.backlog, spool.quarantined) == (seconds(5, 10, 100, 105), 4, 0)
    assert orjson.loads(spool.after(0, 1)[0].payload)["time"] == "2025-06-21T17:00:05Z"


@pytest.mark.parametrize("full", ["spool", "disk"])
def test_a_full_spool_or_disk_is_loud_and_what_waited_is_kept(spool, caplog, full):
    def stamps():
        if full == "disk":
            spool._connection.execute("PRAGMA max_page_count = 5")
        else:
            spool.limit = 10
        yield from seconds(*range(300))
        spool._connection.execute("PRAGMA max_page_count = 100000")
        spool.limit = 1000

    assert collect(spool, stamps())["spool"] > 0
    assert any(record.levelname == "ERROR" and full in record.message for record in caplog.records)
    assert list(held(spool)) == seconds(*range(300))


def test_a_receipt_for_another_site_frees_nothing(spool):
    collect(spool, seconds(0))
    spool.release("elsewhere", seconds(0))
    assert spool.backlog == 1


def test_a_spool_of_a_later_format_is_left_alone(tmp_path):
    sqlite3.connect(tmp_path / "later.sqlite").execute("PRAGMA user_version = 99")
    with pytest.raises(HeliospecError, match="later version"):
        Spool(tmp_path / "later.sqlite", 10)


def test_the_window_backs_off_in_silence_and_opens_on_receipts():
    window, now, patience, sizes = Window(), 0.0, [], []
    for _ in range(7):
        for moment in range(window.room):
            window.sent(moment, now)
        assert not window.room
        assert window.has_room_for_live
        patience.append(window.patience_s)
        sizes.append(window.size)
        now += window.patience_s
        window.expire(now)
    assert (patience, sizes) == ([3, 6, 12, 24, 48, 60, 60], [32, 16, 8, 8, 8, 8, 8])
    window.sent(1, now)
    window.answered([1], now + 0.1)
    assert window.patience_s == 3
    window.sent(2, now + 20)
    window.sent(3, now + 20.1)
    window.answered([3], now + 20.2)
    assert window.size == 9
    window.expire(now + 21)
    assert 2 not in window

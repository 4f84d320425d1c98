"""The writer's loop."""

import logging
from pathlib import Path

from heliospec.config.settings import read_settings
from heliospec.network.lifecycle import Heartbeat, stop_on_signals
from heliospec.network.messaging.bus import Bus
from heliospec.network.messaging.inbox import Inbox
from heliospec.network.messaging.topics import Shard
from heliospec.network.store import open_store
from heliospec_writer.writer import BATCH, Writer

log = logging.getLogger(__name__)


def run(config: Path, shard: Shard) -> None:
    settings, name = read_settings(config), shard.name("write")
    bus = Bus(settings.need_broker(), name)
    store = open_store(settings, create=True)
    stop = stop_on_signals(bus.wake)
    inbox = Inbox(bus, "result", shard, wants_status=True)
    inbox.expect(settings.instruments)
    writer = Writer(store, bus.publish, settings.store.spectrum_interval_s)
    heartbeat = Heartbeat(settings.state_dir, name)
    while not stop.is_set():
        writer.accept(inbox.take(writer.idle_s(), BATCH))
        writer.flush()
        heartbeat.beat(bus.problem or writer.problem)
    writer.flush(at_once=True)
    bus.close()
    store.close()
    heartbeat.end()
    log.info("%s: stopped", name)

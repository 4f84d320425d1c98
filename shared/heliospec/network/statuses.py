"""Every instrument's latest status and findings, from the broker's retained messages."""

import logging
import time
from contextlib import closing

from heliospec.config.settings import Settings
from heliospec.core.errors import HeliospecError
from heliospec.network.messaging import codec, topics
from heliospec.network.messaging.bus import Bus
from heliospec.network.messaging.messages import Findings, Status
from heliospec.network.store import open_store

log = logging.getLogger(__name__)

# MQTT does not say when the retained messages have ended, so a pause is taken to.
_PAUSE_S, _LONGEST_S = 1.0, 20.0


def network_status(settings: Settings) -> tuple[dict[tuple[str, str], Status | None], dict[tuple[str, str], Findings]]:
    """By site and instrument. None is for a configured instrument that the broker has never heard from."""
    found: dict[tuple[str, str], Status | None] = {
        (entry.site, name): None for name, entry in settings.instruments.items()
    }
    findings: dict[tuple[str, str], Findings] = {}
    with closing(Bus(settings.need_broker(), "status", quiet=True)) as bus:
        bus.subscribe(map(topics.every, ("status", "findings")))
        bus.connect()
        began = news = time.monotonic()
        while time.monotonic() - news < _PAUSE_S and time.monotonic() - began < _LONGEST_S:
            for text, payload in bus.poll(0.1):
                topic = topics.parse(text)
                key = topic.site, topic.instrument
                news = news if (found if topic.kind == "status" else findings).get(key) else time.monotonic()
                try:
                    if topic.kind == "status":
                        found[key] = codec.decode(payload, Status)
                    elif payload:
                        findings[key] = codec.decode(payload, Findings)
                except codec.MalformedError as error:
                    log.warning("%s: %s", text, error)
    # A will has taken the place of the last real status, which the store may still have.
    if wills := [key for key, status in found.items() if status and status.time is None]:
        try:
            with closing(open_store(settings)) as store:
                last = store.last_statuses()
        except HeliospecError as error:
            log.info("the last state of stations that are offline is unknown: %s", error)
        else:
            found |= {key: last[key].model_copy(update={"online": False}) for key in wills if key in last}
    return dict(sorted(found.items())), findings

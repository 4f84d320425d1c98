"""One connection to the broker, driven from its owner's thread.

Nothing is queued across a lost connection, and sessions are clean: a broker may drop what it has
acknowledged anyway, so the stations' spools are the only queue that counts.
"""

import logging
import random
import secrets
import selectors
import socket
import ssl
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from heliospec.config.settings import Broker
from heliospec.core.errors import HeliospecError, UnavailableError, reason

log = logging.getLogger(__name__)

_KEEPALIVE_S = 30
_HANDSHAKE_S = 10
_RETRY_S = (0.25, 10.0)
_REMINDER_S = 300
_MOST_UNACKNOWLEDGED = 5000
# A broker hands over about twenty messages at a time. After that many, more are worth a moment's wait.
_BURST, _LINGER_S, _IN_A_ROW = 16, 0.002, 64


class Received(NamedTuple):
    topic: str
    payload: bytes


class Bus:
    def __init__(
        self, broker: Broker, name: str, will: tuple[str, bytes] | None = None, *, quiet: bool = False
    ) -> None:
        self._broker, self._name, self._will = broker, name, will
        self._password, self._tls = broker.password(), _tls_context(broker)
        self._level = logging.DEBUG if quiet else logging.WARNING
        # With a will, a new connection must take over from a half-dead one, or that will would come after it.
        self._client_id = f"heliospec-{name}" if will else f"heliospec-{name}-{secrets.token_hex(4)}"
        self._client: mqtt.Client | None = None
        self._socket: Any = None
        self._selector = selectors.DefaultSelector()
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        self._selector.register(self._alarm, selectors.EVENT_READ)
        self._filters: set[str] = set()
        self._optional: set[str] = set()
        self._asked: dict[int | None, list[str]] = {}
        self._inbox: list[Received] = []
        self._accepted = self._gathering = False
        self._unanswered = self._unacknowledged = 0
        self._address = random.randrange(len(broker.url))
        self._next_try = self._opened = self._complained = 0.0
        self._failures = 0
        self.ready = False
        """Connected, with every subscription granted."""
        self.connections = 0
        self.problem: str | None = "not connected to the broker yet"

    @property
    def _url(self) -> str:
        return self._broker.url[self._address % len(self._broker.url)]

    @property
    def certificate_days(self) -> float | None:
        """Until the broker's certificate ends."""
        certificate = self._socket.getpeercert() if self.ready and isinstance(self._socket, ssl.SSLSocket) else None
        return (
            round((ssl.cert_time_to_seconds(str(certificate["notAfter"])) - time.time()) / 86400, 1)
            if certificate
            else None
        )

    def subscribe(self, filters: Iterable[str], optional: bool = False) -> None:
        """Now and on every later connection. The broker may refuse those that are `optional`."""
        new = sorted(set(filters) - self._filters)
        self._optional.update(new if optional else ())
        self._filters.update(new)
        if self._accepted:
            self._request(new)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Dropped if there is no connection, or if the broker is far behind."""
        if self._client and self._accepted and self._unacknowledged < _MOST_UNACKNOWLEDGED:
            self._unacknowledged += 1
            self._gather(True)
            self._client.publish(topic, payload, 1, retain)

    def wake(self) -> None:
        """End the current `poll` early. The one method that another thread may call."""
        with suppress(OSError):
            self._bell.send(b"!")

    def poll(self, timeout_s: float, most: int = 1000) -> list[Received]:
        """Tend the connection until there are messages, a `wake`, a change of `ready`, or the time is up."""
        deadline, was_ready = time.monotonic() + timeout_s, self.ready
        while len(self._inbox) < most:
            if self._client is None and time.monotonic() >= self._next_try:
                self._open()
            until = deadline if self._client else min(deadline, self._next_try)
            wait = _LINGER_S * (len(self._inbox) >= _BURST) if self._inbox else min(until - time.monotonic(), 1)
            busy, woken = self._step(max(wait, 0))
            if woken or self.ready != was_ready or (not busy if self._inbox else time.monotonic() >= deadline):
                break
        self._gather(False)
        self._check()
        messages, self._inbox = self._inbox, []
        return messages

    def connect(self) -> None:
        """For a command, which should fail where a service would keep trying."""
        early: list[Received] = []
        while not self.ready:
            if self._failures >= len(self._broker.url):
                raise UnavailableError(str(self.problem))
            early += self.poll(0.1)
        self._inbox = early

    def close(self) -> None:
        """Let what has been published reach the broker, and leave without the will."""
        deadline = time.monotonic() + 3
        while self._client and self._accepted and self._unacknowledged and time.monotonic() < deadline:
            self._step(0.05)
        if self._client:
            self._client.disconnect()
            self._forget()
        self._selector.close()
        self._alarm.close()
        self._bell.close()

    def _step(self, wait_s: float) -> tuple[bool, bool]:
        """One round of waiting, reading and writing. Says whether the socket was busy, and whether we were woken."""
        client, buffered = self._client, False
        self._gather(False)
        if client and client.socket():
            self._selector.modify(self._socket, selectors.EVENT_READ | selectors.EVENT_WRITE * client.want_write())
            buffered = isinstance(self._socket, ssl.SSLSocket) and self._socket.pending() > 0
        elif client:
            wait_s = 0
        events = {key.fileobj: mask for key, mask in self._selector.select(0 if buffered else wait_s)}
        if woken := self._alarm in events:
            self._alarm.recv(4096)
        mask = events.get(self._socket, 0)
        if client and (buffered or mask & selectors.EVENT_READ):
            self._read(client)
        if client and mask & selectors.EVENT_WRITE:
            client.loop_write()
        if client and not client.socket():
            self._fail(self._refusal or "the connection was lost")
        return bool(mask or buffered), woken

    def _read(self, client: mqtt.Client) -> None:
        """paho reads one packet at a call."""
        for _ in range(_IN_A_ROW):
            had = len(self._inbox)
            client.loop_read()
            if len(self._inbox) == had or not client.socket():
                return
            self._gather(True)

    def _gather(self, gathering: bool) -> None:
        """paho sends each packet by itself. Until our next wait, Linux can join them, and wake the broker once."""
        if gathering != self._gathering and self._client and sys.platform == "linux":
            self._gathering = gathering
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, gathering)

    def _check(self) -> None:
        if self._client:
            self._client.loop_misc()
            if not self.ready and time.monotonic() - self._opened > _HANDSHAKE_S:
                self._fail(self._refusal or "it does not answer as an MQTT broker")

    def _open(self) -> None:
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2, self._client_id, protocol=mqtt.MQTTv311, reconnect_on_failure=False
        )
        client.max_inflight_messages = 0
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        if self._broker.username:
            client.username_pw_set(self._broker.username, self._password)
        if self._will:
            client.will_set(*self._will, qos=1, retain=True)
        address = urlsplit(self._url)
        if secure := address.scheme == "mqtts":
            client.tls_set_context(self._tls)
        self._refusal: str | None = None
        try:
            client.connect(str(address.hostname), address.port or (8883 if secure else 1883), _KEEPALIVE_S)
            self._socket = client.socket()
            if self._socket is None:
                raise ConnectionResetError("the connection was closed at once")
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, UnicodeError) as error:
            self._fail(reason(error))
            return
        self._client, self._opened = client, time.monotonic()
        self._selector.register(self._socket, selectors.EVENT_READ)

    def _forget(self) -> None:
        if self._client:
            self._selector.unregister(self._socket)
            self._socket.close()
        self._client = None
        self._accepted = self.ready = self._gathering = False
        self._unanswered = self._unacknowledged = 0

    def _fail(self, why: str) -> None:
        self._forget()
        now, problem = time.monotonic(), f"cannot reach the broker at {self._url}: {why}"
        if (
            self._failures <= len(self._broker.url) and problem != self.problem
        ) or now - self._complained > _REMINDER_S:
            log.log(self._level, "%s: %s; trying again", self._name, problem)
            self._complained = now
        self.problem = problem
        self._address += 1
        self._failures += 1
        rounds = min(self._failures // len(self._broker.url), 10)
        # At random, so that a network's stations do not all come back in the same instant.
        self._next_try = now + min(_RETRY_S[0] * 1.5**rounds, _RETRY_S[1]) * random.uniform(0.5, 1)

    def _request(self, filters: list[str]) -> None:
        assert self._client is not None
        for start in range(0, len(filters), 100):
            some = filters[start : start + 100]
            self._asked[self._client.subscribe([(topic, 1) for topic in some])[1]] = some
            self._unanswered += 1

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, code: Any, _properties: Any) -> None:
        if code.is_failure:
            self._refusal = f"it refused the connection ({code}); check the username, password and certificate"
            return
        self._accepted = True
        self._request(sorted(self._filters))
        self._become_ready()

    def _on_subscribe(self, _client: Any, _data: Any, mid: int, codes: list[Any], _properties: Any) -> None:
        granted = zip(self._asked.pop(mid, []), codes, strict=False)
        if any(code.is_failure and topic not in self._optional for topic, code in granted):
            self._refusal = "it refused a subscription; check this user's ACL"
            return
        self._unanswered -= 1
        self._become_ready()

    def _become_ready(self) -> None:
        if not self._unanswered and not self.ready:
            log.log(min(self._level, logging.INFO), "%s: connected to %s", self._name, self._url)
            self.ready, self.problem, self._failures = True, None, 0
            self.connections += 1

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        # amqtt, the demo's broker, greets a new client with the retained messages that other clients asked for.
        if message.retain and not any(mqtt.topic_matches_sub(wanted, message.topic) for wanted in list(self._filters)):
            return
        self._inbox.append(Received(message.topic, bytes(message.payload)))

    def _on_publish(self, *_: Any) -> None:
        self._unacknowledged -= 1


_CONTEXTS: dict[tuple[object, ...], ssl.SSLContext] = {}


def _tls_context(broker: Broker) -> ssl.SSLContext | None:
    """Certificates and host names are always verified. A station's connections share one context, which is large."""
    if not any(url.startswith("mqtts") for url in broker.url):
        return None
    files = (broker.ca_file, broker.cert_file, broker.key_file)
    if files not in _CONTEXTS:
        try:
            context = ssl.create_default_context(cafile=broker.ca_file)
            if broker.cert_file:
                context.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except OSError as error:
            named = ", ".join(str(file) for file in files if file)
            raise HeliospecError(f"the broker's certificates ({named}) cannot be loaded: {reason(error)}") from None
        _CONTEXTS[files] = context
    return _CONTEXTS[files]

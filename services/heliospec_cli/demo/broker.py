"""An MQTT broker inside this process, on a free loopback port."""

import asyncio
import logging
import socket
import threading
from concurrent.futures import Future

from amqtt.broker import Broker


def start_broker() -> str:
    """Returns its address. It lasts as long as the process."""
    for name in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    started: Future[None] = Future()

    async def serve() -> None:
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        try:
            broker = Broker({"listeners": {"default": {"type": "tcp", "bind": address}}, "plugins": plugins})
            await broker.start()
        except Exception as error:
            started.set_exception(OSError(f"the demo's broker cannot start: {error}"))
            return
        started.set_result(None)
        await asyncio.Event().wait()

    threading.Thread(target=asyncio.run, args=(serve(),), daemon=True).start()
    started.result()
    return f"mqtt://{address}"

"""A ZeroMQ socket in an asyncio loop.

It watches the socket's file descriptor, which is over twice as fast as `zmq.asyncio`'s futures.
That descriptor signals edges only, and any call on the socket may swallow one, so the socket is
asked for its events before every wait.
"""

import asyncio
import ipaddress
import re
from collections import deque

import zmq

from orbswarm.protocols.errors import InputError

SILENCE_S = 10.0
"""A peer that answers no heartbeat for this long is gone. A busy one still answers."""

_LINGER_MS = 2000
_BACKLOG = 1024
_POLLIN, _EVENTS = int(zmq.POLLIN), int(zmq.EVENTS)
_ENDPOINT = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+):(?P<port>[0-9]{1,5}|\*)")


def endpoint_host(endpoint: str) -> str:
    """The host of `tcp://HOST:PORT`. Any other form is refused."""
    match = _ENDPOINT.fullmatch(endpoint)
    if not match or (match["port"] != "*" and int(match["port"]) > 65_535):
        raise InputError(f"{endpoint}: expected tcp://HOST:PORT, such as tcp://127.0.0.1:5555")
    return match["host"].strip("[]")


def is_loopback(endpoint: str) -> bool:
    host = endpoint_host(endpoint)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def open_socket(
    context: zmq.Context[zmq.Socket[bytes]], kind: int, endpoint: str
) -> zmq.Socket[bytes]:
    """A socket with heartbeats, and a bound on how long closing it may take."""
    socket = context.socket(kind)
    socket.linger = _LINGER_MS
    socket.ipv6 = ":" in endpoint_host(endpoint)
    socket.heartbeat_ivl = round(SILENCE_S * 1000 / 4)
    socket.heartbeat_timeout = round(SILENCE_S * 1000 * 3 / 4)
    return socket


class Link:
    """Reads a socket's messages as they come, and hands them out one by one.

    A message on `also_wake_for`, such as the socket's monitor, ends a wait early.
    """

    def __init__(
        self, socket: zmq.Socket[bytes], also_wake_for: zmq.Socket[bytes] | None = None
    ) -> None:
        self.socket = socket
        self._other = also_wake_for
        self._loop = asyncio.get_running_loop()
        self._messages: deque[list[bytes]] = deque()
        self._waiter: asyncio.Future[None] | None = None
        self._loop.add_reader(socket.fileno(), self._drain)
        if also_wake_for is not None:
            self._loop.add_reader(also_wake_for.fileno(), self._heed_other)
            self._heed_other()

    async def receive(self, timeout_s: float) -> list[bytes] | None:
        """The frames of the next message, or None if none comes in time."""
        if not self._messages:
            self._drain()
        if not self._messages and timeout_s > 0:
            self._waiter = self._loop.create_future()
            timer = self._loop.call_later(timeout_s, self._release)
            try:
                await self._waiter
            finally:
                timer.cancel()
        return self._messages.popleft() if self._messages else None

    def close(self) -> None:
        self._loop.remove_reader(self.socket.fileno())
        if self._other is not None:
            self._loop.remove_reader(self._other.fileno())
        self.socket.close()

    def _drain(self) -> None:
        socket, messages = self.socket, self._messages
        while int(socket.get(_EVENTS)) & _POLLIN and len(messages) < _BACKLOG:
            messages.append(socket.recv_multipart())
        if messages:
            self._release()

    def _heed_other(self) -> None:
        if self._other is not None and self._other.poll(0):
            self._release()

    def _release(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

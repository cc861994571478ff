"""A ZeroMQ socket in an asyncio loop.

It watches the socket's file descriptor, which is over twice as fast as `zmq.asyncio`'s futures.
That descriptor signals edges only, and any call on the socket may swallow one, so the socket is
asked for its events before every wait.
"""

import asyncio
import ipaddress
import re
import secrets
from collections.abc import Iterator

import zmq
from zmq.utils.monitor import parse_monitor_message

from orbswarm.protocols.errors import InputError

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

SILENCE_S = 10.0
"""By default, a peer that answers no heartbeat for this long is gone. A busy one still answers."""
CUT_SHARE = 0.65
"""Heartbeats cut a silent connection within this share of that time. The rest is to reconnect."""

_LINGER_MS = 2000
_POLLIN, _EVENTS, _RCVMORE = int(zmq.POLLIN), int(zmq.EVENTS), int(zmq.RCVMORE)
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


def open_socket(context: Context, kind: int, endpoint: str, silence_s: float = SILENCE_S) -> Socket:
    """A socket with heartbeats, and a bound on how long closing it may take."""
    socket = context.socket(kind)
    socket.linger = _LINGER_MS
    socket.ipv6 = ":" in endpoint_host(endpoint)
    socket.heartbeat_ivl = round(silence_s * 1000 * CUT_SHARE * 0.3)
    socket.heartbeat_timeout = round(silence_s * 1000 * CUT_SHARE * 0.7)
    return socket


class Link:
    """A socket's messages, and these `events` of its connections. Either ends a `wait`.

    Make it before the socket binds or connects, or events are missed.
    """

    def __init__(self, socket: Socket, events: int) -> None:
        self.socket = socket
        socket.monitor(address := f"inproc://monitor-{secrets.token_hex(8)}", events)
        self._monitor = socket.context.socket(zmq.PAIR)
        self._monitor.rcvhwm = 0  # a full queue of events would block all traffic
        self._monitor.connect(address)
        self._events: list[int] = []
        self._waiter: asyncio.Future[None] | None = None
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(socket.fileno(), self._heed_socket)
        self._loop.add_reader(self._monitor.fileno(), self._heed_monitor)
        self._heed_monitor()

    def read(self) -> list[bytes] | None:
        """The frames of the next message, if one has come."""
        if not self._has_message():
            return None
        socket = self.socket
        frames = [socket.recv()]
        while socket.get(_RCVMORE):
            frames.append(socket.recv())
        return frames

    def events(self) -> Iterator[int]:
        """Those since the last call."""
        while self._events:
            yield self._events.pop(0)

    async def wait(self, timeout_s: float) -> None:
        """Call it once `read` has given None, with no other use of the socket in between."""
        self._waiter = self._loop.create_future()
        timer = self._loop.call_later(timeout_s, self._release)
        try:
            await self._waiter
        finally:
            timer.cancel()

    def close(self) -> None:
        self._loop.remove_reader(self.socket.fileno())
        self._loop.remove_reader(self._monitor.fileno())
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close()

    def _has_message(self) -> bool:
        return bool(int(self.socket.get(_EVENTS)) & _POLLIN)

    def _heed_socket(self) -> None:
        if self._has_message():
            self._release()

    def _heed_monitor(self) -> None:
        while self._monitor.poll(0):
            self._events.append(parse_monitor_message(self._monitor.recv_multipart())["event"])
            self._release()

    def _release(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

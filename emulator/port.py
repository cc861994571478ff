"""The server's one port: a ROUTER socket, with CURVE and client authentication if it has keys."""

import logging
import secrets
import sys
import time
from collections.abc import Callable

import zmq

from orbswarm.protocols.errors import InputError
from orbswarm.protocols.keys import ServerKeys
from orbswarm.protocols.link import Context, Link, open_socket

log = logging.getLogger(__name__)

LARGEST_FRAME_BYTES = 16 * 2**20
"""ZeroMQ cuts the connection of a peer that sends more, without reading it."""

_QUEUED = 16
"""Messages held for each peer, which bounds the memory that a flood can take."""
_COMPLAINT_S = 10.0
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class _Doorman:
    """Answers ZeroMQ's authenticator. Without one, CURVE would admit any client."""

    def __init__(self, context: Context, admitted: frozenset[bytes]) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self._admitted = admitted
        self.thread = ThreadAuthenticator(context)
        self.thread.configure_curve_callback(credentials_provider=self)
        self.thread.start()

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._admitted


class Port:
    def __init__(
        self,
        endpoint: str,
        silence_s: float,
        keys: ServerKeys | None,
        peers: int,
        on_message: Callable[[list[bytes]], None],
    ) -> None:
        self._context: Context = zmq.Context()
        socket = open_socket(self._context, zmq.ROUTER, endpoint, silence_s)
        socket.router_mandatory = socket.router_handover = True
        socket.maxmsgsize, socket.rcvhwm = LARGEST_FRAME_BYTES, _QUEUED
        socket.backlog = max(peers, 1024)
        self._doorman, self._complained = None, -_COMPLAINT_S
        if keys:
            self._doorman = _Doorman(self._context, keys.admitted)
            socket.curve_secretkey, socket.curve_server = keys.secret, True
        self.link = Link(socket, zmq.EVENT_DISCONNECTED | _REFUSED, on_message)
        try:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
            ) from None
        self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def also_locally(self) -> str:
        """An endpoint for nodes on this machine. On Linux it skips TCP, and leaves no file."""
        if sys.platform != "linux":
            return self.endpoint
        self.link.socket.bind(endpoint := f"ipc://@orbswarm-{secrets.token_hex(16)}")
        return endpoint

    def send(self, identity: bytes, data: bytes) -> bool:
        """False if the node is not connected."""
        try:
            self.link.send(data, identity)
        except zmq.Again:
            pass  # connected, but too busy to read; its wake-up is first in the queue
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return False
        return True

    def lost_a_connection(self) -> bool:
        """Since the last call. ZeroMQ does not say whose."""
        events = set(self.link.events())
        if events - {zmq.EVENT_DISCONNECTED} and time.monotonic() > self._complained + _COMPLAINT_S:
            self._complained = time.monotonic()
            lack = "the right key" if self._doorman else "plain ZeroMQ; this server has no --keys"
            log.warning("refused a connection that came without %s", lack)
        return zmq.EVENT_DISCONNECTED in events

    def close(self) -> None:
        self.link.close()
        if self._doorman:
            self._doorman.thread.stop()
        self._context.term()

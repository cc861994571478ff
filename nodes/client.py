"""A node's shell: one DEALER socket between the truth server and the flight computer."""

import logging
import os
import platform
import secrets
import time
from collections.abc import Sequence

import zmq
from zmq.utils.monitor import parse_monitor_message

from orbswarm.nodes.agent import Agent
from orbswarm.nodes.computer import FlightComputer
from orbswarm.protocols.codec import DecodeError, decode_from_server, encode
from orbswarm.protocols.errors import InputError, RunError
from orbswarm.protocols.link import SILENCE_S, Link, open_socket
from orbswarm.protocols.messages import (
    PROTOCOL_VERSION,
    FromServer,
    Hello,
    Refusal,
    Stop,
    Wake,
    Welcome,
)

log = logging.getLogger(__name__)

CONNECT_WAIT_S = 600.0
_REMINDER_S = 5.0


class Node:
    """Flies one craft until the run ends."""

    def __init__(
        self,
        endpoint: str,
        name: str | None = None,
        *,
        standby: bool = False,
        wait_s: float = CONNECT_WAIT_S,
        agents: Sequence[type[Agent]] = (),
    ) -> None:
        self._agents = agents
        self._endpoint, self._name, self._standby, self._wait_s = endpoint, name, standby, wait_s
        self._computer: FlightComputer | None = None
        self._turn, self._reply = 0, b""
        self._met = False
        self._alone_since: float | None = time.monotonic()
        self._reminded = time.monotonic()

    async def fly(self) -> Stop:
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = open_socket(context, zmq.DEALER, self._endpoint)
        self._socket.routing_id = secrets.token_hex(8).encode()  # outlives a cut connection
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._monitor = self._socket.get_monitor_socket(events)
        link = Link(self._socket, also_wake_for=self._monitor)
        try:
            self._connect()
            while True:
                frames = await link.receive(1.0)
                if frames is None:
                    self._watch_connection()
                elif stop := self._handle(self._decode(frames[-1])):
                    return stop
        finally:
            link.close()
            context.destroy(linger=0)

    def _connect(self) -> None:
        try:
            self._socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {self._endpoint}: {error.strerror}") from None

    def _decode(self, data: bytes) -> FromServer:
        try:
            return decode_from_server(data)
        except DecodeError as error:
            raise RunError(f"{self._endpoint} is not an Orbswarm server: {error}") from None

    def _handle(self, message: FromServer) -> Stop | None:
        match message:
            case Wake() if self._computer:
                if message.turn > self._turn:  # otherwise the reply was lost with a connection
                    self._turn, self._reply = message.turn, self._computer.answer(message)
                self._socket.send(self._reply)
            case Welcome() if not self._computer:
                self._computer = FlightComputer.welcomed(message, self._agents)
                log.info("flying %s", self._computer.board.config.name)
            case Refusal():
                raise InputError(f"the server refused this node: {message.reason}")
            case Stop():
                return message
        return None

    def _watch_connection(self) -> None:
        """Says hello on every new connection, and gives up when there is none for too long."""
        now = time.monotonic()
        while self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart())["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._met, self._alone_since = True, None
                self._say_hello()
            elif self._alone_since is None:
                self._alone_since = now
        if self._alone_since is None:
            return
        if self._met and now - self._alone_since > SILENCE_S:
            raise RunError(f"the server on {self._endpoint} has been gone for {SILENCE_S:g} s")
        if not self._met and now - self._alone_since > self._wait_s:
            raise RunError(f"no server answered on {self._endpoint} within {self._wait_s:g} s")
        if now - max(self._reminded, self._alone_since) > _REMINDER_S:
            log.info("waiting for a server on %s", self._endpoint)
            self._reminded = now

    def _say_hello(self) -> None:
        resuming = self._computer is not None
        hello = Hello(
            PROTOCOL_VERSION, self._name, platform.node(), os.getpid(), resuming, self._standby
        )
        self._socket.send(encode(hello))

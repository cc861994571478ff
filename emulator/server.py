"""The truth server's shell: one ROUTER socket that carries wake-ups out and replies in."""

import logging
import time
from collections.abc import Mapping, Sequence

import zmq

from orbswarm.emulator.roster import Roster
from orbswarm.emulator.world import Answers
from orbswarm.protocols.codec import DecodeError, decode_from_node, encode
from orbswarm.protocols.errors import InputError, RunError
from orbswarm.protocols.link import SILENCE_S, Link, open_socket
from orbswarm.protocols.messages import Failure, Hello, Probe, Refusal, Reply, Stop, Welcome
from orbswarm.protocols.onboard import Onboard
from orbswarm.protocols.recording import NodeInfo

log = logging.getLogger(__name__)

JOIN_WAIT_S = 600.0
LONGEST_TURN_S = 600.0
"""A node that is alive but has not answered for this long is taken to be stuck."""
LARGEST_MESSAGE_BYTES = 16 * 2**20

_PROBE_S = 0.5
_REMINDER_S = 5.0
_PROBE = encode(Probe())


class Server:
    def __init__(
        self, onboard: Sequence[Onboard], endpoint: str, join_wait_s: float = JOIN_WAIT_S
    ) -> None:
        self._onboard, self._join_wait_s = onboard, join_wait_s
        self._roster = Roster([craft.name for craft in onboard])
        self._turns = [0] * len(onboard)
        self._pending: dict[int, bytes] = {}
        self._answers: dict[int, tuple[Reply, bytes]] = {}
        self._unreachable_since: dict[int, float] = {}

        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        socket = open_socket(self._context, zmq.ROUTER, endpoint)
        socket.router_mandatory = True
        socket.router_handover = True
        socket.maxmsgsize = LARGEST_MESSAGE_BYTES
        socket.backlog = 1024
        try:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(
                f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
            ) from None
        self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._link = Link(socket)

    @property
    def nodes(self) -> tuple[NodeInfo, ...]:
        return self._roster.nodes

    async def start(self) -> None:
        """Waits until every craft has a node."""
        started = reminded = time.monotonic()
        while len(self._roster.identity_of) < len(self._onboard) or self._drop_departed():
            if not await self._serve(_PROBE_S):
                self.check_nodes()
            now = time.monotonic()
            if now - started > self._join_wait_s and self._roster.missing:
                missing = _some(self._roster.missing)
                raise RunError(f"no node came for {missing} within {self._join_wait_s:g} s")
            if now - reminded > _REMINDER_S and self._roster.missing:
                log.info("waiting on %s for %s", self.endpoint, _some(self._roster.missing))
                reminded = now

    async def exchange(self, wakes: Mapping[int, bytes]) -> Answers:
        """Sends all the wake-ups, so that the nodes compute in parallel, and awaits all replies."""
        self._pending, self._answers = dict(wakes), {}
        for address, wake in wakes.items():
            self._turns[address] += 1
            self._send(self._roster.identity_of[address], wake)
        started = probed = time.monotonic()
        while self._pending:
            await self._serve(_PROBE_S)
            if self._pending and time.monotonic() - probed > _PROBE_S:
                probed = time.monotonic()
                self._look_for_dead(probed - started)
        self._unreachable_since.clear()
        return self._answers

    async def idle(self, span_s: float) -> None:
        """Lets wall-clock time pass, while still answering nodes that say hello."""
        until = time.monotonic() + span_s
        while (left_s := until - time.monotonic()) > 0:
            if not await self._serve(min(left_s, _PROBE_S)):
                self.check_nodes()

    async def stop(self, status: str, reason: str) -> None:
        """Tells every node that the run is over, and closes the port."""
        for identity in [*self._roster.craft_of, *self._roster.standby]:
            self._send(identity, encode(Stop(status, reason)))
        self._link.close()
        self._context.term()

    def check_nodes(self) -> None:
        """Called during waits. Whoever started the nodes can raise `RunError` here if one died."""

    async def _serve(self, timeout_s: float) -> bool:
        """Handles one message, if one comes in time."""
        frames = await self._link.receive(timeout_s)
        if frames is None:
            return False
        identity, data = frames[0], frames[-1]
        address = self._roster.craft_of.get(identity)
        try:
            message = decode_from_node(data)
        except DecodeError as error:
            if address is not None:
                name = self._roster.names[address]
                raise RunError(f"{name} sent a malformed message: {error}") from None
            self._send(identity, encode(Refusal(f"malformed message: {error}")))
            return True

        if isinstance(message, Hello):
            self._greet(identity, message)
        elif address is None:
            self._send(identity, encode(Refusal("this node flies no craft; say hello first")))
        elif isinstance(message, Failure):
            raise RunError(f"{self._roster.names[address]} failed: {message.text}")
        elif address in self._pending and message.turn == self._turns[address]:
            del self._pending[address]
            self._answers[address] = message, data
        return True

    def _greet(self, identity: bytes, hello: Hello) -> None:
        if not any(self._turns) and (hello.name is not None or not self._roster.missing):
            self._drop_departed()
        verdict = self._roster.admit(identity, hello)
        if isinstance(verdict, Refusal):
            log.warning("refused a node on %r: %s", hello.host, verdict.reason)
            self._send(identity, encode(verdict))
        elif verdict is not None:
            self._send(identity, encode(Welcome(self._onboard[verdict].model_dump())))
            if verdict in self._pending:  # the connection was cut, and the wake-up may be lost
                self._send(identity, self._pending[verdict])

    def _drop_departed(self) -> bool:
        """Before the first step, frees the craft of nodes that have left. Says if any had."""
        holders = self._roster.identity_of.items()
        departed = [address for address, identity in holders if not self._send(identity, _PROBE)]
        for address in departed:
            self._roster.release(address)
        return bool(departed)

    def _look_for_dead(self, waited_s: float) -> None:
        self.check_nodes()
        for address in self._pending:
            name = self._roster.names[address]
            if self._send(self._roster.identity_of[address], _PROBE):
                self._unreachable_since.pop(address, None)
            elif waited_s - self._unreachable_since.setdefault(address, waited_s) > SILENCE_S:
                raise RunError(f"{name} is gone: no connection to its node for {SILENCE_S:g} s")
            if waited_s > LONGEST_TURN_S:
                raise RunError(f"{name} is stuck: alive, but no reply for {LONGEST_TURN_S:g} s")

    def _send(self, identity: bytes, data: bytes) -> bool:
        """False if the node is not connected."""
        try:
            self._link.socket.send_multipart((identity, data), zmq.NOBLOCK)
        except zmq.Again:
            pass  # connected, but too busy to read; its wake-up is first in the queue
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return False
        return True


def _some(names: Sequence[str], most: int = 8) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest

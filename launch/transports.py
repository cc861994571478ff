"""The ways in which wake-ups reach flight software. All carry the same bytes."""

import asyncio
import json
import os
import platform
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Protocol

from orbswarm.emulator.server import Server
from orbswarm.emulator.world import Answers
from orbswarm.launch.threads import ONE_THREAD
from orbswarm.nodes.computer import FlightComputer
from orbswarm.nodes.registry import load_agents
from orbswarm.protocols.codec import DecodeError, decode, decode_from_node, encode
from orbswarm.protocols.errors import RunError
from orbswarm.protocols.messages import Failure, Reply, Wake, Welcome
from orbswarm.protocols.onboard import Onboard
from orbswarm.protocols.recording import NodeInfo

_EXIT_WAIT_S = 5.0


class Transport(Protocol):
    @property
    def nodes(self) -> tuple[NodeInfo, ...]: ...
    async def start(self) -> None: ...
    async def exchange(self, wakes: Mapping[int, bytes]) -> Answers: ...
    async def idle(self, span_s: float) -> None: ...
    async def stop(self, status: str, reason: str) -> None: ...


class InMemory:
    """Every flight computer in this process, one after another."""

    def __init__(self, onboard: Sequence[Onboard], agents: Sequence[str] = ()) -> None:
        own = load_agents(agents)
        self.nodes = tuple(NodeInfo(craft.name, platform.node(), os.getpid()) for craft in onboard)
        welcomes = [decode(encode(Welcome(craft.model_dump())), Welcome) for craft in onboard]
        self._computers = [FlightComputer.welcomed(welcome, own) for welcome in welcomes]

    async def start(self) -> None:
        pass

    async def exchange(self, wakes: Mapping[int, bytes]) -> Answers:
        await asyncio.sleep(0)  # where an interruption can take hold
        answers = {}
        for address, wake in wakes.items():
            name = self.nodes[address].name
            data = self._computers[address].answer(decode(wake, Wake))
            try:
                message = decode_from_node(data)
            except DecodeError as error:
                raise RunError(f"{name} sent a malformed message: {error}") from None
            if isinstance(message, Failure):
                raise RunError(f"{name} failed: {message.text}")
            assert isinstance(message, Reply)
            answers[address] = message, data
        return answers

    async def idle(self, span_s: float) -> None:
        await asyncio.sleep(span_s)

    async def stop(self, status: str, reason: str) -> None:
        pass


class LocalProcesses(Server):
    """A server on a free loopback port, and a process on this machine for each craft."""

    def __init__(self, onboard: Sequence[Onboard], agents: Sequence[str] = ()) -> None:
        load_agents(agents)  # so that a bad one is refused before any process starts
        self._agents = [*agents]
        super().__init__(onboard, "tcp://127.0.0.1:*", join_wait_s=60.0 + len(onboard) / 5)
        self._names = [craft.name for craft in onboard]
        self._forker: subprocess.Popen[bytes] | None = None

    async def start(self) -> None:
        # With the nodes in a group of their own, Ctrl-C reaches only this process.
        self._forker = subprocess.Popen(
            [sys.executable, "-P", "-m", "orbswarm.nodes.forkserver", self.endpoint, *self._agents],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,
        )
        assert self._forker.stdin is not None
        assert self._forker.stdout is not None
        os.set_blocking(self._forker.stdout.fileno(), False)
        self._forker.stdin.write(json.dumps(self._names).encode() + b"\n")
        self._forker.stdin.flush()
        await super().start()

    async def stop(self, status: str, reason: str) -> None:
        await super().stop(status, reason)
        if self._forker is None:
            return
        try:
            self._forker.communicate(timeout=_EXIT_WAIT_S)  # closing its input ends the nodes
        except subprocess.TimeoutExpired:
            self._forker.kill()
        if self._forker.wait(_EXIT_WAIT_S) != 0:  # it could not see to its children itself
            with suppress(ProcessLookupError):
                os.killpg(self._forker.pid, signal.SIGKILL)

    def check_nodes(self) -> None:
        assert self._forker is not None
        assert self._forker.stdout is not None
        if line := self._forker.stdout.readline():
            name, code = json.loads(line)
            how = f"exited with code {code}" if code >= 0 else f"was killed by signal {-code}"
            raise RunError(f"the process of {name} {how}")
        if self._forker.poll() is not None:
            raise RunError(
                f"the process that starts the nodes ended with {self._forker.returncode}"
            )

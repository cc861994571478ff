"""The ways in which wake-ups reach flight software. All carry the same bytes."""

import asyncio
import json
import os
import platform
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Protocol

from orbswarm.emulator.conduct import MisconductError, parse
from orbswarm.emulator.server import Server
from orbswarm.emulator.world import Answers, World
from orbswarm.launch.capacity import check_memory, check_threads, claim_files
from orbswarm.launch.threads import ONE_THREAD
from orbswarm.nodes.computer import FlightComputer
from orbswarm.nodes.registry import load_agents
from orbswarm.protocols.codec import decode, encode
from orbswarm.protocols.errors import RunError
from orbswarm.protocols.messages import Failure, Reply, Wake, Welcome
from orbswarm.protocols.recording import NodeInfo

_EXIT_WAIT_S = 5.0


class Transport(Protocol):
    is_local: bool
    on_wait: Callable[[], None]
    """Called now and then while the transport waits."""

    @property
    def nodes(self) -> tuple[NodeInfo, ...]: ...
    async def start(self) -> None: ...
    async def exchange(self, wakes: Mapping[int, bytes]) -> Answers: ...
    async def idle(self, span_s: float) -> None: ...
    async def stop(self, status: str, reason: str) -> None:
        """A second call does nothing."""


class InMemory:
    """Every flight computer in this process, one after another."""

    is_local = True

    def __init__(self, world: World, agents: Sequence[str] = ()) -> None:
        check_memory(len(world.onboard), processes=False)
        own, self._world = load_agents(agents), world
        self.on_wait: Callable[[], None] = lambda: None
        self.nodes = tuple(_here(name, os.getpid()) for name in world.fleet.names)
        welcomes = (decode(encode(Welcome(craft.model_dump())), Welcome) for craft in world.onboard)
        self._computers = [FlightComputer.welcomed(welcome, own) for welcome in welcomes]

    async def start(self) -> None:
        pass

    async def exchange(self, wakes: Mapping[int, bytes]) -> Answers:
        await asyncio.sleep(0)  # where an interruption can take hold
        world, answers = self._world, {}
        for address, wake in wakes.items():
            name = self.nodes[address].name
            data = self._computers[address].answer(decode(wake, Wake))
            try:
                if isinstance(message := parse(data), Failure):
                    raise RunError(f"{name} failed: {message.text}")
                assert isinstance(message, Reply)
                world.conduct.check(address, message, world.now_ns)
                answers[address] = message, data
            except MisconductError as error:
                if world.scenario.nodes.on_loss == "wait":  # no other node can come
                    raise RunError(f"{name} {error}") from None
                world.attendance.lose(address, str(error))
        return answers

    async def idle(self, span_s: float) -> None:
        await asyncio.sleep(span_s)

    async def stop(self, status: str, reason: str) -> None:
        self._computers.clear()


class LocalProcesses(Server):
    """A server on a free loopback port, and a process on this machine for each craft."""

    is_local = True

    def __init__(self, world: World, agents: Sequence[str] = ()) -> None:
        load_agents(agents)  # so that a bad one is refused before any process starts
        self._agents, self._names = [*agents], list(world.fleet.names)
        check_memory(len(self._names), processes=True)
        check_threads(len(self._names))
        claim_files(len(self._names))
        super().__init__(world, "tcp://127.0.0.1:*", join_wait_s=60.0 + len(self._names) / 5)
        self._forker: subprocess.Popen[bytes] | None = None

    async def start(self) -> None:
        endpoint = self._port.also_locally()
        # With the nodes in a group of their own, Ctrl-C reaches only this process.
        self._forker = subprocess.Popen(
            [sys.executable, "-P", "-m", "orbswarm.nodes.forkserver", endpoint, *self._agents],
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
        if self._forker is None or self._forker.stdin is None or self._forker.stdin.closed:
            return
        try:
            self._forker.communicate(timeout=_EXIT_WAIT_S)  # closing its input ends the nodes
        except subprocess.TimeoutExpired:
            self._forker.kill()
        if self._forker.wait(_EXIT_WAIT_S) != 0:  # it could not see to its children itself
            with suppress(ProcessLookupError):
                os.killpg(self._forker.pid, signal.SIGKILL)

    def exits(self) -> Iterator[tuple[NodeInfo, str]]:
        assert self._forker is not None
        assert self._forker.stdout is not None
        while line := self._forker.stdout.readline():
            name, pid, code = json.loads(line)
            how = f"exited with code {code}" if code >= 0 else f"was killed by signal {-code}"
            yield _here(name, pid), how
        if self._forker.poll():
            raise RunError(
                f"the process that starts the nodes ended with {self._forker.returncode}"
            )


def _here(name: str, pid: int) -> NodeInfo:
    return NodeInfo(name, platform.node(), pid)

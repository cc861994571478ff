"""The flight computer: runs a craft's agents, from a wake-up to a reply. It does no I/O."""

import math
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from typing import Self

from msgspec.structs import astuple
from pydantic import ValidationError

from orbswarm.nodes.agent import Agent, Wait
from orbswarm.nodes.board import Board
from orbswarm.nodes.registry import agents_named
from orbswarm.protocols.codec import encode
from orbswarm.protocols.errors import RunError
from orbswarm.protocols.messages import Failure, Reception, Reply, SwarmTime, Wake, Welcome
from orbswarm.protocols.onboard import Onboard

_MOST_RESUMES = 10_000
"""An agent whose wait is over this often in a single wake-up will never sleep."""
_FOR_EVER = Wait()


class FlightComputer:
    def __init__(
        self, config: Onboard, agents: Sequence[Callable[[Board], Agent]] | None = None
    ) -> None:
        self._makers = agents_named(config.agents) if agents is None else agents
        self._boot(config)

    def _boot(self, config: Onboard) -> None:
        self.board = Board(config, SwarmTime(reference=config.address))
        self.agents = [make(self.board) for make in self._makers]
        self._lives = [agent.run() for agent in self.agents]
        self._waits = [Wait(-math.inf) for _ in self.agents]
        self._inboxes: dict[str, list[deque[Reception]]] = {}
        for agent in self.agents:
            for kind, inbox in agent.inbox.items():
                self._inboxes.setdefault(kind, []).append(inbox)

    @classmethod
    def welcomed(cls, welcome: Welcome, own: Sequence[type[Agent]] = ()) -> Self:
        """With the agents that the server names, and after them the user's own."""
        try:
            config = Onboard.model_validate(welcome.onboard, strict=False)
        except ValidationError as error:
            raise RunError(f"the server's configuration is unusable: {error}") from None
        makers = list(dict.fromkeys([*agents_named(config.agents), *own]))
        try:
            return cls(config, makers)
        except Exception:
            raise RunError(
                f"{config.name} failed as it booted:\n{traceback.format_exc()}"
            ) from None

    def answer(self, wake: Wake) -> bytes:
        """The encoded `Reply`, or a `Failure` with the traceback if an agent raised."""
        try:
            return encode(self.step(wake))
        except Exception:
            when = f"its clock read {wake.clock_ns / 1e9:.3f} s"
            return encode(Failure(f"{when}\n{traceback.format_exc().rstrip()}"))

    def step(self, wake: Wake) -> Reply:
        if wake.reboot:
            self._boot(self.board.config)
            self.board.telemetry.append(self.board.swarm_time)
        board = self.board
        board.clock_ns = wake.clock_ns
        for sample in wake.samples:
            board.samples[sample.sensor] = sample
            for agent in self.agents:
                if sample.sensor in agent.samples:
                    agent.samples[sample.sensor].append(sample)
        packets, now_ns = wake.packets, wake.clock_ns
        if board.loopback:
            own = map(astuple, board.loopback)
            looped = [Reception(kind, to, to, data, 0.0, now_ns, now_ns) for kind, to, data in own]
            packets, board.loopback[:] = (*looped, *packets), []
        for packet in packets:
            for inbox in self._inboxes.get(packet.kind, ()):
                inbox.append(packet)
        until_s, kinds = math.inf, list[str]()
        for index in range(len(self.agents)):
            wait = self._resume(index)
            until_s = min(until_s, wait.until_s)
            kinds += wait.on

        reply = Reply(
            wake.turn,
            tuple(board.outbox),
            tuple(board.telemetry),
            None if until_s == math.inf else board.swarm_time.clock_ns(until_s) + 1,
            tuple(kinds),
            tuple(board.commands),
        )
        board.commands.clear()
        board.outbox.clear()
        board.telemetry.clear()
        return reply

    def _resume(self, index: int) -> Wait:
        """Runs an agent for as long as what it waits for has already happened."""
        agent, wait = self.agents[index], self._waits[index]
        for _ in range(_MOST_RESUMES):
            if wait.since_s <= self.board.time_s < wait.until_s and not (
                wait.on and any(agent.inbox[kind] for kind in wait.on)
            ):
                return wait
            self._waits[index] = wait = next(self._lives[index], _FOR_EVER)
            if (
                not isinstance(wait, Wait)
                or math.isnan(wait.until_s)
                or (wait.on and set(wait.on) - set(agent.inbox))
            ):
                raise TypeError(
                    f"agent {agent.name!r} yielded {wait!r}; expected a Wait, for a time or for "
                    "kinds of packet in its `listens`"
                )
        raise RuntimeError(f"agent {agent.name!r} never sleeps: it keeps yielding {wait}")

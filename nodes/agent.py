"""The interface between flight code and its craft."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Generator, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from orbswarm.nodes.board import Board, Position
from orbswarm.physics.arrays import UPPER, Floats
from orbswarm.physics.randomness import stream
from orbswarm.protocols.messages import (
    BROADCAST,
    Command,
    Estimate,
    Note,
    Packet,
    Reception,
    Sample,
)
from orbswarm.protocols.packets import Layout

_INBOX = 20_000
_MOTION = tuple(index[6:] for index in np.tril_indices(6))


class Wait(Struct, frozen=True):
    """Sleep until a swarm time, or until a packet of one of these kinds arrives."""

    until_s: float = math.inf
    on: tuple[str, ...] = ()
    since_s: float = -math.inf
    """The wait also ends if swarm time is set back to before this."""


Steps = Generator[Wait, None, None]


class Heard(NamedTuple):
    """A packet that has passed its layout's checks."""

    packet: Reception
    fields: tuple[Any, ...]
    body: bytes


class Agent(ABC):
    """Flight code, written as a generator that yields whenever it has to wait. It does no I/O."""

    name: str
    listens: tuple[str, ...] = ()
    """The kinds of packet to keep for `receive`."""
    watches: tuple[str, ...] = ()
    """The sensors whose every sample to keep for `take`."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.config = board.config
        self.inbox: dict[str, deque[Reception]] = {
            kind: deque(maxlen=_INBOX) for kind in self.listens
        }
        self.samples: dict[str, deque[Sample]] = {s: deque(maxlen=_INBOX) for s in self.watches}

    @abstractmethod
    def run(self) -> Steps:
        """The agent's whole life, from the craft's boot."""

    @cached_property
    def random(self) -> np.random.Generator:
        """This agent's own random stream."""
        return stream(self.config.seed, self.name)

    def send(self, kind: str, payload: bytes, to: int = BROADCAST) -> None:
        if len(payload) > self.config.radio.mtu_bytes:
            mtu = self.config.radio.mtu_bytes
            raise ValueError(f"a {kind!r} packet of {len(payload)} bytes exceeds the MTU of {mtu}")
        box = self.board.loopback if to == self.config.address else self.board.outbox
        box.append(Packet(kind, to, payload))

    def command(self, actuator: str, values: Iterable[float], for_s: float) -> None:
        self.board.commands.append(Command(actuator, tuple(map(float, values)), for_s))

    def sample(self, sensor: str) -> tuple[float, ...] | None:
        """What a sensor read at this wake-up, if anything."""
        sample = self.board.samples.get(sensor)
        return sample.values if sample and sample.clock_ns == self.board.clock_ns else None

    def take(self, sensor: str) -> list[Sample]:
        """Takes a watched sensor's samples since the last call."""
        samples = list(self.samples[sensor])
        self.samples[sensor].clear()
        return samples

    def receive(self, kind: str) -> list[Reception]:
        """Takes the packets of a kind that have arrived since the last call."""
        packets = list(self.inbox[kind])
        self.inbox[kind].clear()
        return packets

    def post(self, layout: Layout, *fields: float, body: bytes = b"", to: int = BROADCAST) -> None:
        """`send`, for a packet with a layout."""
        self.send(layout.kind, layout.pack(*fields, body=body), to)

    def read(self, layout: Layout) -> list[Heard]:
        """`receive`, for packets with a layout. Damaged ones are dropped."""
        packets = self.receive(layout.kind)
        return [Heard(p, *parts) for p in packets if (parts := layout.unpack(p.payload))]

    def report(self, position: Position, motion: tuple[Floats, Floats] | None = None) -> None:
        """Records an estimate under this agent's name, to be scored against the truth.

        `motion` is its velocity, and the covariance of position and velocity together.
        """
        if position.craft == self.config.address:
            self.board.positions[self.name] = position
        self.board.telemetry.append(
            Estimate(
                self.name,
                position.craft,
                self.board.swarm_time.clock_ns(position.time_s),
                tuple(position.position_m.tolist()),
                tuple(position.covariance_m2[UPPER].tolist()),
                position.doubt,
                (*motion[0].tolist(), *motion[1][_MOTION].tolist()) if motion else (),
            )
        )

    def note(self, text: str) -> None:
        """Records a line of log."""
        self.board.telemetry.append(Note(self.name, text[:1000]))

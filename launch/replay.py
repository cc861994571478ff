"""Feeds one node its recorded inputs, in this process, and compares what it answers."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

from msgspec.structs import asdict

from orbswarm.launch.threads import one_thread
from orbswarm.nodes.computer import FlightComputer
from orbswarm.nodes.registry import load_agents
from orbswarm.protocols.codec import decode, encode
from orbswarm.protocols.errors import InputError, RunError
from orbswarm.protocols.messages import Record, Reply, Wake, Welcome
from orbswarm.protocols.recording import Inputs, Outputs, Recording


@one_thread()
def replay(recording: Recording, name: str, agents: Sequence[str] = ()) -> int:
    """Returns how many replies matched. An agent's exception passes through, for a debugger."""
    names = [str(craft["name"]) for craft in recording.header.onboard]
    if name not in names:
        raise InputError(f"--node {name}: no such craft; they are {names[0]} to {names[-1]}")
    address, matched, reply = names.index(name), 0, b""
    computer = FlightComputer.welcomed(
        Welcome(recording.header.onboard[address]), load_agents(agents)
    )
    steps: Iterator[Inputs | Outputs] = recording.read(Inputs, Outputs)
    for step in steps:
        if address not in step.craft:
            continue
        message = step.messages[step.craft.index(address)]
        if isinstance(step, Inputs):
            reply = encode(computer.step(decode(message, Wake)))
        elif reply == message or not (found := _first_difference(message, reply)):
            matched += 1
        else:
            raise RunError(
                f"{name} differs at {step.time_ns / 1e9:g} s, in turn {matched + 1}: {found}"
            )
    return matched


def _first_difference(recorded: bytes, replayed: bytes) -> str:
    return next(_differences("reply", decode(recorded, Reply), decode(replayed, Reply)), "")


def _differences(path: str, recorded: Any, replayed: Any) -> Iterator[str]:
    if isinstance(recorded, Record) and type(recorded) is type(replayed):
        for field, value in asdict(recorded).items():
            yield from _differences(f"{path}.{field}", value, getattr(replayed, field))
    elif isinstance(recorded, tuple) and isinstance(replayed, tuple):
        for index, pair in enumerate(zip_longest(recorded, replayed)):
            yield from _differences(f"{path}[{index}]", *pair)
    elif recorded != replayed:
        yield f"{path}\n  recorded: {recorded!r:.300}\n  replayed: {replayed!r:.300}"

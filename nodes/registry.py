"""The agents that a server may name. It never sends code or import paths."""

from collections.abc import Sequence

from orbswarm.nodes.agent import Agent
from orbswarm.nodes.attitude.agent import AttitudeControl
from orbswarm.nodes.attitude.fusion import Fusion
from orbswarm.nodes.proximity.beacon import Beacon
from orbswarm.nodes.proximity.magnetic import Magnetic
from orbswarm.nodes.proximity.published import MagneticFix, MagneticPaper
from orbswarm.nodes.ranging.centralised import HUB_AGENTS
from orbswarm.nodes.ranging.cooperative.agent import Decentralised, Distributed
from orbswarm.nodes.ranging.meter import RangeMeter
from orbswarm.nodes.timesync.agent import ClockSync
from orbswarm.protocols.errors import InputError

_AGENTS: dict[str, type[Agent]] = {
    agent.name: agent
    for agents in (
        (ClockSync, RangeMeter, *HUB_AGENTS, Decentralised, Distributed),
        (AttitudeControl, Fusion),
        (Beacon, Magnetic, MagneticPaper, MagneticFix),
    )
    for agent in agents
}


def agents_named(names: Sequence[str]) -> list[type[Agent]]:
    for name in names:
        if name not in _AGENTS:
            raise InputError(f"no agent {name!r} on this machine; it has {', '.join(_AGENTS)}")
    return [_AGENTS[name] for name in names]

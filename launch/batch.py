"""A whole run in one call, for tests and Monte Carlo."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import uvloop

from orbswarm.analysis.summary import Summary
from orbswarm.emulator.scenario import Scenario
from orbswarm.emulator.world import World
from orbswarm.launch.builtin import find_scenario
from orbswarm.launch.flight import Flight
from orbswarm.launch.folder import claim_folder
from orbswarm.launch.transports import InMemory


def fly_in_memory(name: str, overrides: Mapping[str, Any], out: Path) -> Summary:
    return fly_scenario(find_scenario(name, overrides), out)


def fly_scenario(scenario: Scenario, out: Path, agents: Sequence[str] = ()) -> Summary:
    world = World(scenario)
    transport = InMemory(world, agents)
    folder = claim_folder(out, out.name, scenario)
    return uvloop.run(Flight(world, transport, folder, report=False).fly())

"""A whole run in one call, for tests and Monte Carlo."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import uvloop

from orbswarm.analysis.summary import Summary
from orbswarm.emulator.world import World
from orbswarm.launch.builtin import find_scenario
from orbswarm.launch.flight import Flight
from orbswarm.launch.folder import claim_folder
from orbswarm.launch.transports import InMemory


def fly_in_memory(name: str, overrides: Mapping[str, Any], out: Path) -> Summary:
    world = World(find_scenario(name, overrides))
    folder = claim_folder(out, name, world.scenario)
    return uvloop.run(Flight(world, InMemory(world), folder).fly())

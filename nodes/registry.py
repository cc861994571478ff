"""The agents on this machine. A server may name them, but never sends code or import paths."""

import inspect
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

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
    """Built in, or installed under the entry points `orbswarm.agents`."""
    return [_AGENTS.get(name) or _installed(name) for name in names]


def load_agents(wanted: Sequence[str]) -> list[type[Agent]]:
    """From the user's own command line: each is `FILE.py:CLASS`, or an entry point's name."""
    return [
        _from_file(each) if ":" in each or each.endswith(".py") else _installed(each)
        for each in wanted
    ]


def _installed(name: str) -> type[Agent]:
    points = entry_points(group="orbswarm.agents")
    if name not in points.names:
        known = (
            f"it has {', '.join(sorted(points.names))}" if points else "name one as FILE.py:CLASS"
        )
        raise InputError(f"no agent {name!r} on this machine; {known}")
    with _blaming(name):
        found = points[name].load()
    return _checked(name, found)


def _from_file(wanted: str) -> type[Agent]:
    file, _, name = wanted.rpartition(":")
    if not (file and Path(file).is_file()):
        raise InputError(f"--agent {wanted}: expected FILE.py:CLASS, of a file that exists")
    with _blaming(f"--agent {wanted}"):
        module = _module(Path(file).resolve())
    return _checked(f"--agent {wanted}", getattr(module, name, None))


@cache
def _module(path: Path) -> ModuleType:
    """As when a script is run, the modules beside it can be imported."""
    sys.path.append(str(path.parent))
    loader = SourceFileLoader(f"orbswarm_agent_{len(sys.modules)}", str(path))
    module = sys.modules[loader.name] = ModuleType(loader.name)
    module.__file__ = str(path)
    loader.exec_module(module)
    return module


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    try:
        yield
    except Exception:
        raise InputError(f"{source}: it failed to load:\n{traceback.format_exc(-3)}") from None


def _checked(source: str, found: object) -> type[Agent]:
    if not (isinstance(found, type) and issubclass(found, Agent)):
        raise InputError(f"{source}: there is no such subclass of orbswarm.nodes.Agent")
    if not inspect.isgeneratorfunction(found.run):
        raise InputError(f"{source}: its `run` must be a generator, which yields a Wait to sleep")
    name = getattr(found, "name", None)
    if not (isinstance(name, str) and 0 < len(name) <= 64) or name in _AGENTS:
        raise InputError(
            f"{source}: it needs a `name` of up to 64 letters, other than a built-in's"
        )
    return found

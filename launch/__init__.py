"""The command line, the launcher that wires the truth to the nodes, and the test API."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orbswarm.launch import faults
    from orbswarm.launch.swarm import Swarm

__all__ = ["Swarm", "faults"]


def __getattr__(name: str) -> Any:
    """`Swarm` is imported on demand, so that `orbswarm node` never loads the truth's code."""
    if name == "Swarm":
        from orbswarm.launch.swarm import Swarm

        return Swarm
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Monte Carlo on dask.distributed: many seeds of a scenario, over a grid of settings."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orbswarm.launch.sweep.cluster import Cluster
    from orbswarm.launch.sweep.stored import read_sweep

__all__ = ["Cluster", "read_sweep"]
_MODULES = {"Cluster": "cluster", "read_sweep": "stored"}


def __getattr__(name: str) -> Any:
    """On demand, so that schedulers and workers load no emulator, and runs load no Dask."""
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

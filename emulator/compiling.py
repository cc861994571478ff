"""Numba, for the server's few hot loops. Nodes never load it.

Its cache watches only the file of a `compiled` function. After changing a function that one calls
from another file, delete `emulator/__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    try:
        return cast(_Function, njit(cache=True)(function))
    except RuntimeError:  # there is no folder to cache it in, so each run compiles it
        return cast(_Function, njit(function))


def compilable(function: _Function) -> _Function:
    """Lets compiled code call a function, which stays as it is for all other callers."""
    return cast(_Function, register_jitable(function))

"""One BLAS thread for each process. More would fight the other nodes, and change the last bits."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""For the environment of a process that has yet to import NumPy."""


@contextmanager
def one_thread() -> Iterator[None]:
    """For a user's own process, which may have."""
    with _pools().limit(limits=1):
        yield


@cache
def _pools() -> ThreadpoolController:
    import_module("scipy.linalg")  # its own BLAS would escape the limit if it came later
    return ThreadpoolController()

"""A Dask client: of the user's scheduler, or of a cluster within this process."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.comm.addressing import get_address_host_port

from orbswarm.launch.sweep.worker import close_idle
from orbswarm.protocols.errors import InputError, RunError

MOST_WORKERS = 512
_CLOSE_S = 10.0
_LOGGERS = ("distributed", "distributed.client", "tornado.application")
_LOOPBACK = "127.0.0.1"
_LOCAL = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.worker-ttl": None,  # or a laptop's sleep would lose the only worker
}


@contextmanager
def connect(scheduler: str | None, workers: int | None, wait_s: float) -> Iterator[Client]:
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        address = scheduler or stack.enter_context(_local(workers or CPU_COUNT))
        try:
            client = Client(address, timeout=wait_s, set_as_default=False)
        except (OSError, ValueError, AssertionError, EOFError):
            raise RunError(
                f"{address}: no Dask scheduler answered within {wait_s:g} s; start one with "
                "`dask scheduler`, or give it longer with --wait"
            ) from None
        except TypeError as error:  # as for TLS without certificates
            raise InputError(f"--scheduler {address}: {error}") from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=_CLOSE_S)


def check_choice(scheduler: str | None, workers: int | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("--workers is for this machine, and --scheduler has its own; give one")
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"--workers {workers}: expected 1 to {MOST_WORKERS}")
    if scheduler is not None:
        try:
            host, port = get_address_host_port(scheduler)
        except (ValueError, NotImplementedError):
            host, port = "", 0
        if not (host and 0 < port < 2**16):
            raise InputError(f"--scheduler {scheduler}: expected tcp://HOST:PORT")


@contextmanager
def _local(workers: int) -> Iterator[str]:
    """One Dask worker is enough, since each of its threads only waits for a process."""
    with tempfile.TemporaryDirectory(prefix="orbswarm-") as scratch:
        with dask.config.set(_LOCAL):
            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=workers,
                processes=False,
                protocol="tcp://",
                host=_LOOPBACK,
                dashboard_address=None,
                # Dask opens an HTTP port even without a dashboard, by default on every interface.
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                memory_limit=None,
                local_directory=scratch,
                silence_logs=logging.CRITICAL,
            )
        try:
            yield cluster.scheduler_address
        finally:
            with suppress(OSError):
                cluster.close(timeout=_CLOSE_S)
            close_idle()


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for the troubles that a sweep reports in its own words."""
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)

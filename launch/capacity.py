"""Whether a swarm fits this machine. One that does not is refused before anything starts."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from orbswarm.protocols.errors import InputError

SERVER_BYTES = 250e6
PROCESS_BYTES, IN_MEMORY_BYTES = 13e6, 2e6
"""For each craft. See docs/performance.md."""

_SPARE_FILES = 64
_THREADS_PER_NODE = 3
_CGROUP = Path("/sys/fs/cgroup")
_ELSEWHERE = "start nodes on several machines"


def check_memory(count: int, *, processes: bool) -> None:
    each, free = PROCESS_BYTES if processes else IN_MEMORY_BYTES, free_bytes()
    if (needed := SERVER_BYTES + count * each) > free:
        fitting = max(int((free - SERVER_BYTES) / each) - 1, 0)
        raise InputError(
            f"{count:,} craft need about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB "
            f"is free; lower swarm.count to {fitting:,}, "
            f"{'add --in-process, ' if processes else ''}or {_ELSEWHERE}"
        )


def claim_files(count: int) -> None:
    """The server holds a connection for each node. It raises its own limit as far as it may."""
    needed, (soft, hard) = count + _SPARE_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (2 * needed, needed):  # a node that reconnects may briefly hold two
        if soft == resource.RLIM_INFINITY or soft >= wanted:
            return
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return
    raise InputError(
        f"{count:,} craft need {needed:,} open files, and the limit is {hard:,}; raise it with "
        f"`ulimit -n {needed}`, lower swarm.count, or use `run --in-process`"
    )


def check_threads(count: int) -> None:
    limits = [_number(_CGROUP / "pids.max"), _number(_CGROUP / "pids/pids.max")]
    if os.geteuid() and (own := resource.getrlimit(resource.RLIMIT_NPROC)[0]) >= 0:
        limits.append(own)
    if (needed := count * _THREADS_PER_NODE) > min(limits):
        raise InputError(
            f"{count:,} craft need {needed:,} threads, and the limit is {min(limits):,.0f}; raise "
            f"`ulimit -u` or the container's limit, add --in-process, or {_ELSEWHERE}"
        )


def free_bytes() -> float:
    """What the system can spare, within any container's limit."""
    free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, IndexError):
        free = 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    limits = _CGROUP / "memory.max", _CGROUP / "memory/memory.limit_in_bytes"
    return min(free, *map(_number, limits))


def _number(path: Path) -> float:
    """Infinite if the file is missing, or says `max`."""
    try:
        return float(path.read_text())
    except (OSError, ValueError):
        return float("inf")

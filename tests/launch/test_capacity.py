import resource
import subprocess

import pytest

from flying import DEADLINE_S, ORBSWARM
from orbswarm.launch import Swarm, capacity
from orbswarm.protocols.errors import InputError

IDLE = ["navigation.estimators=[]", "sync.enabled=false", "swarm.count=120", "duration_s=5"]


def run_with_files(folder, soft, hard):
    return subprocess.run(
        [*ORBSWARM, "run", "sparse", *(f"--set={each}" for each in IDLE)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard)),
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=DEADLINE_S,
    )


def test_too_few_open_files_are_refused_with_the_cure(tmp_path):
    done = run_with_files(tmp_path, 100, 100)
    assert done.returncode == 2
    assert "the limit is 100; raise it with `ulimit -n 185`" in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_cure_works_and_a_soft_limit_is_raised_unasked(tmp_path):
    done = run_with_files(tmp_path, 100, 185)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("file", "limit", "cause"),
    [
        (
            "memory.max",
            "1000000000",
            r"1\.0 GB is free; lower swarm.count to \d+, add --in-process",
        ),
        ("pids.max", "500", "603 threads, and the limit is 500"),
    ],
)
async def test_a_containers_limits_are_heeded(tmp_path, monkeypatch, file, limit, cause):
    monkeypatch.setattr(capacity, "_CGROUP", tmp_path)
    (tmp_path / file).write_text(f"{limit}\n")
    with pytest.raises(InputError, match=cause):
        await Swarm("sparse", out=tmp_path / "run").__aenter__()
    assert not (tmp_path / "run").exists()

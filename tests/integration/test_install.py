"""The package, installed as users install it, flies far from the checkout."""

import json
import os
import subprocess
import sys

import pytest

from support import ROOT

pytestmark = pytest.mark.install

TIMEOUT_S = 900


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=TIMEOUT_S
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, ROOT, cwd=folder)
    (built,) = folder.glob("orbswarm-*.whl")
    return built


def git_url(folder):
    """This installs the last commit, not the working tree."""
    if not (ROOT / ".git").exists():
        pytest.skip("the source is not a git checkout")
    return f"git+{ROOT.resolve().as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_a_fresh_install_flies_swarm20(source, tmp_path):
    venv, work = tmp_path / "venv", tmp_path / "work"
    python = venv / "bin" / "python"
    work.mkdir()
    call(sys.executable, "-m", "venv", venv, cwd=work)
    call(python, "-m", "pip", "install", source(tmp_path), cwd=work)

    where = call(python, "-c", "import orbswarm.launch as it; print(it.__file__)", cwd=work)
    assert where.startswith(str(venv))

    call(venv / "bin" / "orbswarm", "run", "swarm20", cwd=work)
    (path,) = work.glob("runs/*/summary.json")
    summary = json.loads(path.read_text())
    assert summary["status"] == "complete"
    assert len({node["pid"] for node in summary["nodes"]}) == 21
    assert summary["estimators"]["centralised"]["coverage"] > 0

"""The `make_swarm` fixture. pytest loads this wherever Orbswarm is installed, so it stays light."""

from collections.abc import Callable, Generator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from orbswarm.launch.swarm import Swarm

_SWARMS = pytest.StashKey["list[Swarm]"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("orbswarm").addoption(
        "--swarm-in-process", action="store_true", help="fly make_swarm's swarms in memory"
    )


@pytest.fixture
def make_swarm(request: pytest.FixtureRequest, tmp_path: Path) -> Callable[..., "Swarm"]:
    """`Swarm`, in a temporary folder. If the test fails, its report says how to repeat the run."""
    from orbswarm.launch.swarm import Swarm

    swarms = request.node.stash.setdefault(_SWARMS, [])

    def make(*arguments: Any, **keywords: Any) -> Swarm:
        keywords.setdefault("out", tmp_path / f"run-{len(swarms) + 1}")
        keywords.setdefault("in_process", request.config.getoption("--swarm-in-process"))
        swarms.append(swarm := Swarm(*arguments, **keywords))
        return swarm

    return make


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    for swarm in item.stash.get(_SWARMS, []) if report.failed else ():
        lines = f"seed:   {swarm.seed}", f"folder: {swarm.folder}", f"repeat: {swarm.command}"
        report.sections.append(("orbswarm", "\n".join(lines)))
    return report

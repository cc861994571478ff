"""A run's folder, which is never overwritten."""

import shutil
from datetime import datetime
from itertools import count
from pathlib import Path

from orbswarm.emulator.scenario import Scenario
from orbswarm.emulator.scenario_file import to_toml
from orbswarm.protocols.errors import InputError

SCENARIO_FILE = "scenario.toml"
SUMMARY_FILE = "summary.json"


def claim_folder(out: Path | None, scenario_name: str, scenario: Scenario) -> Path:
    """Makes `out`, or a new folder under `runs/`, and writes the resolved scenario into it."""
    try:
        folder = _new_folder(scenario_name) if out is None else _empty_folder(out)
        with (folder / SCENARIO_FILE).open("x", encoding="utf-8") as file:
            file.write(to_toml(_with_own_elements(scenario, folder)))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write a run here: {error.strerror}") from None
    return folder


def rewrite_faults(folder: Path, scenario: Scenario) -> None:
    """Brings the resolved scenario up to date with the faults injected so far."""
    path = folder / SCENARIO_FILE
    (draft := path.with_suffix(".new")).write_text(
        to_toml(_with_own_elements(scenario, folder)), encoding="utf-8"
    )
    draft.replace(path)


def _new_folder(scenario_name: str) -> Path:
    stem = f"{Path(scenario_name).stem}-{datetime.now():%Y%m%d-%H%M%S}"
    Path("runs").mkdir(exist_ok=True)
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
    return folder


def _empty_folder(folder: Path) -> Path:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: exists already, and is never overwritten; name another --out")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _with_own_elements(scenario: Scenario, folder: Path) -> Scenario:
    """Copies the element file into the folder, so that the run can be repeated from it alone."""
    if scenario.swarm.elements is None:
        return scenario
    source = Path(scenario.swarm.elements)
    name = f"elements{source.suffix}"
    shutil.copyfile(source, folder / name)
    return scenario.model_copy(
        update={"swarm": scenario.swarm.model_copy(update={"elements": name})}
    )

"""An element file as a swarm needs it: each object once, under its own name, at one epoch."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from orbswarm.emulator.elements.element_set import ElementSet, check_record
from orbswarm.emulator.elements.formats import read_records
from orbswarm.emulator.elements.propagation import state_teme
from orbswarm.physics.arrays import Floats
from orbswarm.protocols.errors import InputError
from orbswarm.protocols.textfile import read_text

MAX_OBJECTS = 10_000
MAX_BYTES = 64_000_000

# Sets that are made before launch or by design tools share these, so only names tell them apart.
_PLACEHOLDER_NUMBERS = (None, 0, 99_999)


@dataclass(frozen=True)
class Catalogue:
    """The objects of an element file, in its order, at its latest epoch."""

    names: tuple[str, ...]
    epoch: datetime  # UTC
    states_teme: Floats  # (n, 6): position in m, then velocity in m/s


def load_elements(path: Path) -> Catalogue:
    """Read a TLE, 3LE or OMM file. Raises `InputError` with the place and the cause of a fault."""
    records = read_records(read_text(path, limit_bytes=MAX_BYTES), str(path))
    sets = _latest_sets(map(check_record, records))
    if not sets:
        raise InputError(f"{path}: holds no element sets")
    epoch = max(each.elements.epoch for each in sets)
    states_teme = np.array([state_teme(each, epoch) for each in sets])
    states_teme.flags.writeable = False
    return Catalogue(_distinct_names(sets), epoch, states_teme)


def _latest_sets(sets: Iterable[ElementSet]) -> list[ElementSet]:
    """The newest set of each object, in the order in which the objects first appear."""
    latest: dict[int | str | None, ElementSet] = {}
    for new in sets:
        identity = new.label if new.number in _PLACEHOLDER_NUMBERS else new.number
        old = latest.setdefault(identity, new)
        if _are_different_craft(old, new):
            raise InputError(
                f"{new.where}: {new.label} has the catalogue number and the epoch of {old.label} "
                "above, but another orbit; give each craft a number of its own"
            )
        if new.elements.epoch >= old.elements.epoch:
            latest[identity] = new
        if len(latest) > MAX_OBJECTS:
            raise InputError(
                f"{new.where}: more than {MAX_OBJECTS:,} objects; keep only those of the swarm"
            )
    return list(latest.values())


def _are_different_craft(old: ElementSet, new: ElementSet) -> bool:
    """Whether a set was copied and edited to make another craft, which must not vanish unseen.

    A history may rename an object, or reissue a set for the same epoch, but hardly both at once.
    """
    if old.elements.epoch != new.elements.epoch or old.elements == new.elements:
        return False
    return old.name != new.name or new.number in _PLACEHOLDER_NUMBERS


def _distinct_names(sets: list[ElementSet]) -> tuple[str, ...]:
    uses = Counter(each.label for each in sets)
    names: dict[str, None] = {}
    for each in sets:
        shared = uses[each.label] > 1 and each.name and each.number is not None
        name = f"{each.name} {each.number}" if shared else each.label
        if name in names:
            raise InputError(f"{each.where}: two objects would be called {name}; rename one")
        names[name] = None
    return tuple(names)
